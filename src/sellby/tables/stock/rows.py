"""What is read from a stock list."""

from dataclasses import dataclass, field

import numpy as np

from sellby.tables.cells import as_names
from sellby.tables.formats import Chunk


@dataclass
class StockRows:
    """Consecutive rows of a stock list.

    numbers: those of the `Purpose`, and the parameters asked for. NaN is an empty cell.
    texts: those of the `Purpose` that the list has, with None for an empty cell.
    due: in how many days each row arrives; 0 if it is on the shelf.
    curves: each row's own demand curve, or an empty text.
    time_units: the unit of `measures.DAYS` that each row counts in, or an empty text.
    problems: by position, why a row cannot be used.
    notes: by position, what else the user should know of a row.
    from_fit: for each number or text that a fit supplied, the rows that did not have their own.
    """

    numbers: dict[str, np.ndarray]
    texts: dict[str, np.ndarray]
    due: np.ndarray
    curves: np.ndarray
    time_units: np.ndarray
    problems: dict[int, str]
    notes: dict[int, list[str]] = field(default_factory=dict)
    from_fit: dict[str, np.ndarray] = field(default_factory=dict)

    def note(self, at: int, text: str) -> None:
        self.notes.setdefault(at, []).append(text)


def labels_in(chunk: Chunk, column: str | None) -> np.ndarray:
    """A column's cells as names. With no column, all are empty."""
    if column is None:
        return np.full(len(chunk.rows), "", object)
    return as_names(chunk.column(column)).to_numpy(object)
