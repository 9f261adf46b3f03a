"""The peaks of the paper's profit on a grid of t1 and T, with the best price at each point.

Arrays are by product, then t1, then T.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellby.curves.moments import Moments
from sellby.models import region
from sellby.models.exact import Cycle, Products, fade_moments, ramp_moments
from sellby.result import DECISIONS
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.search.repair import merit_of

GRID = 48
TIMED_PEAKS = 3

AT_ONCE = 16
"""The products whose grids are evaluated together. More would not stay in cache."""

NEAR_THE_END = np.array([0.3, 0.7, 0.9, 0.99])
"""More markdown times, as shares of the shortest cycle, in which a late markdown may be best."""


class Peak(NamedTuple):
    """A regime's name, and the decisions at one of its peaks."""

    regime: str
    decisions: dict[str, float]


class _Grid(NamedTuple):
    merit: np.ndarray
    price: np.ndarray
    markdown_time: np.ndarray
    cycle_length: np.ndarray

    def at(self, regime: str, *index: int) -> tuple[float, Peak]:
        merit, *decisions = (float(part[index]) for part in self)
        return merit, Peak(regime, dict(zip(DECISIONS, decisions, strict=True)))


@np.errstate(all="ignore")
def grid_peaks(cases: Sequence[Case], problems: Sequence[Problem]) -> list[list[Peak]]:
    """For each case's problem, the best points of each regime, the best first."""
    if not cases:
        return []
    numbers = np.array([Products.one(case.scenario.numbers()) for case in cases])
    s = Products(*np.ascontiguousarray(numbers.T)[..., None, None])
    bounds = [[side[each.model.products[0].length] for side in each.box] for each in problems]
    lower, upper = np.array(bounds).T[..., None, None]
    shortest = np.clip(region.shortest_cycle(s), lower, upper)

    lengths = _geometric(shortest, np.clip(region.longest_cycle(s), shortest, upper))
    plain = _evaluated(s.without_markdown(), 0 * shortest, lengths)
    plain = plain._replace(markdown_time=plain.cycle_length)
    best = plain.merit[:, 0].argmax(axis=1).tolist()
    peaks = [[plain.at("none", at, 0, column)] for at, column in enumerate(best)]

    longest = np.clip(region.longest_marked_cycle(s), shortest, upper)
    spaced = _geometric(0.02 * np.minimum(s.tau, longest), 0.999 * longest)
    times = np.sort(np.concatenate([0 * shortest, spaced, shortest * NEAR_THE_END], axis=2)).mT
    lengths = _geometric(shortest, longest)
    marked = [at for at, problem in enumerate(problems) if problem.model.marks_down]
    for first in range(0, len(marked), AT_ONCE):
        which = np.array(marked[first : first + AT_ONCE])
        grid = _evaluated(s.take(which), times[which], lengths[which])
        for row, (at, timed) in enumerate(zip(which, _timed_peaks(grid), strict=True)):
            peaks[at].append(grid.at("immediate", row, 0, int(grid.merit[row, 0].argmax())))
            peaks[at] += [grid.at("timed", row, *cell) for cell in timed]
    return [[peak for _, peak in sorted(own, key=lambda pair: -pair[0])] for own in peaks]


def _geometric(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """For each product, `GRID` values in equal ratios."""
    values = first * np.exp(np.log(last / first) * np.linspace(0, 1, GRID))
    values[..., -1:] = last
    return values


def _evaluated(s: Products, times: np.ndarray, lengths: np.ndarray) -> _Grid:
    """The grid of these t1 and T. An infeasible T is clipped into range."""
    longest = np.minimum(region.longest_within_quantity(s, times), lengths[..., -1:])
    longest = np.maximum(longest, np.maximum(times, lengths[..., :1]))
    before, until, until_longest = (ramp_moments(s, ages) for ages in (times, lengths, longest))
    marked = Moments(*map(np.clip, until, before, until_longest)).since(before)
    lengths = np.clip(lengths, times, longest)
    cycle = Cycle(s, fade_moments(s, times), marked, lengths)
    price = cycle.best_price()
    merit = merit_of(cycle.profit_rate(price), lengths)
    merit[~cycle.fits(price) | np.isnan(merit)] = -np.inf
    return _Grid(merit, price, np.broadcast_to(times, merit.shape), lengths)


def _timed_peaks(grid: _Grid) -> list[list[tuple[int, int]]]:
    """For each product, the best peaks with 0 < t1 < T; failing any, the best such point."""
    is_timed = (grid.markdown_time > 0) & (grid.markdown_time < grid.cycle_length)
    # The maximum over each cell's 3 × 3 neighbourhood.
    around = np.pad(grid.merit, [(0, 0), (1, 1), (1, 1)], mode="edge")
    around = np.maximum(np.maximum(around[:, :-2], around[:, 1:-1]), around[:, 2:])
    around = np.maximum(np.maximum(around[..., :-2], around[..., 1:-1]), around[..., 2:])
    is_peak = is_timed & (grid.merit == around) & (grid.merit > -1e300)
    found = []
    for merit, peaks, timed in zip(grid.merit, is_peak, is_timed, strict=True):
        cells, wanted = (peaks, TIMED_PEAKS) if peaks.any() else (timed, 1)
        rows, columns = np.nonzero(cells)
        _, distinct = np.unique(-merit[rows, columns], return_index=True)
        found.append([(rows[i], columns[i]) for i in distinct[:wanted]])
    return found
