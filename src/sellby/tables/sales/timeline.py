"""When each row of a log was, and how old its stock."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import SellbyError, shorten
from sellby.tables import headers, notation
from sellby.tables.cells import as_text
from sellby.tables.date_order import DateOrder, date_order
from sellby.tables.dates import Dates, read_dates, read_times_of_day, spelt_date, week_starts
from sellby.tables.measures import DAYS, time_unit_in
from sellby.tables.sales import strays
from sellby.tables.sales.log import Log
from sellby.tables.sales.roles import DATED_AGES

MONDAY = 4
"""The first Monday of 1970, in days from the start of that year."""


@dataclass(frozen=True)
class Timeline:
    """How a log tells the time.

    is_timed: whether rows have a date or the number of a period.
    step: `day`, `week` or `month`, if it is known what the log's periods are.
    unit: what ages and rates are counted in. It is `week` where days are to be taken as weeks.
    order: how it writes dates, if it has any.
    weekday: where its weeks begin, in days from 1970.
    lives: for each item whose age follows from the time left, the longest time that was left.
    span: how many steps each row covers, as it does two weeks in a fortnightly log.
    hours_open: the hours in which a whole day's customers come, if durations are in hours.
    """

    is_timed: bool = False
    step: str | None = None
    unit: str | None = None
    order: DateOrder | None = None
    weekday: float = MONDAY
    lives: np.ndarray | None = None
    span: int = 1
    hours_open: float | None = None

    @property
    def row_length(self) -> float:
        """The length of a step, in `unit`."""
        return DAYS[self.step] / DAYS[self.unit] if self.step and self.unit else 1.0

    def times(self, log: Log) -> np.ndarray:
        """The number of each row's step."""
        role = log.layout.time_role
        if not (self.is_timed and role):
            return np.zeros(len(log))
        if self.order is None:
            return log.read(role)
        days = self._days(log, role)
        if self.step == "month":
            months = np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[M]")
            return np.where(np.isnan(days), np.nan, months.astype(float))
        return np.round((days - self.weekday) / 7) if self.step == "week" else days

    def spelt(self, time: float) -> str:
        """A step's number as the log's own date, if it has dates."""
        if self.order is None:
            return f"{time:g}"
        if self.step == "month":
            return str(np.datetime64(int(time), "M"))
        return spelt_date(7 * time + self.weekday if self.step == "week" else time)

    def times_of_day(self, log: Log) -> np.ndarray:
        """Each row's time as a share of 24 hours; NaN unless the log has times within its days."""
        columns = log.layout.columns
        if self.step != "day" or not log.layout.time_role:
            return np.full(len(log), np.nan)
        column = columns.get("time_of_day") or columns[log.layout.time_role]
        if "time_of_day" in columns and log.table.holds_numbers(column):
            hours = log.table.numbers(log.chunk, column)[0]
            if np.nanmax(hours) > 24:  # As in 1805.
                hours = hours // 100 + hours % 100 / 60
            times = hours / 24
        else:
            times = read_times_of_day(log.cells(column))
        return times if pd.Series(times).nunique() > 2 else np.full(len(log), np.nan)

    def durations(self, log: Log) -> np.ndarray:
        """The length of each row's period, in steps."""
        if "duration" not in log.layout.columns:
            return np.full(len(log), float(self.span))
        if self.hours_open:
            return log.read("duration") / self.hours_open
        return log.read("duration") * self._steps_per_unit(log, "duration")

    def with_hours_open(self, log: Log) -> Self:
        """This timeline with its `hours_open`, if the log's days have durations in hours."""
        column = log.layout.columns.get("duration", "")
        if time_unit_in(column) != "hour" or self.step != "day":
            return self
        days = [log.item, self.times(log), self.ages(log)]
        hours = float(pd.Series(log.read("duration")).groupby(days).sum().quantile(0.9))
        log.note(f"{shorten(column)} is converted to days of {hours:g} hours")
        return replace(self, hours_open=hours)

    def _steps_per_unit(self, log: Log, role: str) -> float:
        """The factor from the unit that a column's header names to the log's steps."""
        column = log.layout.columns[role]
        own, step = (
            time_unit_in(column),
            self.step or time_unit_in(log.layout.columns.get("age", "")),
        )
        if not (own and step) or own == step:
            return 1.0
        log.note(f"{shorten(column)} is converted from {own}s to {step}s")
        return DAYS[own] / DAYS[step]

    def in_weeks(self, times: np.ndarray) -> np.ndarray:
        """The number of each day's week. Weeks begin on Monday."""
        return (times - MONDAY) // 7

    def ages(self, log: Log) -> np.ndarray:
        """The age of each row's stock, in steps."""
        role = log.layout.age_role
        if role is None:
            return np.zeros(len(log))
        if role == "age":
            ages = log.read(role)
            first = log.layout.first_age or 0.0
            log.refuse_values(ages < first, f"age must be at least {first:g}", ages)
            return (ages - first) * self._steps_per_unit(log, role)
        if self.lives is not None:
            return np.maximum(self.lives[log.item] - self._steps_left(log), 0)
        ages = -self._steps_until(log, role)
        column = log.layout.columns[role]
        log.refuse_cells(ages < 0, column, lambda cell: f"received is {cell}, after the sale")
        return ages

    def with_lives(self, log: Log) -> Self:
        """This timeline with its `lives`, if the log gives the time left in place of an age."""
        if log.layout.age_role not in ("expires", "days_left"):
            return self
        left = self._steps_left(log)
        words = f"the time left by {log.layout.age_role}"
        strays.leave_out_ages(log, left, words, sets_the_life=True)
        longest = pd.Series(left).mask(log.faulty).groupby(log.item).max()
        return replace(self, lives=longest.to_numpy())

    def _steps_left(self, log: Log) -> np.ndarray:
        if log.layout.age_role == "days_left":
            unit = time_unit_in(log.layout.columns["days_left"]) or "day"
            return log.read("days_left") * DAYS[unit] / DAYS[self.step or "day"]
        return self._steps_until(log, "expires")

    def _steps_until(self, log: Log, role: str) -> np.ndarray:
        """The steps from each sale to the time in the column of a role."""
        if self.order is None:
            return log.read(role) - self.times(log)
        sold = self._days(log, log.layout.time_role or "")
        return (self._days(log, role) - sold) / DAYS[self.step or "day"]

    def _days(self, log: Log, role: str) -> np.ndarray:
        assert self.order is not None
        days = self.order.days(_dates(log, role))
        column = log.layout.columns[role]
        log.refuse_cells(np.isnan(days), column, lambda cell: f"{role} must be a date, not {cell}")
        return days


