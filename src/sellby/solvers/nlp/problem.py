"""A compiled model with a scenario's numbers: maximise f(x) within limits on x and g(x)."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sellby.models.evaluation import policy_from
from sellby.models.formulation import STRUCTURAL
from sellby.models.search_box import SearchBox
from sellby.result import Phase, Policy
from sellby.scenario import LATTICE
from sellby.solvers.nlp.bridge import Row
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.propagation import Steps, implied_box, touching
from sellby.solvers.nlp.scaling import OPEN, TINY, Scaled

Ranges = tuple[np.ndarray, np.ndarray]

UNBOXED = 1e40
"""A `stretch` that leaves a problem only its own limits, while its bounds stay finite."""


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

    @classmethod
    def of(
        cls, row: Row, target: int, lower: float, upper: float, slope: float, offset: float
    ) -> Self:
        """From lower ≤ slope·target + offset ≤ upper. An open side moves in by a hair."""
        if not slope:  # No variable can mend it.
            holds = lower <= offset <= upper and offset != {-1: lower, 1: upper}.get(row.open_side)
            return cls(row, target, *((-np.inf, np.inf) if holds else (np.inf, -np.inf)))
        low, high = sorted([(lower - offset) / slope, (upper - offset) / slope])
        if row.open_side * slope < 0:
            low += max(OPEN * abs(low), TINY)
        elif row.open_side:
            high -= max(OPEN * abs(high), TINY)
        return cls(row, target, low, high, slope)


@dataclass(frozen=True, eq=False)
class Problem:
    """Nothing changes a problem. Its methods give new ones, which share the compiled model.

    least_boxes: each product's search box, before it makes room for the problem's own bounds.
    branches: the bounds that the search has set on variables.
    dropped: the names of constraints that are left out.
    on_lattice: whether prices and times must keep to their steps yet.
    stretch: how many times past the search box the bounds lie. Sizes still come from the box.
    """

    model: CompiledModel
    p: np.ndarray
    least_boxes: tuple[SearchBox, ...]
    branches: tuple[Limit, ...] = ()
    dropped: frozenset[str] = frozenset()
    on_lattice: bool = False
    stretch: float = 1.0

    def within(self, column: int, lower: float, upper: float) -> Self:
        return replace(self, branches=(*self.branches, Limit(None, column, lower, upper)))

    def without(self, names: Collection[str]) -> Self:
        return replace(self, dropped=self.dropped.union(names))

    def piece(self, sides: Mapping[int, bool]) -> Self:
        return replace(self, model=self.model.piece(sides))

    def piece_at(self, x: np.ndarray) -> Self:
        """The smooth piece in which the point lies."""
        levels = self.model.truth(x, self.p)[1]
        return self.piece(dict(enumerate((levels >= 0).tolist()))) if len(levels) else self

    def pieces(self) -> Iterator[Self]:
        """Each smooth piece that is not plainly empty."""
        if (problem := self.settled()).is_empty:
            return
        if not problem.model.switches:
            yield problem
            return
        for side in (True, False):
            yield from problem.piece({0: side}).pieces()

    def settled(self) -> Self:
        """With each switch decided whose other side the limits rule out."""
        layout, sides = self.model.layout, {}
        if not layout.probes or self.is_empty:
            return self
        lower, upper = (np.append(a, b) for a, b in zip(self.reach, self.row_ranges, strict=True))
        first = len(layout.rows)
        for at, target, data in zip(
            layout.probes, layout.targets[first:], self._data[0][first:], strict=True
        ):
            slope, offset = data[2:]
            ends = [slope * end[target] + offset if slope else offset for end in (lower, upper)]
            if max(ends) < 0 or (max(ends) == 0 and not self.model.switches[at].jumps):
                sides[at] = False
            elif min(ends) >= 0:
                sides[at] = True
        return self.piece(sides).settled() if sides else self

    @cached_property
    def _data(self) -> tuple[list[list[float]], np.ndarray, np.ndarray, np.ndarray]:
        rows, steps, coefficients, constants = self.model.layout.data(0.0, self.p)
        matrix = coefficients.reshape(len(constants), len(self.model.columns))
        return rows.reshape(-1, 4).tolist(), steps.reshape(-1, 2), matrix, constants

    @cached_property
    def steps(self) -> list[Steps]:
        """Those in force."""
        named = [(step[0], at) for at, c in enumerate(self.model.columns) for step in c.steps]
        every = (Steps(*a, *b) for a, b in zip(named, self._data[1].tolist(), strict=True))
        return [steps for steps in every if self.on_lattice or steps.name not in LATTICE]

    @cached_property
    def _own_limits(self) -> list[Limit]:
        layout = self.model.layout
        rows = zip(layout.rows, layout.targets, self._data[0], strict=False)
        limits = [
            Limit.of(row, at, *data) for row, at, data in rows if row.name not in self.dropped
        ]
        return [*limits, *self.branches]

    @cached_property
    def search_boxes(self) -> tuple[SearchBox, ...]:
        lower, upper = self._tightest(self._own_limits)
        return tuple(
            box.with_room(lower[p.times].max(), upper[p.length], lower[p.price], upper[p.price])
            for p, box in zip(self.model.products, self.least_boxes, strict=True)
        )

    @cached_property
    def limits(self) -> list[Limit]:
        limits = [*self._own_limits]
        boxes = (box.stretched(self.stretch) for box in self.search_boxes)
        for p, box in zip(self.model.products, boxes, strict=True):
            limits += [Limit(None, at, 0, box.price_ceiling) for at in (p.price, *p.marked_prices)]
            limits += [Limit(None, at, 0, box.longest_cycle) for at in p.times[:-1]]
            limits += [Limit(None, at, 0, box.most_left) for at in p.leftovers]
            limits.append(Limit(None, p.length, box.shortest_cycle, box.longest_cycle))
        return limits

    def _tightest(self, limits: list[Limit]) -> Ranges:
        count = len(self.model.columns) + self.model.layout.g.numel()
        lower, upper = [-np.inf] * count, [np.inf] * count
        for _, at, low, high, _ in limits:
            lower[at], upper[at] = max(lower[at], low), min(upper[at], high)
        return touching(np.array(lower) + 0.0, np.array(upper) + 0.0)

    @cached_property
    def _ranges(self) -> Ranges:
        return self._tightest(self.limits)

    @cached_property
    def row_ranges(self) -> Ranges:
        return self._ranges[0][len(self.model.columns) :], self._ranges[1][
            len(self.model.columns) :
        ]

    @property
    def linear_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The matrix and the limits in low ≤ matrix·x ≤ high."""
        *_, matrix, constants = self._data
        low, high = (side[self.model.layout.linear] - constants for side in self.row_ranges)
        return matrix, low, high

    def _implied(self, lower: np.ndarray, upper: np.ndarray) -> Ranges:
        count = len(self.model.columns)
        return implied_box(lower[:count], upper[:count], *self.linear_rows, self.steps)

    @cached_property
    def implied(self) -> Ranges:
        """The bounds on x that follow from its limits, the linear rows and the steps."""
        return self._implied(*self._ranges)

    @cached_property
    def reach(self) -> Ranges:
        """As `implied`, but free of the search box: a piece may lie beyond it."""
        model, (lower, upper) = self.model, self._tightest(self._own_limits)
        boxed = [at for at, c in enumerate(model.columns) if c.kind not in ("added", "implied")]
        lower[boxed] = np.maximum(lower[boxed], 0)
        return self._implied(lower, upper)

    @cached_property
    def box(self) -> Ranges:
        """A solver's bounds. Implied ones would only repeat a row, unless they round or fix."""
        adopted = self.implied[0] == self.implied[1]
        adopted[[steps.column for steps in self.steps]] = True
        lower, upper = (
            np.where(adopted, implied, stated[: len(adopted)])
            for implied, stated in zip(self.implied, self._ranges, strict=True)
        )
        return lower, upper

    @cached_property
    def is_empty(self) -> bool:
        crossed = (self._ranges[0] > self._ranges[1]).any()
        return bool(crossed or (self.implied[0] > self.implied[1]).any())

    @property
    def constraints(self) -> list[str]:
        """The names of the limits and added constraints in force."""
        layout = self.model.layout
        pairs = zip(layout.rows, self._data[0], strict=False)
        rows = [*(row for row, data in pairs if data[:2] != [-np.inf, np.inf]), *layout.loose]
        names = dict.fromkeys(row.name for row in rows if row.is_constraint)
        return [name for name in names if name and name not in (*STRUCTURAL, *self.dropped)]

    @property
    def restrictions(self) -> list[str]:
        """Those, and the built-in decisions that the analyst has fixed or bounded."""
        decisions = {column.name for column in self.model.columns if column.owner >= 0}
        held = [row.name for row in self.model.rows if not row.is_constraint]
        held = [name for name in held if name in decisions and name not in self.dropped]
        return list(dict.fromkeys([*self.constraints, *filter(None, held)]))

    def broken_rows(self, x: np.ndarray) -> list[Row]:
        """The loose rows that the point does not meet."""
        if not (loose := self.model.layout.loose):
            return []
        lower, body, upper = self.model.truth(x, self.p)[0].reshape(-1, 3).T
        holds = (body >= lower - 1e-9 * np.abs(lower)) & (body <= upper + 1e-9 * np.abs(upper))
        rows = zip(loose, holds, strict=True)
        return [row for row, held in rows if not held and row.name not in self.dropped]

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.implied[0]), self.implied[1])

    def size(self, x: np.ndarray) -> np.ndarray:
        """Each variable's unit near x, such that no choice of the user's units changes a step."""
        size = np.maximum(np.abs(x), self._least_size)
        return np.where(size > 0, size, 1.0)[..., self.model.scales]

    @cached_property
    def _least_size(self) -> np.ndarray:
        if self.stretch != 1:
            return replace(self, stretch=1.0)._least_size
        width = self.box[1] - self.box[0]
        least = np.where(np.isfinite(width), 0.01 * width, 1.0)
        for at in self.model.added:  # Its first value says more than a lack of bounds does.
            if (resting := abs(self.model.resting[at])) and np.isinf(width[at]):
                least[at] = 0.1 * resting
        for steps in self.steps:
            least[steps.column] = steps.stride
        least[self.model.of_kind("length")] = 0
        return least

    def scaled(self, x: np.ndarray, in_steps: bool = False) -> Scaled:
        """`in_steps` counts stepped variables in steps, for a solver that takes integers."""
        key = x.tobytes(), in_steps
        if key not in self._scalings:
            self._scalings[key] = self._scale(x, in_steps)
        return self._scalings[key]

    @cached_property
    def _scalings(self) -> dict[tuple[bytes, bool], Scaled]:
        return {}

    def _scale(self, x: np.ndarray, in_steps: bool) -> Scaled:
        size, origin, whole = self.size(x), 0 * x, self.steps * in_steps
        for steps in whole:
            origin[steps.column], size[steps.column] = steps.origin, steps.stride
        has_open_side = any(row.open_side for row in self.model.layout.rows)
        return Scaled(
            self.model.graph,
            self.p,
            self.box,
            self.row_ranges,
            x,
            size,
            origin,
            whole=[steps.column for steps in whole],
            is_strict=has_open_side,
        )

    def value(self, x: np.ndarray) -> float:
        return float(self.model.graph.values(x, self.p)[0][0])

    def named(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self.model.names, x.tolist(), strict=True))

    def figures(self, x: np.ndarray, owner: int) -> dict[str, float]:
        """One product's or, for -1, a portfolio's totals."""
        figures = zip(self.model.figures, self.model.reported(x, self.p)[0].tolist(), strict=True)
        return {name: figure for (at, name), figure in figures if at == owner}

    def policy(self, x: np.ndarray, owner: int = 0) -> Policy:
        """With times forced into order: a solver may overstep t1 ≤ T by its tolerance."""
        model, value = self.model, self.value(x)
        books = {n: v for n, v in self.figures(x, owner).items() if not n.startswith("built ")}
        length, count = float(x[model.products[owner].length]), sum("start " in n for n in books)
        books["stockout_time"] = min(books["stockout_time"], length)
        starts, prices = ([books.pop(f"{n} {k}") for k in range(count)] for n in ("start", "price"))
        starts = np.minimum(np.maximum.accumulate(starts), books["stockout_time"]).tolist()
        phases = list(map(Phase, starts, np.minimum.accumulate(prices).tolist()))
        if model.is_profit and (-1, "profit_rate") not in model.figures:
            books["profit_rate"] = value  # The objective may have terms that `profit_rate` lacks.
        policy = policy_from(phases, length, books, objective=model.sense * value)
        return policy if self.search_boxes[owner].price_ceiling else policy.unpriced()
