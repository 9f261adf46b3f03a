"""Whether a table writes the day, the month or the year first."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.tables.dates import DAY_FIRST, MONTH_FIRST, YEAR_FIRST, Dates
from sellby.tables.formats import Chunk
from sellby.tables.table import Table

MUCH_CLOSER = 3
"""One reading wins over another if its dates lie this many times closer together."""

LONGEST_LIKELY = 8 * 365
"""Dates such as 26-03-02 may have the year first if they would otherwise span more days."""

SEVERAL = 3
"""This many different dates that need the other order are a mixture, and no slip of the hand."""


class DateOrder(NamedTuple):
    """One of `ORDERS`.

    is_half_swapped: whether the dates that can be read both ways have the other order. A
        spreadsheet leaves them so when it opens a file from another country.
    """

    name: str
    is_half_swapped: bool = False

    def days(self, dates: Dates) -> np.ndarray:
        days = dates.under(self.name)
        if not self.is_half_swapped:
            return days
        return np.where(dates.is_ambiguous, dates.under(_other(self.name)), days)


def date_order(table: Table, chunk: Chunk, by_column: Mapping[str, Dates]) -> DateOrder:
    """The order of these columns' dates. If a date depends on a guess, the table is refused."""
    # Distinct dates, in the order in which they first appear, so that no frequent one outvotes.
    distinct = {column: _distinct(dates) for column, dates in by_column.items()}
    dates = Dates(*np.hstack([np.array(each) for each in distinct.values()]))
    only_day_first = (~np.isnan(dates.day_first) & np.isnan(dates.month_first)).sum()
    only_month_first = (np.isnan(dates.day_first) & ~np.isnan(dates.month_first)).sum()
    name = DAY_FIRST if only_day_first >= only_month_first else MONTH_FIRST
    if _has_year_first(dates, name):
        return DateOrder(YEAR_FIRST)
    if not dates.is_ambiguous.any() and min(only_day_first, only_month_first) < SEVERAL:
        return DateOrder(name)

    def refusal(rows_of: Mapping[str, np.ndarray], problem: str) -> SellbyError:
        column, rows = next((column, rows) for column, rows in rows_of.items() if rows.any())
        at = int(rows.argmax())
        cell = shorten(chunk.texts(column)[at])
        return SellbyError(f"{table.place(chunk.rows[at])}: in {column} {cell}, {problem}")

    if min(only_day_first, only_month_first) >= SEVERAL:
        others = {c: np.isnan(d.under(name)) & d.is_date for c, d in by_column.items()}
        problem = f"the order is not {name}, as in other rows; write all dates in one order"
        raise refusal(others, problem)
    swapped = DateOrder(name, is_half_swapped=True)
    is_closer_swapped = MUCH_CLOSER * _path(swapped.days(dates)) < _path(dates.under(name))
    lead = abs(only_day_first - only_month_first)
    if lead == 0 or (lead < SEVERAL and is_closer_swapped):
        ambiguous = {column: each.is_ambiguous for column, each in by_column.items()}
        problem = "day and month could be swapped; give --dates day-first or --dates month-first"
        raise refusal(ambiguous, problem)
    if is_closer_swapped:
        table.warn(
            f"dates with a day above 12 are {name}, but the others are in order only as "
            f"{_other(name)}, and are read so; --dates {name} overrules this"
        )
        return swapped
    return DateOrder(name)


def _distinct(dates: Dates) -> Dates:
    if dates.day_first is dates.month_first:
        return Dates(*[pd.unique(dates.day_first)] * 3)
    return Dates(*pd.DataFrame(dates._asdict()).drop_duplicates().to_numpy().T)


def _has_year_first(dates: Dates, rival: str) -> bool:
    own, other = dates.year_first, dates.under(rival)
    if np.isnan(own).sum() > np.isnan(other).sum() + 1:
        return False
    if np.isnan(other).mean() > 0.5:
        return bool(np.isnan(own).mean() < 0.5)
    return _span(other) > max(LONGEST_LIKELY, MUCH_CLOSER * _span(own))


def _span(days: np.ndarray) -> float:
    """That of the middle four fifths of the dates, scaled up, so that no stray one counts."""
    first, last = np.nanquantile(days, [0.1, 0.9]) if not np.isnan(days).all() else (0, np.inf)
    return (last - first) / 0.8


def _path(days: np.ndarray) -> float:
    """The days that are covered in going from each date to the next."""
    return float(np.abs(np.diff(days[~np.isnan(days)])).sum())


def _other(name: str) -> str:
    return MONTH_FIRST if name == DAY_FIRST else DAY_FIRST
