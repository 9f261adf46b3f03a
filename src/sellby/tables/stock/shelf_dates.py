"""A stock list's dates, as days from today."""

import datetime
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from sellby.errors import SellbyError, shorten
from sellby.tables import remarks
from sellby.tables.date_order import DateOrder, date_order
from sellby.tables.dates import DAY_FIRST, EPOCH, ORDERS, Dates, read_dates, spelt_date
from sellby.tables.formats import Chunk
from sellby.tables.stock.names import DATED, DATES
from sellby.tables.stock.rows import StockRows
from sellby.tables.stock.time_units import days_in
from sellby.tables.table import Table

NEAR = 5 * 365
"""Cells that would be dates more days from today than this are likelier to be codes or counts."""

NEARLY_A_YEAR = 300

LONGEST_LIKELY_LIFE = 2
"""As a multiple of `max_age`, which a fit takes from the deliveries that it happened to see."""


class Calendar(NamedTuple):
    """Today in days since 1970, and the order of day and month if the user gave it."""

    today: float
    order: str | None = None

    @classmethod
    def of(cls, date: str | datetime.date | None = None, dates: str | None = None) -> Self:
        """From `--date` and `--dates`."""
        if dates not in (None, *ORDERS):
            raise SellbyError(f"--dates is {' or '.join(ORDERS)}, not {shorten(dates)}")
        if date is None:
            return cls((datetime.date.today() - EPOCH).days, dates)
        return cls(_one_day("--date", date, dates), dates)

    @property
    def weekday(self) -> int:
        """Monday is 0."""
        return (EPOCH.weekday() + int(self.today)) % 7

    def days_to_samples(self, table: Table, column: str) -> np.ndarray:
        """The days until some of a column's distinct cells; NaN for one that is no likely date."""
        cells = sorted(remarks.distinct_texts(table, column))
        if not cells:
            return np.full(1, np.nan)
        dates = read_dates(pa.array(cells, pa.string()))
        readings = np.array([dates.under(self.order)] if self.order else dates) - self.today
        readings[np.abs(readings) > NEAR] = np.nan
        nearest = np.nan_to_num(np.abs(readings), nan=np.inf).argmin(axis=0)
        return readings[nearest, np.arange(len(cells))]


def _one_day(name: str, value: object, order: str | None) -> float:
    dates = read_dates(pa.array([str(value)]))
    if order is None and dates.is_ambiguous[0]:
        raise SellbyError(
            f"in {name} {shorten(value)}, day and month could be swapped; write it as 2026-03-31"
        )
    day = dates.under(order)[0] if order else np.fmax(dates.day_first, dates.month_first)[0]
    if np.isnan(day):
        raise SellbyError(f"{name} must be a date such as 2026-03-31, not {shorten(value)}")
    return float(day)


