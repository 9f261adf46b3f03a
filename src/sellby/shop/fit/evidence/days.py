"""The log as an item's total for each day (or week, or month), beside what the fit expects."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sellby.shop.fit.demands import Fitted
from sellby.shop.fit.likelihood import evidence
from sellby.tables.measures import DAYS
from sellby.tables.sales import Sales


@dataclass(frozen=True)
class Days:
    """Sales at each day's highest price that is no markdown, in order of item and time.

    units: as sold or, if stock ran out, the demand that this implies.
    expected, steady, price_effect, dispersion: as in `Fitted`.
    pools: the pool of each item.
    days_per_step: the length of the log's periods.
    """

    item: np.ndarray
    time: np.ndarray
    price: np.ndarray
    duration: np.ndarray
    units: np.ndarray
    sold_out: np.ndarray
    expected: np.ndarray
    steady: np.ndarray
    price_effect: np.ndarray
    dispersion: np.ndarray
    pools: np.ndarray
    days_per_step: float

    @classmethod
    def of(cls, sales: Sales, fitted: Fitted) -> Self:
        periods = fitted.periods
        is_usable = ~periods.marked_down & (fitted.expected > 0) & np.isfinite(fitted.price_effect)
        expected = np.where(is_usable, fitted.expected, 1.0)
        units = expected + evidence(periods, expected, fitted.dispersion).surprise

        order = np.flatnonzero(is_usable)
        if sales.timeline.is_timed:
            is_new = np.diff(periods.item[order], prepend=-1) != 0
            is_new |= np.diff(periods.time[order], prepend=np.nan) != 0
        else:
            order = order[np.argsort(periods.item[order], kind="stable")]
            is_new = np.ones(len(order), bool)
        day, firsts = np.cumsum(is_new) - 1, order[is_new]
        price = np.zeros(len(firsts))
        np.maximum.at(price, day, periods.price[order])
        is_at_top = periods.price[order] == price[day]

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(day, values[order] * is_at_top, len(firsts))

        steady, expected_total = total(fitted.steady), total(expected)
        return cls(
            item=periods.item[firsts],
            time=periods.time[firsts],
            price=price,
            duration=total(periods.duration),
            units=total(units),
            sold_out=total(periods.sold_out) > 0,
            expected=expected_total,
            steady=steady,
            price_effect=np.log(steady / total(fitted.steady * np.exp(-fitted.price_effect))),
            dispersion=total(fitted.dispersion * expected) / expected_total,
            pools=sales.pools,
            days_per_step=DAYS.get(sales.timeline.step or "", np.nan),
        )

    @property
    def items(self) -> int:
        return len(self.pools)

    @cached_property
    def is_first(self) -> np.ndarray:
        """The mask of each item's first day."""
        return np.diff(self.item, prepend=-1) != 0

    @cached_property
    def at_typical_price(self) -> np.ndarray:
        """`steady`, had the item's price been its typical one."""
        return self.steady * np.exp(-self.price_effect)

    def steps(self, days: float, at_least: int = 1) -> int:
        """So many days as a number of the log's periods."""
        return max(round(days / self.days_per_step), at_least)

    def by_item(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.item, values, self.items)

    def by_pool(self, of_items: np.ndarray) -> np.ndarray:
        """For each item, the sum of these figures over its pool."""
        return np.bincount(self.pools, of_items)[self.pools]

    def blocks(self, steps: int) -> np.ndarray:
        """For each day, the number of its item's stretch of so many periods."""
        return np.cumsum(self.is_first | (np.diff(self.time // steps, prepend=np.nan) != 0)) - 1
