"""One branch and bound for all that is discrete: switches, integers, and price and time steps.

Each node is the same NLP, on one side of some switches and with tighter bounds, so limits,
constraints and extensions carry over. Its bound is the best that the solver finds there, with the
integers relaxed and the rows that depend on an undecided switch left out. While the objective
depends on an undecided switch, a node has no bound.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from sellby.features import Feature
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.propagation import Steps
from sellby.solvers.registry import Solver, find_solver
from sellby.solvers.search import basins, starts
from sellby.solvers.search.enumeration import enumerated
from sellby.solvers.search.multistart import Point, Run, ascend, ascend_all, judge, optima
from sellby.solvers.search.sampling import NEARLY, StartPoint, regimes_of, sample_peaks

MAX_NODES = 3000
MAX_PIECES = 400
LATE_NODES = 20
"""How many more nodes may be split after the time limit, while there is no policy to return."""

PIECE_STARTS = 3
"""The starts for each regime of a smooth piece."""

FEASIBILITY_STARTS = 6
"""The starts of a search that only asks whether any policy exists."""

ON_STEP = 1e-6
"""A variable within this share of a stride from a step is taken to be on that step."""

FAR = 0.02
"""A branch that moves a variable by more than this share may open a new basin."""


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
    """The search of one problem. Only the functions of this module change a tree, as they grow it.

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

    `no_markdown` is the best policy without a markdown, which then need not be found again.
    """
    tree = Tree(case, solver, problem.settled(), to_beat, any_will_do, no_markdown, known)
    return _grown(tree, [_solve_afresh(tree, tree.root, [], has_bounded_parent=False)])


def resumed(tree: Tree, start: StartPoint, solver: Solver) -> Tree:
    """The search with one more start at its root. Branching resumes if that does better."""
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
    """The search continued from its frontier, now with prices and times on their steps."""
    root = replace(tree.root, on_lattice=True)
    points = None if root.is_empty else enumerated(root)
    if points is not None:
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
        if not problem.is_empty:
            nodes.append(node._replace(problem=problem, points=points))
    stepped = replace(tree, to_beat=to_beat, policies=[], frontier=[], open_bound=None)
    return _grown(replace(stepped, runs=[*tree.runs], failures=[*tree.failures]), nodes)


def _grown(tree: Tree, nodes: list[Node]) -> Tree:
    """Add the nodes, then split the one with the highest bound until none can beat `to_beat`."""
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
        if clock.seconds_left() <= 0:
            late_turns += 1
        if turn == MAX_NODES or tree.pieces >= MAX_PIECES or is_late:
            tree.open_bound = node.bound
            break
        heapq.heappop(queue)
        nodes = _children(tree, node)
    tree.frontier += [entry[-1] for entry in queue]
    return tree


def _admit(tree: Tree, node: Node) -> None:
    """Record the node's points that are policies, and raise `to_beat` to match."""
    for point in node.points:
        if is_policy(point) and not any(point is known for known in tree.policies):
            tree.policies.append(point)
            tree.to_beat = max(tree.to_beat, point.value)


def is_policy(point: Point) -> bool:
    """Whether the point also meets the steps and rows that its problem relaxes."""
    return not missed_steps(point) and not point.problem.broken_rows(point.x)


def missed_steps(point: Point) -> list[Steps]:
    """The steps that the point is not on."""
    missed = []
    for steps in _steps_in_use(point):
        # A vast coefficient may multiply the analyst's own integer, so that must be exact.
        is_whole = steps.stride.is_integer() and steps.origin.is_integer()
        tolerance = 0.0 if is_whole and steps.column in point.problem.model.added else 1e-10
        if not _off_step(steps, point.x) <= tolerance:
            missed.append(steps)
    return missed


