"""Several problems of one compiled model as arrays, so that one NumPy call serves them all."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.problem import Problem, typical_size

MAX_ENTRIES = 4_000_000
"""The most numbers in one array for a stack, which keeps a batch's memory small."""


class Stack(NamedTuple):
    """The numbers of the problem to which each of many points belongs, with a row for each point.

    Whatever is computed from a stack must treat each row on its own, to the last bit. A scenario's
    answer then does not depend on which others were solved with it.

    owners: the position of each point's problem among those that were stacked.
    lower, upper: the problem's `implied` bounds on x.
    low, high: its limits on g(x).
    """

    model: CompiledModel
    owners: np.ndarray
    p: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    low: np.ndarray
    high: np.ndarray
    least_size: np.ndarray

    @classmethod
    def of(cls, problems: Sequence[Problem], counts: Sequence[int]) -> Self:
        """The stack for so many points of each problem, in that order."""
        numbers = [(each.p, *each.implied, *each.row_ranges, each.least_size) for each in problems]
        arrays = (np.repeat(column, counts, axis=0) for column in zip(*numbers, strict=True))
        return cls(problems[0].model, np.repeat(np.arange(len(problems)), counts), *arrays)

    def take(self, which: np.ndarray) -> Self:
        """The stack for the points at these positions."""
        model, *arrays = self
        return type(self)(model, *(array.take(which, axis=0) for array in arrays))

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def size(self, x: np.ndarray) -> np.ndarray:
        return typical_size(self.model, x, self.least_size)


def by_model(problems: Sequence[Problem], points: int) -> Iterator[list[int]]:
    """The positions of the problems, in groups that share a compiled model.

    A group is small enough for a dense Jacobian at so many points of each of its problems.
    """
    groups = defaultdict(list)
    for at, problem in enumerate(problems):
        groups[problem.model].append(at)
    for model, group in groups.items():
        columns = len(model.columns)
        size = max(MAX_ENTRIES // (points * (model.layout.g.numel() + columns) * columns), 1)
        yield from (group[first : first + size] for first in range(0, len(group), size))
