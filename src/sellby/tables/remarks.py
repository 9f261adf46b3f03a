"""What a table of scenarios may mean and sellby does not act on. Results keep these remarks."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import pyarrow.compute as pc

from sellby.errors import shorten
from sellby.fields.groups import MONEY
from sellby.fields.values import read_as_money
from sellby.tables import headers, measures, notation
from sellby.tables.cells import as_text
from sellby.tables.near_misses import near_miss_warning, near_misses
from sellby.tables.table import Table

TOTAL = r"(?i)(^|\s)(sub-?)?totals?:?\s*$|^\s*(sum|average):?\s*$"
# For each setting that only a flag can give, what a column that was meant for it would hold.
_FLAG_CELLS = {"markdowns": r"^\s*\d\s*$", "objective": r"(?i)^\s*(max|min)\w*[\s:]"}


def unused_columns(table: Table, own: Iterable[str], given: Collection[str]) -> dict[str, str]:
    """By column, a remark on each that may have been meant for a field that is not given."""
    own = list(own)
    found = {}
    for column, field in near_misses(own):
        if field not in given:
            found[column] = near_miss_warning(column, field)
    for column in own:
        name = headers.identifier(column)
        if name not in _FLAG_CELLS or name in given:
            continue
        if _all_match(table, column, _FLAG_CELLS[name]):
            found[column] = f"column {shorten(column)} is not used; give --{name} for all rows"
    return found


def mixed_times(columns: Iterable[str]) -> Iterator[str]:
    """A remark if headers give different units of time, since nothing is converted."""
    column_by_unit = {}
    for column in columns:
        _, unit_words = measures.without_unit(column)[-1]
        for word in unit_words:
            if word in measures.TIMES:
                column_by_unit[measures.TIMES[word]] = column
    if len(column_by_unit) > 1:
        parts = [f"{shorten(column)} is in {unit}" for unit, column in column_by_unit.items()]
        yield f"{' and '.join(parts)}, but nothing is converted; use one unit of time"


def percent_of_money(
    table: Table, field_columns: Mapping[str, str], given: Collection[str]
) -> Iterator[str]:
    """A remark on each column of money whose header or cells speak of percent."""
    for name, column in field_columns.items():
        if name not in MONEY or name in given:
            continue
        if headers.is_percent(column) or any("%" in c for c in distinct_texts(table, column)):
            yield f"column {shorten(column)} {read_as_money(name)}"


def _all_match(table: Table, column: str, pattern: str) -> bool:
    cells = distinct_texts(table, column)
    return bool(cells) and bool(notation.matches(pc.cast(list(cells), "string"), pattern).all())


def distinct_texts(table: Table, column: str, most: int = 20) -> set[str]:
    """A column's distinct texts in lower case. Reading stops when there are more than `most`."""
    cells: set[str] = set()
    for chunk in table.chunks():
        distinct = pc.unique(as_text(chunk.column(column))).drop_null()
        cells |= {cell.strip().lower() for cell in distinct[: 10 * most].to_pylist()} - {""}
        if len(cells) > most:
            break
    return cells


def total_rows(table: Table, labels: Collection[str]) -> Iterator[tuple[int, str]]:
    """Each row that looks like a total by one of these columns, and a remark on it."""
    if not labels:
        return
    for chunk in table.chunks():
        for column in labels:
            cells = as_text(chunk.column(column))
            is_total = notation.matches(cells, TOTAL)
            texts = cells.filter(is_total).to_pylist()
            for row, label in zip(chunk.rows[is_total], texts, strict=True):
                yield int(row), f"{shorten(label)} looks like a total, but is solved as a product"
