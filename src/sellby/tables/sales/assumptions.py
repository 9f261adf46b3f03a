"""Which steps of `totals` a log needs, and signs that the log was misread."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sellby.errors import counted
from sellby.tables.dates import read_times_of_day
from sellby.tables.sales import totals
from sellby.tables.sales.log import Log
from sellby.tables.sales.overlaps import without_overlaps
from sellby.tables.sales.periods import Periods
from sellby.tables.sales.prices import without_tiers
from sellby.tables.sales.roles import Layout
from sellby.tables.sales.spells import with_spells
from sellby.tables.sales.timeline import Timeline, ages_pass_with_time

AVERAGED = (
    "many days have several prices, and their mean biases the fit; if some are markdowns, give a "
    "column marked_down, and local times or a duration"
)
OFF_SALE = "a gap too long to be chance is taken as time off sale"


def totalled(
    log: Log, rows: pd.DataFrame, timeline: Timeline, repeats_are_series: bool
) -> tuple[pd.DataFrame, Timeline]:
    """The rows as a total for each period, and their timeline.

    repeats_are_series: rows that share a period are different series, and are not to be summed.
    """
    layout, step = log.layout, timeline.step or "period"
    if timeline.lives is not None:
        column = layout.columns[layout.age_role or ""]
        log.note(f"{column} counts down, so age counts from the longest time that was left")
    may_total = timeline.is_timed and not repeats_are_series and "duration" not in layout.columns
    if timeline.is_timed:
        rows = rows.sort_values(totals.PERIOD_KEY, kind="stable")
    else:
        _refuse_undated_till_rows(log, rows)

    lists_zeros = bool((rows.units == 0).any())
    if may_total and rows.duplicated(["item", "time"]).any():
        rows, were_summed = _by_period(log, rows, timeline)
        lists_zeros &= not were_summed
    elif may_total and not layout.is_linear:
        rows = _without_negative_totals(log, rows)

    log.note(
        "returns are taken off the sales that they undo", log.mask_of(rows.item[rows.units < 0])
    )
    rows, unmatched = totals.netted(rows)
    if not timeline.is_timed:
        log.refuse(
            np.isin(np.arange(len(log)), unmatched),
            "units is below 0, and no earlier sale is left for a return to undo",
        )

    may_fill = may_total and timeline.span == 1 and not lists_zeros
    if may_fill and len(rows) and _has_regular_steps(rows, layout):
        idle, paused = totals.idle_periods(rows, bool(layout.age_role), timeline.step == "day")
        log.note(f"a {step} with no row is taken as one with no sale", log.mask_of(idle.item))
        log.note(OFF_SALE, log.mask_of(paused))
        if len(idle):
            rows = pd.concat([rows, idle]).sort_values(totals.PERIOD_KEY, kind="stable")
    if may_total and layout.age_role:  # A markdown's spell begins where the full price's ends.
        rows = rows.assign(age=rows.age + (1 - rows.duration) * rows.marked_down)

    if timeline.unit != timeline.step and not layout.age_role:
        weeks = rows.assign(time=timeline.in_weeks(rows.time), duration=rows.duration / 7)
        rows = totals.summed(weeks, is_sequence=True)
        # A week is dated by its middle day.
        timeline = replace(timeline, step="week", weekday=timeline.weekday + 3)
    return rows.reset_index(drop=True), timeline


def _by_period(log: Log, rows: pd.DataFrame, timeline: Timeline) -> tuple[pd.DataFrame, bool]:
    """The rows with those of one period and price summed, and whether there were any such."""
    rounded = rows.assign(age=np.floor(rows.age + 1e-9)) if _has_clock_ages(rows) else rows
    if not rounded.duplicated(totals.PERIOD_KEY).any():
        return rows, False
    rows = without_overlaps(log, rounded)
    rows = with_spells(log, rows, pd.Series(timeline.times_of_day(log))).reset_index(drop=True)
    is_repeat = rows.duplicated([*totals.PERIOD_KEY, "marked_down"])
    sentence = f"rows of the same {timeline.step or 'period'} are summed, at their mean price"
    log.note(sentence, log.mask_of(rows.item[is_repeat]))
    rows = totals.summed(without_tiers(log, rows))
    if timeline.step == "day":
        is_averaged = (rows.price / rows.shelf_price - 1).abs() > 0.02
        often = is_averaged[~rows.marked_down].groupby(rows.item).mean() > 0.25
        log.doubt(AVERAGED, log.mask_of(often.index[often]))
    return rows, bool(is_repeat.any())


def _without_negative_totals(log: Log, rows: pd.DataFrame) -> pd.DataFrame:
    """A brisk item's total is hardly below 0 because of returns. Its sign is likelier a slip."""
    if not (rows.units < 0).any():
        return rows
    usual = rows.groupby("item").units.transform("median")
    is_slip = (rows.units < -usual / 4) & (usual > 4 * totals.smallest_sale(rows))
    for at in rows.index[is_slip]:
        log.leave_out(at, f"units is {rows.units[at]:g}, where about {usual[at]:g} are sold")
    return rows[~is_slip]


