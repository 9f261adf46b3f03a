"""Signs that the sales which a price moves are not what they seem."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sellby.shop.fit.evidence.days import Days
from sellby.shop.fit.evidence.lasting import Estimate

STOCKING_UP_DAYS = 7
CLUSTER_DAYS = 14
"""Errors this close in time may be correlated."""

TREND_DAYS = 42
"""An item's sales are compared with their mean over so many days around."""

HAS_RIVALS = 0.3
"""The chance, before its sales are seen, that a pool's items take customers from one another."""

LIKELY = 0.75


class Slopes(NamedTuple):
    """A slope for each item from its own days, and from those of its whole pool."""

    own: Estimate
    pool: Estimate

    def are_below(self, limit: float) -> np.ndarray:
        """The mask of the items whose slope is likely below a limit, and clearly below 0.

        There are many more items than pools, so an item's own evidence must be the stronger.
        """
        own, pool = (
            (slope.value + slope.error < limit) & (slope.value < -errors * slope.error)
            for slope, errors in ((self.own, 5.0), (self.pool, 2.5))
        )
        return own | pool


def dips(days: Days) -> Slopes:
    """How sales move for each unit that a lower price added on the last few days."""
    lag = days.steps(STOCKING_UP_DAYS)
    at = np.arange(len(days.item))
    since = np.maximum(at - lag, np.maximum.accumulate(at * days.is_first))
    summed = np.append(0, np.cumsum(days.price_effect))
    recent = (summed[at] - summed[since]) / np.maximum(at - since, 1)
    was_cheaper = np.maximum(recent - days.price_effect, 0) * ~days.is_first
    weight = days.expected / days.dispersion
    # A dip makes the fit overstate the effect of price, so that effect is fitted again beside it.
    effect, was_cheaper = (
        _centred(days, each, weight) for each in (days.price_effect, was_cheaper)
    )
    overlap = days.by_item(weight * effect * was_cheaper) / days.by_item(weight * effect**2)
    was_cheaper = np.round(was_cheaper - np.nan_to_num(overlap)[days.item] * effect, 6)
    return _slopes(days, was_cheaper, days.units / days.expected - 1, weight)


def ceilings(days: Days) -> np.ndarray:
    """The mask of the items whose sales seem to have stopped at a limit that the log does not show.

    Sales then pile up at their highest figure, or vary less on the days when the price is low.
    """
    highest = np.zeros(days.items)
    np.maximum.at(highest, days.item, days.units * ~days.sold_out)
    top = highest[days.item]
    at_the_top = days.by_item(days.units == top)
    just_below = days.by_item((days.units < top) & (days.units >= np.minimum(0.9 * top, top - 2)))
    values_below = np.maximum(np.floor(0.1 * highest), 2)
    is_piled_up = (at_the_top >= 6) & (at_the_top > 3 * just_below / values_below)

    # From one day to the next at the same price, a slow drift hardly shows.
    residual = (days.units - days.expected) / np.sqrt(days.dispersion * days.expected)
    is_pair = ~days.is_first & (np.diff(days.price, prepend=0) == 0)
    is_pair &= ~(days.sold_out | np.roll(days.sold_out, 1))
    jump = np.abs(np.diff(residual, prepend=0)) * is_pair
    jump = np.nan_to_num(jump / (days.by_item(jump) / days.by_item(is_pair))[days.item])
    quieter = _slopes(days, _centred(days, days.price_effect, is_pair), jump - 1, is_pair)
    return is_piled_up | quieter.are_below(-0.3)


def rivalry(days: Days) -> tuple[np.ndarray, np.ndarray]:
    """The mask of the items that clearly take sales from their pool, and the share that each may.

    What the shop's pools show together holds for each, unless its own sales deny it.
    """
    own, in_shop = _diversion(days)
    agrees = own.value + 2 * own.error > in_shop.value

    def is_clear(share: Estimate) -> np.ndarray:
        return share.value > np.maximum(2.5 * share.error, 0.15)

    likely = np.maximum(_likely_diversion(days, own), agrees * _likely_diversion(days, in_shop))
    return is_clear(own) | (agrees & is_clear(in_shop)), likely


