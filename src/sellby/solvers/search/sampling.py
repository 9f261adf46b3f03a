"""Promising points of any model, constraints included: the peaks of a sample of it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import spatial

from sellby.models.search_box import SearchBox
from sellby.scenario import Scenario
from sellby.solvers.case import Case
from sellby.solvers.nlp.compiled import Product
from sellby.solvers.nlp.problem import Problem

SAMPLE = 384
NEIGHBOURS = 8
REPAIRS = 6
REPAIR_WORK = 200_000_000
"""The arithmetic that one step may take for a whole sample. The steps use dense matrices."""

LEAST_SAMPLE = 12
FEW_UNBOUNDED = 5
NEARLY = 1e-3
"""A point whose scaled distance from the constraints is less than this counts as meeting them."""


class StartPoint(NamedTuple):
    """A starting point for a solver.

    label: what results call the start; often the regime that it aims for.
    may_be_optimal: whether x is the optimum of a part of the problem, and so perhaps of the whole.
    """

    label: str
    x: np.ndarray
    may_be_optimal: bool = False


def merit_of(profit_rate: np.ndarray, length: np.ndarray) -> np.ndarray:
    """The profit rate, or a loss per cycle: ranked by rate, the longest losing cycle would win."""
    return np.where(profit_rate > 0, profit_rate, profit_rate * length)


@np.errstate(all="ignore")
def sample_peaks(
    case: Case, problem: Problem, count: int, seed: int, size: int = SAMPLE, is_gentle: bool = False
) -> list[StartPoint]:
    """Starts from a sample, taken from each regime in turn.

    A regime offers first the points that beat all their neighbours. If the problem `is_gentle`,
    a regime with at most two free variables is sampled with a third of the points.
    """
    size = max(affordable(problem, size), count)
    is_fixed = problem.implied[0] == problem.implied[1]
    unsampled = {*np.flatnonzero(is_fixed).tolist(), *problem.model.of_kind("implied")}
    regimes = regimes_of(problem)
    samples, neighbours = [], []
    for regime, fixed_ages in regimes.items():
        idle = frozenset({*unsampled, *fixed_ages})
        is_small = is_gentle and len(is_fixed) - len(idle) <= 2
        points = max(size // 3, count) if is_small else size
        unit, nearest = _unit_sample(len(is_fixed), idle, points, seed)
        samples.append(_policies_at(case, problem, regime, unit))
        neighbours.append(nearest)

    # One call repairs the samples of all regimes, which are then split apart again.
    ends = np.cumsum([len(sample) for sample in samples[:-1]], dtype=int)
    x, merit, distance = (np.split(part, ends) for part in repaired(problem, np.vstack(samples)))
    queues = []
    for at, regime in enumerate(regimes):
        chosen = _peaks_first(merit[at], distance[at], neighbours[at])[:count]
        queues.append([StartPoint(regime, x[at][i]) for i in chosen])
    starts = [queue[turn] for turn in range(count) for queue in queues][:count]
    feasible = np.vstack(x)[np.hstack(distance) <= NEARLY]
    return starts + _overstocked(problem, feasible[::3])


def affordable(problem: Problem, size: int) -> int:
    """The size of a sample, reduced if repairing so many points would take too long."""
    return max(min(size, REPAIR_WORK // _work_of_a_repair(problem)), LEAST_SAMPLE)


def _work_of_a_repair(problem: Problem) -> int:
    columns = len(problem.model.columns)
    return max((len(problem.row_ranges[0]) + columns) * columns**2, 1)


def _peaks_first(merit: np.ndarray, distance: np.ndarray, neighbours: np.ndarray) -> list[int]:
    """Positions in a sample: the better half's points that beat their neighbours, then the rest."""
    order = np.lexsort([-merit, np.maximum(distance, NEARLY)])
    rank, better_half = np.argsort(order), order[: len(order) // 2]
    peaks = better_half[rank[neighbours[better_half]].min(axis=1) == rank[better_half]]
    return [*peaks, *np.setdiff1d(order, peaks)]


def far_sample(case: Case, problem: Problem, reach: float, size: int, seed: int) -> np.ndarray:
    """Policies whose prices, times, leftovers and unbounded variables are scaled by up to `reach`.

    Most are scaled by far less, so that the sample is densest next to the search box.
    """
    model, regimes = problem.model, regimes_of(problem)
    count = len(model.columns)
    unit, _ = _unit_sample(count + 3, frozenset(), size, seed)
    shares = np.array_split(unit[:, :count], len(regimes))
    x = np.vstack(
        [_policies_at(case, problem, *part) for part in zip(regimes, shares, strict=True)]
    )
    factors = reach ** ((2 * unit[:, count:] - 1) ** 3)
    x[:, model.of_kind("price", "marked price")] *= factors[:, [0]]
    x[:, model.of_kind("age", "stockout", "length")] *= factors[:, [1]]
    for product, box in zip(model.products, problem.search_boxes, strict=True):
        x[:, product.leftovers] = box.most_left * np.where(factors[:, [2]] > 2, factors[:, [2]], 0)
    x[:, problem.unbounded] *= np.maximum(factors[::-1, [2]], 1)
    return x


def _overstocked(problem: Problem, x: np.ndarray) -> list[StartPoint]:
    """A start with the largest leftover, at the point where a unit left over costs least.

    Profit is linear in the leftover, so if it rises anywhere, as with a display effect, it rises
    without bound. There is no such start unless the cost there is far below the typical one.
    """
    leftovers = problem.model.of_kind("leftover")
    if not (leftovers and len(x)):
        return []
    slopes = problem.model.graph.slopes.each(x, problem.p)[0][:, leftovers]
    gains = np.nan_to_num(slopes * x[:, [problem.model.products[0].length]], nan=-np.inf)
    if not gains.max() > 0.1 * np.median(gains):
        return []
    row, column = np.unravel_index(gains.argmax(), gains.shape)
    start = x[row].copy()
    start[leftovers[column]] = problem.box[1][leftovers[column]]
    return [StartPoint("overstocked", start)]


def regimes_of(problem: Problem) -> dict[str, list[int]]:
    """The regimes that the problem's bounds allow, each with the ages that it fixes."""
    products = [product for product in problem.model.products if product.ages]
    if not products:
        return {"none": []}
    lower, upper = problem.implied
    regimes: dict[str, list[int]] = {"timed": []}
    if any(upper[product.ages[0]] >= lower[product.end] for product in products):
        regimes["none"] = [at for product in products for at in product.ages]
    first_ages = [product.ages[0] for product in products]
    if min(lower[first_ages]) <= 0:
        regimes["immediate"] = first_ages
    return regimes


@lru_cache(maxsize=64)
def _unit_sample(
    columns: int, idle: frozenset[int], size: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """A Kronecker sequence in the unit cube, 0 in `idle` columns, and each point's neighbours."""
    used = [column for column in range(columns) if column not in idle]
    golden = 2.0
    for _ in range(40):  # The root of x^(d+1) = x + 1, whose powers are far from any fraction.
        golden = (1 + golden) ** (1 / (max(len(used), 1) + 1))
    strides = golden ** -np.arange(1, len(used) + 1)
    shift = np.random.default_rng(seed).random(len(used))
    unit = np.zeros((size, columns))
    unit[:, used] = (shift + np.arange(size)[:, None] * strides) % 1
    return unit, spatial.KDTree(unit).query(unit, NEIGHBOURS + 1)[1]


def _policies_at(case: Case, problem: Problem, regime: str, unit: np.ndarray) -> np.ndarray:
    """Map the unit cube onto policies."""
    model, (lower, upper) = problem.model, problem.implied
    x = np.zeros_like(unit)
    x[:, model.added] = model.initial[model.added]
    for each in zip(model.products, case.scenarios, problem.search_boxes, strict=True):
        _fill_product(problem, *each, regime, unit, x)
    # Among many variables with no bound, a vast value for some of them would spoil every point.
    reach = 1e6 if len(problem.unbounded) <= FEW_UNBOUNDED else 10.0
    for column in model.added:
        low, high, share = lower[column], upper[column], unit[:, column]
        if np.isfinite(high - low):
            # Wide bounds often stand for none, so 30% of the points crowd near the lower one.
            position = np.where(share < 0.3, 1e-6 ** (1 - share / 0.3), (share - 0.3) / 0.69)
            x[:, column] = low + (high - low) * position
        else:
            # A quarter keep the initial value. The rest move by 1e-3 to `reach` times its size.
            factor = 1e-3 * (1e3 * reach) ** ((share - 0.25) / 0.75)
            offset = max(abs(x[0, column]), 1.0) * factor
            is_free = np.isinf([low, high]).all()
            either = np.where(997 * share % 1 < 0.5, -1, 1)  # Late digits are as good as random.
            signs = either if is_free else np.sign(low + high)
            x[:, column] += signs * np.where(share > 0.25, offset, 0)
    return problem.clip(x)


def _fill_product(
    problem: Problem,
    product: Product,
    scenario: Scenario,
    box: SearchBox,
    regime: str,
    unit: np.ndarray,
    x: np.ndarray,
) -> None:
    """Fill one product's columns of x.

    Optima often lie on a limit, so the sample reaches a little past each and is clipped onto it.
    """
    lower, upper = problem.implied
    price, length, end, ages, marked_prices, leftovers = product
    top_price = np.clip(box.price_ceiling / 2, lower[price], upper[price])
    price_share = np.clip(1.1 * unit[:, price] - 0.03, 0, 1.07)
    x[:, price] = lower[price] + (top_price - lower[price]) * price_share
    length_share = 1.06 * unit[:, length] - 0.03
    x[:, length] = lower[length] * (upper[length] / lower[length]) ** length_share
    x[:] = problem.clip(x)
    if end != length:
        latest = np.minimum(upper[end], x[:, length])
        x[:, end] = lower[end] + (latest - lower[end]) * np.minimum(1.15 * unit[:, end] ** 0.5, 1)
    skew = 1.5 if len(ages) == 1 else 1  # A single markdown leans towards early ages.
    shares = 1.0 if regime == "none" else unit[:, ages] ** skew
    latest = np.minimum(upper[ages], x[:, [end]])
    x[:, ages] = np.sort(lower[ages] + (latest - lower[ages]) * shares, axis=1)

    shallowest, deepest = scenario.min_discount or 0.0, scenario.max_discount
    deepest = max(shallowest, 0.7) if deepest is None else deepest
    depths = shallowest + (deepest - shallowest) * np.sort(unit[:, marked_prices], axis=1)
    discounts = depths if scenario.markdowns else (scenario.discount or 0)
    x[:, marked_prices] = x[:, [price]] * (1 - discounts)

    # Most good policies leave nothing over. If a constraint needs leftovers, the repair adds them.
    amounts = upper[leftovers] * 1e-4 ** (4 - 4 * unit[:, leftovers])
    x[:, leftovers] = amounts * (unit[:, leftovers] > 0.75)


def repaired(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move infeasible points towards feasibility by Gauss-Newton steps, changing x in place.

    No sample meets an equality, and an optimum often lies in a thin strip along a constraint.
    Returns the points, their merits and their scaled distances from feasibility.
    """
    model, graph, (low, high) = problem.model, problem.model.graph, problem.row_ranges
    value, distance = np.zeros(len(x)), np.zeros(len(x))
    moving = np.arange(len(x))
    was_broken = np.tile(low == high, (len(x), 1))
    # In turn 0, only the variables that follow from the policy move, and by a full step.
    followers = model.of_kind("added", "implied", "leftover")
    for turn in range(0 if followers else 1, REPAIRS + 2):
        f, g = graph.values.each(x[moving], problem.p)
        excess = g - np.clip(g, low, high)
        value[moving] = f[:, 0]
        distance[moving] = np.where(np.isfinite(f[:, 0] + excess.sum(axis=1)), 0, np.inf)
        is_repairable = (excess != 0).any(axis=1) & (distance[moving] == 0)
        moving, excess = moving[is_repairable], excess[is_repairable]
        if not len(moving):
            break
        if _work_of_a_repair(problem) > REPAIR_WORK:  # The solver's sparse steps will do it.
            sizes = np.abs(g[is_repairable]) + np.abs(excess)
            distance[moving] = np.nan_to_num(np.abs(excess) / sizes).max(axis=1)
            break

        size = problem.size(x[moving])
        normals = np.zeros((*excess.shape, x.shape[1]))
        normals[:, *graph.jacobian_pattern] = graph.normals.each(x[moving], problem.p)[0]
        normals = np.nan_to_num(normals * size[:, None], posinf=0, neginf=0)
        if turn == 0:
            normals *= np.isin(np.arange(x.shape[1]), followers)
        else:
            row_distances = np.abs(excess / (np.linalg.norm(normals, axis=2) + 1e-300))
            distance[moving] = row_distances.max(axis=1)
        if turn > REPAIRS:
            break

        # A row that the last step mended stays active, so that this step does not break it again.
        is_active = was_broken[moving] | (excess != 0)
        was_broken[moving] = (excess != 0) | (low == high)
        step = _least_step(problem, x[moving], normals * is_active[..., None], excess)
        if turn > 0:
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / 0.7, 1)
            far = distance[moving] > NEARLY / 10
            moving, step, size = moving[far], step[far], size[far]
        x[moving] = problem.clip(x[moving] + size * step)
    merit = merit_of(value, x[:, model.products[0].length]) if model.is_profit else value
    return x, np.nan_to_num(merit, nan=-np.inf), distance


def _least_step(
    problem: Problem, x: np.ndarray, normals: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    """The least-norm step that meets the linearised rows, with variables at a bound kept there."""
    lengths = np.linalg.norm(normals, axis=2)
    lengths[lengths < 1e-150] = np.inf
    normals, excess = normals / lengths[..., None], excess / lengths
    pull = -np.einsum("krc,kr->kc", normals, excess)
    free = np.where(pull < 0, x > problem.implied[0], x < problem.implied[1])
    normals = normals * free[:, None]
    system = normals.mT @ normals + 1e-8 * np.eye(x.shape[1])
    return np.nan_to_num(np.linalg.solve(system, (pull * free)[..., None])[..., 0])
