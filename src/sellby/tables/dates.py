"""Dates as people and tills write them, as days since 1970, and their times of day."""

import calendar
import datetime
import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sellby.tables.cells import as_text

if TYPE_CHECKING:
    from dateparser.date import DateDataParser

DAY_FIRST = "day-first"
MONTH_FIRST = "month-first"
YEAR_FIRST = "year-first"
ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)
EPOCH = datetime.date(1970, 1, 1)
EXCEL_EPOCH = 25_569
"""`EPOCH` in a spreadsheet's own count of days."""

SECONDS_IN_A_DAY = 86_400
PATIENCE = 5
"""After so many more failures than successes, a column's words are not taken for months."""

_TIME = r"(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)?\s*(?:(?P<half>[ap])\.?m\b\.?)?"
_ZONE = r"\s*(?:[a-z]{1,5})?\s*(?:[-+][\d:]+)?\s*(?:[\[(]?[a-z_/]{3,}[\])]?)?"
_CLOCK = rf"(?i)(?:^|T|,?\s+(?:at\s+|-\s+)?){_TIME}{_ZONE}\s*$"
_DIGITS_WITH_TIME = (
    r"^\s*(?P<day>(?:19|20)\d{6})[T _]?(?P<h>[0-2]\d)(?P<m>[0-5]\d)(?P<s>\d\d)?Z?\s*$"
)
_UNIX = r"^\s*(?P<seconds>1\d{9})(?:(?:\d{3}){0,3}|[.,]\d+)\s*$"
_SERIAL = r"^\s*(?P<day>[2-7]\d{4})(?:[.,](?P<fraction>\d+))?\s*$"
_WEEK = r"(?:(\d{4})\W*(?:w|wk|week|kw|cw)\W*(\d{1,2})|(?:w|wk|week|kw|cw)\W*(\d{1,2})\W+(\d{4}))"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)

_Readings = tuple[float, float, float]


class Dates(NamedTuple):
    """A column read in each of `ORDERS`. NaN is no date.

    The readings differ only where a cell is three numbers of which none is plainly the year first.
    """

    day_first: np.ndarray
    month_first: np.ndarray
    year_first: np.ndarray

    def under(self, order: str) -> np.ndarray:
        return self[ORDERS.index(order)]

    @property
    def is_date(self) -> np.ndarray:
        """The mask of the cells that are a date under any order."""
        return ~(np.isnan(self.day_first) & np.isnan(self.month_first) & np.isnan(self.year_first))

    @property
    def is_ambiguous(self) -> np.ndarray:
        """The mask of the cells that are another date if day and month are swapped."""
        return np.abs(self.day_first - self.month_first) > 0


def read_dates(cells: pa.Array) -> Dates:
    """A column's dates. The time of day is dropped, and a date stays in its own time zone."""
    if pa.types.is_timestamp(cells.type):
        cells = _local(cells).cast(pa.date32(), safe=False)
    if pa.types.is_date(cells.type):
        days = _floats(cells.cast(pa.date32()).cast(pa.int32()))
        return Dates(days, days, days)
    # Each distinct date is parsed once: many cells share a stamp, and many stamps share a date.
    stamps = _stamps(cells)
    texts = pc.replace_substring_regex(stamps.dictionary, _CLOCK, "")
    texts = pc.replace_substring_regex(texts, _DIGITS_WITH_TIME, r"\1")
    texts = pc.replace_substring_regex(texts, _SERIAL, r"\1")
    unix_days = _group(stamps.dictionary, _UNIX, "seconds") // SECONDS_IN_A_DAY
    texts = pc.if_else(np.isnan(unix_days), texts, "").dictionary_encode()
    by_stamp = _read_texts(texts.dictionary.to_pylist())[texts.indices.to_numpy()]
    by_stamp = np.where(np.isnan(unix_days)[:, None], by_stamp, unix_days[:, None])
    return Dates(*by_stamp.T[:, stamps.indices.to_numpy()])


