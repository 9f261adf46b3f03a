"""The best policy whose prices and times lie on their steps, by branch and bound.

Each node is the same NLP with tighter bounds, so limits, constraints and extensions carry over.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import compress, count
from typing import NamedTuple

import numpy as np

from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem, Steps
from sellby.solvers.registry import Solver
from sellby.solvers.search.multistart import Point, ascend_all, optima
from sellby.solvers.search.sampling import StartPoint, sample_peaks

MAX_NODES = 3000
FRESH_STARTS = 6
ON_STEP = 1e-6
FAR = 0.02
"""A branch that moves a variable by more than this share may open a new basin."""

Node = list[Point]
"""The feasible ends of the runs on one problem, best first."""


class Branched(NamedTuple):
    point: Point | None
    found_losses: bool
    """Whether policies were set aside for earning nothing, rather than for being infeasible."""
    open_bound: float | None
    """What the unexplored nodes might still earn, if the search was cut short."""


def branch_and_bound(case: Case, root: Node, solver: Solver, to_beat: float = 0.0) -> Branched:
    """`root` has solved the problem without the steps."""
    best, found_losses, order = None, False, count()
    queue: list[tuple[float, int, Node]] = []

    def enqueue(node: Node) -> None:
        if node:
            heapq.heappush(queue, (-node[0].value, -next(order), node))

    enqueue(root)
    for _ in range(MAX_NODES):
        if not queue or not queue[0][2][0].beats(to_beat):
            return Branched(best, found_losses or bool(queue), None)
        node = heapq.heappop(queue)[2]
        steps = _furthest_off_step(node[0])
        if steps is None or best is None:  # Rounding gives an early policy to beat.
            for rounded in _rounded(node[0], solver)[:1]:
                found_losses = True
                if rounded.beats(to_beat):
                    best, to_beat = rounded, rounded.value
        if steps is not None:
            for child in _children(case, node, steps, solver, to_beat):
                enqueue(child)
    return Branched(best, True, -queue[0][0] if queue else None)


def _in_use(point: Point) -> list[Steps]:
    """The steps that must be kept to: a markdown that lasts no time needs no price."""
    model, x = point.problem.model, point.x
    lengths = np.diff(x[[*model.ages, model.length]]) if model.ages else 0 * x
    unused = list(compress(model.marked_prices, lengths <= 1e-9 * x[model.length]))
    return [steps for steps in point.problem.steps if steps.column not in unused]


def _furthest_off_step(point: Point) -> Steps | None:
    size, distances = point.problem.size(point.x), {}
    for steps in _in_use(point):
        position = steps.position(point.x[steps.column])
        if (off := abs(position - round(position))) > ON_STEP:
            distances[steps] = off * steps.stride / size[steps.column]
    return max(distances, key=distances.__getitem__, default=None)


def _rounded(point: Point, solver: Solver) -> Node:
    """Fix the stepped variables at their nearest steps, and choose the rest anew."""
    problem = point.problem
    for steps in _in_use(point):
        value = steps.value(round(steps.position(point.x[steps.column])))
        problem = problem.within(steps.column, value, value)
    return _solved(_ordered(problem), [StartPoint("lattice", point.x)], solver)


def _children(
    case: Case, node: Node, steps: Steps, solver: Solver, to_beat: float
) -> Iterator[Node]:
    parent, x, column = node[0].problem, node[0].x, steps.column
    below = math.floor(steps.position(x[column]))
    rivals = [point.x for point in optima(node)[1:] if point.value > to_beat]
    for lower, upper in ((-math.inf, steps.value(below)), (steps.value(below + 1), math.inf)):
        problem = _ordered(parent.within(column, lower, upper))
        if problem.is_empty:
            continue
        starts = [StartPoint("lattice", start) for start in (x, *rivals)]
        if abs(problem.clip(x)[column] - x[column]) > FAR * problem.size(x)[column]:
            starts += sample_peaks(case, problem, FRESH_STARTS, solver.seed)
        yield _solved(problem, starts, solver)


def _ordered(problem: Problem) -> Problem:
    """Pass bounds along t1 ≤ t2 ≤ … ≤ T, so that a node with no interior has fixed variables."""
    columns = [*problem.model.ages, problem.model.length]
    lower = np.maximum.accumulate(problem.box[0][columns])
    upper = np.minimum.accumulate(problem.box[1][columns][::-1])[::-1]
    for column, low, high in zip(columns, lower, upper, strict=True):
        if low > problem.box[0][column] or high < problem.box[1][column]:
            problem = problem.within(column, low, high)
    return problem


def _solved(problem: Problem, starts: list[StartPoint], solver: Solver) -> Node:
    points = (run.point for run in ascend_all(problem, starts, solver) if run.point)
    return sorted(points, key=lambda point: -point.value)
