"""How sales moved when a price changed for weeks: an event study, pooled by random effects.

Each change compares the weeks before it with the weeks after, so a slow drift in sales matters
little, and promotions not at all.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from sellby.shop.fit.evidence.days import Days
from sellby.tables.sales.prices import LASTING_DAYS

SAME_PRICE = 0.02
"""Prices that differ by less than this in their logs are one."""

WINDOW_DAYS = 28
SETTLING_DAYS = 7
"""Sales are not counted so soon after a change, while customers stock up or use up their stores."""

USUAL_SPREAD = 0.5
"""A first guess at the standard deviation of the elasticity among a pool's items."""

USUAL_DRIFT = 0.07
"""Likewise for the change in log sales between two windows, beyond the noise of single days."""

HELD_OUT = 0.2
LEAST_HELD_OUT = 8
"""The share of a pool's changes that is held out, and the fewest, if that is no more than half."""


class Changes(NamedTuple):
    """Changes from one lasting price to the next, in order of item and time. All are in logs.

    cut: by how much the price fell.
    response, said: by how much sales rose, and how much the fit says that they should have.
    variance: that of the response.
    shared: the part of it that the item's next change shares, with the other sign.
    """

    item: np.ndarray
    time: np.ndarray
    cut: np.ndarray
    response: np.ndarray
    said: np.ndarray
    variance: np.ndarray
    shared: np.ndarray

    def take(self, which: np.ndarray) -> Self:
        return type(self)(*(column[which] for column in self))


class Estimate(NamedTuple):
    """A figure for each item, and its variance."""

    value: np.ndarray
    variance: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.variance)


def lasting_spells(days: Days) -> np.ndarray:
    """For each day, the number of the lasting price at which it sold, or -1.

    The regular price is what is left when every dip that is too short to last has been filled: a
    morphological closing. It lasted if it held long enough, and was charged most of that time.
    """
    width = days.steps(LASTING_DAYS, at_least=3)
    # Items are set apart, so that none fills another's dips.
    places = np.arange(len(days.item)) + width * np.cumsum(days.is_first)
    apart = np.full(places.max(initial=0) + width + 1, -np.inf)
    apart[places] = logs = np.log(days.price)
    regular = ndimage.grey_closing(apart, size=width)[places]
    is_new = days.is_first | (np.abs(np.diff(regular, prepend=0)) > SAME_PRICE)
    is_new |= np.diff(days.time, prepend=0) > width
    spell = np.cumsum(is_new) - 1
    is_charged = np.abs(logs - regular[is_new][spell]) <= SAME_PRICE
    first, last = days.time[is_new], days.time[np.roll(is_new, -1)]
    has_lasted = (last - first + 1 >= width) & (
        np.bincount(spell, is_charged) > np.bincount(spell) / 2
    )
    return np.where(has_lasted[spell] & is_charged, spell, -1)


def lasting_changes(days: Days, spells: np.ndarray) -> Changes:
    at = np.flatnonzero(spells >= 0)
    is_new = np.diff(spells[at], prepend=-1) != 0
    spell, time = np.cumsum(is_new) - 1, days.time[at]
    firsts, lasts = at[is_new], at[np.roll(is_new, -1)]
    start, end, item = days.time[firsts], days.time[lasts], days.item[firsts]
    window = days.steps(WINDOW_DAYS, at_least=4)
    settled = start + np.minimum(SETTLING_DAYS // days.days_per_step, (end - start + 1) // 4)
    is_settled = time >= settled[spell]
    early = _levels(days, at, spell, is_settled & (time < settled[spell] + window))
    late = _levels(days, at, spell, is_settled & (time > end[spell] - window))

    cut = -np.diff(np.log(days.price[firsts]))
    variance = early.variance[1:] + late.variance[:-1] + _drift(days)[item[1:]]
    overlap = np.clip(2 - (end - settled + 1) / window, 0, 1)
    changes = Changes(
        item=item[1:],
        time=start[1:],
        cut=cut,
        response=early.level[1:] - late.level[:-1],
        said=early.price_effect[1:] - late.price_effect[:-1],
        variance=variance,
        shared=overlap[1:] * variance / 2,
    )
    is_adjacent = (np.diff(item) == 0) & (start[1:] - end[:-1] <= window)
    return changes.take(is_adjacent & (np.abs(cut) > SAME_PRICE) & np.isfinite(variance))


class _Levels(NamedTuple):
    """For each group of days: log sales over those of an ordinary day, and the fit's part in it."""

    level: np.ndarray
    price_effect: np.ndarray
    variance: np.ndarray


def _levels(days: Days, at: np.ndarray, group: np.ndarray, is_counted: np.ndarray) -> _Levels:
    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values[at] * is_counted)

    ordinary, expected = total(days.at_typical_price), total(days.expected)
    dispersion = total(days.dispersion * days.expected) / expected
    level = np.log((total(days.units) + dispersion / 2) / ordinary)
    return _Levels(level, np.log(total(days.steady) / ordinary), dispersion / expected)


