"""A compiled model with a scenario's numbers: maximise f(x) within limits on x and g(x)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sellby.models.evaluation import policy_from
from sellby.models.formulation import STRUCTURAL
from sellby.models.search_box import SearchBox
from sellby.result import Phase, Policy
from sellby.solvers.nlp.bridge import Row
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.scaling import Scaled


class Limit(NamedTuple):
    """lower ≤ target ≤ upper, where the target is a position among x and then g(x).

    `row` is None for a bound that the search has set. `slope` is how much the row's own body
    changes with the target.
    """

    row: Row | None
    target: int
    lower: float
    upper: float
    slope: float = 1.0

    @property
    def name(self) -> str | None:
        return self.row.name if self.row else None


class Steps(NamedTuple):
    """A column may take only the values origin + n·stride, for whole n. `name` says why."""

    name: str
    column: int
    origin: float
    stride: float

    def position(self, value: float) -> float:
        return (value - self.origin) / self.stride

    def value(self, position: int) -> float:
        return float(f"{self.origin + position * self.stride:.14g}")  # 4.99, not 4.989999999999999


@dataclass(frozen=True, eq=False)
class Problem:
    model: CompiledModel
    p: np.ndarray
    limits: tuple[Limit, ...]
    steps: tuple[Steps, ...]
    search_box: SearchBox

    @classmethod
    def pose(cls, model: CompiledModel, p: np.ndarray, box: SearchBox) -> Self:
        """The model with these numbers, in a search box that makes room for their bounds."""
        *parts, steps = (part.tolist() for part in model.data(0.0, p))
        limits = [_limit(*each) for each in zip(model.rows, model.targets, *parts, strict=True)]
        stepped = [(column.step[0], at) for at, column in enumerate(model.columns) if column.step]
        strides = zip(stepped, steps[::2], steps[1::2], strict=True)
        problem = cls(model, p, tuple(limits), tuple(Steps(*s, *n) for s, *n in strides), box)

        lower, upper = problem.box
        latest, earliest = lower[[model.length, *model.ages]].max(), upper[model.length]
        if box.longest_cycle / 2 < latest < np.inf or 0 < earliest < 2 * box.shortest_cycle:
            box = box.widened(earliest / 4 if earliest > 0 else np.inf, 4 * min(latest, 1e300))
        prices = [Limit(None, at, 0, box.price_ceiling) for at in model.marked_prices]
        limits += [Limit(None, model.price, 0, box.price_ceiling), *prices]
        limits += [Limit(None, at, 0, box.longest_cycle) for at in model.ages]
        limits += [Limit(None, model.length, box.shortest_cycle, box.longest_cycle)]
        return replace(problem, limits=tuple(limits), search_box=box)

    @cached_property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The tightest lower and upper limit on each target."""
        count = len(self.model.columns) + self.model.graph.g.numel()
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        for _, at, low, high, _ in self.limits:
            lower[at], upper[at] = max(lower[at], low), min(upper[at], high)
        # Equal limits that were reached by different arithmetic may cross by a rounding error.
        touching = np.isfinite(lower) & (lower > upper) & (lower <= upper + 1e-13 * np.abs(lower))
        return np.where(touching, upper, lower), upper

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.ranges
        return lower[: len(self.model.columns)], upper[: len(self.model.columns)]

    @cached_property
    def row_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.ranges
        return lower[len(self.model.columns) :], upper[len(self.model.columns) :]

    @property
    def is_empty(self) -> bool:
        return bool((self.ranges[0] > self.ranges[1]).any())

    @property
    def constraints(self) -> list[str]:
        """The names of the limits and added constraints in force."""
        rows = (row for row, _, *sides, _ in self.limits if row and sides != [-np.inf, np.inf])
        names = (row.name for row in rows if row.is_constraint)
        return [name for name in dict.fromkeys(names) if name and name not in STRUCTURAL]

    def within(self, column: int, lower: float, upper: float) -> Self:
        return replace(self, limits=(*self.limits, Limit(None, column, lower, upper)))

    def without(self, names: Collection[str]) -> Self:
        return replace(self, limits=tuple(lim for lim in self.limits if lim.name not in names))

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.box[0]), self.box[1])

    def size(self, x: np.ndarray) -> np.ndarray:
        """Each variable's unit near x, such that no choice of the user's units changes a step."""
        width = self.box[1] - self.box[0]
        size = np.maximum(np.abs(x), np.where(np.isfinite(width), 0.01 * width, 1.0))
        size[..., self.model.length] = x[..., self.model.length]
        return np.where(size > 0, size, 1.0)[..., self.model.scales]

    def scaled(self, x: np.ndarray) -> Scaled:
        return Scaled(self.model.graph, self.p, self.box, self.row_ranges, x, self.size(x))

    def value(self, x: np.ndarray) -> float:
        return float(self.model.graph.values(x, self.p)[0][0])

    def named(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self.model.names, x.tolist(), strict=True))

    def policy(self, x: np.ndarray) -> Policy:
        """With times forced into order: a solver may overstep t1 ≤ T by its tolerance."""
        figures, schedule = self.model.reported(x, self.p)
        length = float(x[self.model.length])
        starts = np.minimum(np.maximum.accumulate(schedule[::2]), length)
        phases = list(map(Phase, starts.tolist(), np.minimum.accumulate(schedule[1::2]).tolist()))
        books: Mapping[str, float] = dict(zip(self.model.figures, figures.tolist(), strict=True))
        return policy_from(phases, length, {**books, "profit_rate": self.value(x)})


def _limit(row: Row, target: int, lower: float, upper: float, slope: float, offset: float) -> Limit:
    if slope:
        low, high = sorted([(lower - offset) / slope, (upper - offset) / slope])
        return Limit(row, target, low, high, slope)
    holds = lower <= offset <= upper  # No variable can mend it.
    return Limit(row, target, *((-np.inf, np.inf) if holds else (np.inf, -np.inf)))
