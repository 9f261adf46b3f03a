"""Follow a point at an edge of the search box outward, in geometric strides.

Either the objective falls, and the best point on the way is the result, or there is no optimum.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sellby.errors import SellbyError
from sellby.features import Feature
from sellby.models.evaluation import exact_objective
from sellby.models.search_box import NEAR_EDGE
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.extent import Extent, Side, missing_limit
from sellby.solvers.nlp.problem import UNBOXED, Problem
from sellby.solvers.registry import find_solver
from sellby.solvers.search.multistart import Point, ascend, optima
from sellby.solvers.search.repair import NEARLY
from sellby.solvers.search.sampling import (
    StartPoint,
)

FAR = 1e4
"""A variable that has no bound is at an edge once it is this many times its initial value."""

VAST = 1e100
"""An objective or an order of this size is about to overflow."""

STRIDE = 8.0
"""The factor by which each stride outward moves a variable."""

STRIDES_PAST = 6
"""The strides without a gain after which a variable is followed no further."""

MAX_STRIDES = 40
GAINS = 4
"""The strides outward that must gain, with no loss after them, to show that there is no optimum."""

NAMED_FIRST = ("leftover", "length", "price", "marked price", "added", "implied")
"""Where several kinds of variable grow together, the message names the limit on the first."""


class Unbounded(NamedTuple):
    """Why there is no finite optimum, in words.

    trend: what keeps improving the objective, such as "larger orders".
    advice: the limit to add, such as "set max_quantity".
    """

    trend: str
    advice: str


class Outside(NamedTuple):
    """A point outside the box. With `unbounded`, the objective keeps improving beyond it."""

    point: Point
    unbounded: Unbounded | None = None


def is_at_an_edge(point: Point) -> bool:
    """Whether the point is at an edge of the box, or has a value that is nearly 0 or vast."""
    model, x = point.problem.model, point.x
    is_nearly_0 = (x[model.added] > 0) & (x[model.added] < 1 / FAR)
    is_nearly_free = any(
        0 < x[at] < box.price_ceiling / FAR
        for product, box in zip(model.products, point.problem.search_boxes, strict=True)
        for at in product.prices
    )
    is_extreme = is_nearly_free or is_nearly_0.any() or have_strayed(point.problem, x)
    return bool(any(point.edges) or is_extreme or _is_vast(point))


def have_strayed(problem: Problem, x: np.ndarray) -> np.ndarray:
    """For each point, whether a variable that has no bound is far from its initial value."""
    model, free = problem.model, problem.unbounded
    return (np.abs(x[..., free]) > FAR * np.maximum(np.abs(model.initial[free]), 1)).any(axis=-1)


def _is_vast(point: Point) -> bool:
    """Whether the objective or an order is about to overflow, or is not a number."""
    return not all(amount < VAST for amount in (point.value, *_orders(point)))


def with_sound_orders(point: Point) -> Point | None:
    """The point with no negative order, or None if that takes more than a rounding of its prices.

    Demand may be negative within the solver's tolerance. Far from the box, spoilage or a division
    by the order can turn that into a vast gain.
    """
    if not any(amount < 0 for amount in _orders(point)):
        return point
    problem, x = point.problem, point.x.copy()
    x[problem.model.of_kind("price", "marked price")] *= 1 - 1e-14
    cheaper = point._replace(x=x, value=problem.value(x))
    return None if any(amount < 0 for amount in _orders(cheaper)) else cheaper


def with_exact_value(case: Case, point: Point) -> Point:
    """The point with a stated objective evaluated afresh, if the quadrature overstates it.

    Over a cycle far beyond the box, the nodes miss most of the demand.
    """
    scenario = case.scenario if len(case.scenarios) == 1 else None
    if not (scenario and scenario.objective) or case.features & {Feature.CHANGED, Feature.GENERAL}:
        return point
    policy, [box] = point.policy, case.search_boxes
    if policy.cycle_length <= box.longest_cycle or point.problem.model.added:
        return point
    try:
        exact = point.problem.model.sense * exact_objective(scenario, policy)
    except (SellbyError, ArithmeticError):
        return point
    return point._replace(value=exact) if point.value - exact > 1e-6 * abs(exact) else point


def _orders(point: Point) -> list[float]:
    owners = range(len(point.problem.model.products))
    return [point.problem.figures(point.x, owner)["order_quantity"] for owner in owners]


def follow_outward(case: Case, point: Point) -> Outside | None:
    """Follow each variable that is at an edge, to the best point or an unbounded direction."""
    problem = _unboxed(point)
    if problem.is_empty:
        return None
    extent = Extent.of(replace(problem, on_lattice=True), _reference_values(point), FAR)
    best = point
    kinds = [column.kind for column in problem.model.columns]
    for side in sorted(extent.sides, key=lambda side: NAMED_FIRST.index(kinds[side.column])):
        if not _has_reached(side, point.x[side.column]) or _has_no_effect(point, side.column):
            continue
        path = [p and with_exact_value(case, p) for p in _outward_path(problem, point, side)]
        top = max(filter(None, path), key=lambda p: p.value, default=None)
        if top is None:
            continue
        is_capped = side.column in problem.model.added and _ends_on_a_plateau(path)
        if side.is_open and _keeps_improving(path) and not is_capped:
            return Outside(top, Unbounded(*missing_limit(problem, side)))
        if top.beats(best.value):
            best = top
    if not _is_vast(best):
        return Outside(best) if extent.sides or problem.model.products else None
    for side in extent.sides:
        if side.is_open and _has_reached(side, best.x[side.column]):
            return Outside(best, Unbounded(*missing_limit(problem, side)))
    if not problem.model.products:  # An objective may be vast and yet have an optimum.
        return None
    return Outside(best, Unbounded("larger orders", "set max_quantity"))


def _unboxed(point: Point) -> Problem:
    """The point's smooth piece with no box, its bounded integers fixed and the others relaxed."""
    free = replace(point.problem, branches=(), on_lattice=False, stretch=UNBOXED)
    problem = free.piece_at(point.x)
    for steps in free.steps:
        is_bounded = np.isfinite(
            free.unboxed_bounds[1][steps.column] - free.unboxed_bounds[0][steps.column]
        )
        if is_bounded and steps.column in free.model.of_kind("added", "implied"):
            value = steps.value(round(steps.position(point.x[steps.column])))
            problem = problem.within(steps.column, value, value)
    return problem


