"""Promising points of any model, constraints included: the peaks of a sample of it."""

from functools import lru_cache
from itertools import compress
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
NEARLY = 1e-3
"""A point whose scaled distance from the constraints is less than this counts as meeting them."""


class StartPoint(NamedTuple):
    """`may_be_top`: it is the optimum of a part of the problem, and perhaps of the whole."""

    label: str
    x: np.ndarray
    may_be_top: bool = False


def merit_of(profit_rate: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Losses rank by the loss per cycle: by their rate, the longest cycle would always win."""
    return np.where(profit_rate > 0, profit_rate, profit_rate * length)


@np.errstate(all="ignore")
def sample_peaks(
    case: Case, problem: Problem, count: int, seed: int, size: int = SAMPLE, is_gentle: bool = False
) -> list[StartPoint]:
    """The regimes in turn, each offering first its points that beat all their neighbours.

    Where profit `is_gentle`, a regime with two decisions needs only a third of the points.
    """
    model, size = problem.model, max(size, count)
    held = problem.implied[0] == problem.implied[1]
    idle = {*np.flatnonzero(held).tolist(), *model.of_kind("implied")}
    regimes = regimes_of(problem)
    cubes = []
    for still in ({*idle, *tied} for tied in regimes.values()):
        is_flat = is_gentle and len(held) - len(still) <= 2
        points = max(size // 3, count) if is_flat else size
        cubes.append(_cube(len(held), frozenset(still), points, seed))
    spread = [
        _spread(case, problem, regime, unit)
        for regime, (unit, _) in zip(regimes, cubes, strict=True)
    ]
    ends = np.cumsum([len(part) for part in spread[:-1]], dtype=int)
    x, merit, distance = (np.split(part, ends) for part in repaired(problem, np.vstack(spread)))

    queues = []
    for at, (regime, (_, near)) in enumerate(zip(regimes, cubes, strict=True)):
        order = np.lexsort([-merit[at], np.maximum(distance[at], NEARLY)])
        rank, better_half = np.argsort(order), order[: len(order) // 2]
        peaks = better_half[rank[near[better_half]].min(axis=1) == rank[better_half]]
        others = np.setdiff1d(order, peaks)
        queues.append([StartPoint(regime, x[at][i]) for i in (*peaks, *others)[:count]])
    starts = [queue[turn] for turn in range(count) for queue in queues][:count]
    return starts + _overstocked(problem, np.vstack(x)[np.hstack(distance) <= NEARLY][::3])


def far_sample(case: Case, problem: Problem, reach: float, size: int, seed: int) -> np.ndarray:
    """Policies whose prices, times, leftovers and unbounded variables are scaled by up to `reach`.

    Most are scaled by far less, so that the sample is densest next to the search box.
    """
    model, regimes = problem.model, regimes_of(problem)
    count = len(model.columns)
    unit, _ = _cube(count + 3, frozenset(), size, seed)
    shares = np.array_split(unit[:, :count], len(regimes))
    x = np.vstack([_spread(case, problem, *part) for part in zip(regimes, shares, strict=True)])
    factors = reach ** ((2 * unit[:, count:] - 1) ** 3)
    for product, box in zip(model.products, problem.search_boxes, strict=True):
        x[:, [product.price, *product.marked_prices]] *= factors[:, [0]]
        x[:, product.times] *= factors[:, [1]]
        x[:, product.leftovers] = box.most_left * np.where(factors[:, [2]] > 2, factors[:, [2]], 0)
    lower, upper = problem.box
    unbounded = [at for at in model.added if np.isinf(upper[at] - lower[at])]
    x[:, unbounded] *= np.maximum(factors[::-1, [2]], 1)
    return x


def _overstocked(problem: Problem, x: np.ndarray) -> list[StartPoint]:
    """A start with all that may be left over, where leftovers come nearest to paying their way.

    Profit is linear in them. If it rises anywhere, as a display can make it, it rises without end.
    """
    leftovers = problem.model.of_kind("leftover")
    if not (leftovers and len(x)):
        return []
    slopes = problem.model.graph.slopes.each(x, problem.p)[0][:, leftovers]
    gains = np.nan_to_num(slopes * x[:, [problem.model.products[0].length]], nan=-np.inf)
    row, column = np.unravel_index(gains.argmax(), gains.shape)
    start = x[row].copy()
    start[leftovers[column]] = problem.box[1][leftovers[column]]
    return [StartPoint("overstocked", start)] * bool(gains.max() > 0.1 * np.median(gains))


def regimes_of(problem: Problem) -> dict[str, list[int]]:
    """Those that the problem's bounds leave room for, and the ages that each one holds."""
    products, (lower, upper) = [p for p in problem.model.products if p.ages], problem.implied
    if not products:
        return {"none": []}
    regimes = {
        "timed": [],
        "none": [at for p in products for at in p.ages],
        "immediate": [p.ages[0] for p in products],
    }
    can_wait = any(upper[p.ages[0]] >= lower[p.end] for p in products)
    return dict(compress(regimes.items(), [True, can_wait, min(lower[regimes["immediate"]]) <= 0]))


@lru_cache(maxsize=64)
def _cube(
    columns: int, idle: frozenset[int], size: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread points, by a Kronecker sequence, and each one's nearest neighbours."""
    used = [column for column in range(columns) if column not in idle]
    golden = 2.0
    for _ in range(40):  # The root of x^(d+1) = x + 1, whose powers are far from any fraction.
        golden = (1 + golden) ** (1 / (max(len(used), 1) + 1))
    strides, shift = (
        golden ** -np.arange(1, len(used) + 1),
        np.random.default_rng(seed).random(len(used)),
    )
    unit = np.zeros((size, columns))
    unit[:, used] = (shift + np.arange(size)[:, None] * strides) % 1
    return unit, spatial.KDTree(unit).query(unit, NEIGHBOURS + 1)[1]


def _spread(case: Case, problem: Problem, regime: str, unit: np.ndarray) -> np.ndarray:
    """Map the unit cube onto policies."""
    model, (lower, upper) = problem.model, problem.implied
    x = np.zeros_like(unit)
    x[:, model.added] = model.resting[model.added]
    for each in zip(model.products, case.scenarios, problem.search_boxes, strict=True):
        _spread_product(problem, *each, regime, unit, x)
    for column in model.added:
        low, high, share = lower[column], upper[column], unit[:, column]
        if np.isfinite(high - low):  # Wide bounds often stand for none, so a part hugs the lower.
            x[:, column] = low + (high - low) * np.where(
                share < 0.3, 1e-6 ** (1 - share / 0.3), (share - 0.3) / 0.69
            )
            continue
        # With no bound to go by, a part of the sample rests, and the rest strays far.
        stray = (
            max(abs(x[0, column]), 1.0) * 1e9 ** ((share - 0.25) / 0.75 - 1 / 3) * (share > 0.25)
        )
        signs = (-1) ** np.arange(len(x)) if np.isinf([low, high]).all() else np.sign(low + high)
        x[:, column] += signs * stray
    return problem.clip(x)


def _spread_product(
    problem: Problem,
    product: Product,
    scenario: Scenario,
    box: SearchBox,
    regime: str,
    unit: np.ndarray,
    x: np.ndarray,
) -> None:
    """Fill one product's columns of x. Optima often rest on a limit, so it reaches past each."""
    (lower, upper), (price, length, end, ages, marked_prices, leftovers) = problem.implied, product
    top_price = np.clip(box.price_ceiling / 2, lower[price], upper[price])
    x[:, price] = lower[price] + (top_price - lower[price]) * np.clip(
        1.1 * unit[:, price] - 0.03, 0, 1.07
    )
    x[:, length] = lower[length] * (upper[length] / lower[length]) ** (
        1.06 * unit[:, length] - 0.03
    )
    x[:] = problem.clip(x)
    if end != length:
        latest = np.minimum(upper[end], x[:, length])
        x[:, end] = lower[end] + (latest - lower[end]) * np.minimum(1.15 * unit[:, end] ** 0.5, 1)
    shares = 1.0 if regime == "none" else unit[:, ages] ** (1.5 if len(ages) == 1 else 1)
    latest = np.minimum(upper[ages], x[:, [end]])
    x[:, ages] = np.sort(lower[ages] + (latest - lower[ages]) * shares, axis=1)

    shallowest, deepest = scenario.min_discount or 0.0, scenario.max_discount
    deepest = max(shallowest, 0.7) if deepest is None else deepest
    depths = shallowest + (deepest - shallowest) * np.sort(unit[:, marked_prices], axis=1)
    x[:, marked_prices] = x[:, [price]] * (
        1 - (depths if scenario.markdowns else scenario.discount or 0)
    )
    # Most good policies leave little over, unless a row makes them, and then the repair does it.
    x[:, leftovers] = (
        upper[leftovers] * 1e-4 ** (4 - 4 * unit[:, leftovers]) * (unit[:, leftovers] > 0.75)
    )


def repaired(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, their merits and their distances from feasibility, once Gauss-Newton steps have
    carried those that break a row onto it.

    No sample meets an equality, and an optimum often lies in a thin strip along a constraint.
    """
    model, graph, (low, high) = problem.model, problem.model.graph, problem.row_ranges
    value, distance, moving = np.zeros(len(x)), np.zeros(len(x)), np.arange(len(x))
    was_broken = np.tile(low == high, (len(x), 1))
    followers = model.of_kind("added", "implied", "leftover")
    for turn in range(0 if followers else 1, REPAIRS + 2):
        f, g = graph.values.each(x[moving], problem.p)
        excess = g - np.clip(g, low, high)
        value[moving], distance[moving] = (
            f[:, 0],
            np.where(np.isfinite(f[:, 0] + excess.sum(axis=1)), 0, np.inf),
        )
        breaks = (excess != 0).any(axis=1) & (distance[moving] == 0)
        moving, excess = moving[breaks], excess[breaks]
        if not len(moving):
            break
        size, normals = problem.size(x[moving]), np.zeros((*excess.shape, x.shape[1]))
        normals[:, *graph.jacobian_pattern] = graph.normals.each(x[moving], problem.p)[0]
        normals = np.nan_to_num(normals * size[:, None], posinf=0, neginf=0)
        if turn:
            reach = np.abs(excess / (np.linalg.norm(normals, axis=2) + 1e-300))
            distance[moving] = reach.max(axis=1)
        else:  # First, the variables that follow from the policy move alone, as far as they must.
            normals *= np.isin(np.arange(x.shape[1]), followers)
        if turn > REPAIRS:
            break
        held, was_broken[moving] = was_broken[moving] | (excess != 0), (excess != 0) | (low == high)
        step = _least_step(problem, x[moving], normals * held[..., None], excess)
        if turn:
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / 0.7, 1)
            far = distance[moving] > NEARLY / 10
            moving, step, size = moving[far], step[far], size[far]
        x[moving] = problem.clip(x[moving] + size * step)
    merit = merit_of(value, x[:, model.products[0].length]) if model.is_profit else value
    return x, np.nan_to_num(merit, nan=-np.inf), distance


def _least_step(
    problem: Problem, x: np.ndarray, normals: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    """The shortest step that mends the rows, if they were linear, without pushing on a bound."""
    lengths = np.linalg.norm(normals, axis=2)
    lengths[lengths < 1e-150] = np.inf
    normals, excess = normals / lengths[..., None], excess / lengths
    pull = -np.einsum("krc,kr->kc", normals, excess)
    free = np.where(pull < 0, x > problem.implied[0], x < problem.implied[1])
    normals = normals * free[:, None]
    system = normals.mT @ normals + 1e-8 * np.eye(x.shape[1])
    return np.nan_to_num(np.linalg.solve(system, (pull * free)[..., None])[..., 0])
