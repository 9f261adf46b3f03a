"""Clear several lots of one product, which share its customers as in `shop/selling.py`.

Arrays have a row for each lot, from the one that expires first.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from sellby.curves.base import Span
from sellby.fields.traits import Driver
from sellby.models.demand import Demand
from sellby.models.ledger import cost_per
from sellby.shop import selling
from sellby.shop.clearance import periods
from sellby.shop.clearance.recursion import TIE
from sellby.shop.ladder import ByProduct, shelf_prices

MOST_WORK = 4e7
"""Shelves, times sets of prices, times customers, over all periods. This is under a second."""

SEARCH_DRAWS, FRESH_DRAWS = 48, 4_000
MOST_CUT_TIMES = 8


class _Period(NamedTuple):
    """A time in which no lot expires and no price changes.

    first: the oldest lot that is still on sale. The arrays have the rows from that one on.
    means: for each step of the ladder, what the lot would sell alone.
    spoiling: the chance that a unit which is not sold spoils.
    """

    first: int
    means: np.ndarray
    gamma_variance: float
    holding: float
    spoiling: np.ndarray
    may_cut: bool


class _Shelf(NamedTuple):
    stock: np.ndarray
    takings: np.ndarray
    periods: list[_Period]
    oldest_first: float
    salvage_value: float
    disposal_cost: float


class _Outlook(NamedTuple):
    """For each lot: its step now, its value and waste, and its value if no price is cut."""

    steps: np.ndarray
    value: np.ndarray
    waste: np.ndarray
    held: np.ndarray


@np.errstate(all="ignore")
def clear_shelf(demand: Demand, lots: ByProduct, discounts: list[float]) -> tuple[np.ndarray, str]:
    """A column of `stock_rows.FIGURES` for each lot, and a message on how they were found."""
    order = np.lexsort((-lots["age"], lots["max_age"] - lots["age"]))
    s = {name: values[order] for name, values in lots.items()}
    prices, terms = shelf_prices(s, discounts), periods.terms_of(s)
    shelf = _Shelf(
        stock=s["stock"].astype(int),
        takings=prices - np.reshape(cost_per(Driver.UNITS_SOLD, s), (-1, 1)),
        periods=list(_periods(demand, s, prices)),
        oldest_first=float(np.nan_to_num(s["oldest_first"][0], nan=selling.USUAL_OLDEST_FIRST)),
        salvage_value=float(terms.salvage_value[0]),
        disposal_cost=float(terms.disposal_cost[0]),
    )
    note = f"this item's {len(order):,} lots share its customers"
    if not all(np.isfinite(period.means).all() for period in shelf.periods):
        return np.full((6, len(order)), np.nan), note
    if _work(shelf) <= MOST_WORK:
        outlook = _exact(shelf)
    else:
        outlook, std_error = _scheduled(shelf)
        note += (
            "; with so much stock, the prices are those of the best fixed schedule found, and the "
            f"values are simulated (standard error {std_error:.2g} for the item)"
        )
    price = prices[np.arange(len(order)), outlook.steps]
    cut = np.round(1 - price / s["list_price"], 12)
    gain = outlook.value - outlook.held
    gain[np.abs(gain) <= 1e-10 * np.abs(outlook.value).sum()] = 0.0
    figures = np.array([price, cut, outlook.value, outlook.waste, outlook.held, gain])
    return figures[:, np.argsort(order)], note


def _periods(demand: Demand, s: ByProduct, prices: np.ndarray) -> Iterator[_Period]:
    fields = {name: values[:, None] for name, values in s.items()}
    is_cut = prices < fields["list_price"] * (1 - 1e-9)
    time_left, time_step = np.round(s["max_age"] - s["age"], 9), s["time_step"][0]
    openings = np.round(time_step * np.arange(periods.period_counts(s).max()), 9)
    for start, end in pairwise(np.union1d(openings, time_left).tolist()):
        first = int(np.searchsorted(time_left, start, side="right"))
        ages = s["age"] + start, np.minimum(s["age"] + end, s["max_age"])
        ages = np.minimum(*ages), ages[1]
        factor = periods.weekday_factor(s, *np.full((2, len(prices)), [[start], [end]]))[0]
        means = demand.wanted(fields, Span(ages[0][:, None], ages[1][:, None], prices, is_cut))
        fresh = Span(np.zeros(1), np.array([end - start]), s["list_price"][-1:], False)
        customers = factor * demand.wanted({n: values[-1:] for n, values in s.items()}, fresh)[0]
        yield _Period(
            first=first,
            means=factor * means[first:],
            gamma_variance=max(s["dispersion"][0] - 1, 0) / customers if customers > 0 else 0.0,
            holding=float(np.ravel(cost_per(Driver.STOCK_TIME, s))[0]) * (end - start),
            spoiling=periods.spoiling(s, *ages)[first:],
            may_cut=start in openings,
        )


def _work(shelf: _Shelf) -> float:
    total = 0
    for period in shelf.periods:
        # Each product of a matrix and a vector takes some time, however small they are.
        shelves = math.prod((shelf.stock[period.first :] + 1).tolist()) + 500
        price_sets = math.prod([period.means.shape[1]] * len(period.means))
        customers = selling.most_customers(period.means.max(), period.gamma_variance)
        total += shelves * price_sets * customers
    return total


def _exact(shelf: _Shelf) -> _Outlook:
    steps, (value, waste) = _backward_induction(shelf, shelf.takings.shape[1])
    _, (held, _) = _backward_induction(shelf, 1)
    return _Outlook(steps, value, waste, held)


def _backward_induction(shelf: _Shelf, choices: int) -> tuple[np.ndarray, np.ndarray]:
    """With so many of the ladder's steps: those to take now, and each lot's value and waste.

    The table's axes are each lot's last step, each lot's stock, value or waste, and the lot.
    """
    lots = len(shelf.stock)
    table, first = np.zeros((2, lots)), lots
    for period in reversed(shelf.periods):
        while first > period.first:
            first -= 1
            table = _with_expiring_lot(shelf, table, first, choices)
        shape = tuple((shelf.stock[first:] + 1).tolist())
        on_sale, stock = len(shape), selling.every_shelf(shape)
        _spoil(shelf, table, period)
        for steps in np.ndindex(table.shape[:on_sale]):
            at = np.arange(on_sale), steps
            rates, takings = period.means[at], shelf.takings[first:][at]
            ahead = table[steps].reshape(-1, 2, lots).copy()
            ahead[:, 0, first:] -= takings * stock.T
            mean = selling.after_customers(
                selling.one_customer(shape, rates, shelf.oldest_first),
                selling.count_chances(rates.max(), period.gamma_variance),
                ahead.reshape(len(ahead), -1),
            ).reshape(ahead.shape)
            mean[:, 0, first:] += (takings - period.holding) * stock.T
            table[steps] = mean.reshape(*shape, 2, lots)
        if period is not shelf.periods[0] and period.may_cut:
            _cut_where_it_pays(table, on_sale)
    now = table[(..., *shelf.stock, slice(None), slice(None))].reshape(-1, 2, lots)
    totals = now[:, 0].sum(axis=1)
    best = int(np.argmax(totals >= totals.max() - TIE * np.abs(totals).max()))
    return np.array(np.unravel_index(best, (choices,) * lots)), now[best]


def _with_expiring_lot(shelf: _Shelf, table: np.ndarray, lot: int, choices: int) -> np.ndarray:
    """The table with axes for an older lot, whose stock is salvaged."""
    fresher = len(shelf.stock) - lot - 1
    left = np.arange(shelf.stock[lot] + 1)
    table = (
        np.expand_dims(table, (0, fresher + 1)).repeat(choices, 0).repeat(len(left), fresher + 1)
    )
    by_stock = np.moveaxis(table[..., lot], fresher + 1, -2)
    by_stock += np.outer(left, [shelf.salvage_value, 1.0])
    return table


def _spoil(shelf: _Shelf, table: np.ndarray, period: _Period) -> None:
    """Take the table's mean over the units that survive the period."""
    for at in np.flatnonzero(period.spoiling).tolist():
        by_stock = np.moveaxis(table, len(period.spoiling) + at, -3)
        stock, chance = np.arange(by_stock.shape[-3]), period.spoiling[at]
        survive = stats.binom.pmf(stock, stock[:, None], 1 - chance)
        by_stock[:] = np.einsum("ns,...svl->...nvl", survive, by_stock, optimize=True)
        by_stock[..., period.first + at] += np.outer(chance * stock, [-shelf.disposal_cost, 1.0])