def _drift(days: Days) -> np.ndarray:
    """For each item, the unexplained variance of its sales from one window to the next."""
    block = days.blocks(days.steps(0.75 * WINDOW_DAYS, at_least=3))
    everywhere = np.arange(len(block))
    levels = _levels(days, everywhere, block, everywhere >= 0)
    item = days.item[np.diff(block, prepend=-1) != 0]
    noise = levels.variance[1:] + levels.variance[:-1]
    excess = np.diff(levels.level - levels.price_effect) ** 2 - noise
    # A pair of windows with much noise says little about the rest.
    weight = (np.diff(item) == 0) / (1 + noise / (4 * USUAL_DRIFT**2)) ** 2
    total, count = (np.bincount(item[1:], weight * each, days.items) for each in (excess, 1))
    in_pool = (days.by_pool(total) + 2 * USUAL_DRIFT**2) / (days.by_pool(count) + 2)
    return np.maximum((total + 10 * in_pool) / (count + 10), 0)


def slopes(changes: Changes, values: np.ndarray, items: int) -> Estimate:
    """Each item's weighted slope of these values on its cuts. Without a change, it is NaN."""
    weights = changes.cut / changes.variance
    information = np.bincount(changes.item, weights * changes.cut, items)
    is_followed = np.diff(changes.item, append=-1) == 0
    covariances = -weights * np.roll(weights, -1) * changes.shared * is_followed
    spread = information + 2 * np.maximum(np.bincount(changes.item, covariances, items), 0)
    value = np.bincount(changes.item, weights * values, items) / information
    return Estimate(value, spread / information**2)


def pool_means(days: Days, own: Estimate, between: np.ndarray | float = 0.0) -> Estimate:
    """For each item, its pool's mean, given the variance `between` the items' true values."""
    weight = np.nan_to_num(1 / (own.variance + between))
    total = days.by_pool(weight)
    return Estimate(days.by_pool(weight * np.nan_to_num(own.value)) / total, 1 / total)


def pooled_elasticities(days: Days, changes: Changes) -> Estimate:
    """Each item's elasticity by its lasting changes, drawn toward its pool's."""
    own = slopes(changes, changes.response, days.items)
    is_known = np.isfinite(own.value)
    between = np.full(days.items, USUAL_SPREAD**2)
    for _ in range(10):  # EM, in which the first guess counts as two items.
        mean = pool_means(days, own, between)
        trust = np.where(is_known, between / (between + own.variance), 0.0)
        deviation = trust * np.nan_to_num(own.value - mean.value)
        squares = is_known * (deviation**2 + (1 - trust) * between + trust**2 * mean.variance)
        between = (days.by_pool(np.nan_to_num(squares)) + 2 * USUAL_SPREAD**2) / (
            days.by_pool(is_known) + 2
        )
    variance = (1 - trust) * between + (1 - trust) ** 2 * mean.variance
    return Estimate(mean.value + deviation, variance)


def held_out_response(days: Days, changes: Changes) -> tuple[Estimate, np.ndarray]:
    """How each pool's latest changes moved sales, beside what its earlier ones foretold.

    Returns each item's elasticity in them less the foretold one, and its pool's ratio of the two.
    """
    pool = days.pools[changes.item]
    order = np.lexsort([changes.time, pool])
    from_last = np.empty(len(order), int)
    from_last[order] = np.searchsorted(pool[order], pool[order], side="right") - np.arange(
        len(order)
    )
    count = np.bincount(pool)[pool]
    is_held_out = from_last <= np.maximum(
        np.ceil(HELD_OUT * count), np.minimum(count // 2, LEAST_HELD_OUT)
    )
    foretold = pooled_elasticities(days, changes.take(~is_held_out))
    latest = changes.take(is_held_out)
    seen = slopes(latest, latest.response, days.items)
    as_foretold = foretold._replace(variance=seen.variance)
    ratio = pool_means(days, seen).value / pool_means(days, as_foretold).value
    ratio[np.isnan(foretold.value)] = np.nan
    return Estimate(seen.value - foretold.value, seen.variance + foretold.variance), ratio