class ShelfDates:
    """The `expires`, `received` and `arrives` of a list, from its columns or given for all rows."""

    def __init__(
        self,
        table: Table,
        calendar: Calendar,
        columns: Mapping[str, str],
        fixed: Mapping[str, object],
    ) -> None:
        self._today = calendar.today
        self._fixed = {
            name: _one_day(name, fixed[name], calendar.order) for name in DATES if name in fixed
        }
        self.columns = dict(columns)
        self._order = DateOrder(calendar.order or DAY_FIRST)
        if self.columns and not calendar.order:
            self._order = _order_in(table, self.columns.values())

    @property
    def names(self) -> list[str]:
        return [name for name in DATES if name in self.columns or name in self._fixed]

    def add_to(self, rows: StockRows, chunk: Chunk, takes_deliveries: bool) -> None:
        """Give the rows the `days_left` and `age` that their dates imply, in their unit of time.

        takes_deliveries: whether a row may be on its way, or have no stock. Neither needs an age.
        """
        unit = np.nan_to_num(days_in(rows.time_units), nan=1.0)
        life = rows.numbers["max_age"] * unit
        if "arrives" in self.names:
            self._add_arrivals(rows, chunk, unit, takes_deliveries)
        has_stock = rows.numbers["stock"] != 0 if takes_deliveries else np.ones(len(unit), bool)
        is_on_the_shelf = has_stock & (rows.due == 0)
        can_do_without = {
            "expires": ~np.isnan(rows.numbers["age"] + life),
            "received": ~np.isnan(rows.numbers["days_left"]),
        }
        names = [name for name in self.names if name in DATED]
        for name in names:
            days, doubts = self._days(name, chunk)
            span = days - self._today + 1 if name == "expires" else self._today - days
            doubts |= self._unlikely(name, days, span - rows.due, life)
            for at, doubt in doubts.items():
                span[at] = np.nan
                if not (has_stock if name == "expires" else is_on_the_shelf)[at]:
                    continue
                if can_do_without[name][at]:
                    rows.note(at, f"{name} is not used, as {doubt}")
                else:
                    rows.problems.setdefault(at, doubt)
            if name == "expires":
                for at in np.flatnonzero((span <= 0) & is_on_the_shelf).tolist():
                    problem = f"it is past its date: {self._described(name, days[at])}"
                    rows.problems.setdefault(at, problem)
            for at in np.flatnonzero(np.isnan(life) & (span > NEARLY_A_YEAR)).tolist():
                rows.note(at, f"{self._described(name, days[at])}; check the year")
            own = rows.numbers[DATED[name]]
            rows.numbers[DATED[name]] = np.where(np.isnan(span), own, span / unit)
        if names:
            is_undated = np.isnan(rows.numbers["age"]) & np.isnan(rows.numbers["days_left"])
            for at in np.flatnonzero(is_undated & is_on_the_shelf).tolist():
                rows.problems.setdefault(at, f"missing {names[0]}")

    def _add_arrivals(
        self, rows: StockRows, chunk: Chunk, unit: np.ndarray, takes_deliveries: bool
    ) -> None:
        """A row whose day has come is on the shelf, and has that age unless it gives another."""
        days, unread = self._days("arrives", chunk)
        rows.problems = unread | rows.problems
        ahead = np.floor(days) - np.floor(self._today)
        rows.due = np.where(ahead > 0, ahead, 0.0)
        if not takes_deliveries:
            for at in np.flatnonzero(ahead > 0).tolist():
                problem = f"it has not arrived: {self._described('arrives', days[at])}"
                rows.problems.setdefault(at, problem)
        lacks_age = np.isnan(rows.numbers["age"]) & np.isnan(rows.numbers["days_left"])
        if "expires" in self.names:
            lacks_age &= np.isnan(self._days("expires", chunk)[0])
        rows.numbers["age"] = np.where(lacks_age & (ahead <= 0), -ahead / unit, rows.numbers["age"])

    def _unlikely(
        self, name: str, days: np.ndarray, span: np.ndarray, life: np.ndarray
    ) -> dict[int, str]:
        """By position, each date that cannot be that of stock on the shelf today."""
        is_far = np.abs(span) > LONGEST_LIKELY_LIFE * life + 1
        doubts = {}
        for at in np.flatnonzero(is_far | ((name == "received") & (span < 0))).tolist():
            if span[at] > 0:
                cause = f"the item keeps for only {life[at]:.3g} days"
            elif name == "expires":
                cause = "it is past its date"
            else:
                cause = "it has not arrived"
            doubts[at] = f"{cause}: {self._described(name, days[at])}; check both dates"
        return doubts

    def _days(self, name: str, chunk: Chunk) -> tuple[np.ndarray, dict[int, str]]:
        """Each row's date, and by position what is wrong with each cell that is none."""
        if name in self._fixed:
            return np.full(len(chunk.rows), self._fixed[name]), {}
        days = self._order.days(read_dates(chunk.column(self.columns[name])))
        unread = np.flatnonzero(np.isnan(days)).tolist()
        texts = chunk.texts(self.columns[name]) if unread else []
        return days, {
            at: f"{name} must be a date, not {shorten(texts[at])}" for at in unread if texts[at]
        }

    def _described(self, name: str, day: float) -> str:
        return f"{name} is {spelt_date(day)} and today is {spelt_date(self._today)}"


def _order_in(table: Table, columns: Collection[str]) -> DateOrder:
    if not len(table):
        return DateOrder(DAY_FIRST)
    cells = pa.concat_tables(chunk.cells.select(list(columns)) for chunk in table.chunks())
    whole = Chunk(table.rows, cells, {})
    by_column: dict[str, Dates] = {column: read_dates(whole.column(column)) for column in columns}
    return date_order(table, whole, by_column)
