"""A compiled model with a scenario's numbers: maximise f(x) within limits on x and g(x)."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sellby.fields.groups import LATTICE
from sellby.models.evaluation import policy_from
from sellby.models.formulation import STRUCTURAL
from sellby.models.search_box import SearchBox
from sellby.result import Phase, Policy
from sellby.solvers.nlp.bridge import Row
from sellby.solvers.nlp.compiled import AS_BUILT, NO_PRODUCT, CompiledModel
from sellby.solvers.nlp.propagation import Steps, implied_box, merge_near_equal
from sellby.solvers.nlp.scaling import STRICT_MARGIN, TINY, Ranges, Scaled

UNBOXED = 1e40
"""A `stretch` that leaves a problem only its own limits, while its bounds stay finite."""


class Limit(NamedTuple):
    """lower ≤ target ≤ upper, where `target` is a position among the entries of x and then of g.

    row: the row that sets the limit; None for the search box, or for a branch of the search.
    slope: the derivative of the row's own body with respect to the target.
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
        """The limit for lower ≤ slope·target + offset ≤ upper. A strict side moves in slightly."""
        if not slope:  # The row is constant, so it holds everywhere or nowhere.
            above_lower = offset > lower if row.strict_side < 0 else offset >= lower
            below_upper = offset < upper if row.strict_side > 0 else offset <= upper
            if above_lower and below_upper:
                return cls(row, target, -np.inf, np.inf)
            return cls(row, target, np.inf, -np.inf)
        low, high = (lower - offset) / slope, (upper - offset) / slope
        if slope < 0:
            low, high = high, low
        if row.strict_side * slope < 0:
            low += max(STRICT_MARGIN * abs(low), TINY)
        elif row.strict_side:
            high -= max(STRICT_MARGIN * abs(high), TINY)
        return cls(row, target, low, high, slope)


class _Coefficients(NamedTuple):
    """The outputs of `Layout.coefficients` for one p.

    rows: the lower, upper, slope and offset of each of the layout's `rows`.
    limits: the limit that each of those rows sets.
    switches: the same for the level of each of its `decidable_switches`.
    steps: each step's origin and stride.
    matrix, constants: the linear entries of g are matrix·x + constants.
    """

    rows: list[list[float]]
    limits: list[Limit]
    switches: list[list[float]]
    steps: list[list[float]]
    matrix: np.ndarray
    constants: np.ndarray

    @classmethod
    def of(cls, model: CompiledModel, p: np.ndarray) -> Self:
        layout = model.layout
        numbers, steps, matrix, constants = layout.coefficients(0.0, p)
        by_row = numbers.reshape(-1, 4).tolist()
        rows = zip(layout.rows, layout.targets, by_row, strict=False)
        return cls(
            rows=by_row[: len(layout.rows)],
            limits=[Limit.of(row, target, *own) for row, target, own in rows],
            switches=by_row[len(layout.rows) :],
            steps=steps.reshape(-1, 2).tolist(),
            matrix=matrix.reshape(len(constants), len(model.columns)),
            constants=constants,
        )


def typical_size(model: CompiledModel, x: np.ndarray, least_size: np.ndarray) -> np.ndarray:
    """Each variable's magnitude at x, or that of the variable whose scale it shares."""
    size = np.maximum(np.abs(x), least_size)
    return np.where(size > 0, size, 1.0).take(model.scales, axis=-1)


