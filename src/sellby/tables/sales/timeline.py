"""When each row of a log was, and how old its stock."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import SellbyError, shorten
from sellby.tables import headers
from sellby.tables.cells import as_text
from sellby.tables.dates import ORDERS, Dates, read_dates, week_start
from sellby.tables.sales.log import Log
from sellby.tables.sales.roles import AGES

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}
MONDAY = 4
"""The first one in 1970, in days."""


@dataclass(frozen=True)
class Timeline:
    """How a log tells the time.

    step: `day`, `week` or `month`, if it is known what the log's periods are.
    unit: what ages and rates are counted in. It is `week` where days are to be taken as weeks.
    order: how it writes dates, if it has any.
    weekday: where its weeks begin, in days from 1970.
    lives: for each item whose age follows from the time left, the most that it had.
    """

    is_timed: bool = False
    step: str | None = None
    unit: str | None = None
    order: str | None = None
    weekday: float = MONDAY
    lives: np.ndarray | None = None

    @property
    def row_length(self) -> float:
        """A step, in the unit."""
        return DAYS[self.step] / DAYS[self.unit] if self.step and self.unit else 1.0

    def times(self, log: Log) -> np.ndarray:
        """The number of each row's step."""
        if not (self.is_timed and (role := log.layout.time_role)):
            return np.zeros(len(log))
        if self.order is None:
            return log.measure(role)
        days = self._days(log, role)
        if self.step == "month":
            months = np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[M]")
            return months.astype(float) + 0 * days
        return np.round((days - self.weekday) / 7) if self.step == "week" else days

    def in_weeks(self, times: np.ndarray) -> np.ndarray:
        """The weeks of these days, from Monday."""
        return (times - MONDAY) // 7

    def ages(self, log: Log) -> np.ndarray:
        """In steps."""
        role, first = log.layout.age_role, log.layout.first_age or 0.0
        if role is None:
            return np.zeros(len(log))
        if role == "age":
            ages = log.measure(role)
            log.refuse(ages < first, f"age must be at least {first:g}, not {{:g}}", ages)
            return ages - first
        if self.lives is not None:
            return np.maximum(self.lives[log.item] - self._left(log), 0)
        ages = -self._days_until(log, role)
        log.refuse(ages < 0, "received is {}, after the sale", log.layout.columns[role])
        return ages

    def with_lives(self, log: Log) -> Self:
        if log.layout.age_role not in ("expires", "days_left"):
            return self
        return replace(self, lives=pd.Series(self._left(log)).groupby(log.item).max().to_numpy())

    def _left(self, log: Log) -> np.ndarray:
        if log.layout.age_role == "days_left":
            return log.measure("days_left") / DAYS[self.step or "day"]
        return self._days_until(log, "expires")

    def _days_until(self, log: Log, role: str) -> np.ndarray:
        if self.order is None:
            return log.measure(role) - self.times(log)
        sold = self._days(log, log.layout.time_role or "")
        return (self._days(log, role) - sold) / DAYS[self.step or "day"]

    def _days(self, log: Log, role: str) -> np.ndarray:
        days = _dates(log, role).under(self.order or "")
        log.refuse(np.isnan(days), f"{role} must be a date, not {{}}", log.layout.columns[role])
        return days


def usable_timeline(log: Log) -> Timeline:
    """A log with ages can be fitted to a linear curve without its dates, and is if they mislead.

    Summing by the date of an export, or by a week within each cycle, would merge whole periods.
    """
    layout, faults = log.layout, dict(log.faults)
    if not (layout.is_linear and layout.age_role == "age" and layout.time_role) or layout.period:
        return _timeline(log)
    try:
        timeline = _timeline(log)
        rows = pd.DataFrame(
            {"item": log.item, "time": timeline.times(log), "age": timeline.ages(log)}
        )
        repeats = "duration" not in layout.columns and rows.dropna().duplicated().any()
        days = rows.assign(age=np.floor(rows.age)).dropna().drop_duplicates()
        is_of_sale = days.time.nunique() >= 2 * days.age.nunique() and ages_pass_with_time(days)
        if (is_of_sale or days.age.nunique() == 1) and (repeats or rows.time.notna().all()):
            return timeline
        cause = "age does not rise with it" if repeats else None
    except SellbyError as error:
        cause = str(error)
    log.layout, log.faults = layout.without(layout.time_role), faults
    timeline = _timeline(log)
    if cause:
        column = shorten(layout.columns[layout.time_role])
        log.table.warn(f"{column} is not used, so each row is taken as a whole period ({cause})")
    return timeline


