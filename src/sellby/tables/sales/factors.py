"""The user's other causes of sales, as numbers of order 1 that are 0 on an ordinary day."""

from typing import NamedTuple, Self

import numpy as np

from sellby.errors import shorten
from sellby.tables.sales.log import Log

MAX_LEVELS = 30


class Factor(NamedTuple):
    """A number, a yes or no, or a word. Each word but the commonest gets a column of its own."""

    column: str
    kind: str
    usual: float = 0.0
    spread: float = 1.0
    words: tuple[str, ...] = ()

    @classmethod
    def of(cls, log: Log, column: str) -> Self:
        """By the rows that have shown no fault, so that a row of totals changes nothing."""
        sound = ~log.faulty
        counts = log.texts(column)[sound].value_counts().sort_values(ascending=False, kind="stable")
        counts = counts[counts > 0]
        if not np.isnan(log.answers(column)[sound]).any():
            return cls(column, "flag")
        if log.table.holds_numbers(column):
            values, faults = log.table.numbers(log.chunk, column)
            known = values[np.isfinite(values) & sound]
            if len(known) and (faults.keys() <= log.faults.keys() or len(counts) > MAX_LEVELS):
                usual = 0.0 if known.min() == 0 else float(np.median(known))
                return cls(column, "number", usual, 2 * float(known.std()) or 1.0)
        if len(counts) > MAX_LEVELS:
            raise log.table.error(
                f"--factor {shorten(column)} has {len(counts):,} different words; a factor is a "
                f"number, or has at most {MAX_LEVELS}"
            )
        return cls(column, "word", words=tuple(counts.index[1:]))

    def values(self, log: Log) -> list[np.ndarray]:
        """An empty cell is an ordinary day, as is a word that the fit never saw."""
        if self.kind == "word":
            cells = log.texts(self.column)
            return [np.asarray(cells == word, float) for word in self.words]
        if self.kind == "flag":
            answers, name = (
                log.answers(self.column),
                self.column.replace("{", "{{").replace("}", "}}"),
            )
            log.refuse(np.isnan(answers), f"{name} must be yes or no, not {{}}", self.column)
            return [np.nan_to_num(answers)]
        values, faults = log.table.numbers(log.chunk, self.column)
        log.faults = faults | log.faults
        return [np.nan_to_num((values - self.usual) / self.spread, posinf=0, neginf=0)]
