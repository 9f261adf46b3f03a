"""Promising points of any model, constraints included: the peaks of a sample of it."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy import spatial

from sellby.models.search_box import SearchBox
from sellby.scenario import Scenario
from sellby.solvers.case import Case
from sellby.solvers.nlp.compiled import Product
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.stack import by_model
from sellby.solvers.search.repair import NEARLY, REPAIR_WORK, repaired_together, work_of_a_repair

SAMPLE = 384
NEIGHBOURS = 8
LEAST_SAMPLE = 12
FEW_UNBOUNDED = 5


class StartPoint(NamedTuple):
    """A starting point, and what results call it: often the regime that it aims for."""

    label: str
    x: np.ndarray


class Request(NamedTuple):
    """A call for so many starts on a case's problem, from so many points in each regime.

    peaks_only: whether to give fewer starts if the sample has fewer peaks.
    """

    case: Case
    problem: Problem
    starts: int
    points: int = SAMPLE
    peaks_only: bool = False


class _Sample(NamedTuple):
    """A problem's points, a regime after another. `neighbours` has those within each regime."""

    x: np.ndarray
    neighbours: dict[str, np.ndarray]


def sample_peaks(
    case: Case, problem: Problem, count: int, seed: int, size: int = SAMPLE
) -> list[StartPoint]:
    """Starts from a sample, taken from each regime in turn.

    A regime offers first the points that beat all their neighbours.
    """
    [starts] = sample_peaks_together([Request(case, problem, count, size)], seed)
    return starts


@np.errstate(all="ignore")
def sample_peaks_together(requests: Sequence[Request], seed: int) -> list[list[StartPoint]]:
    """`sample_peaks` for each request. Samples of one compiled model are evaluated in one call."""
    found: list[list[StartPoint]] = [[] for _ in requests]
    for group in by_model([request.problem for request in requests], points=3 * SAMPLE):
        samples = [_sample(requests[at], seed) for at in group]
        problems = [requests[at].problem for at in group]
        repairs = repaired_together(problems, [sample.x for sample in samples])
        for at, sample, repair in zip(group, samples, repairs, strict=True):
            found[at] = _best_starts(requests[at], sample.neighbours, *repair)
    return found


def _sample(request: Request, seed: int) -> _Sample:
    case, problem, count, size, _ = request
    size = max(affordable(problem, size), count)
    is_fixed = problem.implied[0] == problem.implied[1]
    unsampled = {*np.flatnonzero(is_fixed).tolist(), *problem.model.of_kind("implied")}
    units, neighbours = {}, {}
    for regime, fixed_ages in regimes_of(problem).items():
        idle = frozenset({*unsampled, *fixed_ages})
        units[regime], neighbours[regime] = _unit_sample(len(is_fixed), idle, size, seed)
    return _Sample(_policies_at(case, problem, units), neighbours)


def _best_starts(
    request: Request,
    neighbours: dict[str, np.ndarray],
    x: np.ndarray,
    merit: np.ndarray,
    distance: np.ndarray,
) -> list[StartPoint]:
    queues, first = [], 0
    for regime, own in neighbours.items():
        part = slice(first, first + len(own))
        chosen = _peaks(merit[part], distance[part], own)
        if not request.peaks_only:
            chosen = np.append(chosen, np.delete(np.arange(len(own)), chosen))
        queues.append([StartPoint(regime, x[first + at]) for at in chosen[: request.starts]])
        first = part.stop
    starts = [start for turn in zip_longest(*queues) for start in turn if start][: request.starts]
    return starts + _overstocked(request.problem, x[distance <= NEARLY][::3])


def affordable(problem: Problem, size: int) -> int:
    """The size of a sample, reduced if repairing so many points would take too long."""
    return max(min(size, REPAIR_WORK // work_of_a_repair(problem.model)), LEAST_SAMPLE)


def _peaks(merit: np.ndarray, distance: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The positions of the better half's points that beat their neighbours, the best first."""
    order = np.lexsort([-merit, np.maximum(distance, NEARLY)])
    rank, better_half = np.argsort(order), order[: len(order) // 2]
    return better_half[rank[neighbours[better_half]].min(axis=1) == rank[better_half]]


def far_sample(case: Case, problem: Problem, reach: float, size: int, seed: int) -> np.ndarray:
    """Policies whose prices, times, leftovers and unbounded variables are scaled by up to `reach`.

    Most are scaled by far less, so that the sample is densest next to the search box.
    """
    model, regimes = problem.model, regimes_of(problem)
    count = len(model.columns)
    unit, _ = _unit_sample(count + 3, frozenset(), size, seed)
    shares = np.array_split(unit[:, :count], len(regimes))
    x = _policies_at(case, problem, dict(zip(regimes, shares, strict=True)))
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


def _policies_at(case: Case, problem: Problem, units: dict[str, np.ndarray]) -> np.ndarray:
    """Map each regime's points in the unit cube onto policies."""
    model, (lower, upper) = problem.model, problem.implied
    unit = np.vstack(list(units.values()))
    regimes = np.repeat(list(units), [len(own) for own in units.values()])
    x = np.zeros_like(unit)
    x[:, model.added] = model.initial[model.added]
    for each in zip(model.products, case.scenarios, problem.search_boxes, strict=True):
        _fill_product(problem, *each, regimes == "none", unit, x)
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
    has_no_markdown: np.ndarray,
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
    shares = np.where(has_no_markdown[:, None], 1.0, unit[:, ages] ** skew)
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
