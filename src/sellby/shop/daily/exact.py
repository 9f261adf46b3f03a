"""The best policy by relative value iteration, and the exact performance of any policy."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sellby.shop.daily.rule import SimpleRule
from sellby.shop.daily.shelf import WEEK, Choice, Morning, Performance, Policy, Shelf
from sellby.shop.daily.transitions import Day, Lot

MOST_STATES = 2_000_000
"""Summed over the weekdays."""

MOST_WORK = 3e11
"""In the units of `Day.work`. This is some minutes."""

TOLERANCE = 1e-9
"""On the profit a day, as a share of the money that changes hands."""

MOST_SWEEPS = 3_000

DAMPING = 0.8
"""The share of a sweep's change that is taken once progress is slow, as when a policy cycles."""


class Process:
    """The days of one period.

    caps: for each of those days, the largest order that may be placed on it.
    """

    def __init__(self, shelf: Shelf, caps: Sequence[int]) -> None:
        self.shelf, self.caps = shelf, caps
        uses = 8 if shelf.period == WEEK else 50
        self.days = [Day(shelf, day, self.lots(day), uses) for day in range(shelf.period)]

    def lots(self, day: int) -> list[Lot]:
        """From the one that is on its last day, to the one that is ordered on this day."""
        shelf = self.shelf
        return list(map(self._lot, range(day - shelf.lead_time - shelf.max_age + 1, day + 1)))

    def _lot(self, ordered: int) -> Lot:
        shelf, cap = self.shelf, self.caps[ordered % self.shelf.period]
        orders = np.arange(shelf.smallest_order, cap + 1, shelf.case_size)
        return Lot(np.append(0, orders), shelf.ladder)

    @property
    def states(self) -> int:
        return sum(math.prod(day.axes) for day in self.days)

    def fits(self, work: float) -> bool:
        return _fit(self.days, work)

    def actions_of(self, policy: Policy) -> list[np.ndarray]:
        return [day.actions_of(policy.choose(day.mornings())) for day in self.days]

    def long_run(self, actions: Sequence[np.ndarray], tolerance: float = TOLERANCE) -> "LongRun":
        """Where these actions lead from an empty shelf."""
        first, damping = np.zeros(self.days[0].axes), _Damping()
        first[0, 0, 0] = 1.0
        for _ in range(MOST_SWEEPS):
            chances, means = [first], np.zeros(4)
            for day, chosen in zip(self.days, actions, strict=True):
                tomorrow, of_the_day = day.advance(chances[-1], chosen)
                chances.append(tomorrow)
                means += of_the_day
            change = chances.pop() - first
            if np.abs(change).sum() < 10 * tolerance:
                break
            first = first + damping.after(np.abs(change).sum()) * change
        performance = Performance(*(means / len(self.days)).tolist())
        return LongRun(performance, [of_the_day.ravel() for of_the_day in chances])


class _Damping:
    """Full steps for as long as they converge quickly."""

    def __init__(self) -> None:
        self._changes = [math.inf] * 3
        self._share = 1.0

    def after(self, change: float) -> float:
        self._changes.append(change)
        if len(self._changes) > 8 and change > self._changes[-3] / 3:
            self._share = DAMPING
        return self._share


class LongRun(NamedTuple):
    """chances: for each day of the period, that of each state."""

    performance: Performance
    chances: list[np.ndarray]


