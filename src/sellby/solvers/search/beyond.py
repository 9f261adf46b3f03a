"""Look outside the search box, on the model as it stands, for a better policy or for no optimum.

The box is derived from the scenario's numbers alone, and takes no account of an extension, an
objective or a constraint. So a sample reaches far past it, and IPOPT runs from the promising
points. A point that ends at or beyond an edge of the box is then followed outward, in geometric
strides, until the objective falls.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sellby.curves import CURVES
from sellby.errors import SellbyError
from sellby.features import PAPER, PAPERS_PROFIT, Feature
from sellby.fields.groups import with_role
from sellby.fields.traits import Role
from sellby.models.evaluation import exact_objective
from sellby.models.search_box import NEAR_EDGE
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.extent import Extent, Side, missing_limit
from sellby.solvers.nlp.problem import UNBOXED, Problem
from sellby.solvers.registry import find_solver
from sellby.solvers.search.break_even import nearest_to_profit
from sellby.solvers.search.multistart import Point, ascend, judge, optima
from sellby.solvers.search.repair import NEARLY, repaired
from sellby.solvers.search.sampling import (
    FEW_UNBOUNDED,
    SAMPLE,
    StartPoint,
    affordable,
    far_sample,
    sample_peaks,
)
from sellby.solvers.search.starts import MAX_PRODUCTS
from sellby.solvers.search.tree import Tree

PROBED = 1e6
"""How many times past each edge of the box the sample reaches."""

FAR = 1e4
"""A variable that has no bound is at an edge once it is this many times its initial value."""

POLE = 1e12
"""An objective this many times its typical value at the starts is taken to be near a pole."""

VAST = 1e100
"""An objective or an order of this size is about to overflow."""

STRIDE = 8.0
"""The factor by which each stride outward moves a variable."""

STRIDES_PAST = 6
"""The strides without a gain after which a variable is followed no further."""

MAX_STRIDES = 40
GAINS = 4
"""The strides outward that must gain, with no loss after them, to show that there is no optimum."""

MAX_BRANCHES = 40
MAX_FOLLOWED = 3
FEW_VALUES = 4
"""An added integer with at most this many values is probed at each of them."""

NAMED_FIRST = ("leftover", "length", "price", "marked price", "added", "implied")
"""Where several kinds of variable grow together, the message names the limit on the first."""

_WITH_OWN_BOX = {name for name, curve in CURVES.items() if curve.has_own_box}
_SPOILAGE_AND_WAITING = with_role(Role.STOCK) - {"display_effect", "salvage_value", "backlog_cost"}

UNPROBED = PAPER | _WITH_OWN_BOX | _SPOILAGE_AND_WAITING
"""The features that the box is derived for. With these alone, a better policy shows at its edge."""

FORESEEN = (
    UNPROBED
    | PAPERS_PROFIT
    | {Feature.RESTRICTED, "markdowns", Feature.ROUNDED_MARKDOWN, "backlog_cost", "salvage_value"}
)
"""With these features alone a small sample will do, and IPOPT runs only from better points."""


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


def look_beyond(tree: Tree, to_beat: float) -> list[Outside]:
    """Points outside the tree's box that beat `to_beat`. Integers may be relaxed at them."""
    floor = min(tree.root.model.floor, to_beat)
    ends = (point for run in tree.runs for point in run.points)
    known = {id(point): point for point in (*tree.policies, *ends)}.values()
    points = [p for p in known if p.value > floor and _is_at_an_edge(p)]
    if _is_worth_probing(tree):
        probes = map(_with_idle_price_lowered, _probes(tree, to_beat))
        points += [p for p in probes if p.value > floor and _is_at_an_edge(p)]
    found = []
    sound = (_with_exact_value(tree.case, point) for point in points if _has_sound_orders(point))
    for point in optima(point._replace(converged=True) for point in sound)[:MAX_FOLLOWED]:
        if not clock.is_up() and (outside := _follow_outward(tree.case, point)):
            found.append(outside)
    # The policy to beat may itself lie far along an unbounded direction, so a tie counts there.
    nearly = to_beat - 1e-6 * abs(to_beat)
    return [each for each in found if each.point.beats(nearly if each.unbounded else to_beat)]


