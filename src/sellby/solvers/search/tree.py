"""The state of one branch and bound, and what makes a point of it a policy."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from sellby.result import BoundScope
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.propagation import Steps
from sellby.solvers.registry import Solver
from sellby.solvers.search.multistart import Point, Run, optima


class Node(NamedTuple):
    """A problem and its feasible points, best first. `promise` breaks ties between bounds."""

    problem: Problem
    points: list[Point]
    bound: float
    promise: float = 0.0

    @classmethod
    def of(cls, problem: Problem, points: Iterable[Point]) -> Self:
        ends = optima(points)
        return cls(problem, ends, ends[0].value if ends else -math.inf)


@dataclass
class Tree:
    """The search of one problem. Only `branching` and `nodes` change a tree, as they grow it.

    to_beat: the value below which a node is of no interest.
    any_will_do: whether to stop at the first feasible policy.
    no_markdown: the best point without a markdown, if an earlier search found it.
    known: points from an earlier search, which the root and each piece also start from.
    runs: the runs from fresh starts, at the root and on each piece.
    policies: the points found that meet every row and step.
    frontier: the nodes that were not split. Every policy lies in one of them.
    failures: what the solver said on nodes where it came to no conclusion.
    open_bound: what the unexplored nodes might still reach, if the search was cut short.
    upper_bound: what a global solver has proved.
    pieces: how many smooth pieces have been solved.
    enumerated: where every point was tried, if that was done in place of branching.
    """

    case: Case
    solver: Solver
    root: Problem
    to_beat: float
    any_will_do: bool = False
    no_markdown: Point | None = None
    known: Sequence[Point] = ()
    runs: list[Run] = field(default_factory=list)
    policies: list[Point] = field(default_factory=list)
    frontier: list[Node] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    open_bound: float | None = None
    upper_bound: float | None = None
    pieces: int = 0
    enumerated: BoundScope | None = None

    @property
    def best(self) -> Point | None:
        return next(iter(optima(self.policies)), None)


def is_policy(point: Point) -> bool:
    """Whether the point also meets the steps and rows that its problem relaxes."""
    return not missed_steps(point) and not point.problem.broken_rows(point.x)


def missed_steps(point: Point) -> list[Steps]:
    """The steps that the point is not on."""
    missed = []
    for steps in steps_in_use(point):
        # A vast coefficient may multiply the analyst's own integer, so that must be exact.
        is_whole = steps.stride.is_integer() and steps.origin.is_integer()
        tolerance = 0.0 if is_whole and steps.column in point.problem.model.added else 1e-10
        if not off_step(steps, point.x) <= tolerance:
            missed.append(steps)
    return missed


def steps_in_use(point: Point) -> list[Steps]:
    """The steps that apply at a point. The price of a markdown that lasts no time is exempt."""
    unused: list[int] = []
    for product in point.problem.model.products:
        lengths = np.diff(point.x[[*product.ages, product.end]])
        unused += itertools.compress(product.marked_prices, lengths <= 0)
    return [steps for steps in point.problem.steps if steps.column not in unused]


def off_step(steps: Steps, x: np.ndarray) -> float:
    """How far the point is from a step, as a share of its position."""
    position = steps.position(x[steps.column])
    return abs(position - round(position)) / max(abs(position), 1)
