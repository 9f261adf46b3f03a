"""A result table, read back."""

from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.result import OPTIONAL_COLUMNS, RESULT_COLUMNS, Regime, Status
from sellby.scenario import EXAMPLES
from sellby.tables.cells import as_text, is_text
from sellby.tables.formats import Chunk
from sellby.tables.headers import column_field
from sellby.tables.reading import Source, open_table
from sellby.tables.scenario_file import TABLE_SUFFIXES
from sellby.tables.table import Table

NEEDED = ("status", "regime", "profit_rate")
WORDS = {"status": get_args(Status), "regime": (*get_args(Regime), None)}


def holds_table(source: str | PathLike[str]) -> bool:
    """Whether a file is a table rather than one scenario. In JSON a table is a list."""
    path = Path(source)
    if path.suffix.lower() != ".json" or str(source) in EXAMPLES or not path.is_file():
        return path.suffix.lower() in TABLE_SUFFIXES
    with path.open("rb") as file:
        opening = file.read(4096)
    return b"[" in opening.partition(b"{")[0]


def read_results(source: Source, **reading: Any) -> pd.DataFrame:
    """The table with figures as floats and all else as text. Keywords go to `open_table`."""
    table = open_table(source, recognise=RESULT_COLUMNS.__contains__, **reading)
    if missing := [name for name in NEEDED if name not in table.columns]:
        raise table.error(
            f"not a result table, for it has no {missing[0]} column; solve it with sellby batch"
        )
    chunk = table.load()
    for at, problem in chunk.problems.items():
        raise SellbyError(f"{table.place(chunk.rows[at])}: {problem}")
    return pd.DataFrame({name: _column(table, chunk, name) for name in table.columns}, chunk.rows)


def _column(table: Table, chunk: Chunk, name: str) -> np.ndarray:
    kind = (RESULT_COLUMNS | OPTIONAL_COLUMNS).get(name)
    if kind is float:
        values, problems = table.numbers(chunk, name)
        for at, problem in problems.items():
            raise SellbyError(f"{table.place(chunk.rows[at])}: {problem}")
        return values
    texts = as_text(chunk.cells[name].combine_chunks()).to_numpy(zero_copy_only=False)
    texts[texts == ""] = None
    if name in WORDS:
        for at in np.flatnonzero([text not in WORDS[name] for text in texts]).tolist():
            place, known = table.place(chunk.rows[at]), ", ".join(filter(None, WORDS[name]))
            raise SellbyError(f"{place}: {name} is one of {known}, not {shorten(texts[at] or '')}")
    if kind is None and column_field(name) != "id" and _are_figures(table, name, texts):
        values, problems = table.numbers(chunk, name)
        return texts if problems else values
    return texts


def _are_figures(table: Table, name: str, texts: np.ndarray) -> bool:
    """Codes such as 007, or too long for a float, stay as they were typed."""
    is_code = pd.Series(texts, dtype="string").str.match(r"0\d|\d{16}$")
    is_plain = table.has_decimal_points(name) or not is_text(table.schema.field(name).type)
    return table.holds_numbers(name) and is_plain and not is_code.any()
