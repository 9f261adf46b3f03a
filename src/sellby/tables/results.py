"""A result table, read back."""

from collections.abc import Mapping
from pathlib import Path
from typing import Unpack, get_args

import numpy as np
import pandas as pd

from sellby.result import (
    OPTIONAL_COLUMNS,
    RESULT_COLUMNS,
    SETTINGS_COLUMN,
    TODAY_COLUMNS,
    Regime,
    Status,
)
from sellby.tables.cells import is_text
from sellby.tables.columns import AS_A_FIELD, Column, Kind, Spelling, one_of
from sellby.tables.formats import Chunk
from sellby.tables.formats.packed import STANDARD_INPUT
from sellby.tables.headers import COLUMN_FIELDS, column_field, column_named
from sellby.tables.orders import holds_orders, read_orders
from sellby.tables.reading import ReadOptions, Source
from sellby.tables.scenario_file import TABLE_SUFFIXES
from sellby.tables.schema import Schema
from sellby.tables.table import Table
from sellby.types import FilePath

NEEDED = ("status", "regime", "profit_rate")


def _result_columns() -> list[Column]:
    rules = {
        "status": one_of(get_args(Status)),
        "regime": one_of(get_args(Regime), may_be_empty=True),
    }
    types = RESULT_COLUMNS | OPTIONAL_COLUMNS | TODAY_COLUMNS
    types[SETTINGS_COLUMN] = str
    columns = []
    for name, of_type in types.items():
        if name in rules:
            columns.append(Column(name, Kind.TEXT, Spelling.IDENTIFIER, rules=(rules[name],)))
        elif of_type is float:
            columns.append(Column(name, Kind.NUMBER, Spelling.IDENTIFIER))
        else:
            columns.append(Column(name, Kind.TEXT_AS_TYPED, Spelling.IDENTIFIER))
    return columns


SCHEMA = Schema(_result_columns())

# The inputs in front of the results keep their headers, unless `--column` renames them.
_RENAMABLE = Schema(
    [
        *SCHEMA.columns.values(),
        Column("current_price"),
        *(Column(name, spelling=AS_A_FIELD) for name in COLUMN_FIELDS),
    ],
    suggested=[*SCHEMA.columns, "id"],
    renames_loosely=True,
)


def holds_table(source: FilePath) -> bool:
    """Whether a file is a table rather than one scenario. In JSON a table is a list."""
    path = Path(source)
    if path.suffix.lower() != ".json" or not path.is_file():
        return path.suffix.lower() in TABLE_SUFFIXES or path == STANDARD_INPUT
    with path.open("rb") as file:
        opening = file.read(4096)
    return b"[" in opening.partition(b"{")[0]


def read_results(
    source: Source, columns: Mapping[str, str] | None = None, **options: Unpack[ReadOptions]
) -> pd.DataFrame:
    """The table with figures as floats and all else as text. Its first faulty cell is refused."""
    table = SCHEMA.open(source, **options)
    if holds_orders(table.columns):
        return read_orders(table)
    by_name = _columns_by_name(table, _RENAMABLE.renamed(columns))
    if missing := [name for name in NEEDED if name not in by_name]:
        raise table.error(
            f"not a result table, for it has no {missing[0]} column; solve it with sellby batch"
        )
    chunk = table.load()
    table.refuse_first(chunk, chunk.problems)

    names = list(by_name)
    before_status = set(names[: names.index("status")])
    values = {}
    for name, column in by_name.items():
        # A column before `status` is the user's, even if a later release gave a result its name.
        if name in RESULT_COLUMNS or (name in SCHEMA.columns and name not in before_status):
            declared = SCHEMA.columns[name]
            called = column if declared.kind is Kind.NUMBER else name
            values[name], problems = declared.read(table, chunk, column, called)
            table.refuse_first(chunk, problems)
        else:
            values[name] = _own_values(table, chunk, column, name)
    return pd.DataFrame(values, chunk.rows)


def _columns_by_name(table: Table, renamed: Mapping[str, str]) -> dict[str, str]:
    """Every column in order: under a result's name if it spells one that is free, or its own."""
    by_name: dict[str, str] = {}
    for column in table.columns:
        name = SCHEMA.exact_name(column)
        if name is None or name in table.columns or name in by_name:
            name = column
        by_name[name] = column
    for new_name, header in renamed.items():
        chosen = column_named(table, header)
        earlier, by_name = by_name, {}
        for name, column in earlier.items():
            if column == chosen:
                by_name[new_name] = column
            elif name != new_name:
                by_name[name] = column
    return by_name


def _own_values(table: Table, chunk: Chunk, column: str, name: str) -> np.ndarray:
    """A column of the user's: as floats if all of its cells are figures, and else as text."""
    texts = Column(name, Kind.TEXT_AS_TYPED).read(table, chunk, column).values
    if column_field(name) == "id" or not _are_figures(table, column, texts):
        return texts
    numbers, problems = table.numbers(chunk, column)
    return texts if problems else numbers


def _are_figures(table: Table, column: str, texts: np.ndarray) -> bool:
    """Whether a column holds figures, and no codes such as 007 or ones too long for a float."""
    is_code = pd.Series(texts, dtype="string").str.match(r"0\d|\d{16}$")
    is_plain = table.has_decimal_points(column) or not is_text(table.schema.field(column).type)
    return table.holds_numbers(column) and is_plain and not is_code.any()
