"""One branch and bound for all that is discrete: switches, integers, and price and time steps.

Each node is the same NLP, on one side of some switches and with tighter bounds, so limits,
constraints and extensions carry over. Its bound is the best that the solver finds there, with the
integers relaxed and the rows that depend on an undecided switch left out. While the objective
depends on an undecided switch, a node has no bound.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.propagation import Steps
from sellby.solvers.registry import Solver
from sellby.solvers.search.enumeration import enumerated
from sellby.solvers.search.multistart import Point, ascend, ascend_all
from sellby.solvers.search.nodes import Branch, Root, solve_afresh, solve_branches
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.screen import can_screen
from sellby.solvers.search.tree import Node, Tree, is_policy, off_step, steps_in_use

MAX_NODES = 3000
MAX_PIECES = 400
LATE_NODES = 20
"""How many more nodes may be split after the time limit, while there is no policy to return."""

NODES_AT_ONCE = 8
"""The most nodes that are split together, so that one screen serves all their children."""

ON_STEP = 1e-6
"""A variable within this share of a stride from a step is taken to be on that step."""


def search(
    case: Case,
    root: Root,
    solver: Solver,
    to_beat: float,
    any_will_do: bool = False,
    no_markdown: Point | None = None,
    known: Sequence[Point] = (),
) -> Tree:
    """Find the best policy that beats `to_beat`, or with `any_will_do` the first."""
    root = root._replace(problem=root.problem.settled())
    tree = Tree(case, solver, root.problem, to_beat, any_will_do, no_markdown, known)
    if not tree.root.model.products and (exhausted := _by_enumeration(tree, tree.root)):
        return exhausted
    return _grown(tree, [solve_afresh(tree, root)])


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
    if exhausted := _by_enumeration(replace(tree, to_beat=to_beat), root):
        return exhausted
    nodes = []
    for node in tree.frontier:
        problem = replace(node.problem, on_lattice=True)
        points = [point._replace(problem=problem) for point in node.points]
        if not problem.is_empty:
            nodes.append(node._replace(problem=problem, points=points))
    stepped = replace(tree, to_beat=to_beat, policies=[], frontier=[], open_bound=None)
    return _grown(replace(stepped, runs=[*tree.runs], failures=[*tree.failures]), nodes)


def by_enumeration_alone(case: Case, root: Problem, solver: Solver) -> Tree | None:
    """The tree of a root's lattice, if all of that can be tried, with no search before it."""
    tree = Tree(case, solver, root, root.model.floor)
    exhausted = _by_enumeration(tree, replace(root, on_lattice=True))
    return exhausted if exhausted and exhausted.enumerated == "everywhere" else None


def _by_enumeration(tree: Tree, root: Problem) -> Tree | None:
    """The tree with the best of all the root's points, if they are few enough to try."""
    if not (found := enumerated(tree.case, root, tree.solver.is_on_its_own)):
        return None
    return replace(
        tree,
        to_beat=max([tree.to_beat, *(point.value for point in found.points)]),
        policies=found.points,
        frontier=[Node.of(root, found.points)] if found.points else [],
        open_bound=None,
        failures=[],
        enumerated=found.scope,
    )


def _grown(tree: Tree, nodes: list[Node]) -> Tree:
    """Add the nodes, then split those with the highest bounds until none can beat `to_beat`."""
    queue: list[tuple[float, float, int, Node]] = []
    order, split, late_turns = itertools.count(), 0, 0
    while True:
        for node in nodes:
            _admit(tree, node)
            if node.bound > -math.inf:
                heapq.heappush(queue, (-node.bound, -node.promise, -next(order), node))
        if not (queue and _is_open(tree, queue[0][-1])) or (tree.any_will_do and tree.policies):
            break
        # Past the time limit a few nodes more may still give a first policy to return.
        is_late = (tree.policies or late_turns >= LATE_NODES) and clock.is_up()
        if clock.seconds_left() <= 0:
            late_turns += 1
        if split >= MAX_NODES or tree.pieces >= MAX_PIECES or is_late:
            tree.open_bound = queue[0][-1].bound
            break
        wave = [heapq.heappop(queue)[-1]]
        # Until there is a policy to beat, every node is open, and it is better to dive.
        if tree.policies and can_screen(tree.root, tree.solver) and wave[0].points:
            while queue and len(wave) < NODES_AT_ONCE and _is_open(tree, queue[0][-1]):
                wave.append(heapq.heappop(queue)[-1])
        split += len(wave)
        nodes = _children(tree, wave)
    tree.frontier += [entry[-1] for entry in queue]
    return tree


def _is_open(tree: Tree, node: Node) -> bool:
    return not node.points or node.points[0].beats(tree.to_beat)


def _admit(tree: Tree, node: Node) -> None:
    """Record the node's points that are policies, and raise `to_beat` to match."""
    for point in node.points:
        if is_policy(point) and not any(point is known for known in tree.policies):
            tree.policies.append(point)
            tree.to_beat = max(tree.to_beat, point.value)


def _children(tree: Tree, parents: list[Node]) -> list[Node]:
    """Branch on a switch in the objective, or else on one in a broken row, or else on a step."""
    children, branches = [], []
    for node in parents:
        problem, model = node.problem, node.problem.model
        switches = model.objective_switches
        if not switches and (broken := problem.broken_rows(node.points[0].x)):
            switches = model.switches_in(broken[0].body)
        if not switches:
            branches += _branches_on_step(tree, node)
            continue
        for side in (True, False):
            piece = Root(problem.piece({switches[0]: side}).settled())
            children.append(solve_afresh(tree, piece, node.points, node.bound < math.inf))
    return children + solve_branches(tree, branches)


def _branches_on_step(tree: Tree, node: Node) -> list[Branch]:
    """Branch on the variable that is farthest from a step, relative to its size."""
    problem, best = node.problem, node.points[0]
    size = problem.size(best.x)

    def relative_distance(steps: Steps) -> float:
        position = steps.position(best.x[steps.column])
        strides = off_step(steps, best.x) * max(abs(position), 1)
        return strides * steps.stride / size[steps.column]

    steps = max(steps_in_use(best), key=relative_distance)
    position = steps.position(best.x[steps.column])
    nearest = round(position)
    is_nearly_on_step = abs(position - nearest) <= ON_STEP
    # Rounding gives an early policy to beat. With one stepped variable, so do the branches.
    if is_nearly_on_step or (not tree.policies and len(problem.steps) > 1):
        whole = rounded(tree, best)
        _admit(tree, whole)
        if whole.points and is_policy(whole.points[0]) and not best.beats(whole.bound):
            tree.frontier.append(node)
            return []
    if is_nearly_on_step:  # Even so slight a rounding lost something, so the step is a branch too.
        ranges = [(-math.inf, nearest - 1), (nearest, nearest), (nearest + 1, math.inf)]
    else:
        ranges = [(-math.inf, math.floor(position)), (math.floor(position) + 1, math.inf)]
    return [
        Branch(
            problem.within(steps.column, steps.value(low), steps.value(high)), node, steps.column
        )
        for low, high in ranges
    ]


def rounded(tree: Tree, point: Point) -> Node:
    """Fix the stepped variables at their nearest steps, and optimise the rest again."""
    problem = point.problem
    for steps in steps_in_use(point):
        value = steps.value(round(steps.position(point.x[steps.column])))
        problem = problem.within(steps.column, value, value)
    runs = ascend_all(problem, [StartPoint("rounded", point.x)], tree.solver)
    return Node.of(problem, [point for run in runs for point in run.points])