def _children(tree: Tree, node: Node) -> list[Node]:
    """Branch on a switch in the objective, or else on one in a broken row, or else on a step."""
    problem, model = node.problem, node.problem.model
    switches = model.objective_switches
    if not switches and (broken := problem.broken_rows(node.points[0].x)):
        switches = model.switches_in(broken[0].body)
    if not switches:
        return _branch_on_step(tree, node)
    pieces = [problem.piece({switches[0]: side}).settled() for side in (True, False)]
    return [_solve_afresh(tree, piece, node.points, node.bound < math.inf) for piece in pieces]


def _branch_on_step(tree: Tree, node: Node) -> list[Node]:
    """Branch on the variable that is farthest from a step, relative to its size."""
    problem, best = node.problem, node.points[0]
    size = problem.size(best.x)

    def relative_distance(steps: Steps) -> float:
        position = steps.position(best.x[steps.column])
        strides = _off_step(steps, best.x) * max(abs(position), 1)
        return strides * steps.stride / size[steps.column]

    steps = max(_steps_in_use(best), key=relative_distance)
    position = steps.position(best.x[steps.column])
    nearest = round(position)
    is_nearly_on_step = abs(position - nearest) <= ON_STEP
    if is_nearly_on_step or not tree.policies:
        whole = rounded(tree, best)  # Rounding gives an early policy to beat.
        _admit(tree, whole)
        if whole.points and is_policy(whole.points[0]) and not best.beats(whole.bound):
            tree.frontier.append(node)
            return []
    if is_nearly_on_step:  # Even so slight a rounding lost something, so the step is a branch too.
        ranges = [(-math.inf, nearest - 1), (nearest, nearest), (nearest + 1, math.inf)]
    else:
        ranges = [(-math.inf, math.floor(position)), (math.floor(position) + 1, math.inf)]
    children = []
    for low, high in ranges:
        child = problem.within(steps.column, steps.value(low), steps.value(high))
        children.append(_solve_from_parent(tree, child, node, steps.column))
    return children


def _solve_afresh(
    tree: Tree, problem: Problem, parent_points: list[Point], has_bounded_parent: bool
) -> Node:
    """Solve a root or a new piece from starts of its own."""
    case, solver = tree.case, tree.solver
    if problem.is_empty:
        return Node.of(problem, [])
    if problem.model.objective_switches:
        return _node_without_bound(tree, problem)
    is_root, asked = problem is tree.root, solver.profile.starts
    may_choose_starts = not (asked or tree.any_will_do or solver.backend.is_global)
    is_gentle = (
        is_root
        and may_choose_starts
        and not solver.lists_rivals
        and basins.has_plain_basins(case, problem)
    )
    tree.pieces += 1
    if tree.any_will_do:
        points = sample_peaks(case, problem, FEASIBILITY_STARTS, solver.seed)
        judged = [judge(problem, start.x, converged=True) for start in points]
        if feasible := [point for point in judged if point]:
            return Node.of(problem, feasible)
    elif is_root or asked:
        points = starts.starting_points(case, problem, asked, solver.seed, is_gentle)
    else:
        count = PIECE_STARTS * len(regimes_of(problem)) + 1
        points = sample_peaks(case, problem, count, solver.seed, size=192)
    points += [StartPoint("parent", p.x) for p in parent_points[:2]]
    earlier = [starts.start_at(problem.model, "known", p.problem.named(p.x)) for p in tree.known]
    points = [*earlier, *points]
    if Feature.GENERAL in case.features:
        # Its variables hold their author's values, or what each product would do alone.
        points.insert(0, StartPoint("initial", problem.model.initial))
    if is_gentle:
        points = starts.with_known_optimum(problem, points, tree.no_markdown)
        runs = basins.ascend_each_basin(problem, points, solver)
    else:
        runs = ascend_all(problem, points, solver, give_up=not is_root or tree.any_will_do)
    if case.additions and may_choose_starts:
        runs += _escapes(tree, problem, runs)
    tree.runs += runs
    if not has_bounded_parent:
        proved = [run.upper_bound for run in runs if run.upper_bound is not None]
        if tree.upper_bound:
            proved.append(tree.upper_bound)
        tree.upper_bound = max(proved, default=None)
    return _node_from_runs(tree, problem, runs)


