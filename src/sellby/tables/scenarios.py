"""A table of scenarios: its cells as the numbers and texts that solvers take."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import Any, Self, Unpack

import numpy as np
import pyarrow as pa

from sellby.compatibility import UNRESERVED_FIELDS
from sellby.curves import CURVES
from sellby.errors import UnsupportedError, did_you_mean, shorten
from sellby.fields.decisions import declared_names
from sellby.fields.groups import DAILY_FIELDS, NUMERIC_FIELDS, SETTINGS, SHARES, TEXT_FIELDS
from sellby.fields.names import FOLLOWS_THE_STOCK, field_name, named_fields, own_key
from sellby.fields.values import percent_warnings
from sellby.result import DERIVED_FIGURES, FIGURES, RESULT_COLUMNS
from sellby.scenario import required_fields
from sellby.tables import fitted, headers, notation, remarks
from sellby.tables.cells import as_text
from sellby.tables.columns import AS_A_FIELD, Column, Kind, Spelling, as_choice
from sellby.tables.fields import checked_fields
from sellby.tables.formats import Chunk
from sellby.tables.reading import ReadOptions, Source
from sellby.tables.schema import Schema
from sellby.tables.table import Table
from sellby.types import Settings


@dataclass(frozen=True)
class ScenarioRows:
    """Consecutive scenarios.

    rows: each one's row number, for `Table.place`.
    numbers: floats by field, or by the name of a column in use; NaN is an empty cell.
    texts: the cells of the columns of `demand`, `constraints` and `TEXT_FIELDS`, if any.
    problems: by position, why a row cannot be solved. Its numbers are not to be used.
    today: `current_price`, if the table has it. With it come a fit's standard errors, by field, and
        the columns that describe its evidence.
    """

    rows: np.ndarray
    numbers: dict[str, np.ndarray]
    texts: dict[str, list[str | None]]
    problems: dict[int, str]
    today: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Iterable[int]) -> Self:
        """The scenarios at these positions, in this order."""
        at = list(positions)
        return type(self)(
            self.rows[at],
            {name: values[at] for name, values in self.numbers.items()},
            {name: [cells[old] for old in at] for name, cells in self.texts.items()},
            {new: self.problems[old] for new, old in enumerate(at) if old in self.problems},
            {name: values[at] for name, values in self.today.items()},
        )


CHOICES = {"demand": tuple(CURVES), "model": ("markdown", "no-markdown")}
"""A column of such a name is the field only if it holds nothing else: `demand` may be sales."""

FORMULA_FIELDS = ("decisions", "spoilage_curve")
"""A column of such a name is the field unless it holds only words, which may be notes."""

READING = ("columns", "sheet", "encoding", "decimal")
"""The keywords that say how to read a table, where all others are fields."""


def _field_column(name: str) -> Column:
    """The column of a field. The range of a number is checked later, by the scenario's rules."""
    if name in headers.LIMIT_FIELDS:
        kind = Kind.LIMIT
    elif name in NUMERIC_FIELDS:
        kind = Kind.NUMBER
    elif name in CHOICES:
        kind = Kind.CHOICE
    elif name == "constraints":
        kind = Kind.CONSTRAINTS
    else:
        kind = Kind.TEXT
    return Column(name, kind, AS_A_FIELD, may_repeat=name == "id")


SCHEMA = Schema(
    [
        *map(_field_column, headers.COLUMN_FIELDS),
        Column("current_price", Kind.NUMBER, Spelling.NAME, marks_header=False),
    ],
    suggested=headers.COLUMN_FIELDS,
)


def open_scenarios(
    source: Source,
    fields: Settings | None = None,
    columns: Mapping[str, str] | None = None,
    **options: Unpack[ReadOptions],
) -> "ScenarioTable":
    """Open a table of scenarios.

    fields: the fields that hold for every row.
    columns: the header of each field that the table calls something else.
    """
    doubts = percent_warnings(named_fields(fields or {}))
    fields = checked_fields(fields or {})
    if daily := [name for name in DAILY_FIELDS if name in fields]:
        raise UnsupportedError(f"a plan cannot honour {daily[0]}; give it to sellby order")
    renamed = SCHEMA.renamed(columns)
    table = SCHEMA.open(source, renamed.values(), **options)
    return ScenarioTable(table, fields, renamed, doubts)


