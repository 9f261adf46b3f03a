"""Snap a solver's point onto the bounds and the regime that it is nearly on, if nothing is lost.

Profit is flat at the bound t1 = 0, so an interior-point method stops near that bound, not on it.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import GROSS

TIE = 1e-9
"""Objectives that differ by less than this share are equal."""

MARGIN = 2e-13
"""How far, in scaled units, a point is kept inside a boundary at which the model jumps."""


def snapped(problem: Problem, x: np.ndarray) -> np.ndarray | None:
    """The point after every harmless move, or None if it is infeasible."""
    scaled, model = problem.scaled(x), problem.model
    violation, cost = scaled.violation(scaled.start), scaled.objective(scaled.start)
    if violation > scaled.tolerance:
        return None
    x = x.copy()
    for columns, value in _moves(problem, x, scaled.size):
        moved = x.copy()
        moved[columns] = value
        for product in model.products:  # Keep the times in order.
            moved[product.times[::-1]] = np.minimum.accumulate(moved[product.times[::-1]])
        z = moved / scaled.size
        loses = scaled.objective(z) > cost + TIE * abs(cost) / 10
        if not loses and scaled.violation(z) <= max(violation, TIE):
            x[:] = moved
    # The tolerance grows with the slopes, which were vast if an unused markdown's price was near 0.
    rescaled = problem.scaled(x)
    return x if rescaled is scaled or rescaled.violation(rescaled.start) <= GROSS else None


def _moves(problem: Problem, x: np.ndarray, size: np.ndarray) -> Iterator[tuple[list[int], float]]:
    """The columns and value of each move to try. The caller updates `x` as it accepts them."""
    ages = problem.model.of_kind("age")
    for bound in problem.box:
        near = (np.abs(x - bound) < 1e-3 * size) & (x != bound)
        for column in np.flatnonzero(near).tolist():
            if column not in ages or bound[column] > 0:
                yield [column], bound[column]
    for price, length, end, times, prices, _ in problem.model.products:
        if not problem.model.is_profit:  # If the objective ignores the price, the highest is best.
            yield [price], problem.box[1][price]
        if x[end] < x[length]:
            yield [end], x[length]
        for k in range(len(times)):  # Drop the last markdowns, trying the most first.
            if x[times[k]] < x[end]:
                yield times[k:], x[end]
        for k, column in enumerate(times):
            earlier = x[times[k - 1]] if k else problem.box[0][column]
            if earlier < x[column] < x[end]:
                yield [column], earlier
        for higher, lower in pairwise(prices):
            yield [lower], x[higher]


def inside_boundaries(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The point, moved just inside each boundary at which the model jumps.

    A solver may end at Q = 299.9999999999, where the Pyomo model would deny a discount from 300.
    """
    boundaries = [
        limit
        for limit in problem.limits
        if limit.row and limit.row.jumps and limit.target >= len(x)
    ]
    scaled, rows = problem.scaled(x), [limit.target - len(x) for limit in boundaries]
    low = np.array([limit.lower for limit in boundaries]) * scaled.g_scale[rows]
    high = np.array([limit.upper for limit in boundaries]) * scaled.g_scale[rows]
    reached = scaled.constraints(scaled.start)[rows]
    miss = np.clip(reached, low + MARGIN, high - MARGIN) - reached
    if not miss.any():
        return x
    is_held = (x == problem.box[0]) | (x == problem.box[1])
    is_held[[steps.column for steps in problem.steps]] = True
    together = x[:, None] == x  # Times or prices that are equal stay so.
    moves = together * ~(together @ is_held)
    normals = scaled.dense_jacobian(scaled.start)[rows][miss != 0]
    moved = x + scaled.size * (moves @ np.linalg.lstsq(normals @ moves, miss[miss != 0])[0])
    return moved if scaled.violation(moved / scaled.size) <= scaled.tolerance else x


def with_round_cycle(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The policy rescaled to a cycle of 1, if the cycle's length makes no difference at all."""
    times = [time for product in problem.model.products for time in product.times]
    moved, scaled, value = x.copy(), problem.scaled(x), problem.value(x)
    moved[times] /= x[times[-1]]
    moved = problem.clip(moved)
    is_level = abs(problem.value(moved) - value) <= 1e-13 * abs(value)
    is_allowed = scaled.violation(moved / scaled.size) <= TIE and not problem.broken_rows(moved)
    return moved if is_level and is_allowed and not problem.steps else x


def without_idle_list_price(root: Problem, x: np.ndarray) -> np.ndarray | None:
    """The same policy with its first marked-down price as the list price, if that earns as much.

    Under a curve on which a markdown does not itself raise demand, a markdown at age 0 or of no
    depth is no markdown. Returns None if there is no such markdown to remove.
    """
    [product] = root.model.products
    shifted = None
    prices, times = [product.price, *product.marked_prices], [*product.ages, product.end]
    for _ in product.marked_prices:
        is_idle = x[times[0]] == 0 or x[prices[1]] > x[prices[0]] * (1 - 1e-6)
        if not is_idle or x[times[0]] == x[product.end]:
            break
        moved = x.copy()
        moved[prices[:-1]] = x[prices[1:]]
        moved[times[:-1]] = x[times[1:]]
        scaled, before = root.scaled(moved), root.value(x)
        loses = not root.value(moved) >= before - TIE * abs(before)
        if loses or scaled.violation(scaled.start) > scaled.tolerance or root.broken_rows(moved):
            break
        shifted = x = moved
    return shifted