def _node_without_bound(tree: Tree, problem: Problem) -> Node:
    """A node whose objective is not yet smooth. It must be split, unless it is infeasible."""
    values = []
    for start in sample_peaks(tree.case, problem, 3, tree.solver.seed, size=48):
        scaled = problem.scaled(start.x)
        if scaled.violation(scaled.start) < 10 * NEARLY:
            values.append(problem.value(start.x))
    if not values:
        runs = ascend_all(
            problem, sample_peaks(tree.case, problem, 3, tree.solver.seed), find_solver("ipopt")
        )
        if all(run.settled and not run.points for run in runs):
            return Node.of(problem, [])
    return Node(problem, [], math.inf, max(values, default=-math.inf))


def _escapes(tree: Tree, problem: Problem, runs: list[Run]) -> list[Run]:
    """More runs from the best point's `escape_starts`, for as long as they improve on it."""
    more: list[Run] = []
    value = tree.to_beat - 0.05 * abs(tree.to_beat)
    for _ in range(len(problem.model.of_kind("age")) + 1):
        ends = optima(point for run in (*runs, *more) for point in run.points)
        if not ends or ends[0].value <= value + 1e-7 * abs(ends[0].value):
            break
        value = ends[0].value
        more += ascend_all(problem, starts.escape_starts(problem, ends[0].x), tree.solver)
    return more


def _solve_from_parent(tree: Tree, problem: Problem, parent: Node, column: int) -> Node:
    """Solve a node from its parent's optima, and from fresh starts if the branch moved it far."""
    if problem.is_empty:
        return Node.of(problem, [])
    best, *others = parent.points
    promising = [best, *(point for point in others if point.value > tree.to_beat)]
    points = [StartPoint("branch", point.x) for point in promising]
    move = abs(problem.clip(best.x)[column] - best.x[column])
    if move > FAR * problem.size(best.x)[column] and not problem.model.is_linear:
        points += sample_peaks(tree.case, problem, PIECE_STARTS, tree.solver.seed, size=48)
    runs = ascend_all(problem, points, tree.solver, give_up=True)
    if len(problem.model.products) > 1 and not problem.on_lattice:
        runs += _escapes(tree, problem, runs)
    return _node_from_runs(tree, problem, runs)


def rounded(tree: Tree, point: Point) -> Node:
    """Fix the stepped variables at their nearest steps, and optimise the rest again."""
    problem = point.problem
    for steps in _steps_in_use(point):
        value = steps.value(round(steps.position(point.x[steps.column])))
        problem = problem.within(steps.column, value, value)
    runs = ascend_all(problem, [StartPoint("rounded", point.x)], tree.solver)
    return Node.of(problem, [point for run in runs for point in run.points])


def _node_from_runs(tree: Tree, problem: Problem, runs: list[Run]) -> Node:
    """The node that these runs give. If none of them settled, the tree may record a failure."""
    node = Node.of(problem, [point for run in runs for point in run.points])
    has_no_end_point = all(run.record.end_point is None for run in runs)
    is_settled = any(run.settled for run in runs)
    if not is_settled and (node.points or has_no_end_point or problem is tree.root):
        tree.failures += [run.record.status for run in runs]
    return node


def _steps_in_use(point: Point) -> list[Steps]:
    """The steps that apply at a point. The price of a markdown that lasts no time is exempt."""
    unused: list[int] = []
    for product in point.problem.model.products:
        lengths = np.diff(point.x[[*product.ages, product.end]])
        unused += itertools.compress(product.marked_prices, lengths <= 0)
    return [steps for steps in point.problem.steps if steps.column not in unused]


def _off_step(steps: Steps, x: np.ndarray) -> float:
    """How far the point is from a step, as a share of its position."""
    position = steps.position(x[steps.column])
    return abs(position - round(position)) / max(abs(position), 1)