def open_with_keywords(
    source: Source, fields: Settings | None, keywords: Mapping[str, Any]
) -> "ScenarioTable":
    """Open a table for a function whose keywords are those of `READING`, and more fields."""
    reading = {name: value for name, value in keywords.items() if name in READING}
    more = named_fields({name: value for name, value in keywords.items() if name not in READING})
    return open_scenarios(source, named_fields(fields or {}) | more, **reading)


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
        fields: Settings,
        renamed: Mapping[str, str],
        doubts: Iterable[str] = (),
    ) -> None:
        self.table = table
        self.renamed = renamed
        self.settings: dict[str, Any] = {n: v for n, v in fields.items() if n in SETTINGS}
        self.fixed: dict[str, Any] = {n: v for n, v in fields.items() if n not in SETTINGS}
        self.field_columns = SCHEMA.match(table, renamed)
        current_price = self.field_columns.pop("current_price", None)
        self.today_columns = fitted.today_columns(table, current_price, self.fixed)
        self.number_columns: dict[str, str] = {}
        # Those of `number_columns` in which a faulty cell costs no row.
        self._optional: set[str] = set()
        # A doubt about one column is kept under it, to be dropped if the column comes to be used.
        self._doubts = {doubt: doubt for doubt in doubts}

        for name in CHOICES.keys() & self.field_columns.keys():
            if name not in renamed and not self._holds_choices(name):
                del self.field_columns[name]
        for name in FORMULA_FIELDS:
            if name in self.field_columns and name not in renamed and self._holds_notes(name):
                del self.field_columns[name]
        if "markdowns" in self.settings:  # A flag wins over a column.
            self.field_columns.pop("model", None)

        known = {*self.field_columns.values(), *headers.earlier_results(table.columns)}
        self._own = [column for column in table.columns if column not in known]
        self._doubts |= remarks.unused_columns(table, self._own, [*self.field_columns, *fields])
        for doubt in remarks.mixed_times(self.field_columns.values()):
            self._doubts[doubt] = doubt
        for doubt in remarks.percent_of_money(table, self.field_columns, fields):
            self._doubts[doubt] = doubt
        self._refuse_missing_fields()
        for doubt in self._doubts.values():
            table.warn(doubt)

        for name, column in self.field_columns.items():
            if name in NUMERIC_FIELDS and name not in self.fixed:
                self._use(name, column)
        self._totals = dict(remarks.total_rows(table, self._label_columns()))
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
        """The numeric fields, and any curve or decisions that each row states for itself."""
        structure = [name for name in ("demand", *FORMULA_FIELDS) if name in self.field_columns]
        return [*self.numeric_fields, *(name for name in structure if name not in self.settings)]

    def use_columns(
        self, names: Iterable[str], claimed: Iterable[str] = (), *, all_numeric: bool = False
    ) -> None:
        """Add the user's own columns to `ScenarioRows.numbers`, under the names asked for.

        With `all_numeric`, or if rows bring their own formulas, add every other column of
        numbers too. Since nothing is known to need those, a faulty cell in one is NaN and no
        problem. A column with an unreserved field's name stays the user's own if a formula names
        it, or if it is `claimed`.
        """
        names = list(names)
        formulas = [
            name for name in ("constraints", "spoilage_curve") if name in self.field_columns
        ]
        all_numeric = all_numeric or bool(formulas)
        self._reserve_for_user({*names, *claimed, *self._names_in_constraints()})
        known = self._own_columns_by_name(names)
        for name in sorted(names):
            self._use_named_column(name, known)
        if all_numeric:
            self._use_other_numeric_columns(known)

    def _reserve_for_user(self, names: set[str]) -> None:
        """Stop reading columns of these names as later or loosely named fields."""
        reason = "this run uses it as its own"
        self.disown(names, reason)
        used = set(map(headers.identifier, names))
        loose = self._loosely_named()
        self._make_own([name for name in loose if headers.identifier(loose[name]) in used], reason)
        self._doubts = {
            column: doubt
            for column, doubt in self._doubts.items()
            if headers.identifier(column) not in used
        }

    def _own_columns_by_name(self, names: list[str]) -> dict[str, list[str]]:
        """The user's own columns, by the name that a formula would call each."""
        known: dict[str, list[str]] = {}
        for column in self._own:
            name = headers.identifier(column)
            prefix = headers.INPUT_PREFIX if name in RESULT_COLUMNS else ""
            if name.removeprefix(headers.INPUT_PREFIX) in DERIVED_FIGURES and name not in names:
                name = name.removeprefix(headers.INPUT_PREFIX)  # A result has displaced it.
            known.setdefault(prefix + name, []).append(column)
        return known

    def _use_named_column(self, name: str, known: Mapping[str, list[str]]) -> None:
        columns = [name] if name in self._own else known.get(headers.identifier(name), [])
        is_built_in = name in (*FIGURES, "T", "t1") or field_name(name) in UNRESERVED_FIELDS
        if not columns and (is_built_in or name in self._decision_names()):
            return
        if not columns:
            hint = did_you_mean(name, [*known, *NUMERIC_FIELDS, *RESULT_COLUMNS])
            if name == "stock":
                hint = f"; use it inside integral(...) or, for demand, {FOLLOWS_THE_STOCK}"
            hint = hint or f"; a constraint or an objective may also use {', '.join(FIGURES)}"
            raise self.table.error(f"no column or field is named {shorten(name)}{hint}")
        if len(columns) > 1:
            raise self.table.error(f"{name} could be column {columns[0]!r} or {columns[1]!r}")
        self._use(own_key(name), columns[0])
        self._optional.discard(own_key(name))

    def _use_other_numeric_columns(self, known: Mapping[str, list[str]]) -> None:
        for name, columns in known.items():
            is_field = (
                field_name(name) not in (None, *UNRESERVED_FIELDS) or field_name(name) in self.fixed
            )
            if is_field or not name.isidentifier() or own_key(name) in self.number_columns:
                continue
            if len(columns) == 1 and self.table.holds_numbers(columns[0]):
                self._use(own_key(name), columns[0])
                self._optional.add(own_key(name))

    def disown(self, names: Iterable[str], reason: str) -> None:
        """Take the columns of these fields for the user's own, unless their names are reserved."""
        unreserved = {field_name(name) or "" for name in names} & {*UNRESERVED_FIELDS}
        self._make_own(sorted(unreserved - self.renamed.keys()), reason)

    def read_headers_strictly(self, reason: str) -> None:
        """Match only headers that are spelt exactly. Each row's message says what was not used."""
        loose = self._loosely_named()
        if "model" in self.field_columns:
            loose["model"] = self.field_columns["model"]
        self._make_own(loose, reason)
        for name, column in loose.items():
            self._doubts[column] = f"column {column!r} is not taken as {name}: {reason}"

    def _loosely_named(self) -> dict[str, str]:
        """The fields whose columns were matched by a loose spelling, with those columns."""
        return {
            name: column
            for name, column in self.field_columns.items()
            if name not in self.renamed and not headers.exact_field(column)
        }

    def _make_own(self, names: Iterable[str], reason: str) -> None:
        """Treat the columns of these fields as the user's own, and warn of it."""
        for name in names:
            if name in self.field_columns and name not in self.fixed | self.settings:
                column = self.field_columns.pop(name)
                self._own.append(column)
                self.number_columns.pop(name, None)
                self.table.warn(f"column {column!r} is not taken as the field {name}: {reason}")

    def with_remarks(self, messages: pa.Array, rows: np.ndarray) -> pa.Array:
        """The messages of these rows, each followed by what may have been misread for it."""
        if not (self._doubts or self._totals):
            return messages
        remarked = []
        for message, row in zip(messages.to_pylist(), rows.tolist(), strict=True):
            parts = [message, self._totals.get(row), *self._doubts.values()]
            remarked.append("; ".join(part for part in parts if part) or None)
        return pa.array(remarked, "string")

    def _names_in_constraints(self) -> set[str]:
        """The names that the column of constraints uses, apart from the constraints' labels."""
        cells = self._cells_of("constraints")
        return {word for cell in cells for word in re.findall(r"\w++(?!\s*:)", cell)}

    def _decision_names(self) -> set[str]:
        """The names of the decisions that all rows, or any one row, declare."""
        texts = {self.settings.get("decisions") or "", *self._cells_of("decisions")}
        return {name for text in texts for name in declared_names(text)}

    def _cells_of(self, field: str) -> set[str]:
        """The distinct texts in a field's column, if it has one."""
        if field not in self.field_columns:
            return set()
        column = self.field_columns[field]
        return {cell for chunk in self.table.chunks() for cell in chunk.texts(column) if cell}

    def _holds_notes(self, name: str) -> bool:
        """Whether no cell in the column of one of the `FORMULA_FIELDS` could be meant as that."""
        cells = self._cells_of(name)
        if name == "decisions":
            is_meant = any(map(declared_names, cells))
        else:
            known = {"age", *self._decision_names(), *map(headers.identifier, self.table.columns)}
            words = (cell for cell in cells if re.fullmatch(r"[^\W\d][\w ]*", cell.strip()))
            is_meant = bool(cells - {word for word in words if word.strip() not in known})
        if cells and not is_meant:
            column = self.field_columns[name]
            self.table.warn(
                f"column {column!r} is not taken as the field {name}, since it holds "
                f"{shorten(min(cells))}; to have it so, give --column {name}={column}"
            )
        return not is_meant

    def columns_in_use(self) -> set[str]:
        """The columns that are certainly read as numbers."""
        return {c for name, c in self.number_columns.items() if name not in self._optional}

    def chunks(self, size: int, start: int = 0) -> Iterator[ScenarioRows]:
        """The rows from position `start` on, `size` at a time."""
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
            numbers[name], faults = SCHEMA.column(name).read(self.table, chunk, column)
            if name in SHARES and headers.is_percent(column) and column in self._in_percent:
                numbers[name] = _from_percent(numbers[name], chunk.column(column))
            if name in self._optional:
                continue
            for at, fault in faults.items():
                problems[at] = f"{problems[at]}; {fault}" if at in problems else fault
        texts = {}
        for name, column in self.field_columns.items():
            # Constraints for all rows add to a row's own, where other settings replace it.
            is_read = name in (*CHOICES, *TEXT_FIELDS) and name not in self.settings
            if is_read or name == "constraints":
                texts[name] = SCHEMA.column(name).read(self.table, chunk, column).values.tolist()
        today = fitted.today(self.table, chunk, self.today_columns)
        problems |= fitted.refusals(chunk, numbers)
        return ScenarioRows(chunk.rows, numbers, texts, problems | chunk.problems, today)

    @cached_property
    def _in_percent(self) -> set[str]:
        """The columns of shares that have a figure of 1 or more.

        A spreadsheet holds 0.25 for the 25% that it shows, so the header alone does not tell.
        """
        shares = [column for name, column in self.number_columns.items() if name in SHARES]
        found = set()
        for chunk in self.table.chunks():
            for column in shares:
                values, _ = self.table.numbers(chunk, column)
                if (values >= 1).any():
                    found.add(column)
        return found

    def _use(self, name: str, column: str) -> None:
        self.table.decimal(column)  # An ambiguous column is refused now, not midway.
        self.number_columns[name] = column

    def _label_columns(self) -> list[str]:
        """The columns in which a row of totals would be labelled as one."""
        first, ids = self.table.columns[0], self.field_columns.get("id")
        columns = [ids] if ids else []
        if first != ids and not self.table.holds_numbers(first):
            columns.append(first)
        return columns

    def _missing_fields(self) -> list[str]:
        """The required fields that are absent, under the choices of a row that needs the fewest."""
        given = self.field_columns | self.fixed
        chosen_by_row = [name for name in CHOICES if name in self.field_columns]
        missing = []
        for choices in product(*(CHOICES[name] for name in chosen_by_row)):
            settings = dict(zip(chosen_by_row, choices, strict=True)) | self.settings
            missing.append([name for name in required_fields(settings) if name not in given])
        return min(missing, key=len)

    def _refuse_missing_fields(self) -> None:
        missing = self._missing_fields()
        if not missing:
            return
        advice = (
            f"name it with --column {missing[0]}=HEADER, or give one value for all rows with "
            f"--set {missing[0]}=VALUE"
        )
        if not self.field_columns:
            advice = f"the header seems to be {shorten(', '.join(self.table.headers))}"
        elif "a" in map(str.lower, self.table.headers):
            advice += "; mind that a is demand_intercept and A is order_cost"
        problem = f"no column for {', '.join(missing)}"
        raise self.table.error("; ".join([problem, *self._doubts.values(), advice]))

    def _holds_choices(self, name: str) -> bool:
        """Whether a field's column holds its choices and nothing else. A mixture is a doubt."""
        column = self.field_columns[name]
        cells = set(map(as_choice, remarks.distinct_texts(self.table, column)))
        others = cells.difference(CHOICES[name])
        if others and others != cells:
            self._doubts[column] = (
                f"column {column!r} is not used, because it holds {shorten(min(others))}, which "
                f"is neither {' nor '.join(CHOICES[name])}"
            )
        return bool(cells) and not others


def _from_percent(values: np.ndarray, cells: pa.Array) -> np.ndarray:
    """Figures in percent as shares. A cell with its own percent sign is a share already."""
    has_sign = notation.matches(as_text(cells), "%")
    return np.where(has_sign, values, np.round(values / 100, 15))