def _cut_where_it_pays(table: np.ndarray, on_sale: int) -> None:
    """Give each set of steps the figures of the best one at or below it."""
    margin = TIE * np.abs(table[..., 0, :]).max()
    for axis in range(on_sale):
        by_step = np.moveaxis(table, axis, 0)
        for step in reversed(range(len(by_step) - 1)):
            here, lower = by_step[step], by_step[step + 1]
            cuts = lower[..., 0, :].sum(axis=-1) > here[..., 0, :].sum(axis=-1) + margin
            here[cuts] = lower[cuts]


def _scheduled(shelf: _Shelf) -> tuple[_Outlook, float]:
    """By a local search over schedules, which give each lot's step in each period.

    Also the standard error of the lots' total value.
    """
    random = np.random.default_rng(0)
    count, choices = len(shelf.periods), shelf.takings.shape[1]
    draws = _draws(shelf, SEARCH_DRAWS, random)

    def best_of(schedules: np.ndarray) -> np.ndarray:
        totals = _follow(shelf, schedules, draws)[0].sum(axis=0).mean(axis=1)
        return schedules[np.argmax(totals >= totals.max() - TIE * np.abs(totals).max())]

    openings = np.flatnonzero([period.may_cut for period in shelf.periods]).tolist()
    level = np.arange(choices)[:, None, None] * np.ones((len(shelf.stock), count), int)
    schedule = best_of(level)
    for _ in range(10):
        before = schedule
        for lot in range(len(shelf.stock)):
            times = [time for time in openings if shelf.periods[time].first <= lot]
            times = times[:: math.ceil(len(times) / MOST_CUT_TIMES)]
            schedule = best_of(_neighbours(schedule, lot, [*times, count], choices))
        if (schedule == before).all():
            break
    value, waste = _follow(
        shelf, np.array([schedule, level[0]]), _draws(shelf, FRESH_DRAWS, random)
    )
    if value[:, 0].sum() < value[:, 1].sum():  # The search was misled by its few draws.
        schedule, value, waste = level[0], value[:, [1, 1]], waste[:, [1, 1]]
    (chosen, held), std_error = value.mean(axis=2).T, stats.sem(value[:, 0].sum(axis=0))
    return _Outlook(schedule[:, 0], chosen, waste[:, 0].mean(axis=1), held), float(std_error)


