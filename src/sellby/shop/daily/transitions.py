"""One day as a Markov decision process: its states, and where each choice leads.

An array over a day's states has three axes: yesterday's price steps of the lots that could be
marked down then, the stock on the shelf, and the orders on their way.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sellby.shop import selling
from sellby.shop.daily.shelf import Choice, Morning, Shelf

MOST_ENTRIES = 150_000_000
"""In the stored transition matrices of all the weekdays. Each takes 12 bytes."""


class Lot(NamedTuple):
    """A delivery: the quantities in which it may arrive, ascending, and its ladder of prices."""

    quantities: np.ndarray
    ladder: np.ndarray


class Sales:
    """A day's sales at one set of prices, from every shelf.

    earnings: revenue and salvage, less the costs of holding and of lost sales.
    """

    def __init__(self, day: "Day", prices: np.ndarray, rates: np.ndarray) -> None:
        shelf, stock = day.shelf, selling.every_shelf(day.shape)
        rates = np.where(np.array(day.shape) > 1, rates, 0.0)
        self._oldest = day.shape[0]
        self._step = selling.one_customer(day.shape, rates, shelf.oldest_first)
        top_rate, fresh_rate = rates.max(), shelf.fresh_rate(day.number)
        if shelf.customers is None:
            self._chances = selling.count_chances(top_rate, shelf.gamma_variance(day.number))
        else:
            self._chances = shelf.customers

        takings = prices - shelf.selling_cost
        is_empty = stock.sum(axis=0) == 0
        totals = np.column_stack([stock[0], stock[1:].sum(axis=0), takings @ stock])
        left = selling.after_customers(self._step, self._chances, totals.astype(float))
        self.wasted, kept, unsold = left.T
        self.sold = stock.sum(axis=0) - self.wasted - kept
        self.lost = fresh_rate * is_empty
        if top_rate:
            chance_of_more = 1 - np.cumsum(self._chances)
            unserved = selling.after_customers(self._step, chance_of_more, is_empty * 1.0)
            self.lost = unserved * fresh_rate / top_rate
        self.earnings = (
            totals[:, 2]
            - unsold
            + shelf.salvage_value * self.wasted
            - shelf.holding_cost * kept
            - shelf.lost_sale_cost * self.lost
        )

        self._matrix = None
        if day.stores_matrices:
            without_oldest = sparse.vstack([sparse.eye_array(day.kept)] * self._oldest, "csr")
            self._matrix = selling.after_customers(self._step, self._chances, without_oldest)

    def mean_of(self, values: np.ndarray) -> np.ndarray:
        """From values by the stock that is kept overnight, their means by the morning's stock."""
        if self._matrix is not None:
            return self._matrix @ values
        values = np.tile(values, (self._oldest, 1))
        return selling.after_customers(self._step, self._chances, values)

    def outcome_of(self, chances: np.ndarray) -> np.ndarray:
        """From the chances of the morning's stock, those of the stock that is kept overnight."""
        if self._matrix is not None:
            return self._matrix.T @ chances
        evening = selling.after_customers(self._step.T, self._chances, chances)
        return evening.reshape(self._oldest, -1, chances.shape[1]).sum(axis=0)