def ages_pass_with_time(rows: pd.DataFrame) -> bool:
    """They do not if the date is that of the delivery, or ages are in another unit."""
    places = pd.MultiIndex.from_frame(rows[["item", "time", "age"]])
    a_day_older, older_that_day = (
        pd.MultiIndex.from_arrays([rows.item, rows.time + days, rows.age + 1]).isin(places).sum()
        for days in (1, 0)
    )
    return bool(a_day_older >= max(0.8 * older_that_day, 1))


def _timeline(log: Log) -> Timeline:
    layout = log.layout
    if layout.age_role == "age":
        _refuse_dates_as_ages(log)
    if (role := layout.time_role) is None:
        return Timeline().with_lives(log)
    column, dates = layout.columns[role], _dates(log, role)
    if np.isnan(np.fmax(*dates)).mean() > 0.5:
        if not log.table.holds_numbers(column):
            raise log.table.error(
                f"{shorten(column)} holds neither dates nor numbers, as in "
                f"{shorten(log.texts(column)[0])}; write dates as 2024-03-31"
            )
        step = layout.period or (name if (name := headers.identifier(column)) in DAYS else None)
        return Timeline(True, step, step).with_lives(log)

    order = layout.dates or _order(
        log, [role, *(name for name in AGES[1:3] if name == layout.age_role)]
    )
    days = dates.under(order)
    distinct = np.unique(days[~np.isnan(days)])
    gaps, step = np.diff(distinct), "day"
    if len(gaps) > 1 and layout.period != "day":
        is_weekly = (gaps % 7 == 0).mean() >= 0.9
        step = (
            "month" if gaps.min() >= 28 and np.median(gaps) > 29 else "week" if is_weekly else step
        )
    if step == "month" and layout.period:
        raise log.table.error("its rows are months, which cannot be split into weeks")
    weekday = distinct[-1] % 7 if step == "week" else MONDAY
    return Timeline(True, step, layout.period or step, order, weekday).with_lives(log)


def _dates(log: Log, role: str) -> Dates:
    """202407 is a week if the column has numbers past 12, and otherwise a month."""
    cells = log.cells(log.layout.columns[role])
    sample = as_text(cells[:100]).to_pandas()
    if len(sample) and sample.str.fullmatch(r"(19|20)\d\d[0-5]\d").all():
        texts = log.texts(log.layout.columns[role])
        years, parts = np.divmod(pd.to_numeric(texts.categories, errors="coerce").fillna(0), 100)
        if parts.max() > 12 or "week" in log.layout.columns[role].lower():
            days = np.array([week_start(int(y), int(w)) for y, w in zip(years, parts, strict=True)])
            return Dates(*[days[texts.codes]] * 2)
        cells = as_text(log.cells(log.layout.columns[role])).to_pandas() + "01"
        return read_dates(pa.array(cells))
    return read_dates(cells)


def _order(log: Log, roles: list[str]) -> str:
    """The one under which more cells are dates. If a value hangs on a guess, that is refused."""
    read = {role: _dates(log, role) for role in roles}
    if lead := sum(dates.lead for dates in read.values()):
        return ORDERS[lead < 0]
    for role, dates in read.items():
        for at in np.flatnonzero(dates.swappable)[:1]:
            column = log.layout.columns[role]
            place, cell = log.table.place(log.chunk.rows[at]), shorten(log.texts(column)[at])
            raise SellbyError(
                f"{place}: in {column} {cell}, day and month could be swapped; give --dates "
                "day-first or --dates month-first"
            )
    return ORDERS[0]


def _refuse_dates_as_ages(log: Log) -> None:
    column = log.layout.columns["age"]
    sample = log.cells(column)[:1000]
    is_number = as_text(sample).to_pandas().str.fullmatch(r"\d{1,4}([.,]\d*)?")
    if (~np.isnan(np.fmax(*read_dates(sample))) & ~is_number.fillna(False)).mean() > 0.9:
        raise log.table.error(
            f"{shorten(column)} holds dates, such as {shorten(log.texts(column)[0])}, not ages; "
            f"give --column {shorten(f'date={column}')}"
        )
