"""The money of one cycle, written once. It takes numbers and Pyomo expressions alike."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sellby.models.demand import Fields
from sellby.models.expressions import where


class Sale(NamedTuple):
    """What goes at one price: ∫ D dt, and the time that those units spent in stock, ∫ t·D dt."""

    price: Any
    units: Any
    stock_time: Any


def keep_books(
    fields: Fields,
    sales: Sequence[Sale],
    cycle_length: Any,
    discounts: Mapping[float, float],
    enter: Callable[[str, Any], Any] = lambda name, amount: amount,
) -> dict[str, Any]:
    """A policy's figures by name. `enter` may swap each for a stand-in that later lines use."""
    books = {"order_cost": fields["order_cost"]}

    def line(name: str, amount: Any) -> Any:
        books[name] = enter(name, amount)
        return books[name]

    quantity = line("order_quantity", sum(sale.units for sale in sales))
    revenue = line("revenue", sum(sale.price * sale.units for sale in sales))
    unit_cost = fields["unit_cost"]
    for least, cost in discounts.items():
        unit_cost = where(quantity >= least, cost, unit_cost)
    unit_cost = enter("unit_cost_paid", unit_cost) if discounts else unit_cost
    purchasing = line("purchasing", unit_cost * quantity)
    holding = line("holding", fields["holding_cost"] * sum(sale.stock_time for sale in sales))
    line("profit_rate", (revenue - purchasing - holding - fields["order_cost"]) / cycle_length)
    return books


def cost_rate(books: Mapping[str, Any], cycle_length: Any) -> Any:
    """All costs per unit of time, with any that an extension has taken off the profit rate."""
    return books["revenue"] / cycle_length - books["profit_rate"]