class Optimum:
    """The best policy of a process.

    gap: how much more a day another policy could earn, at most. It is 0 unless an iteration
        ran out of sweeps.
    has_own_cap: for each day of the period, whether its cap is neither the user's nor proved ample.
    binding: likewise, the chance that such a cap limits the order.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        shelf, days = process.shelf, process.days
        tolerance = TOLERANCE * _turnover(shelf)
        values, damping = np.zeros(days[0].axes), _Damping()
        for _ in range(MOST_SWEEPS):
            self._values = [values]
            for day in reversed(days):
                self._values.insert(0, day.best_values(self._values[0]))
            # The least and the greatest change are bounds on the best profit of a period.
            change = self._values[0] - values
            if np.ptp(change) <= tolerance:
                break
            values = values + damping.after(np.ptp(change)) * (change - change.flat[0])

        tomorrows = self._values[1:]
        self._actions = [
            day.best_actions(ahead) for day, ahead in zip(days, tomorrows, strict=True)
        ]
        self.performance, chances = process.long_run(self._actions)
        # That profit comes from the chain's distribution, so the bounds are a check on it too.
        gap = float(np.abs(change / len(days) - self.performance.profit).max())
        self.gap = gap if gap > 1000 * tolerance else 0.0
        at_cap = np.array(
            [
                of_states @ (day.orders[actions % len(day.orders)] == day.orders[-1])
                for day, actions, of_states in zip(days, self._actions, chances, strict=True)
            ]
        )
        can_order = np.array([shelf.can_order(day.number) for day in days])
        self.has_own_cap = can_order & (np.array(process.caps) < _largest_useful_order(shelf))
        self.binding = np.where(self.has_own_cap & (at_cap > 1e-8), at_cap, 0.0)

    def is_at_own_cap(self, day: int, order: int) -> bool:
        weekday = day % len(self.has_own_cap)
        return bool(self.has_own_cap[weekday] and order == self.process.caps[weekday])

    def choose(self, morning: Morning) -> Choice:
        """For mornings that are among the process's states."""
        weekday = morning.day % len(self._actions)
        day = self.process.days[weekday]
        return day.choices_of(self._actions[weekday][day.states_of(morning)])

    def covers(self, morning: Morning) -> bool:
        """Whether one morning is among the process's states."""
        day = self.process.days[morning.day % len(self._actions)]
        due = zip(morning.arriving[:, 0], day.on_the_way, strict=True)
        has_usual_orders = all(units in quantities for units, quantities in due)
        return has_usual_orders and bool((morning.stock[:, 0] < day.shape).all())

    def look_ahead(self, morning: Morning, ladders: np.ndarray, work: float) -> Choice | None:
        """The best choice for one morning with any stock, and with a ladder for each lot.

        Once today's lots and orders have gone, the shelf is among the process's states again. So
        this is a backward recursion from that day. It gives None if that is too much work.
        """
        shelf, today = self.process.shelf, morning.day
        present = zip(morning.stock[:, 0], ladders, strict=True)
        lots = [Lot(np.array([units]), ladder) for units, ladder in present]
        lots += [Lot(np.array([units]), shelf.ladder) for units in morning.arriving[:, 0]]
        horizon = len(lots)
        lots += [self.process.lots(today + ahead)[-1] for ahead in range(horizon)]
        days = [
            Day(shelf, today + ahead, lots[ahead : ahead + horizon + 1], uses=1)
            for ahead in range(horizon)
        ]
        if not _fit(days, work):
            return None
        values = self._values[(today + horizon) % shelf.period]
        for day in reversed(days[1:]):
            values = day.best_values(values)
        return days[0].choices_of(days[0].best_actions(values)[days[0].states_of(morning)])


def solve(process: Process, work: float) -> Optimum:
    """The optimum, with each cap raised for as long as it binds and the `work` allows."""
    shelf = process.shelf
    while True:
        optimum = Optimum(process)
        caps = [
            min(shelf.whole_cases(1.25 * cap + 1), _largest_useful_order(shelf)) if binds else cap
            for cap, binds in zip(process.caps, optimum.binding, strict=True)
        ]
        process = Process(shelf, caps)
        if not (optimum.binding.any() and process.fits(work)):
            return optimum


