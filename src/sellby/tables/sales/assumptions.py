"""Which steps of `totals` a log needs, and signs that the log was misread."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sellby.errors import counted
from sellby.tables.sales import totals
from sellby.tables.sales.log import Log
from sellby.tables.sales.periods import Periods, Reasons
from sellby.tables.sales.roles import Layout
from sellby.tables.sales.timeline import Timeline, ages_pass_with_time


def totalled(
    log: Log, rows: pd.DataFrame, timeline: Timeline, repeats_are_series: bool
) -> tuple[pd.DataFrame, Timeline, Reasons]:
    """The rows as a total for each period, their timeline, and what was assumed on the way.

    repeats_are_series: rows that share a period are different series, and are not to be summed.
    """

    def mask_of(items: np.ndarray | pd.Series) -> np.ndarray:
        return np.isin(np.arange(len(log.ids)), items)

    layout = log.layout
    step = timeline.step or "period"
    assumed = {"returns are taken off the sales that they undo": mask_of(rows.item[rows.units < 0])}
    if timeline.lives is not None:
        column = layout.columns[layout.age_role or ""]
        sentence = f"{column} counts down, so age counts from the longest time that was left"
        assumed[sentence] = mask_of(rows.item)
    may_total = timeline.is_timed and not repeats_are_series and "duration" not in layout.columns
    if timeline.is_timed:
        rows = rows.sort_values(totals.PERIOD_KEY, kind="stable")

    lists_zeros = bool((rows.units == 0).any())
    if may_total and rows.duplicated(["item", "time"]).any():
        rounded = rows.assign(age=np.floor(rows.age + 1e-9)) if _has_clock_ages(rows) else rows
        is_repeat = rounded.duplicated(totals.PERIOD_KEY)
        if is_repeat.any():
            sentence = f"rows of the same {step} are summed, at their mean price"
            assumed[sentence] = mask_of(rows.item[is_repeat])
            rows = totals.summed(rounded)
            lists_zeros = False

    rows, unmatched = totals.netted(rows)
    if not timeline.is_timed:
        log.refuse(
            np.isin(np.arange(len(log)), unmatched),
            "units is below 0, and no earlier sale is left for a return to undo",
        )

    if may_total and len(rows) and not lists_zeros and _has_regular_steps(rows, layout):
        idle, paused = totals.idle_periods(rows, bool(layout.age_role), timeline.step == "day")
        assumed[f"a {step} with no row is taken as one with no sale"] = mask_of(idle.item)
        assumed["a gap too long to be chance is taken as time off sale"] = mask_of(paused)
        if len(idle):
            rows = pd.concat([rows, idle]).sort_values(totals.PERIOD_KEY, kind="stable")

    if timeline.unit != timeline.step and not layout.age_role:
        weeks = rows.assign(time=timeline.in_weeks(rows.time), duration=rows.duration / 7)
        rows = totals.summed(weeks, is_sequence=True)
        # A week is dated by its middle day.
        timeline = replace(timeline, step="week", weekday=timeline.weekday + 3)
    return rows, timeline, assumed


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
