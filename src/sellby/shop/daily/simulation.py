"""Many shelves at once, day by day, with random customers."""

import math
from typing import NamedTuple

import numpy as np

from sellby.shop import selling
from sellby.shop.daily.shelf import WEEK, Choice, Morning, Performance, Policy, Shelf


class Runs(NamedTuple):
    """Each shelf's means for a day.

    controls: a row for each of some control variates, whose means are known to be 0.
    """

    profit: np.ndarray
    sold: np.ndarray
    wasted: np.ndarray
    lost: np.ndarray
    controls: np.ndarray
    last_morning: Morning

    def of_equal_groups(self, count: int) -> list[Performance]:
        """The performance of each of so many groups of consecutive shelves."""
        figures = np.array([self.profit, self.sold, self.wasted, self.lost])
        figures = figures.reshape(len(figures), count, -1)
        controls = self.controls.reshape(len(self.controls), count, -1)

        def deviations(values: np.ndarray) -> np.ndarray:
            return (values - values.mean(axis=2, keepdims=True)).reshape(len(values), -1).T

        slopes = np.linalg.lstsq(deviations(controls), deviations(figures[:1]))[0]
        figures[0] -= np.tensordot(slopes[:, 0], controls, 1)
        errors = figures[0].std(axis=1, ddof=1) / np.sqrt(figures.shape[2])
        return [Performance(*row) for row in np.vstack([figures.mean(axis=2), errors]).T.tolist()]


def empty_shelves(shelf: Shelf, count: int) -> Morning:
    return Morning(
        0,
        np.zeros((shelf.max_age, count)),
        np.zeros((shelf.lead_time - 1, count)),
        np.zeros((shelf.markdown_days, count), int),
    )


def simulate(
    shelf: Shelf,
    policy: Policy,
    morning: Morning,
    settling: int,
    weeks: int,
    random: np.random.Generator,
) -> Runs:
    """Let the shelves settle for so many days, and then take means over so many weeks."""
    weights = np.ones(weeks * WEEK)
    if shelf.is_lumpy:
        # The weights rise and fall, or a cycle of orders that is cut short would bias the means.
        weights = np.convolve(weights, np.ones(shelf.max_age))
    totals = np.zeros((7, morning.stock.shape[1]))
    for weight in np.append(np.zeros(settling), weights / weights.sum()):
        morning, figures = _one_day(shelf, policy, morning, random)
        totals += weight * figures
    profit, sold, wasted, lost = totals[:4]
    return Runs(profit, sold, wasted, lost, totals[4:], morning)


def assessed(
    shelf: Shelf, policy: Policy, shelves: int, random: np.random.Generator
) -> Performance:
    """A policy's long-run performance, from shelves that begin empty."""
    settling = WEEK + 2 * (shelf.lead_time + shelf.max_age)
    weeks = max(4, math.ceil(2 * shelf.max_age / WEEK))
    runs = simulate(shelf, policy, empty_shelves(shelf, shelves), settling, weeks, random)
    return runs.of_equal_groups(1)[0]


def sample_mornings(
    shelf: Shelf, policy: Policy, weekday: int, random: np.random.Generator
) -> Morning:
    """States that a policy leads to on that weekday."""
    settling = WEEK * (shelf.lead_time + shelf.max_age) // 3
    morning = simulate(shelf, policy, empty_shelves(shelf, 400), settling, 1, random).last_morning
    while morning.day % WEEK != weekday:
        morning, _ = _one_day(shelf, policy, morning, random)
    return morning


def _one_day(
    shelf: Shelf, policy: Policy, morning: Morning, random: np.random.Generator
) -> tuple[Morning, np.ndarray]:
    """The next morning, and the day's figures in the order of `Runs`."""
    stock, marked = morning.stock, shelf.markdown_days
    steps, order = policy.choose(morning)
    rates = np.repeat(shelf.rates[:, :1], stock.shape[1], axis=1)
    rates[:marked] = np.take_along_axis(shelf.rates[:marked], steps, axis=1)
    if shelf.customers is None:
        sales = _poisson_sales(shelf, morning, rates * shelf.factor(morning.day), random)
    else:
        sales = _counted_sales(shelf, shelf.customers, stock, random)

    # A unit's cost is booked as it leaves the shelf, so the stock at the end biases nothing.
    margins = shelf.ladder - shelf.unit_cost - shelf.selling_cost
    left, sold = stock - sales.sold, sales.sold.sum(axis=0)
    given_away = ((margins[0] - margins[steps]) * sales.sold[:marked]).sum(axis=0)
    profit = (
        margins[0] * sold
        - given_away
        - (shelf.unit_cost - shelf.salvage_value) * left[0]
        - shelf.holding_cost * left[1:].sum(axis=0)
        - shelf.lost_sale_cost * sales.lost
        - shelf.order_cost * (order > 0)
    )
    tomorrow = morning.tomorrow(left, Choice(steps, order))
    return tomorrow, np.array([profit, sold, left[0], sales.lost, *sales.controls])


class _Sales(NamedTuple):
    sold: np.ndarray
    lost: np.ndarray
    controls: tuple[np.ndarray, np.ndarray, np.ndarray]


def _poisson_sales(
    shelf: Shelf, morning: Morning, rates: np.ndarray, random: np.random.Generator
) -> _Sales:
    stock, gamma_factor = morning.stock, np.ones(rates.shape[1])
    if variance := shelf.gamma_variance(morning.day):
        gamma_factor = random.gamma(1 / variance, variance, len(gamma_factor))
    supply = random.standard_gamma(stock)
    left, time_empty = selling.sell_down(supply, rates * gamma_factor, shelf.oldest_first)

    # If a lot's last unit is still there, the others' sales are uniform over its supply.
    used, sold = supply - left, np.where(left > 0, 0.0, stock)
    partly = np.nonzero((left > 0) & (used > 0))
    sold[partly] = random.binomial(stock[partly].astype(int) - 1, used[partly] / supply[partly])
    surprise, customers = sold - used, shelf.fresh_rate(morning.day)
    controls = surprise[0], surprise[1:].sum(axis=0), customers * (gamma_factor - 1)
    return _Sales(sold, customers * gamma_factor * time_empty, controls)


def _counted_sales(
    shelf: Shelf, chances: np.ndarray, stock: np.ndarray, random: np.random.Generator
) -> _Sales:
    """With `customers` all lots are alike, so the two streams take from the shelf's two ends."""
    count = random.choice(np.arange(len(chances)), size=stock.shape[1:], p=chances)
    from_oldest = random.binomial(count, shelf.oldest_first)
    left = selling.taken_from_both_ends(stock, from_oldest, count - from_oldest)
    none = np.zeros(len(count))
    lost = np.maximum(count - stock.sum(axis=0), 0)
    return _Sales(stock - left, lost, (none, none, count - shelf.fresh_rate(0)))
