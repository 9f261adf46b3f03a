"""One branch and bound for all that is discrete: switches, integers, and price and time steps.

Each node is the same NLP, on one side of some switches and with tighter bounds, so limits,
constraints and extensions carry over. Its bound is the best that the solver finds there, with the
integers relaxed and the loose rows left out. While the objective has a switch there is no bound.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from sellby.features import PORTFOLIO
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.propagation import Steps
from sellby.solvers.registry import Solver, find_solver
from sellby.solvers.search import hills, starts
from sellby.solvers.search.enumeration import enumerated
from sellby.solvers.search.multistart import Point, Run, ascend, ascend_all, judge, optima
from sellby.solvers.search.sampling import NEARLY, StartPoint, regimes_of, sample_peaks

MAX_NODES = 3000
MAX_PIECES = 400
LATE_NODES = 20
PIECE_STARTS = 3
FRESH_STARTS = 6
ON_STEP = 1e-6
FAR = 0.02
"""A branch that moves a variable by more than this share may open a new basin."""


class Node(NamedTuple):
    """A problem and the feasible ends of its runs, best first. `promise` orders equal bounds."""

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
    """The search of one problem. Only the functions of this module change a tree, as they grow it.

    to_beat: the value below which a node is of no interest.
    known: points from an earlier search, which the root and each piece also start from.
    runs: those made from fresh starts, at the root and on each piece.
    policies: the points found that meet every row and step.
    frontier: the nodes that were not split. Every policy lies in one of them.
    failures: what the solver said on nodes where it came to no conclusion.
    open_bound: what the unexplored nodes might still reach, if the search was cut short.
    upper_bound: what a global solver has proved.
    is_enumerated: whether every point of the box was tried, in place of branching.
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
    is_enumerated: bool = False

    @property
    def best(self) -> Point | None:
        return next(iter(optima(self.policies)), None)


def search(
    case: Case,
    problem: Problem,
    solver: Solver,
    to_beat: float,
    any_will_do: bool = False,
    no_markdown: Point | None = None,
    known: Sequence[Point] = (),
) -> Tree:
    """Find the best policy that beats `to_beat`, or with `any_will_do` the first.

    `no_markdown` is the best policy without one, which then need not be found again.
    """
    tree = Tree(case, solver, problem.settled(), to_beat, any_will_do, no_markdown, known)
    return _grown(tree, [_afresh(tree, tree.root, [], is_bounded=False)])


def resumed(tree: Tree, start: StartPoint, solver: Solver) -> Tree:
    """The search with one more start at its root. It goes on only if that finds a higher peak."""
    if tree.root.model.objective_switches or tree.root.is_empty:
        return tree
    earlier = [p for run in tree.runs for p in run.points if p.problem is tree.root]
    run = ascend(tree.root, start, solver)
    tree = replace(
        tree, runs=[*tree.runs, run], policies=[*tree.policies], failures=[*tree.failures]
    )
    node = Node.of(tree.root, [*earlier, *run.points])
    if node.points and node.points[0].beats(Node.of(tree.root, earlier).bound):
        return _grown(replace(tree, frontier=[]), [node])
    _admit(tree, node)
    return tree


def on_lattice(tree: Tree, to_beat: float) -> Tree:
    """The search carried on from its frontier, now with prices and times on their steps."""
    root = replace(tree.root, on_lattice=True)
    if not root.is_empty and (points := enumerated(root)) is not None:
        return replace(
            tree,
            to_beat=max([to_beat, *(point.value for point in points)]),
            policies=points,
            frontier=[Node.of(root, points)] if points else [],
            open_bound=None,
            failures=[],
            is_enumerated=True,
        )
    nodes = []
    for node in tree.frontier:
        problem = replace(node.problem, on_lattice=True)
        points = [point._replace(problem=problem) for point in node.points]
        nodes += [] if problem.is_empty else [node._replace(problem=problem, points=points)]
    stepped = replace(tree, to_beat=to_beat, policies=[], frontier=[], open_bound=None)
    return _grown(replace(stepped, runs=[*tree.runs], failures=[*tree.failures]), nodes)