def _refuse_undated_till_rows(log: Log, rows: pd.DataFrame) -> None:
    """Periods that mostly sold one unit would often have sold none. Purchases never do."""
    if "duration" in log.layout.columns or len(rows) < 20 or (rows.units == 0).any():
        return
    repeats_the_age = (rows.groupby("item").age.diff().dropna() == 0).mean() > 0.5
    has_clock = any(
        np.isfinite(read_times_of_day(log.cells(column)[:100])).mean() > 0.8
        for column in log.own_columns
        if not log.table.holds_numbers(column) and column not in log.layout.date_columns
    )
    if repeats_the_age and (has_clock or (rows.units <= 1).mean() >= 0.5):
        raise log.table.error(
            "its rows seem to be single sales, and there is no date to sum them by; give --column "
            "date=NAME or, if each row is a whole period, add a column duration"
        )


def _has_regular_steps(rows: pd.DataFrame, layout: Layout) -> bool:
    """Whether rows follow each other in whole steps, so that a missing one can be told."""
    if layout.age_role:
        return ages_pass_with_time(rows)
    return bool((rows.time % 1 == 0).all())


def _has_clock_ages(rows: pd.DataFrame) -> bool:
    """Whether ages tell the time of each sale, rather than a few parts of the day."""
    return (rows.age % 1).round(6).nunique() > 12


def doubts_about(periods: Periods, layout: Layout) -> Iterator[str]:
    """Signs that a default does not suit this log."""
    if "duration" not in layout.columns:  # Spells begin within a day, and are no such sign.
        periods = periods.take(np.isclose(periods.duration, periods.duration.max(initial=0)))
    ages = np.unique(periods.start)
    if layout.age_role != "age" or len(ages) < 2:
        return
    if ages[0] == 1 and layout.first_age is None:
        yield "no age is below 1; if ages count from 1, give --first-age 1"
    if "duration" in layout.columns or layout.period:
        return
    step = np.diff(ages).min()
    if not np.isclose(step, 1):
        yield f"the closest ages are {step:g} apart, but with no duration column each row lasts 1"
    if layout.time_role:
        return
    is_same_item = np.diff(periods.item) == 0
    moves = np.diff(periods.start)[is_same_item] / step
    sales_rise_with_age = np.cov(periods.start, periods.units)[0, 1] > 0
    if np.isclose(moves, -1).sum() > len(moves) / 2 and sales_rise_with_age:
        yield "age falls from row to row, and sales with it; if it counts down, it is days_left"
    skips = (moves > 1.5).sum()
    if skips > 0.05 * len(moves) and periods.units.min() > 0:
        yield (
            f"ages are skipped {counted(skips, 'time')}, and no row sold nothing; if periods "
            "with no sale are left out, the fit is biased, so add them or a date column"
        )
