"""One module for each file format. Each has a `read` and a `write` with these signatures.

A reader's errors and warnings leave out the file's name, which `open_table` adds.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from sellby.tables.cells import as_text, column_of
from sellby.tables.decoding import Warn

CELLS_PER_CHUNK = 400_000


class Chunk(NamedTuple):
    """Consecutive rows of a table.

    rows: the number by which the user finds each row in their file.
    problems: what is wrong with a row as a whole, by its position in the chunk.
    """

    rows: np.ndarray
    cells: pa.Table
    problems: dict[int, str]

    def column(self, name: str) -> pa.Array:
        """A column's cells, in one piece."""
        return self.cells[name].combine_chunks()

    def texts(self, column: str) -> list[str | None]:
        """A column's cells as text, without the space around them. An empty cell is None."""
        cells = as_text(self.column(column)).to_pylist()
        return [(cell or "").strip() or None for cell in cells]


class Content(NamedTuple):
    """At least one chunk, and the separator if the format is one whose cells are all text."""

    chunks: Iterable[Chunk]
    separator: str | None = None


@dataclass(frozen=True)
class Reading:
    """What a reader is told. `recognise` is true of the headers that the caller looks for."""

    recognise: Callable[[str], object]
    sheet: str | None
    encoding: str | None
    decimal: str | None
    warn: Warn


Reader = Callable[[BinaryIO, Reading], Content]
Writer = Callable[[Path, pa.Schema, Iterator[pa.Table]], None]


def is_blank(cells: Sequence[object]) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in cells)


def chunk_of(
    header: Sequence[str],
    rows: Sequence[int],
    records: Sequence[Sequence[object]],
    problems: dict[int, str],
) -> Chunk:
    """A chunk from rows of Python values, each as long as the header."""
    columns = zip(*records, strict=True) if records else [()] * len(header)
    cells = pa.table([column_of(values) for values in columns], names=list(header))
    return Chunk(np.array(rows, np.int64), cells, problems)
