"""A daily policy and a morning's orders, as text for the terminal and as rows for a page."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from sellby.errors import counted
from sellby.reports.figures import bare_price
from sellby.reports.shop import MOST_ROWS
from sellby.reports.text import with_id, wrap
from sellby.reports.units import Units
from sellby.reports.words import columns

if TYPE_CHECKING:
    from sellby.shop.daily import DailyPolicy, Decision


def price_text(price: float, units: Units) -> str:
    return units.money(price) if units.currency else bare_price(price)


def headline(policy: "DailyPolicy") -> str:
    profit = price_text(policy.profit_rate, Units(policy.currency))
    if policy.method == "rule":
        return (
            f"The rule earns about {profit} a day (standard error {policy.std_error:.2g}). It was "
            "tuned by simulation, and is not proved to be the best."
        )
    found = f"by the exact method on {policy.states:,} states"
    claim = "The best policy" if policy.is_optimal else "The best policy found"
    return f"{claim} earns {profit} a day, {found}."


def side_by_side(policy: "DailyPolicy") -> list[tuple[str, ...]]:
    """Rows of a label, the policy's figure and the simple policy's."""
    both, units = (policy, policy.simple), Units(policy.currency)
    return [
        ("profit a day", *(price_text(each.profit_rate, units) for each in both)),
        ("waste", *(f"{each.waste_share:.1%}" for each in both)),
        ("fill rate", *(f"{each.fill_rate:.1%}" for each in both)),
    ]


def simple_sentence(policy: "DailyPolicy") -> str:
    simple = policy.simple
    if not simple.level:
        return "The best simple policy orders nothing."
    markdown = "never marks down"
    if simple.last_day_price < policy.shelf.ladder[0]:
        price = price_text(simple.last_day_price, Units(policy.currency))
        markdown = f"always charges {price} on a lot's last day"
    error = f" Its standard error is {simple.std_error:.2g}." if simple.std_error else ""
    return f"The simple policy orders up to {counted(simple.level, 'unit')}, and {markdown}.{error}"


def describe_policy(policy: "DailyPolicy", today: "Decision | None") -> str:
    table = columns([("", "this policy", "the simple one"), *side_by_side(policy)])
    parts = [wrap(with_id(policy.id, headline(policy))), table, wrap(simple_sentence(policy))]
    if today:
        prices = ", ".join(price_text(price, Units(policy.currency)) for price in today.prices)
        order = order_text(today.order_cases, today.order_quantity)
        parts.append(wrap(f"Today, order {order}. From the oldest lot on, charge {prices}."))
    return "\n\n".join(parts)


def order_text(cases: float, quantity: float) -> str:
    units = counted(int(quantity), "unit")
    if cases == quantity:
        return units if quantity else "nothing"
    return f"{counted(int(cases), 'case')} ({units})"


class Markdown(NamedTuple):
    """A lot whose price is to go down today."""

    item: str
    units: int
    days_left: int
    last_price: str
    price: str
    cut: float


def item_rows(results: pd.DataFrame) -> pd.DataFrame:
    """Of a table from `order`, the row of each solved item that holds its order."""
    return results[results.order_cases.notna()]


def shared_units(results: pd.DataFrame) -> Units:
    currencies = item_rows(results).order_currency.fillna("").unique()
    return Units(currencies[0] or None if len(currencies) == 1 else None)


def markdowns(results: pd.DataFrame) -> Iterator[Markdown]:
    units = shared_units(results)
    lower = results[results.price < results.last_price * (1 - 1e-9)]
    keys = ["item_label", "lot_days_left", "last_price", "price", "price_cut"]
    for (item, days, last, price, cut), count in (
        lower.groupby(keys, sort=False).lot_units.sum().items()
    ):
        prices = price_text(last, units), price_text(price, units)
        yield Markdown(item, int(count), int(days), *prices, cut)


def orders_headline(results: pd.DataFrame) -> str:
    items, cuts = item_rows(results), len(list(markdowns(results)))
    ordered = f"{int((items.order_cases > 0).sum()):,} of {counted(len(items), 'item')}"
    refused = results.item_label[results.status != "solved"].nunique()
    without = f" There is no advice for {refused:,} more." if refused else ""
    return f"Order {ordered}, and mark down {counted(cuts, 'lot')}.{without}"


def describe_orders(results: pd.DataFrame) -> str:
    items, units = item_rows(results), shared_units(results)
    orders = [
        (
            row.item_label[:32],
            f"{row.order_cases:,.0f}",
            f"{row.order_quantity:,.0f}",
            *(price_text(profit, units) for profit in (row.profit_rate, row.simple_profit_rate)),
            f"{row.waste_share:.1%}",
            f"{row.fill_rate:.1%}",
            row.method,
        )
        for row in items.itertuples()
    ]
    cuts = [
        (cut.item[:32], f"{cut.units:,}", str(cut.days_left), cut.last_price, cut.price)
        for cut in markdowns(results)
    ]
    parts = [orders_headline(results)]
    for header, rows in (
        (("order", "cases", "units", "profit", "simple", "waste", "fill", "method"), orders),
        (("mark down", "units", "days left", "from", "to"), cuts),
    ):
        if rows:
            more = f"\n  and {len(rows) - MOST_ROWS:,} more" if len(rows) > MOST_ROWS else ""
            parts.append(columns([header, *rows[:MOST_ROWS]]) + more)
    return "\n\n".join(parts)
