"""Which column of a stock list holds what."""

from collections.abc import Collection, Mapping

import numpy as np

from sellby.curves import CURVES
from sellby.errors import shorten
from sellby.tables import headers, measures, remarks
from sellby.tables.schema import Schema
from sellby.tables.shop_names import is_hinted
from sellby.tables.stock.names import DATED, PRICE_HEADERS
from sellby.tables.stock.shelf_dates import Calendar
from sellby.tables.table import Table

_TIMES = {*DATED, *DATED.values()}
_COUNTS_DOWN = {"left", "remaining", "expiry", "expires", "expiration"}
_FILLERS = {"to", "until", "till", "before", "in", "of", "time", "shelf", "life"}
_OTHER_EVENTS = {"delivery", "order", "ordered", "arrival", "count", "promo", "promotion", "next"}


def find_columns(
    table: Table,
    schema: Schema,
    renamed: Mapping[str, str],
    fixed: Collection[str],
    calendar: Calendar,
    has_fit: bool,
) -> tuple[dict[str, str], dict[str, str]]:
    """The column for each name, and those of them that are guesses.

    A date or a guess is taken only for what the list does not say in plainer terms.
    """
    matched = schema.match(table, renamed)
    if "demand" in matched and remarks.distinct_texts(table, matched["demand"]).isdisjoint(CURVES):
        del matched["demand"]
    found = {name: c for name, c in matched.items() if name not in DATED or name in renamed}
    for date, number in DATED.items():
        if date in renamed and number not in renamed:
            found.pop(number, None)

    def spare() -> list[str]:
        return [column for column in table.columns if column not in found.values()]

    def offer(name: str, column: str | None) -> None:
        if column in spare() and _is_lacking(name, {*found, *fixed}):
            found[name] = column

    aliased = schema.guess(table, matched)
    dated = {name: column for name, column in (aliased | matched).items() if name in DATED}
    for name, column in aliased.items():
        if name not in DATED:
            offer(name, column)
    for name, hint in (("id", "item"), ("stock", "stock")):
        hinted = [c for c in spare() if is_hinted(c, hint) and not is_hinted(c, "price", "cost")]
        if has_fit and len(hinted) == 1 and (name == "id" or table.holds_numbers(hinted[0])):
            offer(name, hinted[0])
    offer("days_left", next(filter(_counts_down, spare()), None))
    for name, column in dated.items():
        if not holds_no_date(table, column, calendar):
            offer(name, column)
            if DATED[name] in found and _has_empty_cells(table, found[DATED[name]]):
                found[name] = column  # Some rows give the date, and others the number.
    if _TIMES.isdisjoint({*found, *fixed}):
        # Each row then gets an error that names its cell.
        for name, column in dated.items():
            offer(name, column)
    if _TIMES.isdisjoint({*found, *fixed}):
        offer("expires", _only_future_dates(table, spare(), calendar))
    if not has_fit and "current_price" not in {*found, *fixed}:
        offer("list_price", next(iter(headed(spare(), PRICE_HEADERS)), None))
    return found, {name: column for name, column in found.items() if matched.get(name) != column}


def guess_warning(name: str, column: str) -> str:
    return f"column {shorten(column)} is taken as {'item' if name == 'id' else name}"


def headed(columns: Collection[str], names: Collection[str]) -> list[str]:
    """The columns that have one of these names, with any remark or unit, in the names' order."""
    spellings = {
        column: {
            headers.folded("".join(words))
            for words, _ in measures.without_unit(headers.without_remark(column))
        }
        for column in columns
    }
    return [c for name in names for c in columns if headers.folded(name) in spellings[c]]


def holds_dates(table: Table, column: str, calendar: Calendar) -> bool:
    return bool(np.isnan(calendar.days_to_samples(table, column)).mean() <= 0.5)


def holds_no_date(table: Table, column: str, calendar: Calendar) -> bool:
    return bool(np.isnan(calendar.days_to_samples(table, column)).all())


def _is_lacking(name: str, given: Collection[str]) -> bool:
    known = {DATED.get(each, each) for each in given}
    number = DATED.get(name, name)
    if number in _TIMES and len(known & {"age", "days_left", "max_age"}) >= 2:
        return False
    return number not in known


def _has_empty_cells(table: Table, column: str) -> bool:
    return any(None in chunk.texts(column) for chunk in table.chunks())


def _counts_down(header: str) -> bool:
    """Whether a header is like `weeks left` or `remaining shelf life (h)`."""
    words = set(measures.words_of(header)) - _FILLERS
    units = words & measures.TIMES.keys()
    return bool(units) and words != units and words - units <= _COUNTS_DOWN


def _only_future_dates(table: Table, spare: list[str], calendar: Calendar) -> str | None:
    """The one column of dates that lie ahead, which in a list of stock are when it expires."""
    ahead = []
    for column in spare:
        if table.holds_numbers(column) or _OTHER_EVENTS.intersection(measures.words_of(column)):
            continue
        days = calendar.days_to_samples(table, column)
        if (days >= 0).mean() > 0.5 and (days > 0).any():
            ahead.append(column)
    return ahead[0] if len(ahead) == 1 else None
