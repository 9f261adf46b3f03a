"""Promising points of any model, constraints included: the peaks of a Sobol sample of it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import spatial
from scipy.stats import qmc

from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem

SAMPLE = 512
NEIGHBOURS = 8
HALVINGS = 5


class StartPoint(NamedTuple):
    label: str
    x: np.ndarray


def merit_of(profit_rate: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Losses rank by the loss per cycle: by their rate, the longest cycle would always win."""
    return np.where(profit_rate > 0, profit_rate, profit_rate * length)


@np.errstate(all="ignore")
def sample_peaks(case: Case, problem: Problem, count: int, seed: int) -> list[StartPoint]:
    """The regimes in turn, each offering first its points that beat all their neighbours."""
    model = problem.model
    regimes = ["timed", "none", "immediate"] if model.ages else ["none"]
    size = max(SAMPLE, 1 << (count - 1).bit_length())
    cube = qmc.Sobol(len(model.names), rng=seed).random(size)
    queues = []
    for regime in regimes:
        unit = cube.copy()
        unit[:, {"timed": [], "none": model.ages, "immediate": model.ages[:1]}[regime]] = 0
        spread = partial(_spread, case, problem, regime)
        _, near = spatial.KDTree(unit).query(unit, NEIGHBOURS + 1)
        x, merit, violation = _up_to_the_walls(problem, spread, unit, near)
        order = np.lexsort([-merit, violation])
        rank, better_half = np.argsort(order), order[: size // 2]
        peaks = better_half[rank[near[better_half]].min(axis=1) == rank[better_half]]
        others = np.setdiff1d(np.arange(size), peaks)
        queues.append([StartPoint(regime, x[i]) for i in (*peaks, *others)[:count]])
    return [queue[turn] for turn in range(count) for queue in queues][:count]


def _up_to_the_walls(
    problem: Problem, spread: Callable[[np.ndarray], np.ndarray], unit: np.ndarray, near: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sample's policies, merits and violations, once each feasible point has moved as far as
    it can towards a better but infeasible neighbour.

    An optimum often lies in a thin strip along a constraint, which the sample alone would miss.
    """
    x = spread(unit)
    merit, rows = _values(problem, x)
    scale = np.maximum(np.median(np.nan_to_num(np.abs(rows)), axis=0), 1e-300)
    violation = _violation(problem, rows, scale) + np.where(np.isnan(merit), np.inf, 0)
    lure = np.where(violation[near] > 0, np.nan_to_num(merit[near], nan=-np.inf), -np.inf)
    movers = np.flatnonzero((violation == 0) & (lure.max(axis=1) > np.maximum(merit, 0)))
    inside, outside = unit[movers], unit[near[movers, lure[movers].argmax(axis=1)]]
    for _ in range(HALVINGS if len(movers) else 0):
        middle = (inside + outside) / 2
        moved = spread(middle)
        earned, rows = _values(problem, moved)
        gains = (_violation(problem, rows, scale) == 0) & (earned > merit[movers])
        x[movers[gains]], merit[movers[gains]] = moved[gains], earned[gains]
        inside[gains], outside[~gains] = middle[gains], middle[~gains]
    return x, merit, violation


def _spread(case: Case, problem: Problem, regime: str, unit: np.ndarray) -> np.ndarray:
    """Map the unit cube onto policies."""
    scenario, model, (lower, upper) = case.scenario, problem.model, problem.box
    x = np.tile([case.resting.get(name, 0.0) for name in model.names], (len(unit), 1))
    top_price = np.clip(
        problem.search_box.price_ceiling / 2, lower[model.price], upper[model.price]
    )
    # Optima often rest on a limit, so the cube reaches a little past each.
    x[:, model.price] = lower[model.price] + (top_price - lower[model.price]) * (
        1.1 * unit[:, model.price] - 0.03
    )
    x[:, model.length] = lower[model.length] * (upper[model.length] / lower[model.length]) ** (
        1.06 * unit[:, model.length] - 0.03
    )
    x = problem.clip(x)
    shares = np.sort(unit[:, model.ages], axis=1) ** (1.5 if len(model.ages) == 1 else 1)
    x[:, model.ages] = x[:, [model.length]] * (1.0 if regime == "none" else shares)

    shallowest, deepest = scenario.min_discount or 0.0, scenario.max_discount
    deepest = max(shallowest, 0.7) if deepest is None else deepest
    depths = shallowest + (deepest - shallowest) * np.sort(unit[:, model.marked_prices], axis=1)
    x[:, model.marked_prices] = x[:, [model.price]] * (
        1 - (depths if scenario.markdowns else scenario.discount or 0)
    )

    for column in model.added:
        low, high, share = lower[column], upper[column], unit[:, column]
        if np.isfinite(high - low):
            x[:, column] = low + (high - low) * share
            continue
        # With no bound to go by, half the sample rests and half strays by up to 1,000 times.
        stray = max(abs(x[0, column]), 1.0) * 1000 ** (4 * share - 3) * (share > 0.5)
        x[:, column] += stray if np.isinf(high) else -stray
    return problem.clip(x)


def _values(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The merit and the constraints' values at each point."""
    objectives, rows = problem.model.graph.values.each(x, problem.p)
    return merit_of(objectives[:, 0], x[:, problem.model.length]), rows


def _violation(problem: Problem, rows: np.ndarray, scale: np.ndarray) -> np.ndarray:
    excess = (
        np.maximum(np.maximum(problem.row_ranges[0] - rows, rows - problem.row_ranges[1]), 0)
        / scale
    )
    # No sample meets an equality; count those that come close as meeting it.
    excess[:, problem.row_ranges[0] == problem.row_ranges[1]] -= 0.05
    return np.nan_to_num(np.maximum(excess - 1e-9, 0).sum(axis=1), nan=np.inf)
