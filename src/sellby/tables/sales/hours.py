"""When in the day a shop's customers come, net of markdowns and of stock that ran out.

Times are shares of 24 hours. `days` has a row for each day of an item, with the time at which its
markdown `begins`. `sales` has a row for each sale, with its `day`, `clock` and `customers`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

HOURLY = 24
"""The number of slots in a day, where a log's times are whole hours."""

MOST_DAYS = 10_000
"""The pattern is fitted to at most this many of the days."""

ROUNDS = 2000
SETTLED = 1e-7

MISSED = 2.0
"""Where stock is known to run out, a day's sales end early if so many more were to be expected."""


class Pattern(NamedTuple):
    """The share of a day's customers in each slot of equal length."""

    shares: np.ndarray

    def share_before(self, times: pd.Series) -> np.ndarray:
        edges = np.linspace(0, 1, len(self.shares) + 1)
        return np.interp(times, edges, np.append(0, self.shares.cumsum()))

    def ended_early(self, days: pd.DataFrame, sales: pd.DataFrame) -> pd.Series:
        """The mask of the days whose sales stop too soon, for the items that have many such.

        With stock to spare, the sales to be expected after a day's last are at most one on average.
        """
        is_marked = days.begins < 1
        in_last_spell = sales[sales.marked_down == sales.day.map(is_marked)]
        count = in_last_spell.groupby("day").customers.sum().reindex(days.index, fill_value=0)
        start = self.share_before(days.begins.where(is_marked, 0.0))
        last = self.share_before(_end_of_sales(days, len(self.shares)))
        missed = (1 - last) * (count - 1).clip(lower=0) / np.maximum(last - start, 0.01)
        by_item = missed.clip(upper=4 * MISSED).groupby([days.item, is_marked])
        runs_out = by_item.transform("mean") > 1 + 3 / np.sqrt(by_item.transform("size"))
        return runs_out.groupby(days.item).transform("any") & (missed > MISSED)


def hourly_pattern(days: pd.DataFrame, sales: pd.DataFrame, slots: int) -> Pattern:
    """Sales in a slot are the product of the pattern, the day's level and any markdown's lift.

    Each item has its own lift. The three are found by iterative proportional fitting.
    """
    days = days[:: len(days) // MOST_DAYS + 1]
    sales = sales[sales.day.isin(days.index)]
    day, item = days.index.get_indexer(sales.day), pd.factorize(days.item)[0]
    slot = np.minimum(slots * sales.clock.to_numpy(), slots - 1).astype(int)
    by_slot = np.bincount(slot, sales.customers, slots)
    by_day = np.bincount(day, sales.customers, len(days))
    marked_by_item = np.bincount(item[day], sales.customers * sales.marked_down, item.max() + 1)

    def before(times: pd.Series) -> np.ndarray:
        return np.clip(slots * times.to_numpy()[:, None] - np.arange(slots), 0, 1)

    in_stock = before(_end_of_sales(days, slots).where(days.sold_out, 1.0))
    full = np.minimum(before(days.begins), in_stock)
    marked = in_stock - full
    pattern, lift = by_slot / by_slot.sum(), np.ones(len(days))
    for _ in range(ROUNDS):
        level = _ratio(by_day, full @ pattern + lift * (marked @ pattern))
        lift = _ratio(marked_by_item, np.bincount(item, level * (marked @ pattern)))[item]
        earlier, pattern = pattern, _ratio(by_slot, level @ full + (level * lift) @ marked)
        pattern /= pattern.sum()
        if np.abs(pattern - earlier).max() < SETTLED:
            break
    return Pattern(pattern)


def _end_of_sales(days: pd.DataFrame, slots: int) -> pd.Series:
    """The time of each day's last sale or, where times are whole hours, the end of that hour."""
    last = np.fmax(days.last_full, days.last_marked)
    return np.ceil(slots * last) / slots if slots == HOURLY else last


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