def read_times_of_day(cells: pa.Array) -> np.ndarray:
    """Each cell's time as a share of 24 hours, whether or not it has a date; NaN if it has none."""
    if pa.types.is_timestamp(cells.type):
        seconds = _floats(_local(cells).cast(pa.timestamp("s"), safe=False).cast(pa.int64()))
        return seconds % SECONDS_IN_A_DAY / SECONDS_IN_A_DAY
    stamps = _stamps(cells)
    texts = stamps.dictionary
    seconds = _group(texts, _UNIX, "seconds") % SECONDS_IN_A_DAY
    for pattern in (_CLOCK, _DIGITS_WITH_TIME):
        h, m, s = (_group(texts, pattern, name) for name in "hms")
        seconds = np.fmax(seconds, 3600 * h + 60 * m + np.nan_to_num(s))
    halves = pc.utf8_lower(pc.struct_field(pc.extract_regex(texts, _CLOCK), "half")).fill_null("")
    is_am, is_pm = (np.asarray(pc.equal(halves, half)) for half in "ap")
    times = seconds / SECONDS_IN_A_DAY
    times = np.where(is_am | is_pm, times % 0.5 + 0.5 * is_pm, times)
    fractions = pc.replace_substring_regex(texts, _SERIAL, r"0.\2")
    is_serial = ~np.isnan(_group(texts, _SERIAL, "fraction"))
    times[is_serial] = _floats(fractions.filter(is_serial))
    return times[stamps.indices.to_numpy()]


def spelt_date(day: float) -> str:
    """A count of days since 1970 as 2026-03-31."""
    return str(np.datetime64(int(day), "D"))


