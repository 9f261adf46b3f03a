"""A bound for any number of markdowns, by dynamic programming over a grid of prices and ages.

`docs/proof.md` has the argument. A marked-down price is divided by 1 - `min_discount` before it is
placed on the grid. That limit then says only that the schedule never moves up the grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellby.fields.traits import Driver
from sellby.models.ledger import cost_per
from sellby.scenario import Scenario
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.proofs import earnings
from sellby.solvers.proofs.atoms import UncoveredError
from sellby.solvers.proofs.earnings import Cells, Earnings
from sellby.solvers.proofs.paths import Paths, Phase

WORK = 250_000_000
"""The budget, as cells × the work on each, summed over the rounds."""

MAX_ROUNDS = 60

ERROR_SHARE = 0.1
"""An interval is halved if its error is more than this share of the gap that remains."""


def covers(case: Case) -> bool:
    """Whether `Schedules` bounds this case."""
    if not (case.features <= earnings.COVERED and case.scenario.markdowns):
        return False
    return earnings.are_separable(case.scenario)


class _Limits(NamedTuple):
    """The limits that the grid keeps. Leaving out the others can only raise the bound."""

    min_price: float
    max_price: float
    min_cycle: float
    max_cycle: float
    min_discount: float
    min_markdown_time: float

    @classmethod
    def of(cls, s: Scenario, problems: Sequence[Problem]) -> "_Limits":
        """Limits that hold in all the problems, of which the first has the markdowns."""
        ranges = []
        for problem in problems:
            [product] = problem.model.products
            lower, upper = problem.unboxed_bounds
            if (lower <= upper).all():
                ranges.append([[lower[at], upper[at]] for at in (product.price, product.length)])
        (min_price, _), (min_cycle, _) = np.min(ranges, axis=0)
        (_, max_price), (_, max_cycle) = np.max(ranges, axis=0)
        numbers, in_force = s.numbers(), problems[0].constraints
        discount, earliest = (
            numbers.get(name, 0.0) if name in in_force else 0.0
            for name in ("min_discount", "min_markdown_time")
        )
        return cls(min_price, max_price, min_cycle, max_cycle, discount, earliest)


class Schedules:
    """The grid, and the lowest bound on the profit rate that it has given.

    The policy at `price` and `length`, which earns `value`, sets the first grid. Raise
    `UncoveredError` if the curve has kinks, or if ever longer cycles cannot be bounded.
    """

    def __init__(
        self, s: Scenario, problems: Sequence[Problem], price: float, length: float, value: float
    ) -> None:
        self.bound, self._work_left = np.inf, WORK
        self._model = problems[0].model
        self._count = s.markdown_count
        self._order_cost = float(cost_per(Driver.ORDERS, s.numbers()))
        limits = self._limits = _Limits.of(s, problems)
        self._earnings = [Earnings(s, marked_down) for marked_down in (False, True)]
        self._schedule: list[tuple[float, float]] = []

        top = min(limits.max_price, 4 * price)
        below = np.linspace(0, limits.min_price, 8, endpoint=False)
        above = np.geomspace(top, min(limits.max_price, 100 * top), 5)[1:]
        prices = np.unique(
            [*below, *np.linspace(limits.min_price, top, 25), *above, limits.max_price]
        )
        if limits.min_price == limits.max_price:  # A fixed price needs an interval of its own.
            prices = np.append(prices, limits.max_price)
        self._prices = np.minimum(prices, limits.max_price)

        self._least_bound = value  # All that is shown of cycles beyond the horizon.
        horizon = self._horizon(price, max(length, limits.min_cycle), value)
        breaks = limits.min_cycle, limits.min_markdown_time, s.spoilage_delay or 0.0, horizon
        ages = [*np.linspace(0, length, 33), *np.geomspace(length, horizon, 17), *breaks]
        self._ages = np.unique(np.minimum(ages, horizon))

    def _horizon(self, price: float, length: float, value: float) -> float:
        """An age that no cycle passes, or after which no price earns more than `value`."""
        prices = earnings.every_price(price, self._limits.max_price)
        for age in length * 2.0 ** np.arange(1, 30):
            if age >= self._limits.max_cycle:
                return self._limits.max_cycle
            rates = [each.most(prices[:-1], prices[1:], age, np.inf) for each in self._earnings]
            if np.max(rates) <= value:
                return float(age)
        raise UncoveredError("longer cycles have no bound")

    def refine(self, value: float, target: float) -> bool:
        """Refine the grid until the bound is at most `target`, the budget is spent, or it stalls.

        Return whether it stalled: then a schedule on the grid beats the incumbent's `value`.
        """
        for _ in range(MAX_ROUNDS):
            cell_work = sum(each.work for each in self._earnings) + 10 * self._count
            self._work_left -= len(self._prices) * len(self._ages) * cell_work
            if self.bound <= target or self._work_left < 0 or clock.is_up(searching=False):
                break
            if not self._round(value, target):
                return self.bound > target and bool(self._schedule)
        return False

    def best_schedule(self) -> dict[str, float]:
        """The decisions of the grid's best schedule, by name. It may break a limit."""
        [product], names = self._model.products, self._model.names
        ends, prices = zip(*self._schedule, strict=True)
        columns = [*product.times, *product.prices]
        return {names[at]: value for at, value in zip(columns, [*ends, *prices], strict=True)}

    def _round(self, value: float, target: float) -> bool:
        """Bound the profit rate, and then halve some intervals. Return whether any was halved."""
        prices, ages, limits = self._prices, self._ages, self._limits
        kept = 1 - limits.min_discount
        listed = self._earnings[0].cells(prices, ages)
        marked = self._earnings[1].cells(kept * prices, ages)
        _exclude(listed, (prices[:-1] < limits.min_price)[:, None])
        _exclude(marked, ages[:-1] < limits.min_markdown_time)
        tables = [listed, marked]

        is_unbounded = [~(cells.cheap < np.inf) | ~(cells.dear < np.inf) for cells in tables]
        if np.any(is_unbounded):
            where = np.any(is_unbounded, axis=0)
            return self._halve(where.any(axis=1), where.any(axis=0))

        first, later = (_phase(cells, np.diff(ages)) for cells in tables)
        paths = Paths([first, *[later] * self._count], ages, self._order_cost, limits.min_cycle)
        self.bound = min(self.bound, max(paths.best_rate, self._least_bound))
        if self.bound <= target:
            return False
        path = paths.best_path()
        self._schedule = [
            (ages[end], min(prices[row], 1e100) * (kept if number else 1))
            for number, (end, row) in enumerate(path)
        ]
        if _error_along(path, listed, marked, ages) < (self.bound - target) / 2:
            return False  # A finer grid would still hold a schedule that beats the target.

        # Refine only where a schedule may beat the target, and is not far behind the best.
        gap = self.bound - value
        tolerance, level = ERROR_SHARE * gap, max(target, value + gap / 20)
        end_tolerance = tolerance * paths.best_length * 2 / (self._count + 1)
        coarse_prices, coarse_ages = np.zeros(len(prices) - 1, bool), np.zeros(len(ages) - 1, bool)
        for number, (is_used, is_an_end) in enumerate(paths.beating(level)):
            cells = marked if number else listed
            is_used, is_an_end = is_used[:-1] | is_used[1:], is_an_end[:-1] | is_an_end[1:]
            coarse_prices |= (is_used & (cells.price_error > 2 * tolerance)).any(axis=1)
            coarse_ages |= (is_used & (cells.age_error > tolerance)).any(axis=0)
            coarse_ages |= (is_an_end & (cells.peak * np.diff(ages) > end_tolerance)).any(axis=0)
        return self._halve(coarse_prices, coarse_ages)

    def _halve(self, prices: np.ndarray, ages: np.ndarray) -> bool:
        """Halve the intervals that these masks select. Return whether any could be."""
        before = len(self._prices) + len(self._ages)
        self._prices, self._ages = _halved(self._prices, prices), _halved(self._ages, ages)
        return len(self._prices) + len(self._ages) > before


