"""Two rules that serve at any volume: the tuned one, and the simple one that it is compared with.

Each number of a rule is an array with a value for each shelf, so that one simulation tries many.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sellby.shop import selling
from sellby.shop.daily.shelf import Choice, Morning, Shelf

_TINY = 1e-12


@dataclass(frozen=True)
class SimpleRule:
    """Order up to a fixed level in whole cases, and give the last day's lot a fixed price step."""

    shelf: Shelf
    level: np.ndarray
    step: np.ndarray

    def choose(self, morning: Morning) -> Choice:
        steps = morning.steps.copy()
        steps[0] = np.maximum(steps[0], self.step * (morning.stock[0] > 0))
        # With one day of life, counting today's stock would stop every other order.
        on_shelf = morning.stock.sum(axis=0) if self.shelf.max_age > 1 else 0
        short = self.level - on_shelf - morning.arriving.sum(axis=0)
        cases = np.ceil(short / self.shelf.case_size)
        return Choice(steps, _order(self.shelf, morning.day, cases, short > 0))


@dataclass(frozen=True)
class Rule:
    """Price for today's expected takings, and order up to a level for each weekday.

    levels: by the day of ordering, what the stock should be once the order has arrived.
    reorder_points: likewise, the stock that is expected then, below which to order.
    short_life: a unit with k days left at that time counts as 1 - short_life/k against the level.
    short_life_for_point: likewise against the reorder point.
    kept_value: what a unit that is kept overnight is worth, less `kept_slope` for each day's
        demand by which the shelf is fuller than usual.
    second_chance: a factor on what a lot that is marked down today will sell on later days.
    reluctance: the share by which the cost of a markdown is overstated on a lot's last day.
    early_reluctance: likewise on the days before.
    rivalry: the share of an older lot's sales by choice that a more attractive markdown would take.
    ladders: a row of prices for each lot, in place of the shelf's ladder.
    """

    shelf: Shelf
    levels: np.ndarray
    reorder_points: np.ndarray
    short_life: np.ndarray
    short_life_for_point: np.ndarray
    kept_value: np.ndarray
    kept_slope: np.ndarray
    second_chance: np.ndarray
    reluctance: np.ndarray
    early_reluctance: np.ndarray
    rivalry: np.ndarray
    ladders: np.ndarray | None = None

    @cached_property
    def _own_rates(self) -> np.ndarray:
        return self.shelf.rates if self.ladders is None else self.shelf.rates_at(self.ladders)

    def choose(self, morning: Morning) -> Choice:
        shelf, day = self.shelf, morning.day
        steps, left = self._priced(morning)
        no_order = np.zeros(left.shape[1])
        if not shelf.can_order(day):
            return Choice(steps, no_order)
        later, later_steps = morning, steps
        usual = self if self.ladders is None else replace(self, ladders=None)
        for _ in range(shelf.lead_time - 1):
            later = later.tomorrow(left, Choice(later_steps, no_order))
            later_steps, left = usual._priced(later)
        arrival, weekday = day + shelf.lead_time, day % shelf.period
        position = _position(shelf, arrival, left[1:], self.short_life)
        cases = np.round((self.levels[weekday] - position) / shelf.case_size)
        if self.short_life_for_point is not self.short_life:
            position = _position(shelf, arrival, left[1:], self.short_life_for_point)
        is_due = position < self.reorder_points[weekday]
        return Choice(steps, _order(shelf, day, cases, is_due))

    def _priced(self, morning: Morning) -> tuple[np.ndarray, np.ndarray]:
        """Each lot's step, chosen from the oldest on, and the stock that is expected to be left."""
        shelf, stock = self.shelf, morning.stock
        steps, left = morning.steps.copy(), stock.astype(float)
        shelves = np.arange(stock.shape[1])
        streams = np.outer([shelf.oldest_first, 1 - shelf.oldest_first], np.ones(len(shelves)))
        older_rate = at_risk = np.zeros(len(shelves))
        for lot in range(shelf.markdown_days):
            outlook = self._outlook(morning, lot, streams)
            value = outlook.value
            if lot:
                is_rival = self._own_rates[lot, :, None] >= older_rate
                value = value - self.rivalry * at_risk * is_rival
            is_offered = np.arange(len(shelf.ladder))[:, None] >= steps[lot]
            best = np.where(is_offered, value, -np.inf).argmax(axis=0)
            steps[lot] = np.where(stock[lot] > 0, best, steps[lot])
            chosen = steps[lot], shelves
            left[lot] -= outlook.sold[chosen]
            served = outlook.served[chosen] / (streams[0] + outlook.choosers[chosen] + _TINY)
            streams = streams - served * np.array([streams[0], outlook.choosers[chosen]])
            if lot + 1 < shelf.markdown_days:
                rate = self._own_rates[lot, steps[lot]] * (stock[lot] > 0)
                by_choice = shelf.factor(morning.day) * rate * served * outlook.choosers[chosen]
                # A lot that would sell out anyway loses nothing.
                loss = np.minimum(by_choice, left[lot] + 1) * (
                    shelf.ladder[steps[lot]] - shelf.salvage_value
                )
                older_rate, at_risk = np.maximum(older_rate, rate), at_risk + loss
        taken = outlook.rest_sold[chosen] * streams / (streams.sum(axis=0) + _TINY)
        if shelf.markdown_days < shelf.max_age:
            left[lot + 1 :] = selling.taken_from_both_ends(left[lot + 1 :], *taken)
        return steps, left

    def _outlook(self, morning: Morning, lot: int, streams: np.ndarray) -> "_Outlook":
        """What each step would bring, with the fresher lots taken as one at the list price.

        streams: the shares of the day's customers that older lots have not served: those who take
            the oldest lot, and those who choose.
        """
        shelf, day = self.shelf, morning.day
        factor, own, fresher = shelf.factor(day), morning.stock[lot], morning.stock[lot + 1 :]
        rates, rest_rates = factor * self._own_rates[lot, :, None], self._own_rates[lot + 1 :, 0]
        rest_rates = factor * rest_rates
        rest = fresher.sum(axis=0)
        fresh_rate = shelf.fresh_rate(day)
        rest_rate = (rest_rates @ fresher + _TINY * (fresh_rate + _TINY)) / (rest + _TINY)

        # Those who choose come to this lot if it is the most attractive, or once the rest is gone.
        rival = (rest_rates[:, None] * (fresher > 0)).max(axis=0, initial=0.0)
        overflow = streams[1] - self._expected_sales(rest_rate * streams[1], rest) / rest_rate
        choosers = np.where(rates > rival * (1 + selling.TIE), streams[1], overflow)
        sold = self._expected_sales(rates * (streams[0] + choosers), own)
        served = sold / (rates + _TINY)
        passed_on = streams.sum(axis=0) - served
        rest_sold = self._expected_sales(rest_rate * passed_on, rest)

        prices = shelf.ladder if self.ladders is None else self.ladders[lot]
        takings = prices[:, None] - shelf.selling_cost
        supply = rest + morning.arriving.sum(axis=0)
        days_fixed = shelf.lead_time - 1 + shelf.days_to_delivery(day + shelf.lead_time - 1)
        usual = shelf.demand(day, days_fixed)
        kept_value = self.kept_value - self.kept_slope * (supply - usual) / shelf.rates[-1, 0]
        kept_value = np.maximum(kept_value, min(shelf.salvage_value, shelf.unit_cost))
        margin = shelf.ladder[0] - shelf.selling_cost - kept_value
        reluctance = self.early_reluctance if lot else self.reluctance
        value = (takings - reluctance * (takings[0] - takings)) * sold + margin * rest_sold
        value -= shelf.lost_sale_cost * fresh_rate * (passed_on - rest_sold / rest_rate)
        if days_fixed > 1:
            # No order can make up for what today's sales take from the days before it arrives.
            later = self._expected_sales(np.array(usual - fresh_rate), supply - rest_sold)
            value += (margin + shelf.lost_sale_cost) * later
        value += shelf.salvage_value * (own - sold)
        if lot:
            value += self._later_gain(day, lot, own - sold, margin)
        return _Outlook(value, sold, served, choosers, rest_sold)

    def _later_gain(self, day: int, lot: int, kept: np.ndarray, margin: np.ndarray) -> np.ndarray:
        """What a lot's units earn on later days over their salvage, at the best of its steps.

        margin: what is lost when a customer takes one in place of a fresh unit.
        """
        shelf = self.shelf
        rates, fresh_rate = shelf.rates[lot - 1 :: -1], shelf.rates[-1, 0]
        factors = np.array([shelf.factor(day + ahead) for ahead in range(1, lot + 1)])
        seen_by = np.where(rates > fresh_rate * (1 + selling.TIE), 1.0, shelf.oldest_first)
        wanted = factors @ (rates * seen_by)
        displaced = (factors @ seen_by) * fresh_rate / (wanted + _TINY)
        gain = np.zeros_like(kept)
        for step, price in enumerate(shelf.ladder):
            each = price - shelf.selling_cost - shelf.salvage_value - margin * displaced[step]
            sold = self._expected_sales(wanted[step] * self.second_chance, kept[: step + 1])
            gain[: step + 1] = np.maximum(gain[: step + 1], each * sold)
        return gain

    def _expected_sales(self, mean: np.ndarray, stock: np.ndarray) -> np.ndarray:
        """About E min(customers, stock), with a logistic in place of their distribution."""
        shelf, mean = self.shelf, np.maximum(mean, 0.0)
        ratio = shelf.variance_ratio
        if shelf.dispersion > 1:
            ratio = 1 + (shelf.dispersion - 1) / shelf.rates[-1, 0] * mean
        variance = ratio * np.sqrt(np.abs(mean * stock))
        # At this scale the loss is a normal distribution's where the stock equals the mean.
        scale = 0.576 * np.sqrt(variance) + _TINY
        apart = np.minimum(np.abs(mean - stock) / scale, 40.0)
        return np.maximum(np.minimum(mean, stock) - scale * np.log(1 + np.exp(-apart)), 0.0)


