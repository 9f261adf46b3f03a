"""When each item was on sale. A run of zeros that is too long to be chance is time off sale."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sellby.tables.measures import DAYS
from sellby.tables.sales import totals

FALSE_RUNS = 0.01
"""The number of runs that chance may be expected to pass off as time off sale, for each item."""

BEFORE_LAUNCH = 0.05
"""A log has only one start, so zeros there need not be as unlikely."""

NEIGHBOURS = 28
"""A run is judged by the sales in this many periods on each side of it."""

LONG_GONE_DAYS = 90


class Availability(NamedTuple):
    """For each item. Only time off sale that the log lists as zeros counts in the rates.

    last_sold: the time of its last sale.
    is_on_sale: whether it is so at the end of the log.
    is_listed_off: whether its rows end in time off sale.
    stops, returns: how often in a period it has gone off sale, and how often come back.
    """

    last_sold: np.ndarray
    is_on_sale: np.ndarray
    is_listed_off: np.ndarray
    stops: np.ndarray
    returns: np.ndarray

    def chance(self, item: np.ndarray, time: np.ndarray, end: float) -> np.ndarray:
        """That of being on sale at these times, by a two-state Markov chain from the log's end."""
        stops, returns = self.stops[item], self.returns[item]
        in_the_long_run = returns / (stops + returns)
        is_off = self.is_listed_off[item] & (time > self.last_sold[item])
        memory = np.exp(-(stops + returns) * np.maximum(time - end, 0))
        return memory * ~is_off + (1 - memory) * in_the_long_run


def off_sale(rows: pd.DataFrame, step: str | None) -> np.ndarray:
    """The mask of the rows in runs of zeros. `rows` are in order of item and time."""
    if not (rows.units == 0).any():
        return np.zeros(len(rows), bool)
    item = rows.item.to_numpy()
    period = _number_runs(item, rows.time.to_numpy())
    sales = np.bincount(period, rows.units / totals.smallest_sale(rows))
    item = item[np.flatnonzero(np.diff(period, prepend=-1))]
    run = _number_runs(item, sales == 0)
    length, starts = np.bincount(run), np.flatnonzero(np.diff(run, prepend=-1))
    # A week of days, so that a shop that closes at the weekend is left to the weekdays' effects.
    long = np.flatnonzero((sales[starts] == 0) & (length >= (7 if step == "day" else 3)))
    start, end, own = starts[long], starts[long] + length[long], item[starts[long]]
    first, last = np.searchsorted(item, own), np.searchsorted(item, own, side="right")

    sold = np.append(0, np.cumsum(sales))
    is_off = np.zeros(len(length), bool)
    for _ in range(3):  # Each run that is found raises the rate by which the others are judged.
        on_sale = np.append(0, np.cumsum(~is_off[run]))
        in_run = on_sale[end] - on_sale[start]
        near = np.maximum(start - NEIGHBOURS, first), np.minimum(end + NEIGHBOURS, last)
        rates = [
            (sold[b] - sold[a]) / (on_sale[b] - on_sale[a] - in_run)
            for a, b in (near, (first, last))
        ]
        no_sale = totals.chance_of_no_sale(np.fmin(*rates))
        allowed = FALSE_RUNS / np.maximum((last - first) * (1 - no_sale), 1)
        allowed = np.where(start == first, BEFORE_LAUNCH, allowed)
        allowed = np.where(end == last, totals.UNLIKELY, allowed)
        is_off[long] = no_sale ** length[long] < allowed
    return is_off[run][period]


def availability(
    rows: pd.DataFrame, is_off: np.ndarray, items: int, step: str | None
) -> Availability:
    """`rows` are in order of item and time, and `is_off` is the mask from `off_sale`."""
    item, time = rows.item.to_numpy(), rows.time.to_numpy()

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(item, values, items)

    is_new = np.diff(_number_runs(item, time), prepend=-1) > 0
    is_last = np.diff(item, append=-1) != 0
    last_sold = np.full(items, -np.inf)
    has_sold = (rows.units > 0).to_numpy()
    np.maximum.at(last_sold, item[has_sold], time[has_sold])
    first_sold = np.full(items, np.inf)
    np.minimum.at(first_sold, item[has_sold], time[has_sold])
    is_paused = is_off & (time > first_sold[item])
    begins = is_paused & ~np.roll(is_paused, 1)
    is_listed_off = total(is_paused & is_last) > 0
    periods_on, periods_off = total(is_new & ~is_off), total(is_new & is_paused)

    times = np.unique(time)
    silent = len(times) - np.searchsorted(times, last_sold, side="right")
    rate = total(rows.units / totals.smallest_sale(rows)) / periods_on
    days = (times.max(initial=-np.inf) - last_sold) * DAYS.get(step or "", 7.0)
    is_unlikely = totals.chance_of_no_sale(rate) ** silent < totals.UNLIKELY
    is_gone = is_listed_off | (is_unlikely & (silent > 1) & (days >= 7)) | (days > LONG_GONE_DAYS)
    return Availability(
        last_sold=last_sold,
        is_on_sale=~is_gone,
        is_listed_off=is_listed_off,
        stops=np.nan_to_num(total(begins) / periods_on),
        returns=(total(begins) - is_listed_off + 0.5) / (periods_off + 1),
    )


def _number_runs(item: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the number of its run of equal values within an item."""
    is_new = (item[1:] != item[:-1]) | (values[1:] != values[:-1])
    return np.append(0, np.cumsum(is_new))[: len(item)]