def _grown(tree: Tree, nodes: list[Node]) -> Tree:
    queue: list[tuple[float, float, int, Node]] = []
    order, late_turns = itertools.count(), 0
    for turn in range(MAX_NODES + 1):
        for node in nodes:
            _admit(tree, node)
            if node.bound > -math.inf:
                heapq.heappush(queue, (-node.bound, -node.promise, -next(order), node))
        if not queue or (tree.any_will_do and tree.policies):
            break
        node = queue[0][-1]
        if node.points and not node.points[0].beats(tree.to_beat):
            break
        # Past the time limit a few nodes more may still give a first policy to return.
        is_late = (tree.policies or late_turns >= LATE_NODES) and clock.is_up()
        late_turns += clock.seconds_left() <= 0
        if turn == MAX_NODES or tree.pieces >= MAX_PIECES or is_late:
            tree.open_bound = node.bound
            break
        heapq.heappop(queue)
        nodes = _children(tree, node)
    tree.frontier += [entry[-1] for entry in queue]
    return tree


def _admit(tree: Tree, node: Node) -> None:
    for point in node.points:
        if is_policy(point) and not any(point is known for known in tree.policies):
            tree.policies.append(point)
            tree.to_beat = max(tree.to_beat, point.value)


def is_policy(point: Point) -> bool:
    """Whether the point meets what its problem relaxes, too."""
    return not missed_steps(point) and not point.problem.broken_rows(point.x)


def missed_steps(point: Point) -> list[Steps]:
    return [steps for steps in _in_use(point) if not _off(steps, point.x) < 1e-10]


def _children(tree: Tree, node: Node) -> list[Node]:
    problem, model = node.problem, node.problem.model
    switches = model.objective_switches
    if not switches and (broken := problem.broken_rows(node.points[0].x)):
        switches = model.switches_in(broken[0].body)
    if switches:
        pieces = [problem.piece({switches[0]: side}).settled() for side in (True, False)]
        return [_afresh(tree, piece, node.points, node.bound < math.inf) for piece in pieces]

    top, size = node.points[0], problem.size(node.points[0].x)
    steps = max(
        _in_use(top),
        key=lambda s: (
            _off(s, top.x) * max(abs(s.position(top.x[s.column])), 1) * s.stride / size[s.column]
        ),
    )
    position = steps.position(top.x[steps.column])
    if abs(position - round(position)) <= ON_STEP or not tree.policies:
        _admit(tree, whole := rounded(tree, top))  # It gives an early policy to beat.
        if whole.points and is_policy(whole.points[0]) and not top.beats(whole.bound):
            tree.frontier.append(node)
            return []
    ranges = [(-math.inf, math.floor(position)), (math.floor(position) + 1, math.inf)]
    if abs(position - (nearest := round(position))) <= ON_STEP:  # Even that little matters.
        ranges = [(-math.inf, nearest - 1), (nearest, nearest), (nearest + 1, math.inf)]
    narrower = (problem.within(steps.column, *map(steps.value, ends)) for ends in ranges)
    return [_nearby(tree, child, node, steps.column) for child in narrower]


def _afresh(tree: Tree, problem: Problem, known: list[Point], is_bounded: bool) -> Node:
    """Solve a root or a new piece from starts of its own."""
    case, solver = tree.case, tree.solver
    if problem.is_empty:
        return Node.of(problem, [])
    if problem.model.objective_switches:
        return _unbounded(tree, problem)
    is_root, asked = problem is tree.root, solver.profile.starts
    is_free = is_root and not (asked or tree.any_will_do or solver.backend.is_global)
    is_gentle = is_free and not solver.lists_rivals and hills.has_plain_hills(case, problem)
    tree.pieces += 1
    if tree.any_will_do:
        points = sample_peaks(case, problem, FRESH_STARTS, solver.seed)
        if sampled := [p for start in points if (p := judge(problem, start.x, converged=True))]:
            return Node.of(problem, sampled)
    elif is_root or asked:
        points = starts.starting_points(case, problem, asked, solver.seed, is_gentle)
    else:
        count = PIECE_STARTS * len(regimes_of(problem)) + 1
        points = sample_peaks(case, problem, count, solver.seed, size=192)
    points += [StartPoint("parent", p.x) for p in known[:2]]
    earlier = [starts.start_at(problem.model, "known", p.problem.named(p.x)) for p in tree.known]
    points = [*earlier, *points]
    if PORTFOLIO in case.features:  # Its variables were set to what each product would do alone.
        points.insert(0, StartPoint("alone", problem.model.resting))
    if is_gentle:
        points = starts.with_known_top(problem, points, tree.no_markdown)
        runs = hills.ascend_each_hill(problem, points, solver)
    else:
        runs = ascend_all(problem, points, solver, give_up=not is_root or tree.any_will_do)
    if case.additions and not (asked or tree.any_will_do or solver.backend.is_global):
        runs += _escapes(tree, problem, runs)
    tree.runs += runs
    if not is_bounded:
        proved = [run.upper_bound for run in runs if run.upper_bound is not None]
        tree.upper_bound = max([*proved, *filter(None, [tree.upper_bound])], default=None)
    return _concluded(tree, problem, runs)


