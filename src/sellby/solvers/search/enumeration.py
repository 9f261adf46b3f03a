"""Try every point of a small lattice, which both finds the optimum and proves it.

The variables on steps whose ranges are finite make a grid. The others, such as the leftover and the
number of cases, must enter linearly. At each point of the grid, equalities then determine all of
them but at most one. That one moves along a line, and is best at an end of its feasible range.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import casadi
import numpy as np

from sellby.result import BoundScope
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import UNBOXED, Problem
from sellby.solvers.search.lattice import lattice_points, steps_between, values_at
from sellby.solvers.search.multistart import Point, judge
from sellby.solvers.search.tree import is_policy
from sellby.solvers.search.unused_markdowns import counts_unused_markdown

WORK = 100_000_000
"""The most points, times the operations in the model, that are quicker to try than to branch on."""

MAX_POINTS = 5_000_000
"""The limit instead where an equality, with nothing continuous to meet it, defeats branching."""

MAX_PIECES = 64
AT_ONCE = 20_000
MAX_KEPT = 20

NEARLY = 1e-6
"""A point that misses no row by more than this share of its terms is worth an exact check."""


class Enumeration(NamedTuple):
    """The best policies, of which there are several if they tie, and none if none is feasible.

    scope: whether every policy was tried, or only those in the search box.
    """

    points: list[Point]
    scope: BoundScope


class _Roles(NamedTuple):
    """How each variable that is not fixed gets its value.

    grid: the columns whose every step is tried.
    determined, equalities: columns that follow from as many rows.
    moving: the column that is left to choose, if there is one.
    """

    grid: list[int]
    determined: list[int]
    equalities: list[int]
    moving: int | None

    @property
    def linear(self) -> list[int]:
        return self.determined if self.moving is None else [*self.determined, self.moving]


class _NotEnumerableError(Exception):
    """The enumeration cannot vouch for its result, and branch and bound must take over."""


@np.errstate(all="ignore")
def enumerated(case: Case, root: Problem, only_if_needed: bool = False) -> Enumeration | None:
    """The best policies; None if the problem is not of this kind, or its lattice is too large.

    `only_if_needed` leaves every problem to branch and bound that it can take.
    """
    lower, upper = root.implied
    continuous = set(np.flatnonzero(lower < upper).tolist()) - {s.column for s in root.steps}
    low, high = root.row_ranges
    is_needed = not continuous and bool((low == high).any())
    if not root.steps or (only_if_needed and not is_needed):
        return None
    if len(continuous) > (low == high).sum() + 1:
        return None
    most = MAX_POINTS if is_needed else WORK / root.model.graph.values.function.n_instructions()
    if (points := _tried(case, replace(root, stretch=UNBOXED), most)) is not None:
        return Enumeration(points, "everywhere")
    if (points := _tried(case, root, most)) is not None:
        return Enumeration(points, "box")
    return None


def _tried(case: Case, root: Problem, most: float) -> list[Point] | None:
    """The best policies of each smooth piece, if the pieces have at most so many points in all."""
    grids: list[tuple[Problem, _Roles, np.ndarray]] = []
    for piece in islice(root.pieces(), MAX_PIECES + 1):
        roles = _roles(piece)
        grid = lattice_points(piece, roles.grid, most) if roles else None
        if roles is None or grid is None or len(grids) == MAX_PIECES:
            return None
        grids.append((replace(piece, stretch=UNBOXED), roles, grid))
        most -= len(grid)
    try:
        return [point for each in grids for point in _best_policies(case, *each)]
    except _NotEnumerableError:
        return None


def _roles(problem: Problem) -> _Roles | None:
    """The role of each variable, or None if those off the grid do not enter linearly."""
    graph, (lower, upper), (low, high) = problem.model.graph, problem.implied, problem.row_ranges
    free = np.flatnonzero(lower < upper).tolist()
    stepped = [steps.column for steps in problem.steps]
    if len(set(stepped)) < len(stepped):  # A variable with two rules has no one stride.
        return None
    continuous = [at for at in free if at not in stepped]
    unbounded = [at for at in free if at in stepped and np.isinf(upper[at] - lower[at])]

    rows, columns = graph.jacobian_pattern
    determined, equalities, others = [], [], []
    for at in (*continuous, *unbounded):
        usable = (row for row in rows[columns == at].tolist() if low[row] == high[row])
        row = next((row for row in usable if row not in equalities), None)
        if row is None:
            others.append(at)
        else:
            determined.append(at)
            equalities.append(row)
    # Along a line, an integer that follows from the moving variable would leave its steps.
    if len(others) > 1 or (others and not set(determined) <= set(continuous)):
        return None
    grid = [at for at in free if at not in (*continuous, *unbounded)]
    roles = _Roles(grid, determined, equalities, others[0] if others else None)
    if not roles.linear:
        return roles
    outputs = casadi.vertcat(graph.f, graph.g) if others else graph.g[equalities]
    return roles if casadi.is_linear(outputs, graph.x[roles.linear]) else None


def _best_policies(case: Case, problem: Problem, roles: _Roles, grid: np.ndarray) -> list[Point]:
    """The best points of one smooth piece that pass the exact check."""
    points: list[Point] = []
    for x, value in _nearly_feasible(problem, *_evaluated(problem, roles, grid)):
        if len(points) == MAX_KEPT or (points and points[0].beats(value)):
            break
        if counts_unused_markdown(case, Point(problem, x, value, converged=True)):
            continue
        held = problem
        for steps in problem.steps:
            held = held.within(steps.column, x[steps.column], x[steps.column])
        point = None if held.is_empty else judge(held, x, converged=True)
        if point and is_policy(point):
            points.append(point)
        elif roles.moving is not None:  # Another point on its line may be feasible.
            raise _NotEnumerableError
    return points


def _evaluated(problem: Problem, roles: _Roles, grid: np.ndarray) -> list[np.ndarray]:
    """The completed points at which the model is defined, with their f and g."""
    graph = problem.model.graph
    blocks: list[tuple[np.ndarray, ...]] = []
    for x in np.array_split(grid, 1 + len(grid) // AT_ONCE):
        if blocks and clock.is_up():
            raise _NotEnumerableError
        if roles.linear:
            x = _completed(problem, roles, x)
        f, g = graph.values.each(x, problem.p)
        is_defined = np.isfinite(f[:, 0] + g.sum(axis=1))
        blocks.append((x[is_defined], f[is_defined, 0], g[is_defined]))
    return list(map(np.concatenate, zip(*blocks, strict=True)))


def _nearly_feasible(
    problem: Problem, x: np.ndarray, f: np.ndarray, g: np.ndarray
) -> Iterator[tuple[np.ndarray, float]]:
    """Each point that nearly meets every row, and its objective, the best first."""
    graph, order = problem.model.graph, np.argsort(-f, kind="stable")
    rows, columns = graph.jacobian_pattern
    excess = np.abs(g - np.clip(g, *problem.row_ranges))
    # The best few points nearly always suffice, so the blocks start small.
    for block in np.split(order, [16, 256, *range(2048, len(order), AT_ONCE)]):
        if len(block) > 2048 and clock.is_up():
            raise _NotEnumerableError
        [slopes] = graph.normals.each(x[block], problem.p)
        terms = np.nan_to_num(np.abs(slopes), posinf=0.0) * problem.size(x[block])[:, columns]
        largest = np.abs(g[block])
        np.maximum.at(largest.T, rows, terms.T)
        for at in block[(excess[block] <= NEARLY * largest).all(axis=1)].tolist():
            yield x[at], float(f[at])


def _completed(problem: Problem, roles: _Roles, x: np.ndarray) -> np.ndarray:
    """The points with their best values of the linear variables. An infeasible one breaks a row."""
    linear, count = roles.linear, len(roles.determined)
    values, slopes = problem.model.graph.slopes_by(linear).each(x, problem.p)
    slopes = slopes.reshape(*values.shape, len(linear))
    if roles.moving is not None:  # What is linear is undefined all along a line, or nowhere on it.
        is_defined = np.isfinite(values.sum(axis=1))
        x, values, slopes = x[is_defined], values[is_defined], slopes[is_defined]
    g, gradient, normals = values[:, 1:], slopes[:, 0], slopes[:, 1:]
    system = normals[:, roles.equalities]
    needed = system if roles.moving is None else slopes
    if not (np.isfinite(needed).all() and np.linalg.det(system[..., :count]).all()):
        raise _NotEnumerableError

    # Moving the linear variables by `shift` meets the equalities, and `direction` keeps them met.
    shift, direction = np.zeros((2, len(x), len(linear)))
    missing = problem.row_ranges[0][roles.equalities] - g[:, roles.equalities]
    shift[:, :count] = np.linalg.solve(system[..., :count], missing[..., None])[..., 0]
    values = x[:, linear] + shift
    if roles.moving is not None:
        direction[:, :count] = -np.linalg.solve(system[..., :count], system[..., count:])[..., 0]
        direction[:, count] = 1.0
        g = g + (normals @ shift[..., None])[..., 0]
        least, most = _feasible_range(problem, roles, values, g, direction, normals)
        rises = (gradient * direction).sum(axis=1) > 0
        best = np.where(rises, most, least)
        if np.isinf(best).any():  # There may be no finite optimum.
            raise _NotEnumerableError
        values += (best - values[:, count])[:, None] * direction

    x = x.copy()
    x[:, linear] = values
    for steps in problem.steps:
        if steps.column in linear:
            positions = (x[:, steps.column] - steps.origin) / steps.stride
            x[:, steps.column] = values_at(steps, np.round(positions))
    return np.clip(x, *problem.unboxed_bounds)


def _feasible_range(
    problem: Problem,
    roles: _Roles,
    values: np.ndarray,
    g: np.ndarray,
    direction: np.ndarray,
    normals: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of the moving variable that the limits along its line allow.

    `values` and `g` are the linear variables and the rows at one point of each line.
    """
    row_slopes = (normals @ direction[..., None])[..., 0]
    row_terms = (np.abs(normals) @ np.abs(direction)[..., None])[..., 0]
    row_slopes[np.abs(row_slopes) <= 1e-12 * row_terms] = 0.0  # They cancel, but for rounding.
    targets, slopes = np.hstack([values, g]), np.hstack([direction, row_slopes])
    low, high = (
        np.append(bounds[roles.linear], limits)
        for bounds, limits in zip(problem.unboxed_bounds, problem.row_ranges, strict=True)
    )
    to_low, to_high = (low - targets) / slopes, (high - targets) / slopes
    least = values[:, -1] + np.where(slopes == 0, -np.inf, np.minimum(to_low, to_high)).max(axis=1)
    most = values[:, -1] + np.where(slopes == 0, np.inf, np.maximum(to_low, to_high)).min(axis=1)
    for steps in problem.steps:
        if steps.column == roles.moving:
            first, last = steps_between(steps, least, most)
            return steps.origin + steps.stride * first, steps.origin + steps.stride * last
    return least, most