def usable_timeline(log: Log) -> Timeline:
    """The log's timeline. Dates that mislead are dropped from its layout, where ages can do alone.

    A linear curve needs only ages. Summing by the date of an export, or by a week within each
    cycle, would merge whole periods.
    """
    layout = log.layout
    faults_without_dates = dict(log.faults)
    if not (layout.is_linear and layout.age_role == "age" and layout.time_role) or layout.period:
        return _timeline(log)
    try:
        timeline = _timeline(log)
        rows = pd.DataFrame(
            {"item": log.item, "time": timeline.times(log), "age": timeline.ages(log)}
        )
        repeats = "duration" not in layout.columns and rows.dropna().duplicated().any()
        days = rows.assign(age=np.floor(rows.age)).dropna().drop_duplicates()
        has_many_dates = days.time.nunique() >= 2 * days.age.nunique()
        are_dates_of_sale = has_many_dates and ages_pass_with_time(days)
        fit_the_ages = are_dates_of_sale or days.age.nunique() == 1
        if fit_the_ages and (repeats or rows.time.notna().all()):
            return timeline
        cause = "age does not rise with it" if repeats else None
    except SellbyError as error:
        cause = str(error)
    log.layout = layout.without(layout.time_role)
    log.faults, log.left_out = faults_without_dates, {}
    timeline = _timeline(log)
    if cause:
        column = shorten(layout.columns[layout.time_role])
        log.table.warn(f"{column} is not used, so each row is taken as a whole period ({cause})")
    return timeline


def ages_pass_with_time(rows: pd.DataFrame) -> bool:
    """Whether stock is usually one step older one step later.

    It is not if the date is that of the delivery, or if ages are in another unit.
    """
    periods = pd.MultiIndex.from_frame(rows[["item", "time", "age"]])

    def count_older(steps_later: int) -> int:
        older = pd.MultiIndex.from_arrays([rows.item, rows.time + steps_later, rows.age + 1])
        return older.isin(periods).sum()

    return bool(count_older(1) >= max(0.8 * count_older(0), 1))


