"""The money of one cycle, written once. It takes numbers and Pyomo expressions alike."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sellby.models.demand import Fields


class Sale(NamedTuple):
    """What goes at one price: ∫ D dt, and the time that those units spent in stock, ∫ t·D dt."""

    price: Any
    units: Any
    stock_time: Any


def keep_books(
    fields: Fields,
    sales: Sequence[Sale],
    cycle_length: Any,
    enter: Callable[[str, Any], Any] = lambda name, amount: amount,
) -> dict[str, Any]:
    """A policy's figures by name. `enter` may swap each for a stand-in that later lines use."""
    books = {"order_cost": fields["order_cost"]}

    def line(name: str, amount: Any) -> Any:
        books[name] = enter(name, amount)
        return books[name]

    quantity = line("order_quantity", sum(sale.units for sale in sales))
    revenue = line("revenue", sum(sale.price * sale.units for sale in sales))
    purchasing = line("purchasing", fields["unit_cost"] * quantity)
    holding = line("holding", fields["holding_cost"] * sum(sale.stock_time for sale in sales))
    line("profit_rate", (revenue - purchasing - holding - fields["order_cost"]) / cycle_length)
    return books