def best_simple_rule(
    process: Process, start: SimpleRule, work: float
) -> tuple[SimpleRule, Performance] | None:
    """By a climb over the levels from that of `start`, with the markdown and without it.

    It gives None if the process cannot, with that much work, allow all of the rule's orders.
    """
    shelf = process.shelf

    def rule(level: int, step: int) -> SimpleRule:
        return SimpleRule(shelf, np.array([level]), np.array([step]))

    @cache
    def long_run(level: int, step: int) -> LongRun:
        return process.long_run(process.actions_of(rule(level, step)), 100 * TOLERANCE)

    best, before = (int(start.level[0]), int(start.step[0])), None
    while best != before:
        levels = range(max(best[0] - 1, 0), best[0] + 2)
        around = [best, *((level, step) for level in levels for step in {0, shelf.simple_step})]
        before, best = best, max(around, key=lambda numbers: long_run(*numbers).performance.profit)
    performance, chances = long_run(*best)
    caps = [
        max(cap, int(rule(*best).choose(day.mornings()).order[of_states > 1e-5].max(initial=0)))
        for cap, day, of_states in zip(process.caps, process.days, chances, strict=True)
    ]
    if caps == list(process.caps):
        return rule(*best), performance
    wider = Process(shelf, caps)
    return best_simple_rule(wider, start, work) if wider.fits(work) else None


def first_caps(shelf: Shelf) -> list[int]:
    return [_first_cap(shelf, day) if shelf.can_order(day) else 0 for day in range(shelf.period)]


def _first_cap(shelf: Shelf, day: int) -> int:
    """An order that will hardly ever be needed, or the user's own limit if that is near it."""
    arrival = day + shelf.lead_time
    days = shelf.days_to_delivery(arrival)
    if shelf.order_cost:
        holding = shelf.holding_cost * shelf.mean_demand
        economic_cycle = math.sqrt(2 * shelf.order_cost / holding) if holding else math.inf
        days = max(days, math.ceil(min(economic_cycle, shelf.max_age)))
    days, step = min(days, shelf.max_age), shelf.best_paying_step
    mean = _demand(shelf, arrival, days, step)
    if step:  # It may pay to sell all of a delivery at that discount.
        mean = max(mean, days * shelf.weekday_factors.max() * shelf.rates[0, step])
    cap = shelf.whole_cases(mean + 3 * math.sqrt(shelf.variance_ratio * mean) + 1)
    if shelf.largest_order <= 1.5 * cap:
        return int(shelf.largest_order)
    return min(cap, _largest_useful_order(shelf))


def _largest_useful_order(shelf: Shelf) -> int:
    """Beyond this, a unit would not pay even at the list price, with every customer to itself."""
    loss_if_unsold = shelf.unit_cost - shelf.unsold_value
    if loss_if_unsold <= 0:
        return int(shelf.largest_order)
    gain_if_sold = max(shelf.ladder[0] + shelf.lost_sale_cost - shelf.unit_cost, 0)
    step = int(shelf.rates[0].argmax())
    mean = max(_demand(shelf, arrival, shelf.max_age, step) for arrival in range(WEEK))
    variance = shelf.variance_ratio * mean + max(map(shelf.gamma_variance, range(WEEK))) * mean**2
    # By Cantelli's inequality, a later unit sells too seldom to make up for the loss.
    return shelf.whole_cases(mean + math.sqrt(variance * gain_if_sold / loss_if_unsold))


def _demand(shelf: Shelf, arrival: int, days: int, step: int) -> float:
    """What a lot would sell alone in its first days, at this step where it may be marked down."""
    rates = shelf.rates[:, 0].copy()
    rates[: shelf.markdown_days] = shelf.rates[: shelf.markdown_days, step]
    return sum(shelf.factor(arrival + age) * rates[-1 - age] for age in range(days))


def _fit(days: Sequence[Day], work: float) -> bool:
    if sum(math.prod(day.axes) for day in days) > MOST_STATES:
        return False
    return sum(day.work for day in days) <= work


def _turnover(shelf: Shelf) -> float:
    per_unit = shelf.ladder[0] + shelf.unit_cost + shelf.lost_sale_cost + shelf.holding_cost
    return shelf.order_cost + (per_unit + abs(shelf.salvage_value)) * shelf.rates.max(axis=0)[0]
