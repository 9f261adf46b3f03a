"""Cells that lie far from the rest of their item's, and would decide its estimates alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sellby.tables.sales.log import Log

LEAST_ROWS = 8
"""With fewer rows there is no telling what is usual."""

RARE = 0.01
"""The share of an item's rows, at either end, that may be strays. One row always may."""

GROSS = 0.1
"""The share that may be strays if they are vastly far from the rest."""


class _Ranges(NamedTuple):
    """For each row, the ends of its item's values once the most extreme are set aside."""

    low: np.ndarray
    high: np.ndarray

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    def excess(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(values - self.high, self.low - values)


def _ranges(log: Log, values: np.ndarray, *shares: float, least: int = LEAST_ROWS) -> list[_Ranges]:
    """For each share, the ranges of the sound rows without so many at each end; NaN if too few."""
    usable = np.flatnonzero(np.isfinite(values) & ~log.faulty)
    item = log.item[usable]
    ordered = np.append(values[usable][np.lexsort([values[usable], item])], np.nan)
    counts = np.bincount(item, minlength=len(log.ids))
    ends = np.cumsum(counts)
    found = []
    for share in shares:
        aside = np.maximum(share * counts, 1).astype(int)
        places = np.where(counts >= least, [ends - counts + aside, ends - 1 - aside], -1)
        found.append(_Ranges(*ordered[places][:, log.item]))
    return found


def leave_out_prices(log: Log, prices: np.ndarray) -> None:
    logs = np.log(np.maximum(prices, 1e-9))  # A linear curve may have the price 0.
    usual, common = _ranges(log, logs, RARE, GROSS)
    least = np.log(np.where(logs > usual.high, 1.25, 1.45))  # One day at 30% off is a promotion.
    is_stray = usual.excess(logs) > np.maximum(usual.width / 2, least)
    is_stray |= common.excess(logs) > np.log(8)
    for at in np.flatnonzero(is_stray & ~log.faulty).tolist():
        low, high = np.exp([common.low[at], common.high[at]])
        log.leave_out(at, f"price is {prices[at]:g}, and most are {_from_to(low, high)}")


def leave_out_units(log: Log, units: np.ndarray) -> None:
    sizes = np.where(units == 0, np.nan, np.abs(units))
    usual, common = _ranges(log, sizes, RARE, GROSS)
    # Where goods are counted, a purchase of six among ones is no slip.
    is_stray = sizes > 5 * (usual.high + (usual.high % 1 == 0))
    is_stray |= sizes > 200 * common.high
    is_fraction = sizes % 1 > 0
    is_counted = (np.bincount(log.item, is_fraction) == 1) & (
        np.bincount(log.item) >= 4 * LEAST_ROWS
    )
    is_stray |= is_fraction & is_counted[log.item] & (sizes < common.low / 2)
    for at in np.flatnonzero(is_stray & ~log.faulty).tolist():
        most = _from_to(common.low[at], common.high[at])
        log.leave_out(at, f"units is {units[at]:.15g}, and most are {most}")


def leave_out_ages(log: Log, ages: np.ndarray, words: str, sets_the_life: bool = False) -> None:
    """Ages, or times left, in the log's steps. `words` name them.

    Where the longest time left `sets_the_life`, one step more in a lone row ages all stock.
    """
    usual, common = _ranges(log, ages, RARE, GROSS)
    is_stray = usual.excess(ages) > np.maximum(usual.width / 2, 1)
    is_stray |= common.excess(ages) > 5 * common.width + 20
    if sets_the_life:
        [others] = _ranges(log, ages, 0, least=4 * LEAST_ROWS)
        is_stray |= ages > others.high + 1e-9 + (ages % 1 != 0)
    for at in np.flatnonzero(is_stray & ~log.faulty).tolist():
        most = _from_to(common.low[at], common.high[at])
        log.leave_out(at, f"{words} is {ages[at]:.6g}, and mostly {most}")


def leave_out_times(log: Log, times: np.ndarray, role: str) -> np.ndarray:
    """Leave out the rows whose time is far from all others, or out of order. Return their mask."""
    is_far = _are_far(times)
    is_misplaced = _are_out_of_order(log, np.where(is_far, np.nan, times))
    column = log.layout.columns[role]
    for rows, words in ((is_far, "far from the others"), (is_misplaced, "out of order")):
        for at, cell in log.quoted(rows, column).items():
            log.leave_out(at, f"{role} {cell} is {words}")
    return is_far | is_misplaced


def _are_far(times: np.ndarray) -> np.ndarray:
    """The mask of the few first and last rows that an unusual gap parts from the rest."""
    counts = pd.Series(times).value_counts().sort_index()
    if len(counts) < LEAST_ROWS:
        return np.zeros(len(times), bool)
    distinct, gaps = counts.index.to_numpy(), np.diff(counts.index)
    before = counts.cumsum().to_numpy()[:-1]
    after, few = counts.sum() - before, max(RARE * counts.sum(), 1)
    is_inner = (before > few) & (after > few)
    is_wide = gaps > max(2 * gaps[is_inner].max(initial=0), 4 * np.median(gaps))
    first = distinct[1:][is_wide & (before <= few)].max(initial=-np.inf)
    last = distinct[:-1][is_wide & (after <= few)].min(initial=np.inf)
    return (times < first) | (times > last)


def _are_out_of_order(log: Log, times: np.ndarray) -> np.ndarray:
    """In a log that is otherwise in order, the mask of the lone rows that are not.

    One that fills a gap among its item's rows was only entered late.
    """
    known = np.flatnonzero(np.isfinite(times))
    order = known[np.argsort(log.item[known], kind="stable")]
    item, time = log.item[order], times[order]
    steps = np.diff(time)[np.diff(item) == 0]
    if (steps < 0).sum() > (steps > 0).sum():  # The latest rows come first.
        time, steps = -time, -steps
    is_misplaced = np.zeros(len(times), bool)
    if not 0 < (steps < 0).sum() <= max(RARE * len(steps), 1) or (steps > 0).sum() < LEAST_ROWS:
        return is_misplaced

    by_item = pd.Series(time).groupby(item)
    second_last, last = (by_item.shift(n, fill_value=-np.inf).to_numpy() for n in (2, 1))
    following, second = (by_item.shift(n, fill_value=np.inf).to_numpy() for n in (-1, -2))
    others_are_in_order = (second_last <= last) & (last <= following) & (following <= second)
    is_lone = others_are_in_order & ((time < last) | (time > following))
    # Of two neighbours that are out of order with each other, the one that strays farther is.
    distance = np.where(is_lone, np.abs(time - np.where(time < last, following, last)), 0)
    is_lone &= (distance >= np.roll(distance, 1)) & (distance >= np.roll(distance, -1))
    is_shared = pd.DataFrame({"item": item, "time": time}).duplicated(keep=False).to_numpy()
    is_outermost = (time == by_item.transform("min")) | (time == by_item.transform("max"))
    is_misplaced[order] = is_lone & (is_shared | is_outermost)
    return is_misplaced


def lone_items(log: Log) -> np.ndarray:
    """The mask of the items with one row, where others have many. The name may be a slip."""
    counts = np.bincount(log.item)
    return (counts == 1) & (np.median(counts[log.item]) >= LEAST_ROWS)


def latest_value(log: Log, name: str, values: pd.Series, time_order: np.ndarray) -> pd.Series:
    """Each item's latest value of a cost, unless that one is far from the few before it."""
    known = values[time_order].dropna()
    recent = known.groupby(log.item[known.index]).tail(LEAST_ROWS)
    by_item = recent.groupby(log.item[recent.index])
    usual, is_last = by_item.transform("median"), by_item.cumcount(ascending=False) == 0
    is_alone = recent != by_item.shift(1)
    is_far = (recent.abs() > 2.5 * usual.abs()) | (2.5 * recent.abs() < usual.abs())
    is_stray = is_last & is_alone & is_far & (by_item.transform("size") > 3)
    for at in recent.index[is_stray]:
        log.leave_out(at, f"{name} is {recent[at]:g}, after about {usual[at]:g}")
    recent = recent[~is_stray]
    return recent.groupby(log.item[recent.index]).last()


def _from_to(low: float, high: float) -> str:
    return f"{low:.4g}" if np.isclose(low, high) else f"{low:.4g} to {high:.4g}"
