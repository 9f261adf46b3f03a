"""From files as shops export them to one table with a row for each sale or total."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sellby.errors import counted, shorten
from sellby.tables import headers, notation
from sellby.tables.cells import arrays, as_names, as_text, is_text
from sellby.tables.dates import read_dates
from sellby.tables.formats import Chunk
from sellby.tables.limits import MAX_ROWS
from sellby.tables.sales.content import date_columns
from sellby.tables.table import Table, unused_name

LEAST_WIDE = 5
"""With this many columns that are named for days or numbered periods, a table is wide."""

_ROW_NUMBERS = 10 * MAX_ROWS
"""Joined files keep their row numbers, each offset by a multiple of this."""

_CALENDAR_PARTS = {
    "year": r"(iso|fiscal|calendar)?(year|yr)|jahr|année|año|anno|jaar|年",
    "month": r"month|mon|monat|mois|mes|mese|maand|月",
    "week": r"(iso|fiscal|calendar)?(week|wk)(no|nr|num|number|ofyear)?|kw|woche|semaine|semana|周",
    "day": r"day(ofmonth)?|tag|jour|día|giorno|dag|日",
}
_CALENDARS = (("year", "month", "day"), ("year", "week"), ("year", "month"))


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as columns too, if that has names or holds dates."""
    frame = frame.copy(deep=False)
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None and values.inferred_type in ("datetime64", "datetime", "date", "period"):
            name = "date"
        if name is not None and name not in frame.columns:
            frame[name] = values
    return frame


def joined(tables: Sequence[Table]) -> Table:
    """Several files as one, with their columns matched by name."""
    if len(tables) == 1:
        return tables[0]
    names = {headers.folded(column): column for table in tables[::-1] for column in table.columns}
    shared = set(map(headers.folded, tables[0].columns))
    chunks = [table.load() for table in tables]
    problems: dict[int, str] = {}
    parts, count = [], 0
    for table, chunk in zip(tables, chunks, strict=True):
        cells = {}
        for column in table.columns:
            texts = as_text(chunk.column(column))
            has_commas = table.has_decimal_commas(column)
            cells[names[headers.folded(column)]] = (
                notation.with_points(texts) if has_commas else texts
            )
        if 2 * len(shared & {*map(headers.folded, table.columns)}) <= min(len(shared), len(cells)):
            raise table.error(
                f"its columns are {shorten(', '.join(table.headers))}, unlike those of "
                f"{tables[0].name or 'the first table'}; give all files the same headers"
            )
        if missing := [name for name in names.values() if name not in cells]:
            table.warn(f"there is no column {shorten(missing[0])}, as in the other files")
        parts.append(pa.table(cells))
        problems |= {count + at: problem for at, problem in chunk.problems.items()}
        count += len(table)
    rows = np.concatenate([at * _ROW_NUMBERS + chunk.rows for at, chunk in enumerate(chunks)])

    def place(row: int) -> str:
        file, own_row = divmod(int(row), _ROW_NUMBERS)
        return tables[file].place(own_row)

    cells = pa.concat_tables(parts, promote_options="default")
    name = f"{tables[0].name or 'a table'} and {len(tables) - 1:,} more"
    return tables[0].with_rows(Chunk(rows, cells, problems), name, place)


def without_repeated_headers(table: Table) -> tuple[Table, str | None]:
    """The table without the headers of exports that were pasted below the first, and a note.

    The rows below such a header are put into the first one's order of columns.
    """
    chunk, known = table.load(), {headers.folded(column): column for column in table.columns}
    starts = _header_rows(chunk, known)
    if not starts:
        return table, None
    cells = pa.table(list(map(as_text, arrays(chunk.cells))), names=table.columns)
    parts = [cells[: starts[0]]]
    for start, end in pairwise([*starts, len(cells)]):
        typed = [headers.folded(cell or "") for cell in cells[start:][:1].to_pylist()[0].values()]
        below = zip(typed, cells[start + 1 : end].columns, strict=True)
        parts.append(pa.table({known[name]: column for name, column in below if name in known}))
    kept = np.delete(np.arange(len(cells)), starts)
    problems = {
        int(np.searchsorted(kept, at)): problem
        for at, problem in chunk.problems.items()
        if at not in starts
    }
    cells = pa.concat_tables(parts, promote_options="default")
    more = f", as {counted(len(starts) - 1, 'later row')} too" if len(starts) > 1 else ""
    note = f"{table.place(chunk.rows[starts[0]])} is taken as a header for the rows below it{more}"
    return table.with_rows(Chunk(chunk.rows[kept], cells, problems)), note


