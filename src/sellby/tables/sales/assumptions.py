"""Which of `totals` a log calls for, and signs that it was misread all the same."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import counted
from sellby.tables.sales import totals
from sellby.tables.sales.log import Log
from sellby.tables.sales.periods import Periods, Reasons
from sellby.tables.sales.roles import Layout
from sellby.tables.sales.timeline import Timeline, ages_pass_with_time


def totalled(
    log: Log, rows: pd.DataFrame, timeline: Timeline, is_apart: bool
) -> tuple[pd.DataFrame, Timeline, Reasons]:
    """`is_apart`: rows that share a period are different series, and not to be summed."""

    def among(items: Any) -> np.ndarray:
        return np.isin(np.arange(len(log.ids)), items)

    def is_regular(rows: pd.DataFrame) -> bool:
        return ages_pass_with_time(rows) if layout.age_role else (rows.time % 1 == 0).all()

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
            summed = f"rows of the same {step} are summed, at their mean price"
            said[summed] = among(rows.item[repeats])
            rows, lists_zeros = totals.summed(whole), False
    rows, unmatched = totals.netted(rows)
    if not timeline.is_timed:
        lone = np.isin(np.arange(len(log)), unmatched)
        log.refuse(lone, "units is below 0, and no earlier sale is left for a return to undo")
    if may_total and len(rows) and not lists_zeros and is_regular(rows):
        idle, paused = totals.idle_periods(rows, bool(layout.age_role), timeline.step == "day")
        said[f"a {step} with no row is taken as one with no sale"] = among(idle.item)
        said["a gap too long to be chance is taken as time off sale"] = among(paused)
        if len(idle):
            rows = pd.concat([rows, idle]).sort_values(totals.PLACE, kind="stable")
    if timeline.unit != timeline.step and not layout.age_role:
        weeks = rows.assign(time=timeline.in_weeks(rows.time), duration=rows.duration / 7)
        rows = totals.summed(weeks, is_sequence=True)
        timeline = replace(timeline, step="week", weekday=timeline.weekday + 3)  # Their middle.
    return rows, timeline, said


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
