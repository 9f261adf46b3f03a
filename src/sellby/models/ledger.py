"""The units and the money of one cycle, for numbers, arrays and Pyomo expressions alike.

Each cost is a field times a `Driver`, as the field declares. Whatever works out money, be it the
Pyomo model, `evaluate`, `simulate` or `clear`, takes it from here.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from sellby.elementary import where
from sellby.fields.declared import TRAITS
from sellby.fields.groups import CHARGES
from sellby.fields.traits import Driver
from sellby.models.stock import Shortage
from sellby.types import Expression, Fields

Books = dict[str, Expression]
"""A policy's figures by name."""


class Sale(NamedTuple):
    """The units sold at one price, and the part of ∫ I dt that falls while that price holds."""

    price: Expression
    units: Expression
    stock_time: Expression


class Flows(NamedTuple):
    """Where a cycle's goods go. A part that the scenario does not allow is None.

    opening: I(0), if stock spoils.
    left: E, the units left at the end.
    """

    sales: Sequence[Sale]
    opening: "Expression | None" = None
    left: "Expression | None" = None
    shortage: Shortage | None = None


def cost_lines(fields: Fields, amounts: Mapping[Driver, Expression]) -> Books:
    """The costs that these amounts incur, by line of the ledger.

    A cost that is not set has no line, unless it belongs to a part of the model that is in use:
    stock that spoils has a line for disposal, even if that is free.
    """
    lines = {}
    for name, charge in CHARGES.items():
        if charge.per in amounts and (name in fields or TRAITS[name].needs in fields):
            rate = fields.get(name, 0)
            lines[charge.line] = (-rate if charge.is_credit else rate) * amounts[charge.per]
    return lines


def cost_per(driver: Driver, fields: Fields) -> Expression:
    """All the costs of one more unit of the driver."""
    return sum(cost_lines(fields, {driver: 1.0}).values(), 0.0)


def keep_books(
    fields: Fields,
    flows: Flows,
    cycle_length: Expression,
    discounts: Mapping[float, float],
    enter: Callable[[str, Expression], Expression] = lambda name, amount: amount,
) -> Books:
    """A policy's figures by name.

    enter: is given each figure, and returns what later figures should use for it. The Pyomo model
        returns a named expression, so that an edit to one reaches those that follow from it.
    """
    books: Books = {}

    def line(name: str, amount: Expression) -> Expression:
        books[name] = enter(name, amount)
        return books[name]

    sales, opening, left, shortage = flows
    sold = sum(sale.units for sale in sales)
    revenue = sum(sale.price * sale.units for sale in sales)
    if opening is not None or left is not None or shortage is not None:
        sold = line("units_sold", sold)
    ordered = sold
    amounts = {
        Driver.ORDERS: 1,
        Driver.UNITS_SOLD: sold,
        Driver.STOCK_TIME: sum(sale.stock_time for sale in sales),
    }
    if left is not None:
        books["units_left"] = amounts[Driver.UNITS_LEFT] = left
        ordered = ordered + left
    if opening is not None:
        amounts[Driver.UNITS_SPOILED] = line("units_spoiled", opening - ordered)
        ordered = opening
    if shortage is not None:
        backlogged = line("units_backlogged", shortage.backlogged)
        ordered = ordered + backlogged
        revenue = revenue + sales[0].price * backlogged
        amounts[Driver.UNITS_SOLD] = sold + backlogged
        amounts[Driver.WAITING_TIME] = shortage.waiting
        amounts[Driver.UNITS_LOST] = line("units_lost", shortage.lost)
    ordered = amounts[Driver.UNITS_ORDERED] = line("order_quantity", ordered)

    profit = line("revenue", revenue)
    if discounts:
        unit_cost = fields["unit_cost"]
        for least, cost in discounts.items():
            unit_cost = where(ordered >= least, cost, unit_cost)
        fields = {**fields, "unit_cost": enter("unit_cost_paid", unit_cost)}
    for name, amount in cost_lines(fields, amounts).items():
        if name in fields:  # A cost for each order is the field itself, which has that name.
            books[name] = amount
        else:
            line(name, amount)
        profit = profit - books[name]
    line("profit_rate", profit / cycle_length)
    return books


def derived(books: Mapping[str, Expression], cycle_length: Expression) -> Books:
    """The figures that follow from the books, and the units that the scenario leaves at 0."""
    figures: Books = {"units_sold": books.get("units_sold", books["order_quantity"])}
    for name in ("units_spoiled", "units_left", "units_backlogged", "units_lost"):
        figures[name] = books.get(name, 0.0)
    wasted = [books[name] for name in ("units_spoiled", "units_left") if name in books]
    figures["waste_share"] = sum(wasted) / books["order_quantity"] if wasted else 0.0
    # Taken from the profit rate, so that it includes any cost that an extension has put there.
    figures["cost_rate"] = books["revenue"] / cycle_length - books["profit_rate"]
    return figures
