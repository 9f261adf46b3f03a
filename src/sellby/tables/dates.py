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

ORDERS = ("day-first", "month-first")
EPOCH = datetime.date(1970, 1, 1)
EXCEL_EPOCH = 25_569

_CLOCK = (
    r"(?i)(T|,?\s+)\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(Z|UTC|GMT|[-+][\d:]+)?\s*$"
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905


class Dates(NamedTuple):
    """A column read with the day first, and with the month first. NaN is no date."""

    day_first: np.ndarray
    month_first: np.ndarray

    def under(self, order: str) -> np.ndarray:
        return self[ORDERS.index(order)]

    @property
    def lead(self) -> int:
        """How many more cells are dates with the day first."""
        return int(np.isnan(self.month_first).sum() - np.isnan(self.day_first).sum())

    @property
    def swappable(self) -> np.ndarray:
        return np.abs(self.day_first - self.month_first) > 0


def read_dates(cells: pa.Array) -> Dates:
    """The time of day is dropped, and a date stays in its own time zone."""
    if pa.types.is_timestamp(cells.type):
        cells = (pc.local_timestamp(cells) if cells.type.tz else cells).cast(
            pa.date32(), safe=False
        )
    if pa.types.is_date(cells.type):
        days = cells.cast(pa.date32()).cast(pa.int32()).cast(pa.float64())
        return Dates(*[days.to_numpy(zero_copy_only=False)] * 2)
    stamps = as_text(cells).fill_null("").dictionary_encode()
    texts = pc.replace_substring_regex(stamps.dictionary, _CLOCK, "").dictionary_encode()
    readings = np.array([_readings(text) for text in texts.dictionary.to_pylist()]).reshape(-1, 2)
    return Dates(*readings[texts.indices.to_numpy()][stamps.indices.to_numpy()].T)


def _readings(text: str) -> tuple[float, float]:
    text = unicodedata.normalize("NFKC", text).strip().lower()
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W*|(?<=\d)(st|nd|rd|th)\b", "", text)
    if found := re.fullmatch(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\.?", text):
        first, mark, second, year = found.groups()
        days = _days(year, second, first), _days(year, first, second)
        return (days[0], days[0]) if mark == "." else days  # Nobody writes month.day.year.
    return (_one_reading(text),) * 2


def _one_reading(text: str) -> float:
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
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(words) == 1 and words[0][:3] in _MONTHS and len(numbers) in (1, 2):
        *day, year = sorted(numbers, key=lambda number: len(number) == 4)
        if day or len(year) == 4:
            return _days(year, _MONTHS.index(words[0][:3]) + 1, day[0] if day else 1)
    return np.nan


def _days(*parts: str | int) -> float:
    year, month, day = map(int, parts)
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    if not (1900 <= year <= 2200 and 1 <= month <= 12):
        return np.nan
    is_real = 1 <= day <= calendar.monthrange(year, month)[1]
    return (datetime.date(year, month, day) - EPOCH).days if is_real else np.nan


def week_start(year: int, week: int) -> float:
    if not (1900 <= year <= 2200 and 1 <= week <= 53):
        return np.nan
    return (datetime.date.fromisocalendar(year, 1, 1) - EPOCH).days + 7 * (week - 1)
