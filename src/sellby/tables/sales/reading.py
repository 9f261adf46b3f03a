"""Read a sales log, and rows like it that are to be predicted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, counted, shorten
from sellby.tables import headers
from sellby.tables.reading import Source, open_table
from sellby.tables.sales import facts, totals
from sellby.tables.sales.factors import Factor
from sellby.tables.sales.log import Log
from sellby.tables.sales.periods import Periods, Reasons, Sales
from sellby.tables.sales.roles import ITEM_FIELDS, ROLES, Layout
from sellby.tables.sales.timeline import Timeline, timeline_of
from sellby.tables.scenarios import checked_fields

FEW_BAD_ROWS = 0.1
"""Up to this share of an item's rows may be left out of an elastic fit."""


def read_sales(source: Source, layout: Layout, fields: Mapping[str, Any], **reading: Any) -> Sales:
    """A bad row costs at most its item; a fault of the whole raises `SellbyError`.

    `fields` hold for all items, and win over columns.
    """
    fields = checked_fields(fields)
    if unfit := [name for name in fields if name not in (*ITEM_FIELDS, "currency", "time_unit")]:
        raise SellbyError(f"{unfit[0]} is not a fact about an item; give it to batch instead")
    table = open_table(source, recognise=layout.recognises, **reading)
    log, told = Log(table, layout.settled(table)), []
    said: Reasons = {}
    for name, why in list(facts.misleading_fields(log)):
        told.append(f"column {shorten(log.layout.columns[name])} is not taken as {name}: {why}")
        log.layout = log.layout.without(name)
    timeline = _timeline(log)
    rows = _rows(log, timeline, log.measure("units"))
    factors = [Factor.of(log, column) for column in log.layout.factors]
    rows = _with_factors(rows, log, factors)
    left_out = _leave_out_bad_rows(log, rows)

    given = pd.DataFrame(index=range(len(log.ids)))
    order = np.argsort(rows.time.to_numpy(), kind="stable")
    for name in (name for name in log.layout.columns if name in ITEM_FIELDS and name not in fields):
        given[name], changes = facts.item_field(log, name, order)
        said |= changes
    for name, value in fields.items():
        given[name] = "; ".join(value) if name == "constraints" else value or np.float64(value)

    rows = rows[pd.isna(log.problems())[log.item] & rows.pop("is_sound")]
    key, is_apart = facts.hidden_key(log, rows) or (None, False)
    if key:
        advice = f"give --key {shorten(key)} for a series each"
        told.append(f"an item's rows are merged, whatever their {shorten(key)}; {advice}")
    if _dates_are_not_of_sale(log.layout, rows):
        rows, timeline = rows.assign(time=0), Timeline()
        log.layout = log.layout.without("date")
        table.warn(
            "age does not rise with the date, so dates are not used and each row is a period"
        )
    rows, timeline, assumed = _totalled(log, rows, timeline, is_apart)
    problems = log.problems()
    periods = _periods(rows, timeline).of(pd.isna(problems))
    told += _doubts(periods, log.layout)
    for doubt in told:
        table.warn(doubt)
    pools = log.texts(log.layout.pool).codes if log.layout.pool else 0 * log.item
    return Sales(
        layout=log.layout,
        timeline=timeline,
        factors=factors,
        ids=log.ids,
        names=log.keys,
        pools=pd.factorize(pd.Series(pools).groupby(log.item).last())[0],
        periods=periods,
        current_price=_current_prices(rows).reindex(range(len(log.ids))).to_numpy(),
        fields=given,
        set_for_all=list(fields),
        carried=facts.carried(log),
        problems=problems,
        assumptions={text: its for text, its in (said | assumed).items() if its.any()},
        doubts=dict.fromkeys(told, np.ones(len(log.ids), bool)) | left_out,
        told=told,
    )


def _timeline(log: Log) -> Timeline:
    """A log that has ages can do without dates that cannot be read."""
    try:
        return timeline_of(log)
    except SellbyError as error:
        layout = log.layout
        if (
            not (layout.is_linear and layout.age_role == "age" and layout.time_role)
            or layout.period
        ):
            raise
        log.layout = layout.without(layout.time_role)
        timeline = timeline_of(log)
        log.table.warn(f"dates are not used, so each row is taken as a whole period ({error})")
        return timeline


def _rows(log: Log, timeline: Timeline, units: np.ndarray) -> pd.DataFrame:
    columns = log.layout.columns
    rows = {"item": log.item, "time": timeline.times(log), "age": timeline.ages(log)}
    duration = log.measure("duration") if "duration" in columns else np.ones(len(log))
    log.refuse(duration <= 0, "duration must be above 0, not {:g}", duration)
    price = _prices(log, rows["time"], units)
    rows |= {"duration": duration, "price": price, "units": units}
    rows |= {role: log.flags(role) for role in ("marked_down", "sold_out")} | {"shelf_price": price}
    return pd.DataFrame(rows, copy=False)


