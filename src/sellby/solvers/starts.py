"""Starting points: deterministic, aimed at all three regimes, and free of the heuristic.

For the paper's profit function they are the peaks of a grid. For any other model they are the
peaks of a Sobol sample of that model itself, constraints included.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial
from scipy.stats import qmc

from sellby.models import region
from sellby.models.exact import Array, Cycle, Moments, Products, fade_moments, ramp_moments
from sellby.result import Policy
from sellby.solvers.case import LENGTH, PRICE, Case, View
from sellby.solvers.nlp import Problem

GRID = 48
TIMED_PEAKS = 3
SAMPLE = 512
NEIGHBOURS = 8
STARTS_PER_REGIME = 6


class Seed(NamedTuple):
    label: str
    x: np.ndarray


def seed_at(view: View, label: str, price: Array, markdown_time: Array, length: Array) -> Seed:
    x = _resting_point(view)
    x[PRICE], x[LENGTH], x[view.times] = price, length, markdown_time
    return Seed(label, x)


def point_of(view: View, policy: Policy) -> np.ndarray:
    """A policy as the model's variables. Unused markdowns fall at the cycle's end."""
    x = seed_at(view, "", policy.price, policy.cycle_length, policy.cycle_length).x
    x[view.marked_prices] = policy.schedule[-1].price
    for k, phase in enumerate(policy.schedule[1:]):
        x[view.times[k]], x[view.marked_prices[k : k + 1]] = phase
    return x


def starting_points(
    case: Case, view: View, problem: Problem, count: int | None = None, seed: int = 0
) -> list[Seed]:
    """`count` starts, the most promising first; by default, as many as the problem calls for."""
    found = grid_peaks(case, view, problem) if case.scenario.has_papers_profit else []
    if count is None:
        sampled = STARTS_PER_REGIME * (3 if view.times else 1)
        count = len(found) + (sampled if case.additions or not found else 0)
    if case.additions:  # The grid knows nothing of them.
        found = found[: count // 2]
    if len(found) < count:
        found += sample_peaks(case, view, problem, count - len(found), seed)
    return found[:count]


def _merit(profit_rate: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Losses rank by the loss per cycle: by their rate, the longest cycle would always win."""
    return np.where(profit_rate > 0, profit_rate, profit_rate * length)


@np.errstate(all="ignore")
def grid_peaks(case: Case, view: View, problem: Problem) -> list[Seed]:
    s = Products.one(case.scenario.numbers())
    lower, upper = (side[LENGTH] for side in problem.box)
    shortest = np.clip(region.shortest_cycle(s), lower, upper)
    lengths = np.geomspace(shortest, np.clip(region.longest_cycle(s), shortest, upper), GRID)

    merit, price, _, length = _grid(s.without_markdown(), np.zeros(1), lengths)
    best = 0, int(merit.argmax())
    peaks = [(merit[best], "none", price[best], length[best], length[best])]
    if view.times:
        longest = np.clip(region.longest_marked_cycle(s), shortest, upper)
        lengths = np.geomspace(shortest, longest, GRID)
        times = np.geomspace(0.02 * min(s.tau, longest), 0.999 * longest, GRID)
        times = np.unique(np.concatenate([[0], times, shortest * np.array([0.3, 0.7, 0.9, 0.99])]))
        merit, price, time, length = _grid(s, times, lengths)
        best = 0, int(merit[0].argmax())
        peaks.append((merit[best], "immediate", price[best], 0.0, length[best]))
        for best in _timed_peaks(merit, time, length):
            peaks.append((merit[best], "timed", price[best], time[best], length[best]))

    return [seed_at(view, *peak[1:]) for peak in sorted(peaks, key=lambda peak: -peak[0])]