@dataclass(frozen=True, eq=False)
class Problem:
    """A compiled model, its parameters p, and the bounds within which it is searched.

    A problem is immutable. Its methods give new ones, which share the compiled model.

    base_boxes: each product's search box, before it is widened to reach the problem's own bounds.
    branches: the bounds that branch and bound has set on variables.
    dropped: the names of constraints that are left out.
    on_lattice: whether price and time steps are enforced. The search relaxes them at first.
    stretch: the factor by which the search box is enlarged. Scaling still uses the original box.
    """

    model: CompiledModel
    p: np.ndarray
    base_boxes: tuple[SearchBox, ...]
    branches: tuple[Limit, ...] = ()
    dropped: frozenset[str] = frozenset()
    on_lattice: bool = False
    stretch: float = 1.0
    _shared: dict[tuple[CompiledModel, bytes], _Coefficients] = field(default_factory=dict)
    """`replace` passes this on, so that the nodes of a search work out their rows only once."""

    def within(self, column: int, lower: float, upper: float) -> Self:
        """The problem with these further bounds on one variable."""
        return replace(self, branches=(*self.branches, Limit(None, column, lower, upper)))

    def without(self, names: Collection[str]) -> Self:
        """The problem without the constraints of these names."""
        return replace(self, dropped=self.dropped.union(names))

    def piece(self, sides: Mapping[int, bool]) -> Self:
        """The problem with the switches at these positions on or off."""
        return replace(self, model=self.model.piece(sides))

    def piece_at(self, x: np.ndarray) -> Self:
        """The smooth piece in which the point lies."""
        _, levels = self.model.switched_values(x, self.p)
        if not len(levels):
            return self
        return self.piece(dict(enumerate((levels >= 0).tolist())))

    def pieces(self) -> Iterator[Self]:
        """Each smooth piece, except those that bound propagation shows to be empty."""
        problem = self.settled()
        if problem.is_empty:
            return
        if not problem.model.switches:
            yield problem
            return
        for is_on in (True, False):
            yield from problem.piece({0: is_on}).pieces()

    def settled(self) -> Self:
        """The problem with every switch decided for which the limits allow only one side."""
        layout = self.model.layout
        if not layout.decidable_switches or self.is_empty:
            return self
        lower = np.append(self.unboxed_bounds[0], self.row_ranges[0])
        upper = np.append(self.unboxed_bounds[1], self.row_ranges[1])
        targets = layout.targets[len(layout.rows) :]
        sides = {}
        for at, target, (_, _, slope, offset) in zip(
            layout.decidable_switches, targets, self._coefficients.switches, strict=True
        ):
            if slope:
                levels = [slope * lower[target] + offset, slope * upper[target] + offset]
            else:
                levels = [offset]
            if max(levels) < 0 or (max(levels) == 0 and not self.model.switches[at].jumps):
                sides[at] = False
            elif min(levels) >= 0:
                sides[at] = True
        return self.piece(sides).settled() if sides else self

    @cached_property
    def _coefficients(self) -> _Coefficients:
        key = self.model, self.p.tobytes()
        if key not in self._shared:
            self._shared[key] = _Coefficients.of(self.model, self.p)
        return self._shared[key]

    @cached_property
    def steps(self) -> list[Steps]:
        """The steps that are enforced: integers always, and price and time steps `on_lattice`."""
        columns = enumerate(self.model.columns)
        rules = [(rule.name, at) for at, column in columns for rule in column.steps]
        return [
            Steps(name, at, origin, stride)
            for (name, at), (origin, stride) in zip(rules, self._coefficients.steps, strict=True)
            if self.on_lattice or name not in LATTICE
        ]

    @cached_property
    def _own_limits(self) -> list[Limit]:
        """The limits from rows and from branches: all but those of the search box."""
        limits = self._coefficients.limits
        if self.dropped:
            limits = [limit for limit in limits if limit.name not in self.dropped]
        return [*limits, *self.branches]

    @cached_property
    def search_boxes(self) -> tuple[SearchBox, ...]:
        """Each product's search box, widened if need be to reach the problem's own bounds."""
        lower, upper = self._intersection(self._own_limits)
        boxes = []
        for product, box in zip(self.model.products, self.base_boxes, strict=True):
            cycle_bounds = lower[product.times].max(), upper[product.length]
            boxes.append(box.with_room(*cycle_bounds, lower[product.price], upper[product.price]))
        return tuple(boxes)

    @cached_property
    def limits(self) -> list[Limit]:
        """The problem's own limits, and then those of its search boxes."""
        limits = list(self._own_limits)
        boxes = (box.stretched(self.stretch) for box in self.search_boxes)
        for product, box in zip(self.model.products, boxes, strict=True):
            limits += [Limit(None, at, 0, box.price_ceiling) for at in product.prices]
            limits += [Limit(None, at, 0, box.longest_cycle) for at in product.times[:-1]]
            limits += [Limit(None, at, 0, box.most_left) for at in product.leftovers]
            limits.append(Limit(None, product.length, box.shortest_cycle, box.longest_cycle))
        return limits

    def _intersection(self, limits: list[Limit]) -> Ranges:
        """The range of each target that meets all of these limits."""
        count = len(self.model.columns) + self.model.layout.g.numel()
        lower, upper = [-np.inf] * count, [np.inf] * count
        for _, target, low, high, _ in limits:
            lower[target] = max(lower[target], low)
            upper[target] = min(upper[target], high)
        # Adding 0.0 turns -0.0 into 0.0.
        return merge_near_equal(np.array(lower) + 0.0, np.array(upper) + 0.0)

    @cached_property
    def _target_ranges(self) -> Ranges:
        return self._intersection(self.limits)

    @cached_property
    def row_ranges(self) -> Ranges:
        """The limits on g(x)."""
        lower, upper = self._target_ranges
        count = len(self.model.columns)
        return lower[count:], upper[count:]

    @property
    def linear_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The matrix and the limits in low ≤ matrix·x ≤ high."""
        linear, constants = self.model.layout.linear, self._coefficients.constants
        lower, upper = self.row_ranges
        return self._coefficients.matrix, lower[linear] - constants, upper[linear] - constants

    def _propagated(self, lower: np.ndarray, upper: np.ndarray) -> Ranges:
        count = len(self.model.columns)
        return implied_box(lower[:count], upper[:count], *self.linear_rows, self.steps)

    @cached_property
    def implied(self) -> Ranges:
        """The bounds on x that follow from its limits, the linear rows and the steps."""
        return self._propagated(*self._target_ranges)

    @cached_property
    def unboxed_bounds(self) -> Ranges:
        """The bounds that `implied` would give without the search box."""
        lower, upper = self._intersection(self._own_limits)
        columns = enumerate(self.model.columns)
        nonnegative = [at for at, column in columns if column.kind not in ("added", "implied")]
        lower[nonnegative] = np.maximum(lower[nonnegative], 0)
        return self._propagated(lower, upper)

    @cached_property
    def box(self) -> Ranges:
        """The bounds on x that a solver is given.

        An implied bound would only repeat a row, so it is used only where it fixes a variable or
        rounds its range to a step.
        """
        implied_lower, implied_upper = self.implied
        stated_lower, stated_upper = self._target_ranges
        use_implied = implied_lower == implied_upper
        use_implied[[steps.column for steps in self.steps]] = True
        count = len(use_implied)
        return (
            np.where(use_implied, implied_lower, stated_lower[:count]),
            np.where(use_implied, implied_upper, stated_upper[:count]),
        )

    @cached_property
    def unbounded(self) -> list[int]:
        """The positions of the analyst's variables that lack a bound."""
        lower, upper = self.box
        return [at for at in self.model.added if np.isinf(upper[at] - lower[at])]

    @cached_property
    def is_empty(self) -> bool:
        """Whether the limits, or the bounds that they imply, contradict each other."""
        lower, upper = self._target_ranges
        if (lower > upper).any():
            return True
        lower, upper = self.implied
        return bool((lower > upper).any())

    @property
    def constraints(self) -> list[str]:
        """The names of the scenario's limits and of the added constraints that are in force."""
        layout = self.model.layout
        rows = [
            row
            for row, (lower, upper, _, _) in zip(layout.rows, self._coefficients.rows, strict=True)
            if (lower, upper) != (-np.inf, np.inf)
        ]
        rows += layout.switched_rows
        names = dict.fromkeys(row.name for row in rows if row.is_constraint)
        return [name for name in names if name and name not in (*STRUCTURAL, *self.dropped)]

    @property
    def restrictions(self) -> list[str]:
        """The `constraints`, and the built-in decisions that the analyst has fixed or bounded."""
        built_in = (c for c in self.model.columns if c.owner != NO_PRODUCT and c.kind != "added")
        decisions = {column.name for column in built_in}
        bounded = [row.name for row in self.model.rows if row.name and not row.is_constraint]
        held = [name for name in bounded if name in decisions and name not in self.dropped]
        return list(dict.fromkeys([*self.constraints, *held]))

    def broken_rows(self, x: np.ndarray) -> list[Row]:
        """The rows that x violates, among those that depend on a switch and no solver sees."""
        rows = self.model.layout.switched_rows
        if not rows:
            return []
        values, _ = self.model.switched_values(x, self.p)
        lower, body, upper = values.reshape(-1, 3).T
        holds = (body >= lower - 1e-9 * np.abs(lower)) & (body <= upper + 1e-9 * np.abs(upper))
        return [
            row
            for row, is_met in zip(rows, holds, strict=True)
            if not is_met and row.name not in self.dropped
        ]

    def clip(self, x: np.ndarray) -> np.ndarray:
        """The nearest point to x within the `implied` bounds."""
        lower, upper = self.implied
        return np.minimum(np.maximum(x, lower), upper)

    def size(self, x: np.ndarray) -> np.ndarray:
        """Each variable's typical size near x. Scaling by it makes the user's units irrelevant."""
        return typical_size(self.model, x, self.least_size)

    @cached_property
    def least_size(self) -> np.ndarray:
        """The size of each variable where its value is near 0."""
        if self.stretch != 1:
            return replace(self, stretch=1.0).least_size
        lower, upper = self.box
        width = upper - lower
        least = np.where(np.isfinite(width), 0.01 * width, 1.0)
        for at in self.model.added:
            initial = abs(self.model.initial[at])
            if initial and np.isinf(width[at]):  # Without bounds, only this suggests a size.
                least[at] = 0.1 * initial
        for steps in self.steps:
            least[steps.column] = steps.stride
        least[self.model.of_kind("length")] = 0
        return least

    def scaled(self, x: np.ndarray, in_steps: bool = False) -> Scaled:
        """The problem scaled at x, which is the solver's start.

        With `in_steps`, a variable on steps is counted in steps, for a solver that takes integers.
        """
        key = x.tobytes(), in_steps
        if key not in self._scalings:
            self._scalings[key] = self._scale(x, in_steps)
        return self._scalings[key]

    @cached_property
    def _scalings(self) -> dict[tuple[bytes, bool], Scaled]:
        return {}

    def _scale(self, x: np.ndarray, in_steps: bool) -> Scaled:
        size, origin = self.size(x), 0 * x
        counted = self.steps if in_steps else []
        for steps in counted:
            origin[steps.column], size[steps.column] = steps.origin, steps.stride
        return Scaled(
            self.model.graph,
            self.p,
            self.box,
            self.row_ranges,
            x,
            size,
            origin,
            whole=[steps.column for steps in counted],
            is_strict=any(row.strict_side for row in self.model.layout.rows),
            own_columns=self.model.added,
        )

    def value(self, x: np.ndarray) -> float:
        """The objective f(x), of which more is better."""
        f, _ = self.model.graph.values.remembered(x, self.p)
        return float(f[0])

    def named(self, x: np.ndarray) -> dict[str, float]:
        """The entries of x by their columns' names."""
        return dict(zip(self.model.names, x.tolist(), strict=True))

    def figures(self, x: np.ndarray, owner: int) -> dict[str, float]:
        """One product's figures at x or, for `NO_PRODUCT`, a portfolio's totals."""
        [values] = self.model.reported.remembered(x, self.p)
        return {name: float(values[at]) for name, at in self.model.figure_positions[owner].items()}

    def policy(self, x: np.ndarray, owner: int = 0) -> Policy:
        """One product's policy at x.

        Its times and prices are forced into order, since a solver may overstep t1 ≤ T and the
        like by its tolerance.
        """
        key = x.tobytes(), owner
        if key not in self._policies:
            self._policies[key] = self._policy(x, owner)
        return self._policies[key]

    @cached_property
    def _policies(self) -> dict[tuple[bytes, int], Policy]:
        return {}

    def _policy(self, x: np.ndarray, owner: int) -> Policy:
        model, value = self.model, self.value(x)
        figures = self.figures(x, owner)
        books = {name: figure for name, figure in figures.items() if not name.startswith(AS_BUILT)}
        length = float(x[model.products[owner].length])
        books["stockout_time"] = min(books["stockout_time"], length)

        phase_count = sum(name.startswith("start ") for name in books)
        starts = [books.pop(f"start {k}") for k in range(phase_count)]
        prices = [books.pop(f"price {k}") for k in range(phase_count)]
        starts = np.minimum(np.maximum.accumulate(starts), books["stockout_time"]).tolist()
        prices = np.minimum.accumulate(prices).tolist()
        phases = list(map(Phase, starts, prices))

        is_portfolio = (NO_PRODUCT, "profit_rate") in model.figures
        if model.is_profit and not is_portfolio:
            books["profit_rate"] = value  # The objective may have terms that `profit_rate` lacks.
        prefix = model.prefix_of(model.products[owner])
        added = ((model.names[at], float(x[at])) for at in model.added)
        variables = {name.removeprefix(prefix): v for name, v in added if name.startswith(prefix)}
        policy = policy_from(phases, length, books, model.sense * value, variables)
        return policy if self.search_boxes[owner].price_ceiling else policy.unpriced()