def _is_worth_probing(tree: Tree) -> bool:
    """With no product there is no box, and only a few unbounded variables can be sampled afar."""
    if tree.root.model.products:
        return len(tree.root.model.products) <= MAX_PRODUCTS and not tree.case.features <= UNPROBED
    return 0 < len(tree.root.unbounded) <= FEW_UNBOUNDED


def at_a_pole(best: Point, trees: list[Tree]) -> Unbounded | None:
    """The pole that the best point approaches, if no run converged and its objective is vast."""
    problem, x = best.problem, best.x
    if best.converged or not abs(best.value) > POLE * usual_value(trees):
        return None
    slopes = np.abs(problem.model.graph.slopes(x, problem.p)[0] * x)
    at = int(np.nan_to_num(slopes).argmax())
    name = problem.model.names[at]
    pole = x[at]
    if slopes[at] < 1e3 * abs(best.value):  # The pole is at 0, or at infinity.
        if at not in problem.model.added or at in problem.unbounded:
            return Unbounded(f"more extreme values of {name}", f"give {name} bounds")
        lower, upper = (side[at] for side in problem.box)
        if not (lower <= 0 <= upper and abs(x[at]) < 1e-6 * (upper - lower)):
            return None
        pole = 0.0
    return Unbounded(
        f"closer values of {name} to {pole:.6g}", f"add a limit that keeps {name} away from it"
    )


def usual_value(trees: list[Tree]) -> float:
    """The median size of the objective over the starting points."""
    starts = ((tree.root, run.record.start_point) for tree in trees for run in tree.runs)
    values = [abs(root.value(np.array([*point.values()]))) for root, point in starts]
    return float(np.median([value for value in values if value > 0] or [np.inf]))


def _is_at_an_edge(point: Point) -> bool:
    """Whether the point is at an edge of the box, or has a value that is nearly 0 or vast."""
    model, x = point.problem.model, point.x
    is_nearly_0 = (x[model.added] > 0) & (x[model.added] < 1 / FAR)
    is_nearly_free = any(
        0 < x[at] < box.price_ceiling / FAR
        for product, box in zip(model.products, point.problem.search_boxes, strict=True)
        for at in product.prices
    )
    is_extreme = is_nearly_free or is_nearly_0.any() or _have_strayed(point.problem, x)
    return bool(any(point.edges) or is_extreme or _is_vast(point))


def _have_strayed(problem: Problem, x: np.ndarray) -> np.ndarray:
    """For each point, whether a variable that has no bound is far from its initial value."""
    model, free = problem.model, problem.unbounded
    return (np.abs(x[..., free]) > FAR * np.maximum(np.abs(model.initial[free]), 1)).any(axis=-1)


def _is_vast(point: Point) -> bool:
    """Whether the objective or an order is about to overflow, or is not a number."""
    return not all(amount < VAST for amount in (point.value, *_orders(point)))


def _has_sound_orders(point: Point) -> bool:
    """Whether no order is negative.

    Demand may be negative within the solver's tolerance. Far from the box, spoilage or a division
    by the order can turn that into a vast gain.
    """
    return not any(amount < 0 for amount in _orders(point))


def _with_exact_value(case: Case, point: Point) -> Point:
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


