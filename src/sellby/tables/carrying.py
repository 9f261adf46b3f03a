"""The user's own columns, as they stand in front of the results."""

from collections.abc import Iterable, Iterator
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sellby.curves import built_in
from sellby.fields.groups import DAILY_FIELDS, TEXT_FIELDS
from sellby.fields.values import spelt_tiers
from sellby.tables import notation
from sellby.tables.cells import MIXED, NO_TEXT, as_text, is_text, mixed, split, to_frame
from sellby.tables.formats import Chunk
from sellby.tables.headers import INPUT_PREFIX, column_field, earlier_results
from sellby.tables.table import Table, unused_name


class Inputs(Protocol):
    """A table as a command reads it. `ScenarioTable` describes each part."""

    table: Table
    settings: dict[str, Any]
    fixed: dict[str, Any]
    field_columns: dict[str, str]

    def columns_in_use(self) -> set[str]: ...


class Carried:
    """What a result table holds before its results, such that it can be fed back in.

    inputs: the table, and the fields that were given for all of its rows.
    results: the names of the columns that will follow.
    typed: whether the columns of numbers in a CSV file become numbers, or stay as typed.

    names: for each of the table's columns that is kept, its name in the output.
    constants: the columns to add for fields that were given for all rows.
    """

    def __init__(self, inputs: Inputs, results: Iterable[str], typed: bool = True) -> None:
        self.table = table = inputs.table
        self._numeric = inputs.columns_in_use()

        displaced = set(results)
        self.constants: dict[str, object] = {}
        for name, value in _given_for_all_rows(inputs).items():
            column = inputs.field_columns.get(name)
            if column and _holds_only(table, column, value):
                continue
            if column:
                displaced.add(column)
            if name != "demand" or built_in(value):
                self.constants[name] = value
        self.names = _output_names(table.columns, displaced)

        with_text = [
            column
            for column in self.names
            if column != inputs.field_columns.get("id") and _holds_text(table, column)
        ]
        self._with_commas = {column for column in with_text if self._needs_points(column)}
        self._types = self._number_types(with_text) if typed and table.is_all_text else {}

    def chunks(self) -> Iterator[pa.Table]:
        return map(self._carry, self.table.chunks())

    def load(self) -> pa.Table:
        """All rows at once."""
        return self._carry(self.table.load())

    def _carry(self, chunk: Chunk) -> pa.Table:
        columns = {name: self._column(chunk, column) for column, name in self.names.items()}
        for name, value in self.constants.items():
            cell = pa.scalar(value, pa.string() if isinstance(value, str) else pa.float64())
            columns[name] = pa.repeat(cell, len(chunk.rows))
        return pa.table(columns)

    def _column(self, chunk: Chunk, column: str) -> pa.Array:
        kind = self._types.get(column)
        if kind is None:
            return self._cells(chunk, column)
        values = self.table.numbers(chunk, column)[0]
        numbers = pa.array(values, from_pandas=True)
        if kind == MIXED:
            return mixed(numbers, pc.if_else(np.isnan(values), self._cells(chunk, column), NO_TEXT))
        return numbers.cast(kind)

    def _cells(self, chunk: Chunk, column: str) -> pa.Array:
        """A column's cells, with decimal points in place of decimal commas."""
        cells = chunk.column(column)
        if column not in self._with_commas:
            return cells
        numbers, texts = split(cells)
        texts = notation.with_points(texts)
        return mixed(numbers, texts) if cells.type == MIXED else texts

    def _needs_points(self, column: str) -> bool:
        """Whether a column has decimal commas, which must not stand beside the results' points."""
        if column in self._numeric:
            return self.table.decimal(column) == ","
        return self.table.has_decimal_commas(column)

    def _number_types(self, columns: list[str]) -> dict[str, pa.DataType]:
        """The narrowest type that loses no cell, for each column that is one of numbers."""
        types = {c: pa.int64() for c in columns if c in self._numeric or self._may_be_numbers(c)}
        for chunk in self.table.chunks():
            for column, kind in list(types.items()):
                cells = self._cells(chunk, column)
                cells = cells.filter(notation.filled(cells))
                if not notation.matches(cells, notation.PLAIN_NUMBER).all():
                    if column not in self._numeric:
                        del types[column]
                    elif self.table.numbers(chunk, column)[1]:
                        types[column] = MIXED
                    elif kind != MIXED:
                        types[column] = pa.float64()
                elif kind == pa.int64() and notation.matches(cells, "[.e]").any():
                    types[column] = pa.float64()
        return types

    def _may_be_numbers(self, column: str) -> bool:
        """Whether a column may be typed as numbers. Among decimal commas, 100.200 may be a code."""
        return column in self._with_commas or self.table.has_decimal_points(column)


def beside(source: object, carried: Carried, results: pd.DataFrame) -> pd.DataFrame:
    """The user's columns and then the results. A DataFrame keeps its index, dtypes and labels."""
    if not isinstance(source, pd.DataFrame):
        return pd.concat([to_frame(carried.load()), results], axis=1)
    kept = [at for at, column in enumerate(carried.table.columns) if column in carried.names]
    own = source.iloc[:, kept].reset_index(drop=True)
    own.columns = [
        label if name == column else name
        for label, (column, name) in zip(own.columns, carried.names.items(), strict=True)
    ]
    for name, value in carried.constants.items():
        own[name] = np.nan if value is None else value
    return pd.concat([own, results], axis=1).set_axis(source.index)


def _output_names(columns: list[str], displaced: set[str]) -> dict[str, str]:
    """The output's name for each column but an earlier run's results."""
    dropped = earlier_results(columns)
    names: dict[str, str] = {}
    for column in columns:
        if column in dropped:
            continue
        if column in displaced:
            names[column] = unused_name(INPUT_PREFIX + column, {*columns, *names.values()})
        else:
            names[column] = column
    return names


def _given_for_all_rows(inputs: Inputs) -> dict[str, object]:
    """The fields that were given for all rows and that a column can hold."""
    given = dict(inputs.fixed)
    has_demand_header = any(column_field(header) == "demand" for header in inputs.table.headers)
    demand_is_users_own = has_demand_header and "demand" not in inputs.field_columns
    if "demand" in inputs.settings and not demand_is_users_own:
        given["demand"] = inputs.settings["demand"]
    if tiers := inputs.settings.get("quantity_discounts"):
        given["quantity_discounts"] = spelt_tiers(tiers)
    for name in (*TEXT_FIELDS, *DAILY_FIELDS):
        if name != "quantity_discounts" and (value := inputs.settings.get(name)):
            given[name] = ", ".join(map(str, value)) if isinstance(value, tuple) else value
    return given


def _holds_text(table: Table, column: str) -> bool:
    kind = table.schema.field(column).type
    return is_text(kind) or kind == MIXED


def _holds_only(table: Table, column: str, value: object) -> bool:
    """Whether every cell of a column is this value already."""
    for chunk in table.chunks():
        cells = as_text(chunk.column(column))
        if value is None:
            is_same = not notation.filled(cells).any()
        elif isinstance(value, float):
            has_commas = table.has_decimal_commas(column)
            is_same = not has_commas and bool((notation.parse(cells, ".") == value).all())
        else:
            is_same = pc.unique(cells).to_pylist() == [value]
        if not is_same:
            return False
    return True
