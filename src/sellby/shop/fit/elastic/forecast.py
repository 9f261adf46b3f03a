"""The demand that a regression expects in other periods, kept near what each item has shown."""

from typing import NamedTuple, Self

import numpy as np

from sellby.shop.fit.elastic.regression import Regression, Terms
from sellby.tables.sales import Periods

LEEWAY = 1.5
"""The factor by which an item's level may leave the range that it has had."""

MEMORY_DAYS = 20
"""For an item whose sales vary by as much as their mean, half of a high or low level lasts so long.

The time falls with the cube of that ratio. This rule did best in back-tests on public logs.
"""


class Levels(NamedTuple):
    """An item's *level* is the factor that season and drift put on its demand.

    lowest, highest, mean: of each item's level over its periods.
    last: the time of its last period.
    reversion: how fast its level is expected to return to the mean, for each period after that.
    """

    lowest: np.ndarray
    highest: np.ndarray
    mean: np.ndarray
    last: np.ndarray
    reversion: np.ndarray

    @classmethod
    def of(cls, seen: Periods, terms: Terms, items: int, days_per_step: float) -> Self:
        """The noisier an item's sales, the less its latest level says about a distant time."""
        level = np.exp(terms.season + terms.drift)
        others = np.exp(terms.price + terms.rest) * seen.duration
        expected = level * others
        noise = seen.total((seen.units - expected) ** 2, items) / seen.total(expected**2, items)
        return cls(
            lowest=seen.summary("min", level, items),
            highest=seen.summary("max", level, items),
            mean=seen.total(expected, items) / seen.total(others, items),
            last=seen.summary("max", seen.time, items),
            reversion=noise**1.5 * days_per_step / MEMORY_DAYS,
        )

    def within_range(self, level: np.ndarray, item: np.ndarray) -> np.ndarray:
        return np.clip(level, self.lowest[item] / LEEWAY, self.highest[item] * LEEWAY)

    def units(self, fit: Regression, periods: Periods) -> np.ndarray:
        item, terms = periods.item, fit.terms(periods)
        level = self.within_range(np.exp(terms.season + terms.drift), item)
        ahead = np.maximum(periods.time - self.last[item], 0)
        level = self.mean[item] * (level / self.mean[item]) ** (
            1 / (1 + self.reversion[item] * ahead)
        )
        return level * np.exp(terms.price + terms.rest) * periods.duration