def _neighbours(schedule: np.ndarray, lot: int, times: list[int], choices: int) -> np.ndarray:
    """The schedule, and those in which one of the lot's cuts is moved to another time."""
    own, period = schedule[lot], np.arange(schedule.shape[1])
    moved = {
        tuple(np.where(period < time, np.minimum(own, step), np.maximum(own, step + extra)))
        for time in times
        for step in range(choices)
        for extra in range(choices - step)
    }
    schedules = np.repeat(schedule[None], len(moved) + 1, axis=0)
    schedules[1:, lot] = sorted(moved)
    return schedules


def _draws(shelf: _Shelf, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A Latin hypercube sample of each lot's supply, and of each period's factor on its rates."""
    strata = np.tile(np.arange(count), (len(shelf.stock) + len(shelf.periods), 1))
    uniform = (random.permuted(strata, axis=1) + random.random(strata.shape)) / count
    supply = special.gammaincinv(shelf.stock[:, None], uniform[: len(shelf.stock)])
    variance = np.array([[period.gamma_variance] for period in shelf.periods])
    factors = variance * special.gammaincinv(1 / variance, uniform[len(shelf.stock) :])
    return supply, np.where(variance > 0, factors, 1.0)


def _follow(
    shelf: _Shelf, schedules: np.ndarray, draws: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Value and waste, by lot, schedule and draw.

    A schedule never looks at the stock, so the supply that is left can stand for the units that are
    left: their means are equal. Spoilage is taken at its mean.
    """
    supply, factors = (np.tile(rows, len(schedules)) for rows in draws)
    each = draws[0].shape[1]
    value, waste = np.zeros((2, *supply.shape))
    for number, period in enumerate(shelf.periods):
        on_sale = slice(period.first, None)
        steps = schedules[:, on_sale, number].T.repeat(each, axis=1)
        rates = np.take_along_axis(period.means, steps, axis=1) * factors[number]
        opening = supply[on_sale]
        left, _ = selling.sell_down(opening, rates, shelf.oldest_first)
        spoiled = period.spoiling[:, None] * left
        value[on_sale] += np.take_along_axis(shelf.takings[on_sale], steps, 1) * (opening - left)
        value[on_sale] -= period.holding * opening + shelf.disposal_cost * spoiled
        waste[on_sale] += spoiled
        supply[on_sale] = left - spoiled
    by_schedule = len(supply), len(schedules), each
    value += shelf.salvage_value * supply
    return value.reshape(by_schedule), (waste + supply).reshape(by_schedule)