class Day:
    """number: the day, from a Monday.

    lots: those on the shelf, then those on their way, and last the one that is ordered today.
    uses: about how often the day will be stepped through, which decides what is worth storing.
    """

    def __init__(self, shelf: Shelf, number: int, lots: Sequence[Lot], uses: int) -> None:
        self.shelf, self.number, self.lots, self.uses = shelf, number, lots, uses
        self.shape = tuple(int(lot.quantities[-1]) + 1 for lot in lots[: shelf.max_age])
        self.kept = math.prod(self.shape[1:])
        self.on_the_way = [lot.quantities for lot in lots[shelf.max_age : -1]]
        self.orders = lots[-1].quantities
        self.step_shape = (len(shelf.ladder),) * shelf.markdown_days
        self.axes = (
            math.prod(self.step_shape[1:]),
            math.prod(self.shape),
            math.prod(map(len, self.on_the_way)),
        )
        self._sales: dict[int, Sales] = {}

    @property
    def stores_matrices(self) -> bool:
        """Whether to work out transition matrices, or to step through the customers on each use."""
        entries = self._entries_in_a_row * self.axes[1] * math.prod(self.step_shape)
        fits = entries * self.shelf.period <= MOST_ENTRIES
        return fits and self._work_if_stored < self._work_if_stepped

    @property
    def work(self) -> int:
        """A rough count of the multiplications in all of the day's uses."""
        each = self._work_if_stored if self.stores_matrices else self._work_if_stepped
        overhead = 20_000 * self._customers * (10 if self.stores_matrices else self.uses)
        return math.prod(self.step_shape) * (self.axes[1] * each + overhead)

    @property
    def _work_if_stored(self) -> int:
        columns = self.axes[2] * len(self.orders)
        return self._entries_in_a_row * (10 * self._customers + self.uses * columns)

    @property
    def _work_if_stepped(self) -> int:
        columns = self.axes[2] * len(self.orders)
        return 4 * self._customers * self.uses * (columns + 2)

    @property
    def _entries_in_a_row(self) -> int:
        """About how many overnight stocks a shelf can lead to. Two streams give far more."""
        one_stream = sum(self.shape[1:]) // 2 + 1
        has_one_stream = self.shelf.oldest_first in (0, 1)
        return one_stream if has_one_stream else min(one_stream**2, self.kept)

    @cached_property
    def _customers(self) -> int:
        shelf = self.shelf
        if shelf.customers is not None:
            return len(shelf.customers)
        top_rate = shelf.factor(self.number) * shelf.rates[: shelf.markdown_days].max(axis=0).mean()
        rate = max(top_rate, shelf.fresh_rate(self.number))
        return selling.most_customers(rate, shelf.gamma_variance(self.number))

    @cached_property
    def order_costs(self) -> np.ndarray:
        return self.shelf.unit_cost * self.orders + self.shelf.order_cost * (self.orders > 0)

    @cached_property
    def _prices_and_rates(self) -> tuple[np.ndarray, np.ndarray]:
        prices = np.array([lot.ladder for lot in self.lots[: self.shelf.max_age]])
        return prices, self.shelf.factor(self.number) * self.shelf.rates_at(prices)

    def sales(self, price_set: int) -> Sales:
        """price_set: the steps of the lots that may be marked down, as one index."""
        if price_set not in self._sales:
            steps = np.zeros(len(self.shape), int)
            steps[: len(self.step_shape)] = np.unravel_index(price_set, self.step_shape)
            at = np.arange(len(steps)), steps
            self._sales[price_set] = Sales(self, *(table[at] for table in self._prices_and_rates))
        return self._sales[price_set]

    def mornings(self) -> Morning:
        """Every state, in the order of the axes."""
        priced, lots = len(self.step_shape), len(self.shape)
        sizes = (*self.step_shape[1:], 1, *self.shape, *map(len, self.on_the_way))
        index = np.indices(sizes, np.int32).reshape(len(sizes), -1)
        arriving = index[priced + lots :]
        for row, quantities in zip(arriving, self.on_the_way, strict=True):
            row[:] = quantities[row]
        return Morning(self.number, index[priced : priced + lots], arriving, index[:priced])

    def states_of(self, morning: Morning) -> np.ndarray:
        """The inverse of `mornings`."""
        due = map(np.searchsorted, self.on_the_way, morning.arriving)
        sizes = (*self.step_shape[1:], *self.shape, *map(len, self.on_the_way))
        return np.ravel_multi_index((*morning.steps[:-1], *morning.stock.astype(int), *due), sizes)

    def actions_of(self, choice: Choice) -> np.ndarray:
        """Each choice as one index. An order is rounded down to one that the day offers."""
        order = np.searchsorted(self.orders, choice.order, side="right") - 1
        return np.ravel_multi_index((*choice.steps, order), (*self.step_shape, len(self.orders)))

    def choices_of(self, actions: np.ndarray) -> Choice:
        *steps, order = np.unravel_index(actions, (*self.step_shape, len(self.orders)))
        return Choice(np.array(steps), self.orders[order])

    def best_values(self, tomorrow: np.ndarray) -> np.ndarray:
        """The Bellman operator."""
        values = [by_order.max(axis=0) for by_order in self._action_values(tomorrow)]
        by_steps = np.reshape(values, (*self.step_shape, -1))
        for axis in range(len(self.step_shape)):
            # A price never rises, so each step has the best of itself and those below it.
            flipped = np.flip(by_steps, axis)
            np.maximum.accumulate(flipped, axis, out=flipped)
        return by_steps[..., 0, :].reshape(self.axes)

    def best_actions(self, tomorrow: np.ndarray) -> np.ndarray:
        """For each state. A tie goes to the higher prices, and then to the smaller order."""
        tie = 1e-11 * np.abs(tomorrow).max() + 1e-14 * self.shelf.ladder[0]
        best = np.full(self.axes, -np.inf)
        actions = np.zeros(self.axes, np.int32)
        yesterday = selling.every_shelf((*self.step_shape[1:], 1))
        for price_set, by_order in enumerate(self._action_values(tomorrow)):
            value = by_order.max(axis=0)
            order = (by_order >= value - tie).argmax(axis=0)
            steps = np.array(np.unravel_index(price_set, self.step_shape))
            is_allowed = np.all(steps[:, None] >= yesterday, axis=0, keepdims=True).T
            is_better = is_allowed[..., None] & (value > best + tie)
            np.copyto(best, value, where=is_better)
            np.copyto(actions, price_set * len(self.orders) + order, where=is_better)
        return actions.ravel()

    def _action_values(self, tomorrow: np.ndarray) -> Iterator[np.ndarray]:
        """For each set of prices, the values by order, stock and the orders on their way."""
        next_delivery = self.lots[len(self.shape)].quantities
        by_delivery = tomorrow.reshape(self.axes[0], self.kept, next_delivery[-1] + 1, -1)
        ahead = by_delivery[:, :, next_delivery].reshape(
            self.axes[0], self.kept, -1, len(self.orders)
        )
        ahead = (ahead - self.order_costs).reshape(self.axes[0], self.kept, -1)
        for price_set in range(math.prod(self.step_shape)):
            sales = self.sales(price_set)
            # The oldest lot's step is the first of the index, and is gone by tomorrow.
            mean = sales.mean_of(ahead[price_set % self.axes[0]])
            mean += sales.earnings[:, None]
            yield np.moveaxis(mean.reshape(*self.axes[1:], -1), -1, 0)

    def advance(self, chances: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the chances of today's states, tomorrow's, and the means of `Performance`."""
        price_sets, orders = np.divmod(actions.reshape(self.axes), len(self.orders))
        next_delivery = self.lots[len(self.shape)].quantities
        cells = math.prod(self.axes[1:])
        place = np.arange(cells).reshape(self.axes[1:]) * len(self.orders) + orders
        overnight = np.zeros((self.axes[0], self.kept, self.axes[2] * len(self.orders)))
        means = np.array([-np.vdot(chances, self.order_costs[orders]), 0.0, 0.0, 0.0])
        for price_set in np.flatnonzero(np.bincount(price_sets[chances > 0])).tolist():
            sales, is_chosen = self.sales(price_set), price_sets == price_set
            chosen = np.bincount(place[is_chosen], chances[is_chosen], cells * len(self.orders))
            chosen = chosen.reshape(self.axes[1], -1)
            overnight[price_set % self.axes[0]] += sales.outcome_of(chosen)
            means += [sales.earnings, sales.sold, sales.wasted, sales.lost] @ chosen.sum(axis=1)
        by_delivery = overnight.reshape(self.axes[0], self.kept, len(next_delivery), -1)
        due_later = by_delivery.shape[-1]
        tomorrow = np.zeros((self.axes[0], self.kept, next_delivery[-1] + 1, due_later))
        tomorrow[:, :, next_delivery] = by_delivery
        return tomorrow.reshape(self.axes[0], -1, due_later), means
