"""A result table, read back."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.result import GAIN_COLUMNS, OPTIONAL_COLUMNS, RESULT_COLUMNS, Regime, Status
from sellby.tables.cells import as_text, is_text
from sellby.tables.formats import Chunk
from sellby.tables.formats.packed import STANDARD_INPUT
from sellby.tables.headers import by_meaning, column_field, column_named, identifier
from sellby.tables.reading import Source, open_table
from sellby.tables.scenario_file import TABLE_SUFFIXES
from sellby.tables.table import Table

KINDS = RESULT_COLUMNS | OPTIONAL_COLUMNS | dict.fromkeys(GAIN_COLUMNS, float)
NEEDED = ("status", "regime", "profit_rate")
WORDS = {"status": get_args(Status), "regime": (*get_args(Regime), None)}


def holds_table(source: str | PathLike[str]) -> bool:
    """Whether a file is a table rather than one scenario. In JSON a table is a list."""
    path = Path(source)
    if path.suffix.lower() != ".json" or not path.is_file():
        return path.suffix.lower() in TABLE_SUFFIXES or path == STANDARD_INPUT
    with path.open("rb") as file:
        opening = file.read(4096)
    return b"[" in opening.partition(b"{")[0]


def read_results(
    source: Source, columns: Mapping[str, str] | None = None, **reading: Any
) -> pd.DataFrame:
    """The table with figures as floats and all else as text. Other keywords go to `open_table`."""
    table = open_table(source, recognise=lambda header: identifier(header) in KINDS, **reading)
    names = _names(table.columns)
    for name, header in by_meaning(columns, _meaning, [*KINDS, "id"]).items():
        column = column_named(table, header)
        kept = ((n, c) for n, c in names.items() if n != name or c == column)
        names = {name if c == column else n: c for n, c in kept}
    if missing := [name for name in NEEDED if name not in names]:
        raise table.error(
            f"not a result table, for it has no {missing[0]} column; solve it with sellby batch"
        )
    chunk = table.load()
    _refuse_first(table, chunk, chunk.problems)
    # A column before `status` is the user's own, even if a later release gave a result its name.
    own = (KINDS.keys() - RESULT_COLUMNS.keys()) & {*list(names)[: list(names).index("status")]}
    kinds = {name: kind for name, kind in KINDS.items() if name not in own}
    cells = {n: _column(table, chunk, column, n, kinds.get(n)) for n, column in names.items()}
    return pd.DataFrame(cells, chunk.rows)


def _meaning(name: str) -> str | None:
    return name if name in (*KINDS, "current_price") else column_field(name)


def _refuse_first(table: Table, chunk: Chunk, problems: dict[int, str]) -> None:
    if problems:
        at = next(iter(problems))
        raise SellbyError(f"{table.place(chunk.rows[at])}: {problems[at]}")


def _names(columns: list[str]) -> dict[str, str]:
    """Each column by its name: a result's own, however it is spelt, unless that is taken."""
    names: dict[str, str] = {}
    for column in columns:
        name = identifier(column)
        is_free = name in KINDS and name not in columns and name not in names
        names[name if is_free else column] = column
    return names


def _column(table: Table, chunk: Chunk, column: str, name: str, kind: type | None) -> np.ndarray:
    if kind is float:
        values, problems = table.numbers(chunk, column)
        _refuse_first(table, chunk, problems)
        return values
    texts = as_text(chunk.cells[column].combine_chunks()).to_numpy(zero_copy_only=False)
    texts[texts == ""] = None
    if name in WORDS:
        known = ", ".join(filter(None, WORDS[name]))
        problems = {
            at: f"{name} is one of {known}, not {shorten(text or '')}"
            for at, text in enumerate(texts)
            if text not in WORDS[name]
        }
        _refuse_first(table, chunk, problems)
    if kind is None and column_field(name) != "id" and _are_figures(table, name, texts):
        values, problems = table.numbers(chunk, name)
        return texts if problems else values
    return texts


def _are_figures(table: Table, name: str, texts: np.ndarray) -> bool:
    """Codes such as 007, or too long for a float, stay as they were typed."""
    is_code = pd.Series(texts, dtype="string").str.match(r"0\d|\d{16}$")
    is_plain = table.has_decimal_points(name) or not is_text(table.schema.field(name).type)
    return table.holds_numbers(name) and is_plain and not is_code.any()