def _error_along(
    path: list[tuple[int, int]], listed: Cells, marked: Cells, ages: np.ndarray
) -> float:
    """Roughly how much the grid overstates the profit rate of this path."""
    start, worst, at_the_ends = 0, 0.0, 0.0
    for number, (end, row) in enumerate(path):
        cells, own = marked if number else listed, np.s_[max(row - 1, 0) : row + 1, start:end]
        if end > start:
            worst = max(worst, (cells.price_error[own] + cells.age_error[own]).max())
            bonuses = cells.peak[own].max(axis=0) * np.diff(ages[start : end + 1])
            at_the_ends += bonuses[0] + bonuses[-1]
        start = end
    return float(worst + at_the_ends / ages[start])


def _exclude(cells: Cells, where: np.ndarray) -> None:
    np.copyto(cells.cheap, -np.inf, where=where)
    np.copyto(cells.dear, -np.inf, where=where)
    for rest in (cells.peak, cells.price_error, cells.age_error):
        np.copyto(rest, 0.0, where=where)


def _phase(cells: Cells, widths: np.ndarray) -> Phase:
    """What each price on the grid earns: the greater of what the intervals on either side allow."""

    def greater(as_lower_end: np.ndarray, as_upper_end: np.ndarray) -> np.ndarray:
        inner = np.maximum(as_lower_end[1:], as_upper_end[:-1])
        return np.vstack([as_lower_end[:1], inner, as_upper_end[-1:]]) * widths

    earned = greater(cells.cheap, cells.dear)
    at_peak = greater(cells.cheap + cells.peak, cells.dear + cells.peak)
    return Phase(earned, np.where(earned > -np.inf, at_peak - earned, 0.0))


def _halved(points: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """The points, with one more inside each selected interval that is wide enough to have one."""
    lower, upper = points[:-1], points[1:]
    middles = np.where(upper > 4 * lower, np.sqrt(lower * upper), (lower + upper) / 2)
    middles = np.select([upper == np.inf, lower == 0], [16 * lower, upper / 2], middles)
    is_new = intervals & (upper - lower > 1e-10 * lower) & (middles < 1e100)
    return np.sort(np.append(points, middles[is_new]))