def _header_rows(chunk: Chunk, known: Collection[str]) -> list[int]:
    """The positions of the rows in which most cells are names of columns."""
    first = chunk.cells.column(0)
    if not (is_text(first.type) or pa.types.is_struct(first.type)):
        return []
    first = as_text(first.combine_chunks())
    # Folding each distinct cell would be slow, so only those that may be a word are tried.
    distinct = pc.unique(first)
    words = distinct.filter(notation.matches(distinct, r"\pL")).to_pylist()
    names = pa.array([word for word in words if headers.folded(word) in known], pa.string())
    positions = np.flatnonzero(pc.is_in(first, names))
    rows = zip(*(as_names(column) for column in arrays(chunk.cells.take(positions))), strict=True)
    counts = [len({headers.folded(cell) for cell in row}.intersection(known)) for row in rows]
    return positions[np.array(counts, int) > max(len(known) / 2, 1)].tolist()


def lengthened(table: Table) -> tuple[Table, str | None]:
    """A table with a column for each day as one with a row for each, and a note.

    Its cells are units, unless a column says of each row whether it holds units or prices.
    """
    role, times = _times_in_header(table.columns)
    if len(times) < LEAST_WIDE:
        return table, None
    chunk = table.load()
    others = [column for column in table.columns if column not in times]
    frame = pd.DataFrame({column: as_names(chunk.column(column)) for column in table.columns})
    measure = next((column for column in others if _names_measures(frame[column])), None)
    taken = set(others)
    time, row = unused_name(role, taken), unused_name("row", taken)
    long = frame.assign(**{row: chunk.rows}).melt(
        [*others, row], var_name=time, value_name=(units := unused_name("units", taken))
    )
    long = long[long[units] != ""].assign(**{time: lambda rows: rows[time].map(times)})
    if measure:
        key = [time, *(column for column in others if column != measure)]
        rows = long.groupby(key, sort=False)[row].first()
        values = long.groupby([*key, measure], sort=False)[units].first().unstack()
        long = values.reindex(rows.index).assign(**{row: rows}).reset_index()
    long = long.sort_values(row, kind="stable")
    cells = pa.table({name: pa.array(long[name], pa.string()) for name in long if name != row})
    note = f"each of its {len(times):,} columns from {shorten(next(iter(times)))} on is a {role}"
    return table.with_rows(Chunk(long[row].to_numpy(), cells, {})), note


def _times_in_header(columns: list[str]) -> tuple[str, dict[str, str]]:
    """Whether headers are dates or numbered periods, such as `week 7`, and the time of each."""
    is_date = read_dates(pa.array(columns, pa.string())).is_date
    if is_date.sum() >= LEAST_WIDE:
        return "date", {column: column for column in np.array(columns, object)[is_date]}
    found = (re.fullmatch(r"(?i)(d|day|w|wk|week|period)[ _]?(\d+)", each) for each in columns)
    numbered = [match for match in found if match]
    role = {"d": "day", "w": "week"}.get(numbered[0][1][0].lower() if numbered else "", "period")
    return role, {match[0]: match[2] for match in numbered}


def _names_measures(cells: pd.Series) -> bool:
    names = set(cells.str.casefold())
    return 1 < len(names) < 5 and any("price" in name or "revenue" in name for name in names)


def with_calendar_date(table: Table, named: Collection[str]) -> tuple[Table, list[str]]:
    """The table with a `date`, if it has a year and a week or month instead; and those columns.

    They are dropped, unless they are among the headers that the user has `named`.
    """
    parts = {
        part: column
        for part, pattern in _CALENDAR_PARTS.items()
        for column in table.columns
        if re.fullmatch(pattern, headers.folded(column))
    }
    if "year" not in parts or not parts.keys() & {"week", "month"}:
        return table, []
    chunk = table.load()
    if date_columns(table, chunk) or "date" in map(headers.folded, table.columns):
        return table, []
    used = next(each for each in _CALENDARS if parts.keys() >= set(each))
    dates = _spelt({part: as_names(chunk.column(parts[part])) for part in used})
    if not read_dates(dates).is_date.mean() > 0.8:
        return table, []
    columns, wanted = [parts[part] for part in used], set(map(headers.folded, named))
    spare = [column for column in columns if headers.folded(column) not in wanted]
    cells = chunk.cells.drop_columns(spare).append_column("date", dates)
    return table.with_rows(chunk._replace(cells=cells)), columns


def _spelt(parts: Mapping[str, pd.Series]) -> pa.Array:
    year = parts["year"]
    if "week" in parts:
        return pa.array(year + "-W" + parts["week"].str.replace(r"^\D+", "", regex=True))
    month, day = parts["month"], parts.get("day", "1")
    in_digits, in_words = year + "-" + month + "-" + day, day + " " + month + " " + year
    return pa.array(in_digits.where(month.str.isdigit(), in_words))