def _grid(s: Products, times: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Merit, best price, t1 and T over a grid. A T that does not fit moves to one that does."""
    times = times[:, None]
    full = np.minimum(region.longest_within_quantity(s, times), lengths[-1])
    full = np.maximum(full, np.maximum(times, lengths[0]))
    before, until, until_full = (ramp_moments(s, ages) for ages in (times, lengths, full))
    marked = Moments(*map(np.clip, until, before, until_full)).since(before)
    cycle = Cycle(s, fade_moments(s, times), marked, np.clip(lengths, times, full))
    price = cycle.best_price()
    merit = np.where(cycle.fits(price), _merit(cycle.profit_rate(price), cycle.length), -np.inf)
    return np.nan_to_num(merit, nan=-np.inf), price, times + 0 * merit, cycle.length


def _timed_peaks(merit: np.ndarray, time: np.ndarray, length: np.ndarray) -> list[tuple[int, int]]:
    """The best peaks with 0 < t1 < T; failing any, the best such point."""
    timed = (time > 0) & (time < length)
    peaks = timed & (merit == ndimage.maximum_filter(merit, size=3, mode="nearest"))
    peaks &= merit > -1e300
    wanted = TIMED_PEAKS if peaks.any() else 1
    rows, columns = np.nonzero(peaks if peaks.any() else timed)
    _, distinct = np.unique(-merit[rows, columns], return_index=True)
    return [(rows[i], columns[i]) for i in distinct[:wanted]]


def _resting_point(view: View) -> np.ndarray:
    """Added variables rest at the values that their author gave them."""
    x = np.zeros(len(view.names))
    x[view.added] = [view.nlp.variables[column].value or 0.0 for column in view.added]
    return x


def sample_peaks(case: Case, view: View, problem: Problem, count: int, seed: int) -> list[Seed]:
    """The regimes in turn, each offering first its points that beat all their neighbours."""
    regimes = ["timed", "none", "immediate"] if view.times else ["none"]
    size = max(SAMPLE, 1 << (count - 1).bit_length())
    cube = qmc.Sobol(len(view.names), rng=seed).random(size)
    queues = []
    for regime in regimes:
        unit = cube.copy()
        unit[:, {"timed": [], "none": view.times, "immediate": view.times[:1]}[regime]] = 0
        x = problem.clip(_spread(case, view, problem, unit, regime))
        order = _ranking(problem, x)
        rank = np.argsort(order)
        _, near = spatial.KDTree(unit).query(unit[order[: size // 2]], NEIGHBOURS + 1)
        is_peak = rank[near].min(axis=1) == np.arange(size // 2)
        others = np.setdiff1d(np.arange(size), order[: size // 2][is_peak])
        queues.append([Seed(regime, x[i]) for i in (*order[: size // 2][is_peak], *others)][:count])
    return [queue[turn] for turn in range(count) for queue in queues][:count]


def _spread(case: Case, view: View, problem: Problem, unit: np.ndarray, regime: str) -> np.ndarray:
    """Map the unit cube onto policies."""
    scenario, (lower, upper) = case.scenario, problem.box
    x = np.tile(_resting_point(view), (len(unit), 1))
    top_price = np.clip(case.box.price_ceiling / 2, lower[PRICE], upper[PRICE])
    # Optima often rest on a limit, so the cube reaches a little past each.
    x[:, PRICE] = lower[PRICE] + (top_price - lower[PRICE]) * (1.1 * unit[:, PRICE] - 0.03)
    x[:, LENGTH] = lower[LENGTH] * (upper[LENGTH] / lower[LENGTH]) ** (
        1.06 * unit[:, LENGTH] - 0.03
    )
    x = problem.clip(x)
    shares = np.sort(unit[:, view.times], axis=1) ** (1.5 if len(view.times) == 1 else 1)
    x[:, view.times] = x[:, [LENGTH]] * (1.0 if regime == "none" else shares)

    shallowest, deepest = scenario.min_discount or 0.0, scenario.max_discount
    deepest = max(shallowest, 0.7) if deepest is None else deepest
    depths = shallowest + (deepest - shallowest) * np.sort(unit[:, view.marked_prices], axis=1)
    x[:, view.marked_prices] = x[:, [PRICE]] * (
        1 - (depths if scenario.markdowns else scenario.discount or 0)
    )

    for column in view.added:
        low, high, share = lower[column], upper[column], unit[:, column]
        if np.isfinite(high - low):
            x[:, column] = low + (high - low) * share
            continue
        # With no bound to go by, half the sample rests and half strays by up to 1,000 times.
        stray = max(abs(x[0, column]), 1.0) * 1000 ** (4 * share - 3) * (share > 0.5)
        x[:, column] += stray if np.isinf(high) else -stray
    return x


@np.errstate(all="ignore")
def _ranking(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Feasible points by merit, then the others by their violation."""
    graph = problem.nlp.graph
    values = [graph.values(point, problem.p) for point in x]
    f, g = np.concatenate([v[0] for v in values]), np.array([v[1] for v in values])
    excess = np.maximum(np.maximum(problem.row_lower - g, g - problem.row_upper), 0)
    excess /= np.maximum(np.median(np.nan_to_num(np.abs(g)), axis=0), 1e-300)
    # No sample meets an equality; count those that come close as meeting it.
    excess[:, problem.row_lower == problem.row_upper] -= 0.05
    violation = np.maximum(excess - 1e-9, 0).sum(axis=1) + 0 * f
    return np.lexsort([-_merit(f, x[:, LENGTH]), np.nan_to_num(violation, nan=np.inf)])