class _Outlook(NamedTuple):
    """For each step of one lot's ladder, and each shelf.

    served: the share of the day's customers that the lot serves.
    choosers: the share that would come to it by choice.
    """

    value: np.ndarray
    sold: np.ndarray
    served: np.ndarray
    choosers: np.ndarray
    rest_sold: np.ndarray


def _position(shelf: Shelf, day: int, stock: np.ndarray, short_life: np.ndarray) -> np.ndarray:
    """What the lots that are left on that morning count for, against the order that arrives then.

    They count for no more than could be sold before they expire. Otherwise a glut that expires
    tomorrow would hold back the order for the days after.
    """
    rate = max(shelf.rates[-1, 0], shelf.rates[0, shelf.best_paying_step])
    total, demand = np.zeros(stock.shape[1]), 0.0
    for ahead, units in enumerate(stock):
        demand += rate * shelf.factor(day + ahead)
        total += units * np.maximum(1 - short_life / (ahead + 1), 0.05)
        total = np.minimum(total, demand + 2 * math.sqrt(shelf.variance_ratio * demand))
    return total


def _order(shelf: Shelf, day: int, cases: np.ndarray, is_due: np.ndarray) -> np.ndarray:
    units = np.clip(cases * shelf.case_size, shelf.smallest_order, shelf.largest_order)
    return units * (is_due & shelf.can_order(day))