def week_starts(years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """The Monday of each ISO week in days since 1970; NaN where there is no such week.

    Some calendars have a week 53 where ISO has none. All later weeks then move on by one.
    """
    is_week = (years >= 1900) & (years <= 2200) & (weeks >= 0) & (weeks <= 53)
    starts, extra = np.full(len(years), np.nan), 0
    for year in np.unique(years[is_week]).astype(int).tolist():
        own = is_week & (years == year)
        first = (datetime.date.fromisocalendar(year, 1, 1) - EPOCH).days
        starts[own] = first + 7 * (weeks[own] - 1 + extra)
        if weeks[own].max() > datetime.date(year, 12, 28).isocalendar().week:
            extra += 1
    return starts


def _local(stamps: pa.Array) -> pa.Array:
    return pc.local_timestamp(stamps) if stamps.type.tz else stamps


def _floats(cells: pa.Array) -> np.ndarray:
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _stamps(cells: pa.Array) -> pa.DictionaryArray:
    """The cells as text, in which a whole number has no exponent."""
    if pa.types.is_floating(cells.type):
        values = _floats(cells)
        is_whole = (values % 1 == 0) & (np.abs(values) < 2**63)
        whole = pc.if_else(is_whole, cells, 0).cast(pa.int64(), safe=False)
        cells = pc.if_else(is_whole, as_text(whole), as_text(cells))
    return as_text(cells).fill_null("").dictionary_encode()


def _group(texts: pa.Array, pattern: str, name: str) -> np.ndarray:
    """The number that a pattern's group matches in each text, or NaN."""
    found = pc.struct_field(pc.extract_regex(texts, pattern), name)
    return _floats(pc.if_else(pc.equal(found, ""), None, found))


def _read_texts(texts: list[str]) -> np.ndarray:
    """For each distinct text, the day that it means under each of `ORDERS`."""
    readings = np.full((len(texts), len(ORDERS)), np.nan)
    years_and_weeks = np.full((len(texts), 2), np.nan)
    failures = 0
    for at, typed in enumerate(texts):
        text = re.sub("[\u200e\u200f\u061c]", "", unicodedata.normalize("NFKC", typed))
        text = text.strip().lower()
        text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W*|(?<=\d)(st|nd|rd|th)\b", "", text)
        if week := re.fullmatch(_WEEK, text):
            years_and_weeks[at] = int(week[1] or week[4]), int(week[2] or week[3])
        elif day := re.fullmatch(r"(\d{4})-w(\d\d)-([1-7])", text):
            [monday] = week_starts(np.array([int(day[1])]), np.array([int(day[2])]))
            readings[at] = monday + int(day[3]) - 1
        elif found := _in_digits(text) or _with_english_month(text):
            readings[at] = found
        elif failures < PATIENCE and _may_name_a_month(text):
            readings[at] = _in_any_language(typed)
            failures += 1 if np.isnan(readings[at, 0]) else -1
    weeks = week_starts(*years_and_weeks.T)[:, None]
    return np.where(np.isnan(weeks), readings, weeks)


def _in_digits(text: str) -> _Readings | None:
    """The readings of a date that is all numbers, but perhaps for the name of its weekday."""
    text = re.sub(r"^[^\W\d_]+[.,]* +(?=\d+[-/.]\d+[-/.]\d)|(?<=\d) *\(?[^\W\d_]+\)?$", "", text)
    if re.fullmatch(_SERIAL, text):
        day = float(text[:5]) - EXCEL_EPOCH
        return day, day, day
    year_first = (
        r"((?:19|20)\d\d)(0[1-9]|1[0-2])(\d\d)",
        r"(\d{4})[-/.年년] ?(\d{1,2})(?:[-/.月월] ?(\d{1,2})?[.日일]?)?",
    )
    for pattern in year_first:
        if found := re.fullmatch(pattern, text):
            day = _days(found[1], found[2], found[3] or 1)
            return day, day, day
    if found := re.fullmatch(r"(\d{1,2})[-/](\d{4})", text):
        day = _days(found[2], found[1], 1)
        return day, day, day
    year_last = (
        r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\.?",
        r"(\d{1,2})()(\d\d)((?:19|20)\d\d)",
        r"(\d\d)()(\d\d)(\d\d)",
    )
    for pattern in year_last:
        if found := re.fullmatch(pattern, text):
            first, separator, second, last = found.groups()
            day_first = _days(last, second, first)
            # Nobody writes month.day.year.
            month_first = day_first if separator == "." else _days(last, first, second)
            return day_first, month_first, _days(first, second, last)
    return None


def _with_english_month(text: str) -> _Readings | None:
    """This is far quicker than `_in_any_language`, which takes seconds to start."""
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3:
        return None
    month = next((at for at, name in enumerate(_MONTHS, 1) if name.startswith(words[0])), None)
    if month and len(numbers) == 1 and len(numbers[0]) == 4:
        day = _days(numbers[0], month, 1)
    elif month and len(numbers) == 2:
        day_of_month, year = sorted(numbers, key=lambda number: len(number) == 4)
        day = _days(year, month, day_of_month)
    else:
        return None
    return day, day, day


def _may_name_a_month(text: str) -> bool:
    """Whether a text has a word, a year and perhaps a day, and no other number."""
    shape = " ".join(re.findall(r"\d+", text))
    has_year = re.fullmatch(r"(\d\d? )?(19|20)\d\d|(19|20)\d\d( \d\d?){1,2}|[0-3]?\d \d\d", shape)
    return bool(has_year and len(text) < 50 and re.search(r"[^\W\d_]{3}", text))


def _in_any_language(text: str) -> float:
    date = _parser().get_date_data(text).date_obj
    return _days(date.year, date.month, date.day) if date else np.nan


@cache
def _parser() -> "DateDataParser":
    from dateparser.date import DateDataParser

    return DateDataParser(
        settings={
            "PARSERS": ["absolute-time"],
            "REQUIRE_PARTS": ["month", "year"],
            "PREFER_DAY_OF_MONTH": "first",
        }
    )


def _days(*year_month_day: str | int) -> float:
    """The days since 1970, or NaN if there is no such date."""
    year, month, day = map(int, year_month_day)
    if len(str(year_month_day[0])) <= 2:
        year += 2000 if year < 70 else 1900
    if not (1900 <= year <= 2200 and 1 <= month <= 12):
        return np.nan
    is_real = 1 <= day <= calendar.monthrange(year, month)[1]
    return (datetime.date(year, month, day) - EPOCH).days if is_real else np.nan
