"""A table of scenarios: its cells as the numbers and texts that solvers take."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow.compute as pc

from sellby.errors import SellbyError, did_you_mean, shorten
from sellby.result import LATER_FIGURES, RESULT_COLUMNS
from sellby.scenario import (
    ANY_NUMBERS,
    CURVES,
    LATER_FIELDS,
    NUMERIC_FIELDS,
    SETTINGS,
    TEXT_FIELDS,
    example,
    field_name,
    named_fields,
    own_key,
    required_fields,
)
from sellby.tables import headers
from sellby.tables.cells import as_text
from sellby.tables.formats import Chunk
from sellby.tables.notation import number_from_text
from sellby.tables.reading import Source, open_table
from sellby.tables.table import Table


@dataclass(frozen=True)
class ScenarioRows:
    """Consecutive scenarios.

    rows: each one's row number, for `Table.place`.
    numbers: floats by field, or by the name of a column in use; NaN is an empty cell.
    texts: the cells of the columns of `demand`, `constraints` and `TEXT_FIELDS`, if any.
    problems: by position, why a row cannot be solved. Its numbers are not to be used.
    """

    rows: np.ndarray
    numbers: dict[str, np.ndarray]
    texts: dict[str, list[str | None]]
    problems: dict[int, str]

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Iterable[int]) -> Self:
        at = list(positions)
        return type(self)(
            self.rows[at],
            {name: values[at] for name, values in self.numbers.items()},
            {name: [cells[old] for old in at] for name, cells in self.texts.items()},
            {new: self.problems[old] for new, old in enumerate(at) if old in self.problems},
        )


def open_scenarios(
    source: Source, fields: Mapping[str, Any] | None = None, **reading: Any
) -> "ScenarioTable":
    """Open a table of scenarios. `fields` hold for every row; the rest is for `open_table`."""
    fields = checked_fields(fields or {})
    return ScenarioTable(open_table(source, recognise=headers.column_field, **reading), fields)


class ScenarioTable:
    """A table with a scenario in each row. `open_scenarios` makes one.

    settings: the `SETTINGS` given for all rows.
    fixed: the other fields given for all rows. They win over columns.
    field_columns: the column of each field that has one.
    number_columns: the column behind each of `ScenarioRows.numbers` that is read from one.
    """

    def __init__(self, table: Table, fields: Mapping[str, Any]) -> None:
        self.table = table
        self.settings = {name: value for name, value in fields.items() if name in SETTINGS}
        self.fixed = {name: value for name, value in fields.items() if name not in SETTINGS}
        self.field_columns = headers.field_columns(table)
        if "demand" in self.field_columns and not self._names_curves(self.field_columns["demand"]):
            del self.field_columns["demand"]
        self.number_columns: dict[str, str] = {}
        self._optional: set[str] = set()

        others = {*self.field_columns.values(), *headers.earlier_results(table.columns)}
        self._own = [column for column in table.columns if column not in others]
        self._check_header()
        for name, column in self.field_columns.items():
            if name in NUMERIC_FIELDS and name not in self.fixed:
                self._use(name, column)
        self._warn_of_totals()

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
        self.disown(
            [*names, *claimed, *self._words_in("constraints")], "this run uses it as its own"
        )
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
        for name in sorted({field_name(name) or "" for name in names} & {*LATER_FIELDS}):
            if name in self.field_columns and name not in self.fixed | self.settings:
                self._own.append(column := self.field_columns.pop(name))
                self.number_columns.pop(name, None)
                self.table.warn(f"column {column!r} is not taken as the field {name}: {reason}")

    def _words_in(self, name: str) -> set[str]:
        """The names in a column of formulas, less the labels in front of them."""
        chunks = self.table.chunks() if name in self.field_columns else ()
        cells = {cell or "" for chunk in chunks for cell in _texts(chunk, self.field_columns[name])}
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
            numbers[name], faults = self.table.numbers(chunk, column, called=name)
            for at, fault in faults.items() if name not in self._optional else ():
                problems[at] = f"{problems[at]}; {fault}" if at in problems else fault
        texts = {}
        if column := self.field_columns.get("constraints", ""):
            texts["constraints"] = list(map(_constraints, _texts(chunk, column)))
        if (column := self.field_columns.get("demand", "")) and "demand" not in self.settings:
            texts["demand"] = [cell and cell.lower() for cell in _texts(chunk, column)]
        for name in (self.field_columns.keys() & TEXT_FIELDS) - self.settings.keys():
            texts[name] = _texts(chunk, self.field_columns[name])
        return ScenarioRows(chunk.rows, numbers, texts, problems | chunk.problems)

    def _use(self, name: str, column: str) -> None:
        self.table.decimal(column)  # An ambiguous column is refused now, not midway.
        self.number_columns[name] = column

    def _check_header(self) -> None:
        given = self.field_columns | self.fixed
        absent = [name for name in (*NUMERIC_FIELDS, "constraints") if name not in given]
        remarks = list(headers.misspellings(self._own, absent))
        curves = (
            [self.settings]
            if "demand" not in self.field_columns
            else [{"demand": c} | self.settings for c in CURVES]
        )
        needs = [[name for name in required_fields(each) if name in absent] for each in curves]
        if missing := min(needs, key=len):
            advice = f"add it, or give one value for all rows with --set {missing[0]}=VALUE"
            if not self.field_columns:
                advice = f"the header seems to be {shorten(', '.join(self.table.headers))}"
            elif "a" in map(str.lower, self.table.headers):
                advice += "; mind that a is demand_intercept and A is order_cost"
            problem = f"no column for {', '.join(missing)}"
            raise self.table.error("; ".join([problem, *remarks, advice]))
        for remark in remarks:
            self.table.warn(f"{remark}; it is carried through as your own")

    def _names_curves(self, column: str) -> bool:
        """Whether `demand` is the field; the name is as likely to be on a column of sales."""
        cells: set[str] = set()
        for chunk in self.table.chunks():
            distinct = pc.unique(as_text(chunk.cells[column].combine_chunks())).drop_null()
            cells |= {cell.strip().lower() for cell in distinct.to_pylist()} - {""}
            if others := cells.difference(CURVES):
                if cells != others:
                    self.table.warn(
                        f"column {column!r} does not choose the demand curve, because it holds "
                        f"{shorten(min(others))}, which is neither ramp, freshness nor elastic"
                    )
                return False
        return bool(cells)

    def _warn_of_totals(self) -> None:
        for last in self.table.chunks(start=max(len(self) - 1, 0)):
            for column in self.table.columns:
                label = _texts(last, column)[0] or ""
                if re.fullmatch(r"((grand )?totals?|sum|average):?", label, re.IGNORECASE):
                    self.table.warn(
                        f"the last row, {label!r}, is taken as a scenario like the rest"
                    )


def checked_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Fields for all rows, each held to a scenario's rules, so that a bad one is a wrong call."""
    lenient = example("example1").replace(
        **ANY_NUMBERS | {"min_discount": None}, demand="freshness", markdowns=0
    )
    checked = {}
    for name, value in named_fields(fields).items():
        if name == "parameters":
            raise SellbyError("in a table, parameters are columns")
        if name in NUMERIC_FIELDS and isinstance(value, str) and re.search(r"\d", value):
            try:
                value = number_from_text(value)
            except SellbyError as error:
                raise SellbyError(f"{name}: {error}") from None
        checked[name] = getattr(lenient.replace(**{name: value}), name)
    return checked


def _texts(chunk: Chunk, column: str) -> list[str | None]:
    cells = as_text(chunk.cells[column].combine_chunks()).to_pylist()
    return [cell and (cell.strip() or None) for cell in cells]


def _constraints(cell: str | None) -> str | None:
    """JSON and Parquet may give a list of constraints, which has been spelt as JSON."""
    if cell and cell.startswith("["):
        with suppress(ValueError, TypeError, RecursionError):
            return "; ".join(json.loads(cell)) or None
    return cell
