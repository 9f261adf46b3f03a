"""The columns of a stock list that hold none of its fields."""

from collections.abc import Collection, Iterator

from sellby.errors import did_you_mean, shorten
from sellby.fields.groups import DAILY_FIELDS
from sellby.fields.names import field_name
from sellby.tables import headers, measures
from sellby.tables.near_misses import near_miss_warning, near_misses
from sellby.tables.orders import COLUMNS, holds_orders
from sellby.tables.stock.layout import headed
from sellby.tables.stock.names import PRICE_HEADERS, Purpose

_OWN_CUSTOMERS = {"store", "shop", "branch", "outlet", "site", "channel", "scenario", "variant"}
_SAME_CUSTOMERS = {
    *("batch", "lot", "delivery", "supplier", "pallet", "crate", "box", "serial"),
    *("shelf", "bin", "aisle", "bay", "fridge", "backroom", "row", "line", "index", "unnamed"),
    *("note", "notes", "comment", "comments", "remark", "remarks", "description", "counted"),
    *("cost", "value", "total", "weight", "quantity", "qty", "received"),
}
"""Words in the headers of what may differ between two rows of one lot."""


def without_results(columns: list[str]) -> list[str]:
    """The columns but those that an earlier run of `clear` or `order` added."""
    if "status" in columns and "markdown_gain" in columns:
        return columns[: columns.index("status")] + columns[columns.index("markdown_gain") + 1 :]
    return [c for c in columns if c not in COLUMNS] if holds_orders(columns) else columns


def doubts_about(unused: list[str], given: Collection[str], purpose: Purpose) -> Iterator[str]:
    """A warning for each column that may have been meant for a number that is not given."""
    prices = headed(unused, PRICE_HEADERS)
    for column, name in near_misses(column for column in unused if column not in prices):
        if name in purpose.numbers and name not in given:
            yield near_miss_warning(column, name)
    for name in DAILY_FIELDS:
        if name in (*purpose.numbers, *purpose.texts) and name not in given:
            for column in unused:
                if did_you_mean(headers.identifier(column), [name], cutoff=0.8):
                    yield near_miss_warning(column, name)
    if "current_price" not in given or "list_price" not in given:
        for column in prices:
            yield (
                f"column {shorten(column)} is not used; give --column "
                f"{shorten(f'current_price={column}')} if it is today's price, or --column "
                f"{shorten(f'list_price={column}')} if discounts are taken from it"
            )


def dates_warning(column: str) -> str:
    return (
        f"column {shorten(column)} holds dates, but is not used; give --column "
        f"{shorten(f'expires={column}')} or {shorten(f'received={column}')} if it is one of those, "
        f"or {shorten(f'arrives={column}')} for stock that is on its way"
    )


def is_known_key(header: str) -> bool:
    """Whether a header says that its rows have customers of their own, as `store` does."""
    return not _OWN_CUSTOMERS.isdisjoint(measures.words_of(header))


def may_be_key(header: str) -> bool:
    """Whether rows that differ in this column may have customers of their own."""
    if is_known_key(header):
        return True
    is_field = headers.column_field(header) or field_name(headers.without_remark(header))
    return not is_field and _SAME_CUSTOMERS.isdisjoint(measures.words_of(header))