def _diversion(days: Days) -> tuple[Estimate, Estimate]:
    """For each item, the share of the sales that a price wins which the rest of its pool loses.

    What the others sell beyond the fit is regressed on what each item's price wins. Sales are
    valued at each item's mean price. The second estimate is that of all the log's pools together.
    """
    ordinary = days.at_typical_price
    value = (days.by_item(days.price * ordinary) / days.by_item(ordinary))[days.item]
    won, unexplained = (
        value * _less_trend(days, sales, ordinary)
        for sales in (days.steady - ordinary, days.units - days.steady)
    )
    parts = {"won": won, "unexplained": unexplained, "own": won * unexplained, "xx": won**2}
    totals = pd.DataFrame(parts).groupby([days.pools[days.item], days.time]).sum()
    pool, time = (totals.index.get_level_values(level) for level in (0, 1))
    totals["xy"] = totals.own - totals.won * totals.unexplained
    clusters = totals.groupby([pool, time // days.steps(CLUSTER_DAYS, at_least=2)]).sum()
    in_shop = pd.concat({0: clusters.groupby(level=1).sum()})
    return _clustered(clusters, days.pools), _clustered(in_shop, 0 * days.pools)


def _less_trend(days: Days, sales: np.ndarray, ordinary: np.ndarray) -> np.ndarray:
    """The sales, less the share of ordinary sales that they make up over the weeks around."""
    reach, at = days.steps(TREND_DAYS / 2, at_least=4), np.arange(len(sales))
    first = np.maximum(at - reach, np.searchsorted(days.item, np.arange(days.items))[days.item])
    end = np.minimum(at + reach + 1, np.cumsum(np.bincount(days.item))[days.item])
    typical = (days.by_item(ordinary) / np.bincount(days.item, minlength=days.items))[days.item]
    sums = [np.append(0, np.cumsum(each / typical)) for each in (sales, ordinary)]
    share = (sums[0][end] - sums[0][first]) / (sums[1][end] - sums[1][first])
    return ordinary * np.round(sales / ordinary - share, 6)


def _likely_diversion(days: Days, measured: Estimate) -> np.ndarray:
    """The most that it is likely to be, if a pool has either none or any share from 0 to 1."""
    shares = np.linspace(0, 1, 51)
    prior = np.append(1 - HAS_RIVALS, np.full(50, HAS_RIVALS / 50))
    fits = -0.5 * ((measured.value[:, None] - shares) / measured.error[:, None]) ** 2
    posterior = special.softmax(np.log(prior) + np.nan_to_num(fits), axis=1)
    at_most = shares[(posterior.cumsum(axis=1) >= LIKELY).argmax(axis=1)]
    return np.where(days.by_pool(days.by_item(days.units) > 0) > 1, at_most, 0.0)


def _centred(days: Days, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    mean = np.nan_to_num(days.by_item(weight * values) / days.by_item(weight))
    return np.round(values - mean[days.item], 9)  # Rounding errors would have a slope too.


def _slopes(days: Days, x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> Slopes:
    """Weighted least squares through 0, with standard errors that allow for clusters in time."""
    cluster = days.time // days.steps(CLUSTER_DAYS, at_least=2)
    products = pd.DataFrame({"xy": weight * x * y, "xx": weight * x * x})
    of_items = products.groupby([days.item, cluster]).sum()
    item, time = (of_items.index.get_level_values(level) for level in (0, 1))
    # A pool's items share their weather, so their errors at one time are one cluster.
    of_pools = of_items.groupby([days.pools[item], time]).sum()
    return Slopes(_clustered(of_items, np.arange(days.items)), _clustered(of_pools, days.pools))


def _clustered(products: pd.DataFrame, groups: np.ndarray) -> Estimate:
    """The slope of each of these groups, from the sums `xy` and `xx` by group and cluster."""
    by_group = products.groupby(level=0)
    total, count = by_group.xx.sum(), (products.xx > 0).groupby(level=0).sum()
    slope = by_group.xy.sum() / total
    scores = products.xy - products.xx.mul(slope, level=0)
    # This is the variance of Student's t, since a few clusters may carry all the weight.
    count = np.minimum(count, 2 * total**2 / (products.xx**2).groupby(level=0).sum())
    variance = (scores**2).groupby(level=0).sum() / total**2 * count / (count - 3)
    variance = variance.where((count > 4) & (variance > 0))
    return Estimate(slope.reindex(groups).to_numpy(), variance.reindex(groups).to_numpy())
