"""A table of scenarios: its cells as the numbers and texts that solvers take."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import Any, Self

import numpy as np
import pyarrow as pa

from sellby.errors import did_you_mean, shorten
from sellby.result import LATER_FIGURES, QUANTITIES, RESULT_COLUMNS
from sellby.scenario import (
    CURVES,
    LATER_FIELDS,
    NUMERIC_FIELDS,
    SETTINGS,
    SHARES,
    TEXT_FIELDS,
    field_name,
    named_fields,
    own_key,
    percent_warnings,
    required_fields,
)
from sellby.tables import fitted, headers, notation, remarks
from sellby.tables.cells import as_text
from sellby.tables.fields import checked_fields
from sellby.tables.formats import Chunk
from sellby.tables.reading import Source, open_table
from sellby.tables.table import Table


@dataclass(frozen=True)
class ScenarioRows:
    """Consecutive scenarios.

    rows: each one's row number, for `Table.place`.
    numbers: floats by field, or by the name of a column in use; NaN is an empty cell.
    texts: the cells of the columns of `demand`, `constraints` and `TEXT_FIELDS`, if any.
    problems: by position, why a row cannot be solved. Its numbers are not to be used.
    today: `current_price`, if the table has it. With it come a fit's standard errors, by field, and
        its `fit_correlations`.
    """

    rows: np.ndarray
    numbers: dict[str, np.ndarray]
    texts: dict[str, list[str | None]]
    problems: dict[int, str]
    today: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Iterable[int]) -> Self:
        at = list(positions)
        return type(self)(
            self.rows[at],
            {name: values[at] for name, values in self.numbers.items()},
            {name: [cells[old] for old in at] for name, cells in self.texts.items()},
            {new: self.problems[old] for new, old in enumerate(at) if old in self.problems},
            {name: values[at] for name, values in self.today.items()},
        )


CHOICES = {"demand": CURVES, "model": ("markdown", "no-markdown")}
"""A column of such a name is the field only if it holds nothing else: `demand` may be sales."""

READING = ("columns", "sheet", "encoding", "decimal")
DASH = r"^\s*[-–—]\s*$"


def open_scenarios(
    source: Source,
    fields: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    **reading: Any,
) -> "ScenarioTable":
    """Open a table of scenarios. Other keywords are for `open_table`.

    fields: those that hold for every row.
    columns: the header of each field that the table calls something else.
    """
    in_percent = percent_warnings(named_fields(fields or {}))
    fields = checked_fields(fields or {})
    renamed = headers.by_meaning(columns, _meaning, headers.COLUMN_FIELDS)
    recognise = headers.recogniser(headers.column_field, renamed.values())
    table = open_table(source, recognise=recognise, **reading)
    return ScenarioTable(table, fields, renamed, in_percent)


def open_with_keywords(
    source: Source, fields: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> "ScenarioTable":
    """For a function whose keywords are fields, or say how to read."""
    reading = {n: v for n, v in keywords.items() if n in READING}
    more = named_fields({name: value for name, value in keywords.items() if name not in reading})
    return open_scenarios(source, named_fields(fields or {}) | more, **reading)


def _meaning(header: str) -> str | None:
    is_today = headers.folded(header) == "currentprice"
    return "current_price" if is_today else headers.exact_field(header)


class ScenarioTable:
    """A table with a scenario in each row. `open_scenarios` makes one.

    settings: the `SETTINGS` given for all rows.
    fixed: the other fields given for all rows. They win over columns.
    renamed: the headers that the user has named as fields.
    field_columns: the column of each field that has one.
    number_columns: the column behind each of `ScenarioRows.numbers` that is read from one.
    today_columns: likewise for `ScenarioRows.today`.
    """

    def __init__(
        self,
        table: Table,
        fields: Mapping[str, Any],
        renamed: Mapping[str, str],
        doubts: Iterable[str] = (),
    ) -> None:
        self.table, self.renamed = table, renamed
        self.settings = {name: value for name, value in fields.items() if name in SETTINGS}
        self.fixed = {name: value for name, value in fields.items() if name not in SETTINGS}
        self.field_columns = headers.find_columns(table, renamed, _meaning, headers.column_field)
        self.today_columns = fitted.today_columns(
            table, self.field_columns.pop("current_price", None), self.fixed
        )
        self._doubts = {doubt: doubt for doubt in doubts}
        for name in CHOICES.keys() & self.field_columns.keys():
            if name not in renamed and not self._holds_choices(name):
                del self.field_columns[name]
        if "markdowns" in self.settings:  # A flag wins over a column.
            self.field_columns.pop("model", None)
        self.number_columns: dict[str, str] = {}
        self._optional: set[str] = set()

        others = {*self.field_columns.values(), *headers.earlier_results(table.columns)}
        self._own = [column for column in table.columns if column not in others]
        self._doubts |= remarks.unused_columns(table, self._own, [*self.field_columns, *fields])
        self._doubts |= {d: d for d in headers.mixed_times(self.field_columns.values())}
        self._doubts |= {d: d for d in remarks.percent_of_money(table, self.field_columns, fields)}
        self._check_header()
        for name, column in self.field_columns.items():
            if name in NUMERIC_FIELDS and name not in self.fixed:
                self._use(name, column)
        labels = {self.field_columns.get("id", table.columns[0]), table.columns[0]}
        self._totals = dict(remarks.total_rows(table, [c for c in labels if self._is_text(c)]))
        for row, remark in islice(self._totals.items(), 5):
            table.warn(f"row {row}: {remark}")

    def __len__(self) -> int:
        return len(self.table)

    @property
    def numeric_fields(self) -> list[str]:
        """The numeric fields present, whether as a column or given for all rows."""
        return [name for name in NUMERIC_FIELDS if name in self.field_columns | self.fixed]

    @property
    def row_fields(self) -> list[str]:
        """The numeric fields, and `demand` if each row chooses its own."""
        own_curves = "demand" in self.field_columns and "demand" not in self.settings
        return [*self.numeric_fields, "demand"] if own_curves else self.numeric_fields

    def use_columns(
        self, names: Iterable[str], claimed: Iterable[str] = (), *, all_numeric: bool = False
    ) -> None:
        """Add the user's own columns to `ScenarioRows.numbers`, under the names asked for.

        With `all_numeric`, or if rows bring their own constraints, add every other column of
        numbers too. Since nothing is known to need those, a faulty cell in one is NaN and no
        problem. A column with a later field's name stays the user's own if a formula names it,
        or if it is `claimed`.
        """
        all_numeric = all_numeric or "constraints" in self.field_columns
        used = {*names, *claimed, *self._words_in("constraints")}
        self.disown(used, "this run uses it as its own")
        used = set(map(headers.identifier, used))
        self._give_back(
            [n for n, c in self._loosely_named().items() if headers.identifier(c) in used],
            "this run uses it as its own",
        )
        self._doubts = {c: d for c, d in self._doubts.items() if headers.identifier(c) not in used}
        known: dict[str, list[str]] = {}
        for column in self._own:
            name = headers.identifier(column)
            prefix = headers.INPUT_PREFIX if name in RESULT_COLUMNS else ""
            if name.removeprefix(headers.INPUT_PREFIX) in LATER_FIGURES and name not in names:
                name = name.removeprefix(headers.INPUT_PREFIX)  # A result has displaced it.
            known.setdefault(prefix + name, []).append(column)
        for name in sorted(names):
            columns = [name] if name in self._own else known.get(headers.identifier(name), [])
            if not columns and (name in LATER_FIGURES or field_name(name) in LATER_FIELDS):
                continue
            if not columns:
                hint = did_you_mean(name, [*known, *NUMERIC_FIELDS, *RESULT_COLUMNS])
                figures = ", ".join([*QUANTITIES, *LATER_FIGURES])
                hint = hint or f"; a constraint or an objective may also use {figures}"
                raise self.table.error(f"no column or field is named {shorten(name)}{hint}")
            if len(columns) > 1:
                raise self.table.error(f"{name} could be column {columns[0]!r} or {columns[1]!r}")
            self._use(own_key(name), columns[0])
            self._optional.discard(own_key(name))
        for name, (column, *rivals) in known.items() if all_numeric else ():
            is_field = (
                field_name(name) not in (None, *LATER_FIELDS) or field_name(name) in self.fixed
            )
            free = name.isidentifier() and not is_field and own_key(name) not in self.number_columns
            if free and not rivals and self.table.holds_numbers(column):
                self._use(own_key(name), column)
                self._optional.add(own_key(name))

    def disown(self, names: Iterable[str], reason: str) -> None:
        """Take the columns of these fields for the user's own, if the first release lacked them."""
        later = {field_name(name) or "" for name in names} & {*LATER_FIELDS}
        self._give_back(sorted(later - self.renamed.keys()), reason)

    def read_headers_strictly(self, reason: str) -> None:
        """As the first release did. Each row's message then says what was not used."""
        loose = self._loosely_named() | {
            n: c for n, c in self.field_columns.items() if n == "model"
        }
        self._give_back(loose, reason)
        for name, column in loose.items():
            self._doubts[column] = f"column {column!r} is not taken as {name}: {reason}"

    def _loosely_named(self) -> dict[str, str]:
        named = self.field_columns.items()
        return {n: c for n, c in named if n not in self.renamed and not headers.exact_field(c)}

    def _give_back(self, names: Iterable[str], reason: str) -> None:
        for name in names:
            if name in self.field_columns and name not in self.fixed | self.settings:
                self._own.append(column := self.field_columns.pop(name))
                self.number_columns.pop(name, None)
                self.table.warn(f"column {column!r} is not taken as the field {name}: {reason}")

    def with_remarks(self, messages: pa.Array, rows: np.ndarray) -> pa.Array:
        """The messages of these rows, each followed by what may have been misread for it."""
        shared = list(self._doubts.values())
        if not (shared or self._totals):
            return messages
        pairs = zip(messages.to_pylist(), map(self._totals.get, rows.tolist()), strict=True)
        return pa.array(
            ["; ".join(filter(None, [*own, *shared])) or None for own in pairs], "string"
        )

    def _words_in(self, name: str) -> set[str]:
        """The names in a column of formulas, less the labels in front of them."""
        chunks = self.table.chunks() if name in self.field_columns else ()
        cells = {cell or "" for chunk in chunks for cell in chunk.texts(self.field_columns[name])}
        return {word for cell in cells for word in re.findall(r"\w++(?!\s*:)", cell)}

    def columns_in_use(self) -> set[str]:
        """The columns that are certainly read as numbers."""
        return {c for name, c in self.number_columns.items() if name not in self._optional}

    def chunks(self, size: int, start: int = 0) -> Iterator[ScenarioRows]:
        return map(self._scenarios, self.table.chunks(size, start))

    def load(self) -> ScenarioRows:
        """All rows at once."""
        return self._scenarios(self.table.load())

    def _scenarios(self, chunk: Chunk) -> ScenarioRows:
        numbers = {
            name: np.full(len(chunk.rows), math.nan if value is None else value)
            for name, value in self.fixed.items()
            if name in NUMERIC_FIELDS
        }
        problems: dict[int, str] = {}
        for name, column in self.number_columns.items():
            numbers[name], faults = self._numbers(chunk, name, column)
            for at, fault in faults.items() if name not in self._optional else ():
                problems[at] = f"{problems[at]}; {fault}" if at in problems else fault
        texts = {}
        if column := self.field_columns.get("constraints", ""):
            texts["constraints"] = list(map(_constraints, chunk.texts(column)))
        for name in (self.field_columns.keys() & {*CHOICES, *TEXT_FIELDS}) - self.settings.keys():
            cells = chunk.texts(self.field_columns[name])
            texts[name] = [cell and _choice(cell) for cell in cells] if name in CHOICES else cells
        today = fitted.today(self.table, chunk, self.today_columns)
        problems |= fitted.refusals(chunk, numbers)
        return ScenarioRows(chunk.rows, numbers, texts, problems | chunk.problems, today)

    def _numbers(self, chunk: Chunk, name: str, column: str) -> tuple[np.ndarray, dict[int, str]]:
        values, faults = self.table.numbers(chunk, column, called=name)
        if faults and name in headers.LIMIT_FIELDS:
            is_dash = notation.matches(as_text(chunk.cells[column].combine_chunks()), DASH)
            advice = "for no limit, leave it empty"
            faults = {at: f"{fault} ({advice})" for at, fault in faults.items() if not is_dash[at]}
        if name in SHARES and headers.is_percent(column) and column in self._in_percent:
            has_sign = notation.matches(as_text(chunk.cells[column].combine_chunks()), "%")
            values = np.where(has_sign, values, np.round(values / 100, 15))
        return values, faults

    @cached_property
    def _in_percent(self) -> set[str]:
        """A spreadsheet holds 0.25 for the 25% that it shows, so the header alone does not tell."""
        columns = [c for name, c in self.number_columns.items() if name in SHARES]
        chunks = self.table.chunks()
        return {
            c for chunk in chunks for c in columns if (self.table.numbers(chunk, c)[0] >= 1).any()
        }

    def _use(self, name: str, column: str) -> None:
        self.table.decimal(column)  # An ambiguous column is refused now, not midway.
        self.number_columns[name] = column

    def _is_text(self, column: str) -> bool:
        return not self.table.holds_numbers(column) or column == self.field_columns.get("id")

    def _check_header(self) -> None:
        given = self.field_columns | self.fixed
        chosen = [name for name in CHOICES if name in self.field_columns]
        ways = product(*(CHOICES[name] for name in chosen))
        needs = (
            required_fields(dict(zip(chosen, way, strict=True)) | self.settings) for way in ways
        )
        doubts = list(self._doubts.values())
        if missing := min(
            ([name for name in need if name not in given] for need in needs), key=len
        ):
            advice = (
                f"name it with --column {missing[0]}=HEADER, or give one value for all rows with "
                f"--set {missing[0]}=VALUE"
            )
            if not self.field_columns:
                advice = f"the header seems to be {shorten(', '.join(self.table.headers))}"
            elif "a" in map(str.lower, self.table.headers):
                advice += "; mind that a is demand_intercept and A is order_cost"
            problem = f"no column for {', '.join(missing)}"
            raise self.table.error("; ".join([problem, *doubts, advice]))
        for doubt in doubts:
            self.table.warn(doubt)

    def _holds_choices(self, name: str) -> bool:
        column = self.field_columns[name]
        cells = set(map(_choice, remarks.distinct_texts(self.table, column)))
        if (others := cells.difference(CHOICES[name])) and others != cells:
            self._doubts[column] = (
                f"column {column!r} is not used, because it holds {shorten(min(others))}, which "
                f"is neither {' nor '.join(CHOICES[name])}"
            )
        return bool(cells) and not others


def _choice(cell: str) -> str:
    return re.sub(r"[\s_]+", "-", cell.lower())


def _constraints(cell: str | None) -> str | None:
    """JSON and Parquet may give a list of constraints, which has been spelt as JSON."""
    if cell and cell.startswith("["):
        with suppress(ValueError, TypeError, RecursionError):
            return "; ".join(json.loads(cell)) or None
    return cell
