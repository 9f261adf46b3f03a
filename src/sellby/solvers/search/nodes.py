"""Solve the nodes of a branch and bound: choose their starts, screen those, and run the solver."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sellby.features import Feature
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.registry import Solver, find_solver
from sellby.solvers.search import starts
from sellby.solvers.search.multistart import Point, Run, ascend_all, judge, optima
from sellby.solvers.search.repair import NEARLY
from sellby.solvers.search.sampling import (
    Request,
    StartPoint,
    regimes_of,
    sample_peaks,
    sample_peaks_together,
)
from sellby.solvers.search.screen import Basin, ascend_from, can_screen, screen, screen_usual_starts
from sellby.solvers.search.tree import Node, Tree

PIECE_STARTS = 3
"""The starts for each regime of a smooth piece."""

FEASIBILITY_STARTS = 6
"""The starts of a search that only asks whether any policy exists."""

FAR = 0.02
"""A branch that moves a variable by more than this share may open a new basin."""


class Root(NamedTuple):
    """A problem to search and, if its own starts have been screened already, their basins."""

    problem: Problem
    basins: list[Basin] | None = None


class Branch(NamedTuple):
    """A node's problem with tighter bounds on one column, which is yet to be solved."""

    problem: Problem
    parent: Node
    column: int


def screened_roots(
    cases: Sequence[Case], problems: Sequence[Problem], solvers: Sequence[Solver], seed: int
) -> list[Root]:
    """Each case's problem as a root. All that the screen applies to are screened together."""
    roots = [Root(problem.settled()) for problem in problems]
    which = [
        at
        for at, ((problem, _), solver) in enumerate(zip(roots, solvers, strict=True))
        if can_screen(problem, solver)
        and not (problem.is_empty or problem.model.objective_switches)
    ]
    chosen = [roots[at].problem for at in which]
    found = screen_usual_starts([cases[at] for at in which], chosen, seed)
    for at, problem, basins in zip(which, chosen, found, strict=True):
        roots[at] = Root(problem, basins)
    return roots


def solve_afresh(
    tree: Tree, root: Root, parent_points: Sequence[Point] = (), has_bounded_parent: bool = False
) -> Node:
    """Solve the tree's root or a new piece from starts of its own."""
    (problem, basins), case, solver = root, tree.case, tree.solver
    if problem.is_empty:
        return Node.of(problem, [])
    if problem.model.objective_switches:
        return _node_without_bound(tree, problem)
    tree.pieces += 1
    if tree.any_will_do:
        return _any_point(tree, problem, parent_points)

    if basins is not None:
        runs = ascend_from(problem, basins, solver, tree.no_markdown)
    else:
        # A known point may lie far out, where the screen's scaling is poor.
        known = [starts.start_at(problem.model, "known", p.problem.named(p.x)) for p in tree.known]
        runs = ascend_all(problem, known, solver)
        points = _with_earlier_points(tree, problem, _own_starts(tree, problem), parent_points)
        runs += _runs(tree, [problem], [points])[0]
    if case.additions and not (solver.profile.starts or solver.backend.is_global):
        runs += _escapes(tree, problem, runs)
    tree.runs += runs
    if not has_bounded_parent:
        proved = [run.upper_bound for run in runs if run.upper_bound is not None]
        if tree.upper_bound:
            proved.append(tree.upper_bound)
        tree.upper_bound = max(proved, default=None)
    return _node_from_runs(tree, problem, runs)


def solve_branches(tree: Tree, branches: Sequence[Branch]) -> list[Node]:
    """Solve each from its parent's optima, and from fresh starts if the branch moved it far."""
    branches = [branch for branch in branches if not branch.problem.is_empty]
    problems = [branch.problem for branch in branches]
    points = []
    for branch in branches:
        best, *others = branch.parent.points
        promising = [best, *(point for point in others if point.value > tree.to_beat)]
        points.append([StartPoint("branch", point.x) for point in promising])
    far = [at for at, branch in enumerate(branches) if _moves_far(branch)]
    requests = [Request(tree.case, problems[at], PIECE_STARTS, 48) for at in far]
    for at, peaks in zip(far, sample_peaks_together(requests, tree.solver.seed), strict=True):
        points[at] += peaks

    nodes = []
    for problem, runs in zip(problems, _runs(tree, problems, points), strict=True):
        if len(problem.model.products) > 1 and not problem.on_lattice:
            runs += _escapes(tree, problem, runs)
        nodes.append(_node_from_runs(tree, problem, runs))
    return nodes


def _runs(tree: Tree, problems: list[Problem], points: list[list[StartPoint]]) -> list[list[Run]]:
    """The solver's runs on each problem, from every start or only from the screen's basins."""
    solver = tree.solver
    if problems and can_screen(problems[0], solver):
        pairs = zip(problems, screen(problems, points), strict=True)
        return [ascend_from(problem, basins, solver) for problem, basins in pairs]
    return [
        ascend_all(problem, own, solver, give_up=problem is not tree.root)
        for problem, own in zip(problems, points, strict=True)
    ]


def _own_starts(tree: Tree, problem: Problem) -> list[StartPoint]:
    asked, seed = tree.solver.profile.starts, tree.solver.seed
    if problem is tree.root or asked:
        return starts.starting_points(tree.case, problem, asked, seed)
    count = PIECE_STARTS * len(regimes_of(problem)) + 1
    return sample_peaks(tree.case, problem, count, seed, size=192)


def _with_earlier_points(
    tree: Tree, problem: Problem, own: list[StartPoint], parent_points: Sequence[Point]
) -> list[StartPoint]:
    points = [*own, *(StartPoint("parent", point.x) for point in parent_points[:2])]
    if Feature.GENERAL in tree.case.features:
        # Its variables hold their author's values, or what each product would do alone.
        points.insert(0, StartPoint("initial", problem.model.initial))
    return points


def _moves_far(branch: Branch) -> bool:
    problem, column, x = branch.problem, branch.column, branch.parent.points[0].x
    move = abs(problem.clip(x)[column] - x[column])
    return bool(move > FAR * problem.size(x)[column]) and not problem.model.is_linear


def _any_point(tree: Tree, problem: Problem, parent_points: Sequence[Point]) -> Node:
    """A node with the sample's feasible points or, failing any, those that the solver finds."""
    points = sample_peaks(tree.case, problem, FEASIBILITY_STARTS, tree.solver.seed)
    judged = [judge(problem, start.x, converged=True) for start in points]
    if feasible := [point for point in judged if point]:
        return Node.of(problem, feasible)
    points = _with_earlier_points(tree, problem, points, parent_points)
    runs = ascend_all(problem, points, tree.solver, give_up=True)
    tree.runs += runs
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


def _node_from_runs(tree: Tree, problem: Problem, runs: list[Run]) -> Node:
    """The node that these runs give. If none of them settled, the tree may record a failure."""
    node = Node.of(problem, [point for run in runs for point in run.points])
    has_no_end_point = all(run.record.end_point is None for run in runs)
    is_settled = any(run.settled for run in runs)
    if not is_settled and (node.points or has_no_end_point or problem is tree.root):
        tree.failures += [run.record.status for run in runs]
    return node
