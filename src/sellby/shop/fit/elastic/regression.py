"""A log-linear regression for each item, whose coefficients are drawn toward its pool's.

It is penalised quasi-likelihood, with the spreads of the priors estimated by Schall's method.
"""

from typing import NamedTuple

import numpy as np

from sellby.shop.fit.elastic.design import ELASTICITY, FLAT, Design
from sellby.shop.fit.elastic.least_squares import ROWS_AT_ONCE, Shocks, Solution, solve
from sellby.shop.fit.likelihood import evidence
from sellby.shop.fit.outliers import outliers_among
from sellby.tables.sales import Periods

MAX_STEPS = 40
ROUGH_STEPS = 3
SETTLED = 1e-3
"""The root mean square change in log demand at which the steps stop."""

BORROWED_ROWS = 10
"""The weight of the usual noise in an item's own estimate of it."""


class Terms(NamedTuple):
    """For each period, the parts of log demand. `rest` has the level, age, factors and weekday."""

    price: np.ndarray
    season: np.ndarray
    drift: np.ndarray
    rest: np.ndarray


class Regression(NamedTuple):
    """A row for each item. Log demand is `offset` plus the design's row times the coefficients.

    dispersions, is_outlier: these have an entry for each period instead.
    """

    design: Design
    offset: np.ndarray
    solution: Solution
    dispersions: np.ndarray
    is_outlier: np.ndarray

    def units(self, periods: Periods) -> np.ndarray:
        [logs] = self._sums(periods, [slice(None)])
        return np.exp(self.offset[periods.item] + logs) * periods.duration

    def terms(self, periods: Periods) -> Terms:
        groups = [slice(ELASTICITY, ELASTICITY + 1), self.design.seasons, self.design.drift]
        price, season, drift, total = self._sums(periods, [*groups, slice(None)])
        rest = self.offset[periods.item] + total - price - season - drift
        return Terms(price, season, drift, rest)

    def _sums(self, periods: Periods, groups: list[slice]) -> np.ndarray:
        """For each group of columns, its part in each period's log demand."""
        sums = np.zeros((len(groups), len(periods.item)))
        for at in range(0, len(periods.item), ROWS_AT_ONCE):
            part = periods.take(here := slice(at, at + ROWS_AT_ONCE))
            rows, coefficients = self.design.rows(part), self.solution.coefficients[part.item]
            for own, columns in zip(sums, groups, strict=True):
                own[here] = np.einsum("rk,rk->r", rows[:, columns], coefficients[:, columns])
        return sums


def regress(design: Design, periods: Periods, pools: np.ndarray, held: np.ndarray) -> Regression:
    """`periods` are in order of item.

    `held` has a row for each item: those of its first coefficients that are given, or NaN.
    """
    items = len(pools)
    rate = periods.total(periods.units, items) / periods.total(periods.duration, items)
    steady = rate[periods.item] * periods.duration
    spreads, noise, shocks = _Spreads(design), _Noise(periods, items), Shocks(periods, pools)
    mean = (periods.units + steady) / 2
    is_outlier = np.zeros(len(mean), bool)
    for step in range(MAX_STEPS):
        dispersion = noise.dispersion(mean)
        if step == ROUGH_STEPS:
            is_outlier = outliers_among(periods, mean, dispersion)
            # An outlier is censored at 0 units. That carries no information, and so leaves it out.
            units, sold_out = periods.units * ~is_outlier, periods.sold_out | is_outlier
            periods = periods._replace(units=units, sold_out=sold_out)
        told = evidence(periods, mean, dispersion)
        weight = np.maximum(told.share, 0.05) * mean / dispersion
        if step < ROUGH_STEPS:  # Until the fit is near, a spike in sales would make it overshoot.
            weight *= np.maximum(noise.dispersion(periods.units) / dispersion, 1)
        aim = np.log(mean / steady) + told.surprise / dispersion / weight
        solved = solve(design, periods, weight, aim, pools, held, spreads.variances, shocks)
        fit = Regression(design, np.log(rate), solved, dispersion, is_outlier)
        before, mean = mean, fit.units(periods) * np.exp(shocks.by_row)
        mean = np.clip(mean, np.maximum(before / 100, 1e-9 * steady), 100 * before)
        moved = spreads.revise(solved)
        noise.revise(mean, evidence(periods, mean, dispersion).square, solved.freedom)
        if (
            step > ROUGH_STEPS
            and max(np.sqrt(np.mean(np.log(mean / before) ** 2)), moved / 20) < SETTLED
        ):
            break
    return fit._replace(dispersions=noise.dispersion(mean))


class _Spreads:
    """The variance of each coefficient: among a pool's items, and among pools."""

    def __init__(self, design: Design) -> None:
        columns, *guesses = np.array(design.priors).T
        self._groups = np.repeat(np.arange(len(columns)), columns.astype(int))
        self.variances = self._guesses = np.square(guesses)[:, self._groups]

    def revise(self, solved: Solution) -> float:
        """A first guess counts as one observation. Return how far the elasticity's has moved."""
        before = self.variances
        by_pool = (solved.means**2).sum(axis=0), (1 - solved.mean_variances / before[1]).sum(axis=0)
        squares, counts = (
            np.array([np.bincount(self._groups, part)[self._groups] for part in parts])
            for parts in zip((solved.squares, solved.told), by_pool, strict=True)
        )
        revised = (squares + self._guesses) / (np.maximum(counts, 0) + 1)
        self.variances = np.where(self._guesses < FLAT**2, revised, self._guesses)
        return float(np.abs(np.log(self.variances / before))[0, ELASTICITY])


class _Noise:
    """A period's variance is scale·(a·mean + b·mean²), with a scale for each item."""

    def __init__(self, periods: Periods, items: int) -> None:
        self._periods, self._scale = periods, np.ones(items)
        self._rows = np.bincount(periods.item, minlength=items)
        self._typical = float(np.median(periods.units[periods.units > 0]))
        self._shape = np.array([0.1 * self._typical, 0.1])

    def dispersion(self, mean: np.ndarray) -> np.ndarray:
        return self._scale[self._periods.item] * (self._shape[0] + self._shape[1] * mean)

    def revise(self, mean: np.ndarray, squares: np.ndarray, freedom: np.ndarray) -> None:
        # The fit has used up some of each item's rows, and so its errors are too small.
        left = np.maximum(self._rows - freedom, 0)
        expected = (left / np.maximum(self._rows, 1))[self._periods.item]
        ratio = squares / mean / self.dispersion(mean)
        parts = np.stack(np.broadcast_arrays(1.0, mean)) * self._shape[:, None]
        parts /= parts.sum(axis=0)
        for _ in range(3):
            change = (parts @ ratio + 1e-3) / (parts @ expected + 1e-3)
            self._shape = np.maximum(self._shape * change, [1e-9 * self._typical, 1e-9])
            growth = change @ parts
            ratio, parts = ratio / growth, change[:, None] * parts / growth
        own = self._periods.total(ratio, len(left)) * self._scale
        self._scale = (own + BORROWED_ROWS) / (left + BORROWED_ROWS)
