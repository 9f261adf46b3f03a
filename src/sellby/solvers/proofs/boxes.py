"""Branch and bound over boxes, on one smooth problem. `docs/proof.md` has the argument."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import Ranges
from sellby.solvers.proofs import quadratic, ratios, relaxation
from sellby.solvers.proofs.floors import network_of
from sellby.solvers.proofs.taylor import Model

THIN = 1 / 16
"""A side narrower than this share of the box's widest is less likely to be chosen for a split.

The error that is attributed to so thin a side usually comes from the wider ones.
"""

BOXES_AT_ONCE = 256

STEP_TOLERANCE = 1e-9
"""A bound that misses a step by less than this, in relative terms, still includes that step."""


class Boxes(NamedTuple):
    """Boxes, one in each row of the arrays. No policy in a box does better than its `bound`."""

    lower: np.ndarray
    upper: np.ndarray
    bound: np.ndarray

    def take(self, which: np.ndarray) -> "Boxes":
        return Boxes(self.lower[which], self.upper[which], self.bound[which])

    def nonempty(self) -> "Boxes":
        """The boxes whose bounds do not cross by more than rounding error."""
        return self.take((self.lower <= self.upper + 1e-15 * np.abs(self.upper)).all(axis=1))


class Refinement(NamedTuple):
    """What one call of `Cover.refine` did. The arrays have a row for each box that stayed open.

    examined: the number of boxes that were bounded.
    points: a promising point in each box.
    excess: by how many times its own error each box's bound exceeds the target.
    """

    examined: int
    points: np.ndarray
    excess: np.ndarray


class _Linearisation(NamedTuple):
    """Enclosures of the objective, and then of each row. Arrays are by box and output.

    linear: the value at the centre and the coefficient of each ε; 0 unless `is_known`.
    error_shares: each variable's share of the `error`.
    ends: the least and the greatest value.
    is_undefined: by box, whether the model is undefined throughout it.
    models: the Taylor models that the enclosures come from, by output, entry and box.
    """

    linear: np.ndarray
    error_shares: np.ndarray
    error: np.ndarray
    ends: np.ndarray
    is_known: np.ndarray
    is_undefined: np.ndarray
    models: Model


class _LinearRows(NamedTuple):
    """The relaxed constraints a·ε ≤ b, one for each side of a row that some box may violate.

    outputs: the position of each constraint's row among the network's outputs.
    signs, limits: the constraint relaxes sign·row ≤ sign·limit.
    may_violate: by box and constraint, whether the box may violate it.
    """

    a: np.ndarray
    b: np.ndarray
    outputs: np.ndarray
    signs: np.ndarray
    limits: np.ndarray
    may_violate: np.ndarray


class _Examined(NamedTuple):
    """Boxes that have been narrowed and bounded, with what guides their splitting.

    points: the best vertex of each box's linear programme.
    bound_errors: by variable, its share of the error in the box's bound.
    row_errors: by variable, its largest error relative to the range of a row that may be violated.
    """

    boxes: Boxes
    points: np.ndarray
    bound_errors: np.ndarray
    row_errors: np.ndarray


class Cover:
    """The open boxes, which hold every policy of a problem that may beat a target.

    The target may rise from one call of `refine` to the next, but must never fall.

    continuous: the number of continuous variables that are not fixed.
    """

    def __init__(self, problem: Problem, near: np.ndarray, boxes: Sequence[Ranges]) -> None:
        """`near` is a policy that shows the size of each variable. `boxes` are the first ones."""
        self.problem = problem
        graph = problem.model.graph
        parts = [] if problem.model.is_profit else ratios.parts_of(graph.f)
        self.network = network_of(problem, casadi.vertcat(graph.f, graph.g, *parts))
        self._is_ratio, self._row_ranges = bool(parts), problem.row_ranges
        if self._is_ratio:  # Its row has no limit unless the denominator's sign is known.
            least = 0.0 if self.network.outputs.floors[-1, 0] >= 0 else -np.inf
            low, high = problem.row_ranges
            self._row_ranges = np.append(low, least), np.append(high, np.inf)
        self._has_objective = not graph.f.is_zero()
        lower, upper = self._rounded_to_steps(
            np.array([low for low, _ in boxes]), np.array([high for _, high in boxes])
        )
        self._units = _splitting_units(problem, near, lower.min(axis=0))
        self._stepped = [steps.column for steps in problem.steps]
        is_free = (lower < upper).any(axis=0)
        self.continuous = int(np.delete(is_free, self._stepped).sum())
        self.open = Boxes(lower, upper, np.full(len(lower), np.inf)).nonempty()

    @property
    def bound(self) -> float:
        """The highest bound of any open box."""
        return float(self.open.bound.max(initial=-np.inf))

    def refine(self, target: float, most: int) -> Refinement:
        """Narrow and split up to `most` of the boxes whose bounds are highest."""
        order = np.argsort(-self.open.bound, kind="stable")
        order = order[self.open.bound[order] > target]
        count = min(most, BOXES_AT_ONCE)
        taken, waiting = self.open.take(order[:count]), self.open.take(order[count:])

        boxes, points, bound_errors, row_errors = self._examine(taken, target)
        is_open = (boxes.lower <= boxes.upper).all(axis=1) & (boxes.bound > target)
        boxes, bound_errors = boxes.take(is_open), bound_errors[is_open]
        if self._has_objective:
            excess = (boxes.bound - target) / bound_errors.sum(axis=1)
        else:
            excess = 0 * boxes.bound
        halves = self._split(boxes, bound_errors, row_errors[is_open], excess)
        self.open = Boxes(*map(np.concatenate, zip(waiting, *halves, strict=True)))
        return Refinement(len(taken.bound), points[is_open], excess)

    def _examine(self, boxes: Boxes, target: float) -> _Examined:
        """Bound each box by its linear programme, and narrow it to what may beat the target."""
        found = self._linearise(boxes, target)
        rows = self._linear_rows(found)

        # The objective is at most intercept + slopes·ε. Multipliers add the rows to that bound.
        slopes = found.linear[:, 0, 1:]
        intercept = found.linear[:, 0, 0] + found.error[:, 0]
        intercept = np.where(found.is_known[:, 0], intercept, np.inf)
        multipliers, vertex = relaxation.multipliers(slopes, rows.a, rows.b)
        summed_a, summed_b = relaxation.combined(multipliers, rows.a, rows.b)
        bound = intercept + summed_b + np.abs(slopes - summed_a).sum(axis=1)
        height, tilt = _above_lagrangian(found, rows, multipliers)
        bound = np.fmin(bound, height + np.abs(tilt).sum(axis=1))
        bound = np.fmin(np.fmin(bound, found.ends[:, 0, 1]), boxes.bound)

        # Narrow by the rows, by their weighted sum, and by each plane having to beat the target.
        leads = np.minimum(np.column_stack([intercept + summed_b, height]) - target, 1e300)
        more_a = np.stack([summed_a, summed_a - slopes, -tilt], axis=1)
        least, most = relaxation.narrowed(
            np.concatenate([rows.a, more_a], axis=1),
            np.column_stack([rows.b, summed_b, leads]),
        )
        centre, radius = (boxes.lower + boxes.upper) / 2, (boxes.upper - boxes.lower) / 2
        margin = 1e-15 * (np.abs(centre) + radius)
        lower, upper = self._rounded_to_steps(
            np.fmax(boxes.lower, centre + radius * least - margin),
            np.fmin(boxes.upper, centre + radius * most + margin),
        )
        low, high = self._row_ranges
        violates = (found.ends[:, 1:, 0] > high) | (found.ends[:, 1:, 1] < low)
        is_empty = found.is_undefined | violates.any(axis=1) | (least > most).any(axis=1)

        row_shares = found.error_shares[:, rows.outputs]
        from_rows = np.einsum("br,brc->bc", multipliers, np.nan_to_num(row_shares))
        row_radii = np.abs(rows.a).sum(axis=2) + found.error[:, rows.outputs]
        relative = np.nan_to_num(row_shares / row_radii[..., None]) * rows.may_violate[..., None]
        return _Examined(
            Boxes(lower, upper, np.where(is_empty, -np.inf, bound)),
            points=np.clip(centre + radius * vertex, lower, upper),
            bound_errors=found.error_shares[:, 0] + from_rows,
            row_errors=relative.max(axis=1, initial=0.0),
        )

    def _linearise(self, boxes: Boxes, target: float) -> _Linearisation:
        models, is_undefined = self.network.models(boxes.lower.T, boxes.upper.T)
        if self._is_ratio:
            models = ratios.with_difference(models, target, self.network.rounding)
        linear, error_shares, ends = (part.transpose(2, 0, 1) for part in models.linearised())
        error = error_shares.sum(axis=2)
        is_known = np.isfinite(linear.sum(axis=2) + error)
        linear = np.where(is_known[..., None], linear, 0)
        return _Linearisation(linear, error_shares, error, ends, is_known, is_undefined, models)

    def _linear_rows(self, found: _Linearisation) -> _LinearRows:
        low, high = self._row_ranges
        # Sides are numbered with every row's upper side first, and then every row's lower side.
        may_violate = np.hstack([found.ends[:, 1:, 1] > high, found.ends[:, 1:, 0] < low])
        sides = np.flatnonzero(may_violate.any(axis=0))
        outputs = 1 + sides % max(len(low), 1)
        signs = np.where(sides < len(low), 1, -1)
        limits = np.concatenate([high, low])[sides]
        a = signs[:, None] * found.linear[:, outputs, 1:]
        b = signs * (limits - found.linear[:, outputs, 0]) + found.error[:, outputs]
        # A row of which nothing is known becomes 0 ≤ 1.
        b = np.where(found.is_known[:, outputs], b + relaxation.ROUNDING * np.abs(limits), 1)
        return _LinearRows(a, b, outputs, signs, limits, may_violate[:, sides])

    def _rounded_to_steps(self, lower: np.ndarray, upper: np.ndarray) -> Ranges:
        """The bounds, moved inward to whole steps. The arrays are changed in place."""
        for _, at, origin, stride in self.problem.steps:
            first = (lower[:, at] - origin) / stride
            last = (upper[:, at] - origin) / stride
            lower[:, at] = origin + stride * np.ceil(first - STEP_TOLERANCE * (1 + abs(first)))
            upper[:, at] = origin + stride * np.floor(last + STEP_TOLERANCE * (1 + abs(last)))
        return lower, upper

    def _split(
        self, boxes: Boxes, bound_errors: np.ndarray, row_errors: np.ndarray, excess: np.ndarray
    ) -> list[Boxes]:
        """The lower and the upper half of each box, cut across the variable with most error.

        If the bound is too high for its error to explain, a variable on steps is preferred.
        """
        low, high = np.arcsinh(boxes.lower / self._units), np.arcsinh(boxes.upper / self._units)
        widths = high - low
        relative_widths = widths / widths.max(axis=1, keepdims=True)
        error_shares = np.nan_to_num(bound_errors / bound_errors.sum(axis=1, keepdims=True))
        thinness_penalty = np.minimum(relative_widths / THIN, 1)
        scores = (error_shares + row_errors) * thinness_penalty + 0.1 * relative_widths
        scores[:, self._stepped] += np.where(excess > 3, 3, 0)[:, None]
        columns = np.where(widths > 0, np.nan_to_num(scores), -1).argmax(axis=1)

        chosen = np.arange(len(columns)), columns
        middles = np.sinh((low + high) / 2) * self._units
        cuts = np.clip(middles, boxes.lower, boxes.upper)[chosen]
        below, above = boxes.upper.copy(), boxes.lower.copy()
        below[chosen] = above[chosen] = cuts
        for _, at, origin, stride in self.problem.steps:
            is_cut = columns == at
            last_below = np.floor((cuts[is_cut] - origin) / stride + 1e-6)
            below[is_cut, at] = origin + stride * last_below
            above[is_cut, at] = origin + stride * (last_below + 1)
        return [boxes._replace(upper=below).nonempty(), boxes._replace(lower=above).nonempty()]


def _above_lagrangian(
    found: _Linearisation, rows: _LinearRows, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The intercept and slopes of a plane above the objective wherever the rows hold.

    It comes from the Taylor model of the Lagrangian, and so gains from concavity, which a linear
    enclosure counts as error. Where there is no such model, the intercept is infinite.
    """
    models, outputs = found.models, np.append(0, rows.outputs)
    if not models.has_pairs:
        return np.full(len(multipliers), np.inf), np.zeros((len(multipliers), models.count))
    weights = np.column_stack([np.ones(len(multipliers)), -multipliers * rows.signs])[..., None]
    terms, errors = (
        np.where(weights == 0, 0.0, weights * part[outputs].transpose(2, 0, 1))
        for part in (models.terms, models.error)
    )
    limits = multipliers * rows.signs * rows.limits
    sizes = np.abs(terms).sum(axis=(1, 2)) + np.abs(limits).sum(axis=1)
    rest = limits.sum(axis=1) + np.abs(errors).sum(axis=(1, 2)) + relaxation.ROUNDING * sizes
    is_known = (sizes < 1e150) & np.isfinite(rest)
    lagrangian = np.where(is_known[:, None], terms.sum(axis=1), 0.0)
    intercept, slopes = quadratic.plane_above(lagrangian, models.count)
    return np.where(is_known, intercept + rest, np.inf), slopes


def _splitting_units(problem: Problem, near: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Each variable's unit for a split, which is at the middle of arcsinh(x / unit).

    That is the arithmetic mean for values below the unit, and the geometric mean for those above.
    Cycles, and prices that come near a pole at 0, take their `least` value as their unit, so that
    they are always split geometrically.
    """
    units = problem.size(near)
    prices = problem.model.of_kind("price", "marked price")
    near_a_pole = [at for at in prices if 0 < least[at] < 0.01 * units[at]]
    geometric = [*problem.model.of_kind("length"), *near_a_pole]
    units[geometric] = least[geometric]
    return units