def _with_factors(rows: pd.DataFrame, log: Log, factors: list[Factor]) -> pd.DataFrame:
    values = (column for factor in factors for column in factor.values(log))
    return rows.assign(**{f"factor {k}": column for k, column in enumerate(values)})


def _prices(log: Log, times: np.ndarray, units: np.ndarray) -> np.ndarray:
    """A period with no sale may show no price, and then has the one before it."""
    role = "price" if "price" in log.layout.columns else "revenue"
    prices = log.numbers(role)
    if role == "revenue":
        prices = np.round(prices / np.where(units == 0, np.nan, units), 10)
    is_unpriced = (units == 0) & (np.isnan(prices) | ((prices == 0) & (not log.layout.is_linear)))
    if is_unpriced.any():
        order = np.argsort(times, kind="stable")
        known = pd.Series(np.where(is_unpriced, np.nan, prices))[order].groupby(log.item[order])
        prices = np.where(is_unpriced, known.ffill().fillna(known.bfill()).sort_index(), prices)
    log.refuse(np.isnan(prices), f"{role} is empty")
    prices = np.where(units < 0, np.abs(prices), prices)  # Tills write a refund either way.
    if log.layout.is_linear:
        log.refuse(prices < 0, "price must be at least 0, not {:g}", prices)
    else:
        log.refuse(prices <= 0, "price must be above 0, not {:g}", prices)
    return prices


def _leave_out_bad_rows(log: Log, rows: pd.DataFrame) -> Reasons:
    """Mark in `is_sound` the rows to keep, and forgive the items that have few others."""
    is_bad = log.faulty
    rows["is_sound"] = ~is_bad
    if log.layout.is_linear or not log.faults:
        return {}
    share = np.bincount(log.item, is_bad) / np.bincount(log.item)
    problems, forgiven = log.problems(), (share > 0) & (share <= FEW_BAD_ROWS)
    log.faults = {at: fault for at, fault in log.faults.items() if not forgiven[log.item[at]]}
    items = np.arange(len(log.ids))
    return {f"left out: {problems[item]}": items == item for item in np.flatnonzero(forgiven)}


def _totalled(
    log: Log, rows: pd.DataFrame, timeline: Timeline, is_apart: bool
) -> tuple[pd.DataFrame, Timeline, Reasons]:
    """`is_apart`: rows that share a period are different series, and not to be summed."""

    def among(items: Any) -> np.ndarray:
        return np.isin(np.arange(len(log.ids)), items)

    layout, step = log.layout, timeline.step or "period"
    said = {"returns are taken off the sales that they undo": among(rows.item[rows.units < 0])}
    if timeline.lives is not None:
        counted_from = f"{layout.columns[layout.age_role or '']} counts down, so age counts"
        said[f"{counted_from} from the longest time that was left"] = among(rows.item)
    may_total = timeline.is_timed and not is_apart and "duration" not in layout.columns
    if timeline.is_timed:
        rows = rows.sort_values(totals.PLACE, kind="stable")
    lists_zeros = bool((rows.units == 0).any())
    if may_total and rows.duplicated(["item", "time"]).any():
        whole = rows.assign(age=np.floor(rows.age + 1e-9)) if _has_clock_ages(rows) else rows
        if (repeats := whole.duplicated(totals.PLACE)).any():
            said[f"rows of the same {step} are summed, at their mean price"] = among(
                rows.item[repeats]
            )
            rows, lists_zeros = totals.summed(whole), False
    rows, unmatched = totals.netted(rows)
    if not timeline.is_timed:
        lone = np.isin(np.arange(len(log)), unmatched)
        log.refuse(lone, "units is below 0, and no earlier sale is left for a return to undo")
    if may_total and len(rows) and not lists_zeros and _ages_pass_with_time(rows, layout):
        idle, paused = totals.idle_periods(rows, bool(layout.age_role), timeline.step == "day")
        said[f"a {step} with no row is taken as one with no sale"] = among(idle.item)
        said["a gap too long to be chance is taken as time off sale"] = among(paused)
        rows = (
            pd.concat([rows, idle]).sort_values(totals.PLACE, kind="stable") if len(idle) else rows
        )
    if timeline.unit != timeline.step and not layout.age_role:
        weeks = rows.assign(time=timeline.in_weeks(rows.time), duration=rows.duration / 7)
        rows, timeline = (
            totals.summed(weeks, is_sequence=True),
            replace(timeline, step="week", weekday=timeline.weekday + 3),
        )
    return rows, timeline, said


