"""Enumerate a lattice on which an equality constraint keeps branch and bound from pruning.

With prices and times all on steps, no continuous variable is left to meet `Q = case_size · cases`.
Hardly any node then holds a policy, so there is no incumbent to prune with.
"""

import casadi
import numpy as np

from sellby.solvers import clock
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.search.multistart import Point, judge

MAX_POINTS = 5_000_000
AT_ONCE = 20_000
NEARLY = 1e-6
MAX_KEPT = 20


def enumerated(problem: Problem) -> list[Point] | None:
    """The best few policies in the box; None if the problem is not of this kind, or too large."""
    lower, upper = problem.implied
    low, high = problem.row_ranges
    free = np.flatnonzero(lower < upper).tolist()
    if not (low == high).any() or not set(free) <= {steps.column for steps in problem.steps}:
        return None
    defining = {}
    for at in free:
        if np.isinf(upper[at] - lower[at]):
            row = _defining_row(problem, at)
            if row is None:
                return None
            defining[at] = row
    grid = _grid(problem, [at for at in free if at not in defining])
    if grid is None:
        return None

    candidates: list[tuple[float, np.ndarray]] = []
    for first in range(0, len(grid), AT_ONCE):
        if clock.is_up():
            return None
        x = _completed(problem, grid[first : first + AT_ONCE], defining)
        f, g = problem.model.graph.values.each(x, problem.p)
        size = np.abs(g) + _largest_terms(problem, x)
        holds = (np.abs(g - np.clip(g, low, high)) <= NEARLY * size).all(axis=1)
        candidates += zip(f[holds, 0].tolist(), x[holds], strict=True)
    points: list[Point] = []
    for _, x in sorted(candidates, key=lambda candidate: -np.nan_to_num(candidate[0], nan=-np.inf)):
        held = problem.piece_at(x)
        for at in free:
            held = held.within(at, x[at], x[at])
        if not held.is_empty and (point := judge(held, x, converged=True)):
            points.append(point)
        if len(points) == MAX_KEPT:
            break
    return points


def _defining_row(problem: Problem, column: int) -> int | None:
    """An equality that is linear in this unbounded variable, and has no other unbounded one."""
    graph, (low, high), (lower, upper) = problem.model.graph, problem.row_ranges, problem.implied
    rows, columns = graph.jacobian_pattern
    unbounded = np.isinf(upper - lower)
    for row in rows[columns == column].tolist():
        is_alone = unbounded[columns[rows == row]].sum() == 1
        is_linear = casadi.is_linear(graph.g[row], graph.x[column])
        if low[row] == high[row] and is_alone and is_linear:
            return row
    return None


def _grid(problem: Problem, columns: list[int]) -> np.ndarray | None:
    """Every point of the lattice in these columns, or None if there are too many.

    Each column in turn takes every step that the linear rows allow, given the columns before it.
    """
    lower, upper = problem.implied
    matrix, low, high = problem.linear_rows
    grid = problem.clip(np.zeros((1, len(lower))))
    unset = lower < upper
    steps_of = {steps.column: steps for steps in problem.steps}
    for at in columns:
        unset[at] = False
        grid[:, at] = 0.0
        least, most = np.full(len(grid), lower[at]), np.full(len(grid), upper[at])
        has_unset = (matrix[:, unset] != 0).any(axis=1)
        for row in np.flatnonzero((matrix[:, at] != 0) & ~has_unset):
            ends = (np.array([[low[row]], [high[row]]]) - grid @ matrix[row]) / matrix[row, at]
            least, most = np.maximum(least, ends.min(axis=0)), np.minimum(most, ends.max(axis=0))
        _, _, origin, stride = steps_of[at]
        first = np.ceil((least - origin) / stride - 1e-9)
        counts = np.maximum(np.floor((most - origin) / stride + 1e-9) - first + 1, 0)
        if counts.sum() > MAX_POINTS:
            return None
        # Each point so far is repeated once for each step that this column may take.
        parent = np.repeat(np.arange(len(grid)), counts.astype(int))
        offset = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        grid = grid[parent]
        positions, which = np.unique(first[parent] + offset, return_inverse=True)
        grid[:, at] = np.array([steps_of[at].value(n) for n in positions])[which]
    return grid


def _completed(problem: Problem, x: np.ndarray, defining: dict[int, int]) -> np.ndarray:
    """The points, with each unbounded integer at the step that best meets its `defining` row."""
    values, steps_of = problem.model.graph.values, {steps.column: steps for steps in problem.steps}
    for at, row in defining.items():
        before = values.each(x, problem.p)[1][:, row]
        x[:, at] += 1
        slope = values.each(x, problem.p)[1][:, row] - before
        exact = x[:, at] - 1 + (problem.row_ranges[0][row] - before) / slope
        _, _, origin, stride = steps_of[at]
        x[:, at] = origin + stride * np.round((exact - origin) / stride)
    return problem.clip(x)


def _largest_terms(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The size of each row's largest term, to first order."""
    graph = problem.model.graph
    rows, columns = graph.jacobian_pattern
    terms = np.abs(graph.normals.each(x, problem.p)[0]) * problem.size(x)[:, columns]
    largest = np.zeros((len(problem.row_ranges[0]), len(x)))
    np.fmax.at(largest, rows, terms.T)
    return largest.T
