"""The covariates of each period: log demand is linear in them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sellby.tables.measures import DAYS
from sellby.tables.sales import Periods, Sales

LEVEL, ELASTICITY, DECAY = range(3)
"""The first columns."""

KNOTS = 12
HARMONICS = 6
LEAST_YEARS = 1.4
"""A season can be told from a drifting level once the log has seen part of it twice."""


class Prior(NamedTuple):
    """For a group of columns: how far items stray from their pool, and pools from 0.

    Both are first guesses, in log units. The data revise them, unless they are `FLAT`.
    """

    columns: int
    item: float
    pool: float


FLAT = 10.0


class Design:
    """The terms that a log can support. Prices count from each item's `reference` price.

    weekdays, seasons, drift: the columns of those terms. The weekdays begin with Thursday, as
        1970 did.
    """

    def __init__(self, sales: Sales, periods: Periods, reference: np.ndarray) -> None:
        self.reference, step = reference, sales.timeline.step
        self.first, self.last = periods.time.min(), periods.time.max()
        self.age_scale = 2 * float(periods.start.std()) if np.ptp(periods.start) else np.inf
        span = self.last - self.first
        self._has_weekdays = step == "day" and span >= 7
        year = 365.25 / DAYS[step] if step else np.inf
        waves = min(HARMONICS, int(min(year, 99) / 2.5)) * (span >= LEAST_YEARS * year)
        self._frequencies = 2 * np.pi * np.arange(1, waves + 1) / year
        self._knots = int(min(KNOTS, span // (14 if self._has_weekdays else 2)))
        drift = 0.2 / np.sqrt(self._knots or 1)
        self.priors = [
            Prior(1, FLAT, 1e-3),
            Prior(1, 0.5, FLAT),
            Prior(1, 0.2, FLAT),
            *[Prior(1, 0.15, FLAT / 10)] * periods.factors.shape[1],
            Prior(7 * self._has_weekdays, 0.08, 0.2),
            *(Prior(2, 0.05 / k, 0.15 / k) for k in range(1, waves + 1)),
            Prior(self._knots, drift, drift),
        ]
        self._own = 3 + periods.factors.shape[1]
        self.weekdays = slice(self._own, self._own + 7 * self._has_weekdays)
        self.seasons = slice(self.weekdays.stop, self.weekdays.stop + 2 * waves)
        self.drift = slice(self.seasons.stop, None)

    @cached_property
    def width(self) -> int:
        return sum(prior.columns for prior in self.priors)

    def rows(self, periods: Periods) -> np.ndarray:
        x = np.empty((len(periods.item), self.width))
        x[:, LEVEL] = 1
        x[:, ELASTICITY] = -np.log(periods.price / self.reference[periods.item])
        x[:, DECAY] = -(periods.start + periods.end) / 2 / self.age_scale
        x[:, 3 : self._own] = periods.factors
        times, which = np.unique(periods.time, return_inverse=True)
        x[:, self._own :] = self._calendar(times)[which]
        return x

    def ordinary_day(self) -> np.ndarray:
        """A row for each weekday at the log's end: fresh stock at the reference price."""
        days = self._calendar(np.full(7, self.last))
        days[:, : 7 * self._has_weekdays] = np.eye(7, 7 * self._has_weekdays)
        return np.hstack([np.eye(1, self._own).repeat(7, axis=0), days])

    def _calendar(self, times: np.ndarray) -> np.ndarray:
        """The level is a random walk, straight between its knots and flat after the last."""
        weekdays = times[:, None] % 7 == np.arange(7 * self._has_weekdays)
        angles = times[:, None] * self._frequencies
        waves = np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(times), -1)
        back = (self.last - times) / ((self.last - self.first) or 1) * self._knots
        return np.hstack([weekdays, waves, np.clip(back[:, None] - np.arange(self._knots), 0, 1)])