def _dates_are_not_of_sale(layout: Layout, rows: pd.DataFrame) -> bool:
    """Summing by the date of an export, or by the month, would merge rows that are periods."""
    has_ages = layout.is_linear and layout.age_role == "age" and "duration" not in layout.columns
    if not (has_ages and layout.time_role == "date" and rows.duplicated(totals.PLACE).any()):
        return False
    days = rows.assign(age=np.floor(rows.age)).drop_duplicates(totals.PLACE)
    is_one_date = days.time.nunique() < 2 * days.age.nunique()
    return days.age.nunique() > 1 and (is_one_date or not _ages_pass_with_time(days, layout))


def _has_clock_ages(rows: pd.DataFrame) -> bool:
    """Whether ages tell the time of each sale, rather than a few parts of the day."""
    return (rows.age % 1).round(6).nunique() > 12


def _ages_pass_with_time(rows: pd.DataFrame, layout: Layout) -> bool:
    """They do not if the date is that of the delivery, or ages are in another unit."""
    if not layout.age_role:
        return bool((rows.time % 1 == 0).all())
    places = pd.MultiIndex.from_frame(rows[totals.PLACE])
    a_day_older, older_that_day = (
        pd.MultiIndex.from_arrays([rows.item, rows.time + days, rows.age + 1]).isin(places).sum()
        for days in (1, 0)
    )
    return bool(a_day_older >= max(0.8 * older_that_day, 1))


def _periods(rows: pd.DataFrame, timeline: Timeline) -> Periods:
    item, time, age, duration, price, units, marked, gone = (
        rows[n].to_numpy() for n in totals.COLUMNS
    )
    start, end = timeline.row_length * age, timeline.row_length * (age + duration)
    factors = rows[totals.factor_names(rows)].to_numpy(float)
    return Periods(item, start, end, price, units, marked, gone, time, factors)


def _current_prices(rows: pd.DataFrame) -> pd.Series:
    """The latest price of fresh stock that was not marked down."""
    rank = rows.marked_down.astype(int) * 2 + (rows.age > rows.groupby("item").age.transform("min"))
    is_best = rank == rank.groupby(rows.item).transform("min")
    return rows.shelf_price[is_best].groupby(rows.item[is_best]).last()


def _doubts(periods: Periods, layout: Layout) -> Iterator[str]:
    """Signs that a default does not suit this log."""
    ages = np.unique(periods.start)
    if layout.age_role != "age" or len(ages) < 2:
        return
    if ages[0] == 1 and layout.first_age is None:
        yield "no age is below 1; if ages count from 1, give --first-age 1"
    if "duration" in layout.columns or layout.period:
        return
    if not np.isclose(step := np.diff(ages).min(), 1):
        yield f"the closest ages are {step:g} apart, but with no duration column each row lasts 1"
    if layout.time_role:
        return
    moves = np.diff(periods.start)[np.diff(periods.item) == 0] / step
    slope = np.cov(periods.start, periods.units)[0, 1]
    if np.isclose(moves, -1).sum() > len(moves) / 2 and slope > 0:
        yield "age falls from row to row, and sales with it; if it counts down, it is days_left"
    if (skips := (moves > 1.5).sum()) > 0.05 * len(moves) and periods.units.min() > 0:
        yield (
            f"ages are skipped {counted(skips, 'time')}, and no row sold nothing; if periods "
            "with no sale are left out, the fit is biased, so add them or a date column"
        )


def read_rows_to_predict(source: Source, sales: Sales, **reading: Any) -> tuple[Log, Periods]:
    """Rows in the log's layout. Those of an item that it lacks have the item -1."""
    layout = sales.layout
    table = open_table(source, recognise=layout.recognises, **reading)
    known = set(map(headers.folded, table.columns))
    optional = ("duration", "marked_down", "sold_out")
    wanted = {
        role: column
        for role, column in layout.columns.items()
        if role in ROLES
        and role != "units"
        and (role not in optional or headers.folded(column) in known)
    }
    if wanted.pop("revenue", None):
        wanted["price"] = "price"
    keys, names = (
        [headers.column_named(table, n) for n in ns] for ns in (layout.keys, layout.factors)
    )
    log = Log(table, replace(layout, columns=headers.find_columns(table, wanted), keys=keys))

    numbers = {tuple(key): item for item, key in enumerate(sales.names.to_numpy())}
    items = np.array([numbers.get(tuple(key), -1) for key in log.keys.to_numpy()], int)
    lives = sales.timeline.lives
    timeline = replace(sales.timeline, lives=None if lives is None else lives[items])
    factors = [f._replace(column=name) for f, name in zip(sales.factors, names, strict=True)]
    rows = _with_factors(_rows(log, timeline, np.ones(len(log))), log, factors)
    return log, _periods(rows.assign(item=items[log.item]), timeline)
