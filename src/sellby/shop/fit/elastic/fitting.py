"""One run of the regression on some of a log's periods, and all that follows from it."""

from typing import NamedTuple

import numpy as np

from sellby.shop.fit.demands import Fitted, none_of
from sellby.shop.fit.elastic.design import Design
from sellby.shop.fit.elastic.forecast import Levels
from sellby.shop.fit.elastic.regression import Regression, regress
from sellby.tables.measures import DAYS
from sellby.tables.sales import Periods, Reasons, Sales

SPARE_ROWS = 5
"""What a pool needs beyond a row for each of its items, to measure the noise."""


class Fit(NamedTuple):
    """The regression and its levels are None if no item has enough rows.

    rate: each item's mean rate of sales.
    is_outlier: the mask of the periods that the regression has left out as such.
    """

    regression: Regression | None
    levels: Levels | None
    fitted: Fitted
    rate: np.ndarray
    is_outlier: np.ndarray

    def units(self, periods: Periods) -> np.ndarray:
        """An item that the regression had to leave out goes on selling as it has."""
        steady = self.rate[periods.item] * periods.duration
        if self.regression is None or self.levels is None:
            return steady
        expected = self.levels.units(self.regression, periods)
        return np.where(np.isnan(expected), steady, expected)


def fit_periods(sales: Sales, periods: Periods, reference: np.ndarray) -> Fit:
    """`periods` are in order of item, and `reference` has each item's reference price."""
    items, is_outlier = len(sales), np.zeros(len(periods.item), bool)
    rate = periods.total(periods.units, items) / periods.total(periods.duration, items)
    is_fittable = none_of(lacking(periods, sales.pools))
    seen = periods.of(is_fittable)
    if not len(seen.item):
        return Fit(None, None, Fitted(seen, *np.zeros((4, 0))), rate, is_outlier)
    design = Design(sales, seen, reference)
    decay = sales.field("decay_rate") * design.age_scale if design.age_scale < np.inf else np.nan
    held = np.column_stack(np.broadcast_arrays(np.nan, sales.field("elasticity"), decay))
    regression = regress(design, seen, sales.pools, held)
    is_outlier[is_fittable[periods.item]] = regression.is_outlier
    if is_outlier.any():
        seen = seen.take(~regression.is_outlier)

    terms = regression.terms(seen)
    steady = np.exp(terms.rest + terms.price + terms.season) * seen.duration
    fitted = Fitted(
        seen,
        expected=steady * np.exp(terms.drift),
        steady=steady,
        price_effect=terms.price - seen.summary("mean", terms.price, items)[seen.item],
        dispersion=regression.dispersions[~regression.is_outlier],
    )
    levels = Levels.of(seen, terms, items, DAYS.get(sales.timeline.step or "", 1.0))
    return Fit(regression, levels, fitted, rate, is_outlier)


def lacking(periods: Periods, pools: np.ndarray) -> Reasons:
    """What shows before any fit. Sold-out periods only bound demand, so they do not count."""
    stocked = periods.total(~periods.sold_out, len(pools))
    is_unsold = periods.total(periods.units * ~periods.sold_out, len(pools)) == 0
    spare = np.bincount(pools, (stocked - 1) * ~is_unsold)[pools]
    return {
        "nothing was sold, except in sold-out periods if any": is_unsold,
        "too few rows, even when pooled": spare < SPARE_ROWS,
    }