def _unbounded(tree: Tree, problem: Problem) -> Node:
    """A node whose objective is not yet smooth. It must be split, unless it is infeasible."""
    points = sample_peaks(tree.case, problem, 3, tree.solver.seed, size=48)
    scaled = [problem.scaled(start.x) for start in points]
    values = [
        problem.value(s.x)
        for s, z in zip(points, scaled, strict=True)
        if z.violation(z.start) < 10 * NEARLY
    ]
    if not values:
        runs = ascend_all(
            problem, sample_peaks(tree.case, problem, 3, tree.solver.seed), find_solver("ipopt")
        )
        if all(run.settled and not run.points for run in runs):
            return Node.of(problem, [])
    return Node(problem, [], math.inf, max(values, default=-math.inf))


def _escapes(tree: Tree, problem: Problem, runs: list[Run]) -> list[Run]:
    """More runs, for as long as the best point is a saddle or wastes a markdown, and they gain."""
    more: list[Run] = []
    value = tree.to_beat - 0.05 * abs(tree.to_beat)
    for _ in range(len(problem.model.of_kind("age")) + 1):
        ends = optima(point for run in (*runs, *more) for point in run.points)
        if not ends or ends[0].value <= value + 1e-7 * abs(ends[0].value):
            break
        value = ends[0].value
        more += ascend_all(problem, starts.ways_out(problem, ends[0].x), tree.solver)
    return more


def _nearby(tree: Tree, problem: Problem, parent: Node, column: int) -> Node:
    """Solve a node from its parent's peaks, and from fresh starts if the branch moved it far."""
    if problem.is_empty:
        return Node.of(problem, [])
    top, *rivals = parent.points
    points = [
        StartPoint("branch", p.x) for p in (top, *rivals) if p is top or p.value > tree.to_beat
    ]
    if abs(problem.clip(top.x)[column] - top.x[column]) > FAR * problem.size(top.x)[column]:
        points += sample_peaks(tree.case, problem, PIECE_STARTS, tree.solver.seed, size=48)
    runs = ascend_all(problem, points, tree.solver, give_up=True)
    if len(problem.model.products) > 1 and not problem.on_lattice:
        runs += _escapes(tree, problem, runs)
    return _concluded(tree, problem, runs)


def rounded(tree: Tree, point: Point) -> Node:
    """Fix the stepped variables at their nearest steps, and choose the rest anew."""
    problem = point.problem
    for steps in _in_use(point):
        value = steps.value(round(steps.position(point.x[steps.column])))
        problem = problem.within(steps.column, value, value)
    runs = ascend_all(problem, [StartPoint("rounded", point.x)], tree.solver)
    return Node.of(problem, [point for run in runs for point in run.points])


def _concluded(tree: Tree, problem: Problem, runs: list[Run]) -> Node:
    node = Node.of(problem, [point for run in runs for point in run.points])
    is_broken = all(run.record.end_point is None for run in runs)
    if not any(run.settled for run in runs) and (node.points or is_broken or problem is tree.root):
        tree.failures += [run.record.status for run in runs]
    return node


def _in_use(point: Point) -> list[Steps]:
    """The steps that must be kept to: a markdown that lasts no time needs no price."""
    unused: list[int] = []
    for product in point.problem.model.products:
        lengths = np.diff(point.x[[*product.ages, product.end]])
        unused += itertools.compress(product.marked_prices, lengths <= 0)
    return [steps for steps in point.problem.steps if steps.column not in unused]


def _off(steps: Steps, x: np.ndarray) -> float:
    """How far the point is from a step, as a share of its position."""
    position = steps.position(x[steps.column])
    return abs(position - round(position)) / max(abs(position), 1)
