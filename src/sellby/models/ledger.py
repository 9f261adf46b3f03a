"""The units and the money of one cycle, written once. It takes numbers and Pyomo expressions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sellby.models.demand import Fields
from sellby.models.expressions import where
from sellby.models.stock import Shortage
from sellby.result import COSTS


class Sale(NamedTuple):
    """What goes at one price: the units, and their share of ∫ I dt."""

    price: Any
    units: Any
    stock_time: Any


class Flows(NamedTuple):
    """Where a cycle's goods go. A part that the scenario does not allow is None.

    opening: I(0), if stock spoils.
    left: E.
    """

    sales: Sequence[Sale]
    opening: Any = None
    left: Any = None
    shortage: Shortage | None = None


def keep_books(
    fields: Fields,
    flows: Flows,
    cycle_length: Any,
    discounts: Mapping[float, float],
    enter: Callable[[str, Any], Any] = lambda name, amount: amount,
) -> dict[str, Any]:
    """A policy's figures by name. `enter` may swap each for a stand-in that later lines use."""
    books = {"order_cost": fields["order_cost"]}
    sales, opening, left, shortage = flows

    def line(name: str, amount: Any) -> Any:
        books[name] = enter(name, amount)
        return books[name]

    quantity = sum(sale.units for sale in sales)
    revenue = sum(sale.price * sale.units for sale in sales)
    if any(part is not None for part in flows[1:]):
        quantity = line("units_sold", quantity)
    if left is not None:
        books["units_left"], quantity = left, quantity + left
        line("leftovers", -fields["salvage_value"] * left)
    if opening is not None:
        spoiled, quantity = line("units_spoiled", opening - quantity), opening
        line("disposal", fields.get("disposal_cost", 0) * spoiled)
    if shortage is not None:
        backlogged = line("units_backlogged", shortage.backlogged)
        quantity, revenue = quantity + backlogged, revenue + sales[0].price * backlogged
        line("waiting", fields["backlog_cost"] * shortage.waiting)
        line("lost_sales", fields.get("lost_sale_cost", 0) * line("units_lost", shortage.lost))

    quantity, profit = line("order_quantity", quantity), line("revenue", revenue)
    unit_cost = fields["unit_cost"]
    for least, cost in discounts.items():
        unit_cost = where(quantity >= least, cost, unit_cost)
    unit_cost = enter("unit_cost_paid", unit_cost) if discounts else unit_cost
    line("purchasing", unit_cost * quantity)
    line("holding", fields["holding_cost"] * sum(sale.stock_time for sale in sales))
    for name in filter(books.__contains__, COSTS):
        profit = profit - books[name]
    line("profit_rate", profit / cycle_length)
    return books


def derived(books: Mapping[str, Any], cycle_length: Any) -> dict[str, Any]:
    """The figures that follow from the books, and the units that the scenario leaves at 0."""
    units = {"units_sold": books["order_quantity"]} | dict.fromkeys(_UNSOLD, 0.0)
    units = {name: books.get(name, amount) for name, amount in units.items()}
    wasted = [books[name] for name in ("units_spoiled", "units_left") if name in books]
    return units | {
        "waste_share": sum(wasted) / books["order_quantity"] if wasted else 0.0,
        # With any cost that an extension has taken off the profit rate.
        "cost_rate": books["revenue"] / cycle_length - books["profit_rate"],
    }


_UNSOLD = ("units_spoiled", "units_left", "units_backlogged", "units_lost")