def _reference_values(point: Point) -> np.ndarray:
    """The values from which the edges of variables with no bound are measured."""
    model, x = point.problem.model, point.x.copy()
    x[model.added] = np.maximum(np.abs(model.initial[model.added]), 1)
    x[model.of_kind("price", "marked price")] = 0.0
    return x


def _has_reached(side: Side, value: float) -> bool:
    """Whether a value is near or past the edge, be that away from 0 or towards it."""
    if side.edge * side.direction > 0:
        return value * side.direction >= abs(side.edge) / NEAR_EDGE
    return 0 < value <= side.edge * NEAR_EDGE and side.direction < 0


def _has_no_effect(point: Point, column: int) -> bool:
    """Whether the variable changes nothing, like the cycle's length when time costs nothing."""
    problem, x = point.problem, point.x
    rows, columns = problem.model.graph.jacobian_pattern
    rows = rows[columns == column]
    if column in problem.model.added:  # Such as a slack that only another objective would use.
        scaled = problem.scaled(x)
        values = scaled.constraints(scaled.start)
        slacks = np.minimum(values - scaled.row_lower, scaled.row_upper - values)
        rows = rows[~(slacks[rows] > NEARLY)]
    if len(rows):
        return False
    others = (_moved(problem, x, column, x[column] * factor) for factor in (STRIDE, STRIDE**-GAINS))
    changes = (abs(problem.value(other) - point.value) for other in others)
    return all(change <= 1e-13 * abs(point.value) for change in changes)


def _outward_path(problem: Problem, point: Point, side: Side) -> list[Point | None]:
    """The best policies with one variable fixed at the edge, and then ever farther out.

    The path stops at the variable's limit or, once it is past the point, at a stride that loses.
    None stands for a stride at which no policy was found.
    """
    factor = STRIDE if side.edge * side.direction > 0 else 1 / STRIDE
    ipopt = find_solver("ipopt")
    path: list[Point | None] = []
    value, x = side.edge, point.x
    strides_without_gain = 0
    while strides_without_gain < STRIDES_PAST and len(path) < MAX_STRIDES and not clock.is_up():
        fixed = problem.within(side.column, value, value)
        start = StartPoint("outward", _moved(problem, x, side.column, value))
        ends = [] if fixed.is_empty else optima(ascend(fixed, start, ipopt).points)
        if not (ends or fixed.is_empty) and side.column in problem.model.added:
            # The other variables may have to follow this one over many orders of magnitude.
            nearer = next((p.x for p in reversed(path) if p), problem.model.initial)
            start = StartPoint("outward", _moved(problem, nearer, side.column, value))
            ends = optima(ascend(fixed, start, ipopt).points)
        end = next(filter(None, map(with_sound_orders, ends)), None)
        highest = max((p.value for p in path if p), default=-np.inf)
        path.append(end)
        is_past_the_point = (value - point.x[side.column]) * side.direction > 0
        if is_past_the_point:
            if end is None or _is_below(end, highest) or _is_vast(end):
                break
            x = end.x
            strides_without_gain = 0 if end.beats(highest) else strides_without_gain + 1
            if len(path) > 1 and path[0] and not end.beats(path[0].value):
                break  # The objective has been constant since the edge.
        if value == side.limit:
            break
        value *= factor
        if (value - side.limit) * side.direction > 0:
            value = side.limit
    return path


def _moved(problem: Problem, x: np.ndarray, column: int, value: float) -> np.ndarray:
    """The point with one variable set, and those that scale with it, like ages, in proportion."""
    moved = x.copy()
    if x[column]:
        moved[np.equal(problem.model.scales, column)] *= value / x[column]
    moved[column] = value
    return moved


def _is_below(point: Point, value: float) -> bool:
    return value - point.value > 1e-8 * abs(value)


def _ends_on_a_plateau(path: list[Point | None]) -> bool:
    """Whether the gains stopped at once, as at a cap, instead of fading towards a supremum."""
    values = np.array([point.value for point in path if point])
    gains = np.diff(values) / np.maximum(np.abs(values[1:]), 1e-300)
    counted = np.flatnonzero(gains > 1e-9)
    return bool(len(counted) and counted[-1] < len(gains) - 1 and gains[counted[-1]] > 1e-5)


def _keeps_improving(path: list[Point | None]) -> bool:
    """Whether the objective rose often enough along the path, and was highest at its end."""
    last, values = path[-1], [point.value for point in path if point]
    if last is None or _is_below(last, max(values)):
        return False
    gains = np.diff(values) > 1e-9 * np.abs(values[1:])
    return bool(gains.sum() >= GAINS or (gains.any() and _is_vast(last)))
