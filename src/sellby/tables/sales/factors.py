"""The user's other causes of sales, as numbers of order 1 that are 0 on an ordinary day."""

from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from sellby.errors import shorten
from sellby.tables.sales.log import Log

MAX_LEVELS = 30
MAX_EFFECTS = 100
"""The most effects in all factors together. An item's memory grows with the square of this."""


class FactorKind(Enum):
    YES_OR_NO = auto()
    NUMBER = auto()
    WORD = auto()


class Factor(NamedTuple):
    """A column of the log that may explain sales.

    usual, spread: what a number is centred on, and divided by.
    words: all words but the commonest. Each gets a column of its own.
    """

    column: str
    kind: FactorKind
    usual: float = 0.0
    spread: float = 1.0
    words: tuple[str, ...] = ()

    @classmethod
    def of(cls, log: Log, column: str) -> Self:
        """The factor in a column. Faulty rows are ignored, so a row of totals changes nothing."""
        sound = ~log.faulty
        counts = log.texts(column)[sound].value_counts().sort_values(ascending=False, kind="stable")
        counts = counts[counts > 0]
        if not np.isnan(log.answers(column)[sound]).any():
            return cls(column, FactorKind.YES_OR_NO)
        if log.table.holds_numbers(column):
            values, faults = log.table.numbers(log.chunk, column)
            known = values[np.isfinite(values) & sound]
            adds_no_fault = faults.keys() <= log.faults.keys()
            if len(known) and (adds_no_fault or len(counts) > MAX_LEVELS):
                usual = 0.0 if known.min() == 0 else float(np.median(known))
                spread = 2 * float(known.std()) or 1.0
                return cls(column, FactorKind.NUMBER, usual, spread)
        if len(counts) > MAX_LEVELS:
            raise log.table.error(
                f"--factor {shorten(column)} has {len(counts):,} different words; a factor is a "
                f"number, or has at most {MAX_LEVELS}"
            )
        return cls(column, FactorKind.WORD, words=tuple(counts.index[1:]))

    def values(self, log: Log) -> list[np.ndarray]:
        """The factor's columns. An empty cell is an ordinary day, as is a word not seen before."""
        if self.kind is FactorKind.WORD:
            cells = log.texts(self.column)
            return [np.asarray(cells == word, float) for word in self.words]
        if self.kind is FactorKind.YES_OR_NO:
            answers = log.answers(self.column)
            rule = f"{self.column} must be yes or no"
            log.refuse_cells(np.isnan(answers), self.column, lambda cell: f"{rule}, not {cell}")
            return [np.nan_to_num(answers)]
        values, faults = log.table.numbers(log.chunk, self.column)
        log.add_faults(faults)
        return [np.nan_to_num((values - self.usual) / self.spread, posinf=0, neginf=0)]


def factors_of(log: Log) -> list[Factor]:
    factors = [Factor.of(log, column) for column in log.layout.factors]
    count = sum(len(each.words) if each.kind is FactorKind.WORD else 1 for each in factors)
    if count > MAX_EFFECTS:
        raise log.table.error(
            f"the factors have {count:,} effects in all, and at most {MAX_EFFECTS} are fitted; a "
            "number has one, and a column of words one for each word but the commonest"
        )
    return factors
