"""Sample far past the search box, and run IPOPT from the promising points there."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from sellby.curves import CURVES
from sellby.features import PAPER, PAPERS_PROFIT, Feature
from sellby.fields.groups import with_role
from sellby.fields.traits import Role
from sellby.solvers import clock
from sellby.solvers.nlp.problem import UNBOXED, Problem
from sellby.solvers.registry import find_solver
from sellby.solvers.search.break_even import nearest_to_profit
from sellby.solvers.search.multistart import Point, ascend, judge
from sellby.solvers.search.outward import have_strayed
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

MAX_BRANCHES = 40
FEW_VALUES = 4
"""An added integer with at most this many values is probed at each of them."""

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


def far_points(tree: Tree, to_beat: float) -> Iterator[Point]:
    """The points that the probes reach. There are none if the box is known to hold the best."""
    if _is_worth_probing(tree):
        yield from map(_with_idle_price_lowered, _probes(tree, to_beat))


def _is_worth_probing(tree: Tree) -> bool:
    """With no product there is no box, and only a few unbounded variables can be sampled afar."""
    if tree.root.model.products:
        return len(tree.root.model.products) <= MAX_PRODUCTS and not tree.case.features <= UNPROBED
    return 0 < len(tree.root.unbounded) <= FEW_UNBOUNDED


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
    outside = have_strayed(problem, x)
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
