"""The best policy whose prices and times lie on their steps, by branch and bound.

Each node is the same NLP with tighter bounds, so limits, constraints and extensions carry over.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import compress, count
from typing import NamedTuple

import numpy as np

from sellby.scenario import LATTICE, Scenario
from sellby.solvers.case import LENGTH, PRICE, Case, View
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.search.conflict import Conflict
from sellby.solvers.search.multistart import TIE, Point, Search
from sellby.solvers.search.sampling import Seed, sample_peaks

MAX_NODES = 3000
FRESH_STARTS = 6
ON_STEP = 1e-6
FAR = 0.02
"""A branch that moves a variable by more than this share may open a new basin."""


class Steps(NamedTuple):
    """The values origin + n·step, for whole n."""

    origin: float
    step: float

    def position(self, value: float) -> float:
        return (value - self.origin) / self.step

    def value(self, position: int) -> float:
        return float(f"{self.origin + position * self.step:.14g}")  # 4.99, not 4.989999999999999


class LatticeOptimum(NamedTuple):
    point: Point | None
    found_losses: bool
    """Whether policies were set aside for earning nothing, rather than for being infeasible."""
    open_bound: float | None
    """What the unexplored nodes might still earn, if the search was cut short."""


def steps_by_column(scenario: Scenario, view: View) -> dict[int, Steps]:
    steps: dict[int, Steps] = {}
    if scenario.time_step:
        steps |= dict.fromkeys([LENGTH, *view.times], Steps(0.0, scenario.time_step))
    if scenario.has_price_lattice:
        prices = Steps(scenario.price_ending or 0.0, scenario.price_step or 1.0)
        steps |= dict.fromkeys([PRICE, *view.marked_prices], prices)
    return steps


def best_on_lattice(case: Case, root: Search, to_beat: float = 0.0) -> LatticeOptimum:
    """`root` has solved the problem without the steps."""
    steps, order = steps_by_column(case.scenario, root.view), count()
    best, found_losses = None, False
    queue: list[tuple[float, int, Search]] = []

    def enqueue(node: Search) -> None:
        if node.points:
            heapq.heappush(queue, (-max(p.profit_rate for p in node.points), -next(order), node))

    enqueue(root)
    for _ in range(MAX_NODES):
        if not queue or -queue[0][0] <= to_beat * (1 + TIE):
            return LatticeOptimum(best, found_losses or bool(queue), None)
        node = heapq.heappop(queue)[2]
        top = max(node.points, key=lambda point: point.profit_rate)
        column = _furthest_off_step(node, steps, top.x)
        if column is None or best is None:  # Rounding gives an early policy to beat.
            rounded = _rounded(node, steps, top.x)
            found_losses |= rounded is not None
            if rounded is not None and rounded.profit_rate > to_beat * (1 + TIE):
                best, to_beat = rounded, rounded.profit_rate
        if column is not None:
            for child in _children(case, node, column, steps[column], top.x, to_beat):
                enqueue(child)
    return LatticeOptimum(best, True, -queue[0][0] if queue else None)


def _in_use(view: View, steps: dict[int, Steps], x: np.ndarray) -> list[int]:
    """The columns that must be on their steps: a markdown that lasts no time needs no price."""
    lengths = np.diff(x[[*view.times, LENGTH]]) if view.times else np.zeros(len(view.marked_prices))
    unused = list(compress(view.marked_prices, lengths <= 1e-9 * x[LENGTH]))
    return [column for column in steps if column not in unused]


def _furthest_off_step(node: Search, steps: dict[int, Steps], x: np.ndarray) -> int | None:
    size, distances = node.view.size(node.problem, x), {}
    for column in _in_use(node.view, steps, x):
        position = steps[column].position(x[column])
        if (off := abs(position - round(position))) > ON_STEP:
            distances[column] = off * steps[column].step / size[column]
    return max(distances, key=distances.__getitem__, default=None)


def _rounded(node: Search, steps: dict[int, Steps], x: np.ndarray) -> Point | None:
    """Fix the stepped variables at their nearest steps, and choose the rest anew."""
    problem = node.problem
    for column in _in_use(node.view, steps, x):
        value = steps[column].value(round(steps[column].position(x[column])))
        problem = problem.within(column, value, value)
    leaf = _solve_node(node, problem, [Seed("lattice", x)])
    return max(leaf.points, key=lambda point: point.profit_rate, default=None)


def _children(
    case: Case, node: Search, column: int, steps: Steps, x: np.ndarray, to_beat: float
) -> Iterator[Search]:
    below = math.floor(steps.position(x[column]))
    rivals = [point for point in node.optima()[1:] if point.profit_rate > to_beat]
    for lower, upper in ((-math.inf, steps.value(below)), (steps.value(below + 1), math.inf)):
        problem = _ordered(node.view, node.problem.within(column, lower, upper))
        if problem.is_empty:
            continue
        seeds = [Seed("lattice", start) for start in (x, *(point.x for point in rivals))]
        if abs(problem.clip(x)[column] - x[column]) > FAR * node.view.size(problem, x)[column]:
            seeds += sample_peaks(case, node.view, problem, FRESH_STARTS, node.seed)
        yield _solve_node(node, problem, seeds)


def _ordered(view: View, problem: Problem) -> Problem:
    """Pass bounds along t1 ≤ t2 ≤ … ≤ T, so that a node with no interior has fixed variables."""
    columns = [*view.times, LENGTH]
    lower = np.maximum.accumulate(problem.box[0][columns])
    upper = np.minimum.accumulate(problem.box[1][columns][::-1])[::-1]
    for column, low, high in zip(columns, lower, upper, strict=True):
        if low > problem.box[0][column] or high < problem.box[1][column]:
            problem = problem.within(column, low, high)
    return problem


def _solve_node(parent: Search, problem: Problem, seeds: list[Seed]) -> Search:
    node = Search(parent.view, _ordered(parent.view, problem), parent.solver, parent.seed)
    return node if node.problem.is_empty else node.run_all(seeds)


def lattice_conflict(case: Case, root: Search) -> Conflict:
    """What leaves no room on the lattice. It is proved where the range of p or T holds no step."""
    given = [name for name in LATTICE if getattr(case.scenario, name) is not None]
    steps = steps_by_column(case.scenario, root.view)
    for column, prefix in ((PRICE, "price"), (LENGTH, "time")):
        lower, upper = (side[column] for side in root.problem.box)
        if column not in steps:
            continue
        first_step = math.ceil(steps[column].position(lower) - ON_STEP)
        if first_step > steps[column].position(upper) + ON_STEP:
            bounds = [bound for bound in root.problem.bounds if bound.column == column]
            ends = [case.name(b.source) for b in bounds if b.lower == lower or b.upper == upper]
            own = [name for name in given if name.startswith(prefix)]
            return Conflict((*own, *filter(None, ends)), proved=True)
    return Conflict((*given, *case.constraints(root.problem)), proved=False)