def _timeline(log: Log) -> Timeline:
    layout = log.layout
    if layout.age_role == "age":
        _refuse_dates_as_ages(log)
    role = layout.time_role
    if role is None:
        return Timeline().with_lives(log)
    dates = _dates(log, role)
    if (~dates.is_date).mean() > 0.5:
        return _numbered_timeline(log, layout.columns[role]).with_lives(log)

    dated_roles = [role]
    if layout.age_role and layout.age_role in DATED_AGES:
        dated_roles.append(layout.age_role)
    by_column = {layout.columns[role]: _dates(log, role) for role in dated_roles}
    order = DateOrder(layout.dates) if layout.dates else date_order(log.table, log.chunk, by_column)
    days = order.days(dates)
    distinct = np.unique(days[~np.isnan(days) & ~strays.leave_out_times(log, days, role)])
    step = "day" if layout.period == "day" else _step_between(distinct)
    if step == "month" and layout.period:
        raise log.table.error("its rows are months, which cannot be split into weeks")
    weekday = int(np.bincount(distinct.astype(int) % 7).argmax()) if step == "week" else MONDAY
    timeline = Timeline(
        is_timed=True, step=step, unit=layout.period or step, order=order, weekday=weekday
    )
    if (
        (span := _span(distinct, step)) > 1
        and not layout.age_role
        and "duration" not in layout.columns
    ):
        log.doubt(
            f"all dates are {span} {step}s apart, so each row is taken as a total for that long"
        )
        timeline = replace(timeline, span=span)
    return timeline.with_lives(log)


def _span(days: np.ndarray, step: str) -> int:
    """The number of steps between these distinct days, if it is nearly always the same."""
    gaps = np.round(np.diff(days) / DAYS[step]).astype(int)
    if len(gaps) < 5:
        return 1
    usual = int(np.median(gaps))
    return usual if usual > 1 and (gaps == usual).mean() >= 0.9 else 1


def _numbered_timeline(log: Log, column: str) -> Timeline:
    """The timeline of a log that numbers its periods. The header may say what they are."""
    if not log.table.holds_numbers(column):
        raise log.table.error(
            f"{shorten(column)} holds neither dates nor numbers, as in "
            f"{shorten(log.texts(column)[0])}; write dates as 2024-03-31"
        )
    times = log.table.numbers(log.chunk, column)[0]
    strays.leave_out_times(log, times, log.layout.time_role or "")
    step = log.layout.period
    if step is None and headers.identifier(column) in DAYS:
        step = headers.identifier(column)
    return Timeline(is_timed=True, step=step, unit=step)


def _step_between(days: np.ndarray) -> str:
    """Whether these distinct days, in order, are a `day`, a `week` or a `month` apart."""
    gaps = np.diff(days)
    if len(gaps) < 2:
        return "day"
    if gaps.min() >= 28 and np.median(gaps) > 29:
        return "month"
    off_the_weekday = len(days) - np.bincount(days.astype(int) % 7).max()
    if (gaps % 7 == 0).mean() >= 0.9 or (off_the_weekday == 1 and len(days) > 5):
        return "week"
    return "day"


def _dates(log: Log, role: str) -> Dates:
    """A role's dates. 202407 is a week if the header or a number past 12 says so, or a month."""
    column = log.layout.columns[role]
    cells = log.cells(column)
    if not notation.matches(as_text(cells[:100]), r"^(19|20)\d\d[0-5]\d$").mean() > 0.9:
        return read_dates(cells)
    texts = log.texts(column)
    years, parts = np.divmod(pd.to_numeric(texts.categories, errors="coerce").fillna(0), 100)
    if (parts > 12).sum() > 1 or "week" in column.lower():
        days = week_starts(np.asarray(years), np.asarray(parts))[texts.codes]
        return Dates(days, days, days)
    first_days = as_text(cells).to_pandas() + "01"
    return read_dates(pa.array(first_days))


def _refuse_dates_as_ages(log: Log) -> None:
    column = log.layout.columns["age"]
    sample = log.cells(column)[:1000]
    is_number = as_text(sample).to_pandas().str.fullmatch(r"\d{1,4}([.,]\d*)?").fillna(False)
    if (read_dates(sample).is_date & ~is_number).mean() > 0.9:
        raise log.table.error(
            f"{shorten(column)} holds dates, such as {shorten(log.texts(column)[0])}, not ages; "
            f"give --column {shorten(f'date={column}')}"
        )
