"""Dates as people and tills write them, as days since 1970."""

import calendar
import datetime
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sellby.tables.cells import as_text

DAY_FIRST = "day-first"
MONTH_FIRST = "month-first"
ORDERS = (DAY_FIRST, MONTH_FIRST)
EPOCH = datetime.date(1970, 1, 1)
EXCEL_EPOCH = 25_569
"""`EPOCH` in a spreadsheet's own count of days."""

_CLOCK = (
    r"(?i)(T|,?\s+)\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(Z|UTC|GMT|[-+][\d:]+)?\s*$"
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905


class Dates(NamedTuple):
    """A column read with the day first, and with the month first. NaN is no date."""

    day_first: np.ndarray
    month_first: np.ndarray

    def under(self, order: str) -> np.ndarray:
        """The days under one of `ORDERS`."""
        return self.day_first if order == DAY_FIRST else self.month_first

    @property
    def is_date(self) -> np.ndarray:
        """The mask of the cells that are a date under either order."""
        return ~np.isnan(self.day_first) | ~np.isnan(self.month_first)

    @property
    def day_first_lead(self) -> int:
        """How many more cells are dates with the day first than with the month first."""
        return int(np.isnan(self.month_first).sum() - np.isnan(self.day_first).sum())

    @property
    def is_ambiguous(self) -> np.ndarray:
        """The mask of the cells that are a different date under each order."""
        return np.abs(self.day_first - self.month_first) > 0


def read_dates(cells: pa.Array) -> Dates:
    """A column's dates. The time of day is dropped, and a date stays in its own time zone."""
    if pa.types.is_timestamp(cells.type):
        local = pc.local_timestamp(cells) if cells.type.tz else cells
        cells = local.cast(pa.date32(), safe=False)
    if pa.types.is_date(cells.type):
        numbers = cells.cast(pa.date32()).cast(pa.int32()).cast(pa.float64())
        days = numbers.to_numpy(zero_copy_only=False)
        return Dates(days, days)
    # Each distinct date is parsed once: many cells share a stamp, and many stamps share a date.
    stamps = as_text(cells).fill_null("").dictionary_encode()
    texts = pc.replace_substring_regex(stamps.dictionary, _CLOCK, "").dictionary_encode()
    by_text = np.array([_both_readings(text) for text in texts.dictionary.to_pylist()])
    by_stamp = by_text.reshape(-1, 2)[texts.indices.to_numpy()]
    by_cell = by_stamp[stamps.indices.to_numpy()]
    return Dates(by_cell[:, 0], by_cell[:, 1])


def _both_readings(text: str) -> tuple[float, float]:
    """The day that a text means with the day first, and with the month first."""
    text = unicodedata.normalize("NFKC", text).strip().lower()
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W*|(?<=\d)(st|nd|rd|th)\b", "", text)
    found = re.fullmatch(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\.?", text)
    if not found:
        day = _only_reading(text)
        return day, day
    first, separator, second, year = found.groups()
    day_first = _days(year, second, first)
    if separator == ".":  # Nobody writes month.day.year.
        return day_first, day_first
    return day_first, _days(year, first, second)


def _only_reading(text: str) -> float:
    """The day that a text means, where the order of day and month is not in doubt."""
    if found := re.fullmatch(r"(\d{4})\W*w(\d{1,2})", text):
        return week_start(*map(int, found.groups()))
    year_first = (
        r"((?:19|20)\d\d)(\d\d)(\d\d)",
        r"(\d{4})[-/.年] ?(\d{1,2})(?:[-/.月] ?(\d{1,2})?[.日]?)?",
    )
    for pattern in year_first:
        if found := re.fullmatch(pattern, text):
            return _days(found[1], found[2], found[3] or 1)
    if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):  # A spreadsheet's own count of days.
        return float(text[:5]) - EXCEL_EPOCH
    words = re.findall(r"[^\W\d_]+", text)
    numbers = re.findall(r"\d+", text)
    if len(words) != 1 or words[0][:3] not in _MONTHS:
        return np.nan
    month = _MONTHS.index(words[0][:3]) + 1
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return _days(numbers[0], month, 1)
    if len(numbers) == 2:
        day, year = sorted(numbers, key=lambda number: len(number) == 4)
        return _days(year, month, day)
    return np.nan


def _days(*year_month_day: str | int) -> float:
    """The days since 1970, or NaN if there is no such date."""
    year, month, day = map(int, year_month_day)
    if year < 70:
        year += 2000
    elif year < 100:
        year += 1900
    if not (1900 <= year <= 2200 and 1 <= month <= 12):
        return np.nan
    is_real = 1 <= day <= calendar.monthrange(year, month)[1]
    return (datetime.date(year, month, day) - EPOCH).days if is_real else np.nan


def week_start(year: int, week: int) -> float:
    """The Monday of an ISO week in days since 1970, or NaN if there is no such week."""
    if not (1900 <= year <= 2200 and 1 <= week <= 53):
        return np.nan
    return (datetime.date.fromisocalendar(year, 1, 1) - EPOCH).days + 7 * (week - 1)