def _probes(tree: Tree, to_beat: float) -> Iterator[Point]:
    """IPOPT's end points in a far wider box, on each smooth piece and for each either-or choice."""
    case, seed, ipopt = tree.case, tree.solver.seed, find_solver("ipopt")
    is_foreseen = case.features <= FORESEEN
    threshold = to_beat if is_foreseen else min(tree.root.model.floor, to_beat)
    # A model of any other kind may well have a negative optimum.
    seeks_profit = Feature.GENERAL not in case.features or tree.root.model.is_profit
    size = affordable(tree.root, SAMPLE // 4 if is_foreseen else SAMPLE)
    sample = far_sample(case, tree.root, PROBED, size, seed)
    for problem in islice(_branches(replace(tree.root, stretch=PROBED)), MAX_BRANCHES):
        if clock.is_up():
            return
        x = problem.clip(sample)
        if is_foreseen and to_beat > -np.inf:
            # Constraints only take policies away, so a point that earns too little is no guide.
            values, _ = problem.model.graph.values.each(x, problem.p)
            x = x[_are_outside(problem, x) & (values[:, 0] > to_beat)]
            if not len(x):
                continue
        x, merit, distance = repaired(problem, x)
        order = np.lexsort([-merit, np.maximum(distance, NEARLY)])
        order = order[_are_outside(problem, x[order]) & np.isfinite(distance[order])]
        starts = []
        for at in order[:2]:
            is_feasible = distance[at] <= NEARLY
            if threshold == -np.inf or (is_feasible and problem.value(x[at]) > threshold):
                starts.append(StartPoint("far", x[at]))
        boxed = replace(problem, stretch=1.0)
        if not (is_foreseen or boxed.is_empty):
            starts += sample_peaks(case, boxed, 1, seed, size=48)
        for start in starts:
            yield from ascend(problem, start, ipopt).points
        if to_beat <= 0 and not is_foreseen and seeks_profit:
            unboxed = replace(problem, stretch=UNBOXED)
            nearest = nearest_to_profit(unboxed, x, seed)
            if nearest is not None and unboxed.value(nearest) > 0:
                yield from ascend(unboxed, StartPoint("far", nearest), ipopt).points


def _branches(problem: Problem) -> Iterator[Problem]:
    """Each smooth piece; then each piece with one few-valued integer fixed at one of its values."""
    pieces = []
    for piece in problem.pieces():
        pieces.append(piece)
        yield piece
    for piece in pieces:
        lower, upper = piece.implied
        for steps in piece.steps:
            first, last = (steps.position(side[steps.column]) for side in (lower, upper))
            if steps.column in piece.model.added and 0 < last - first < FEW_VALUES:
                for value in map(steps.value, range(round(first), round(last) + 1)):
                    branch = piece.within(steps.column, value, value)
                    if not branch.is_empty:
                        yield branch


def _are_outside(problem: Problem, x: np.ndarray) -> np.ndarray:
    """For each point, whether it lies outside the search box, or has a very low price."""
    outside = _have_strayed(problem, x)
    for product, box in zip(problem.model.products, problem.search_boxes, strict=True):
        price, length = x[:, product.price], x[:, product.length]
        outside |= (price > box.price_ceiling) | (price < box.price_ceiling / 100)
        outside |= (length < box.shortest_cycle) | (length > box.longest_cycle)
        outside |= (x[:, product.leftovers] > box.most_left).any(axis=1)
    return outside


def _with_idle_price_lowered(point: Point) -> Point:
    """The point with its prices brought back into the box, if that loses nothing.

    A price at which nothing is sold drifts up to its bound, and would pass for a point outside.
    """
    problem, x = point.problem, point.x.copy()
    for product, box in zip(problem.model.products, problem.search_boxes, strict=True):
        x[product.prices] = np.minimum(x[product.prices], box.price_ceiling / 2)
    lowered = None if (x == point.x).all() else judge(problem, problem.clip(x), point.converged)
    return lowered if lowered and not point.beats(lowered.value) else point


def _follow_outward(case: Case, point: Point) -> Outside | None:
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
        path = [p and _with_exact_value(case, p) for p in _outward_path(problem, point, side)]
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
        end = next(filter(_has_sound_orders, ends), None)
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
