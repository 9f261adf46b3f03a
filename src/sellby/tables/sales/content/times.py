"""Which columns hold the date of a sale, its time of day, and the dates of its lot."""

import numpy as np

from sellby.errors import shorten
from sellby.tables import headers
from sellby.tables.dates import read_dates, read_times_of_day
from sellby.tables.sales.content.survey import MOSTLY, Survey
from sellby.tables.shop_names import is_hinted

LONGEST_LIFE = 730


def infer_date(survey: Survey) -> None:
    """The date of the sale changes more often than that of a lot, and may have a time."""
    if "date" in survey.roles or survey.roles.get("period") in survey.dates:
        return
    dates = [c for c in _changing_dates(survey) if not is_hinted(c, "expires", "received")]
    if dates:
        survey.roles["date"] = max(dates, key=survey.count)


def infer_time_of_day(survey: Survey) -> None:
    if "time_of_day" in survey.roles or not survey.time_column:
        return
    for column in survey.spare:
        cells = survey.sample(column)
        if column in survey.dates or not len(cells):
            continue
        if survey.table.holds_numbers(column):
            is_named = headers.folded(column) in ("hour", "hr", "hourofday", "time", "hhmm")
            is_time = is_named and np.nanmax(survey.numbers(column)) < 2400
        else:
            is_time = np.isfinite(read_times_of_day(cells)).mean() >= MOSTLY
        if is_time:
            survey.roles["time_of_day"] = column
            return


def infer_age(survey: Survey) -> None:
    """A lot's date lies on one side of the sale's, and stays the same over several days."""
    has_age = survey.roles.keys() & {"age", "received", "expires", "days_left"}
    if has_age or survey.time_column not in survey.dates:
        return
    for column in _changing_dates(survey):
        sold, other = (read_dates(survey.chunk.column(c)) for c in (survey.time_column, column))
        leads = other.day_first - sold.day_first, other.month_first - sold.month_first
        lead = min(leads, key=lambda days: np.nan_to_num(np.abs(days), nan=LONGEST_LIFE).mean())
        for role, sign in (("expires", 1), ("received", -1)):
            is_on_its_side = np.mean((sign * lead >= 0) & (sign * lead < LONGEST_LIFE)) >= 0.9
            if is_on_its_side and (is_hinted(column, role) or _is_of_lots(survey, column, lead)):
                survey.roles[role] = column
                return


def _changing_dates(survey: Survey) -> list[str]:
    """The spare columns of dates, but for one that has the date of the export in all rows."""
    return [c for c in survey.dates if c in survey.spare and survey.count(c) > 2]


def _is_of_lots(survey: Survey, column: str, lead: np.ndarray) -> bool:
    """Whether a date stays for a few days at a time, but not for whole weeks or months."""
    distinct = np.unique(survey.days(column))
    is_new_day = survey.steps(survey.days(survey.time_column)) != 0
    stays = np.mean(survey.steps(lead)[is_new_day] != 0) >= MOSTLY
    return bool(stays and np.nanmedian(np.diff(distinct)) < 7)


def unused_dates_warning(column: str, has_date: bool) -> str:
    role = "expires" if has_date else "date"
    alternative = " or received" if has_date else ""
    return (
        f"column {shorten(column)} holds dates and is not used; if it is {role}{alternative}, give "
        f"--column {shorten(f'{role}={column}')}"
    )
