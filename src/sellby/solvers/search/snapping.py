"""Move a solver's point onto the bounds and regime that it is all but on, if that loses nothing.

The bound t1 = 0 is flat, so an interior-point method stops near it, not on it.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import FEASIBLE

TIE = 1e-9
"""Objectives that differ by less than this share are equal."""


def snapped(problem: Problem, x: np.ndarray) -> np.ndarray | None:
    """None if the point is infeasible."""
    scaled, model = problem.scaled(x), problem.model
    violation, cost = scaled.violation(scaled.start), scaled.objective(scaled.start)
    if violation > FEASIBLE:
        return None
    x = x.copy()
    for columns, value in _moves(problem, x, scaled.size):
        moved = x.copy()
        moved[columns] = value
        moved[model.ages] = np.minimum(moved[model.ages], moved[model.length])
        z = moved / scaled.size
        loses = scaled.objective(z) > cost + TIE * abs(cost) / 10
        if not loses and scaled.violation(z) <= max(violation, TIE):
            x[:] = moved
    return x


def _moves(problem: Problem, x: np.ndarray, size: np.ndarray) -> Iterator[tuple[list[int], float]]:
    """Moves to try in turn. `x` shows the effect of those that were taken."""
    times, prices, length = problem.model.ages, problem.model.marked_prices, problem.model.length
    for bound in problem.box:
        near = (np.abs(x - bound) < 1e-3 * size) & (x != bound)
        for column in np.flatnonzero(near).tolist():
            if column not in times:
                yield [column], bound[column]
    for k in range(len(times)):  # Drop the last markdowns, the more the better.
        if x[times[k]] < x[length]:
            yield times[k:], x[length]
    for k, column in enumerate(times):
        earlier = x[times[k - 1]] if k else problem.box[0][column]
        if earlier < x[column] < x[length]:
            yield [column], earlier
    for higher, lower in pairwise(prices):
        yield [lower], x[higher]
