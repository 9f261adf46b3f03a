"""Know a log's columns by what they hold, with their headers only as hints.

A role is given only where the content leaves no doubt. Otherwise it stays open, and the user is
asked for `--column`.

survey    the columns that no header has claimed, and measures of them
times     the date, the time of day, and a lot's dates
labels    the item and its keys
figures   the price, and the units or the revenue
"""

from sellby.tables.sales.content import figures, labels, times
from sellby.tables.sales.content.figures import is_by_the_unit
from sellby.tables.sales.content.survey import Survey, date_columns
from sellby.tables.sales.content.times import unused_dates_warning

__all__ = ["Survey", "date_columns", "infer_roles", "is_by_the_unit", "unused_dates_warning"]


def infer_roles(survey: Survey) -> None:
    """Fill the survey's open roles. Each step may use what the earlier ones have found."""
    times.infer_date(survey)
    times.infer_time_of_day(survey)
    hinted = figures.infer_by_hints(survey)
    labels.infer_item(survey)
    figures.infer_price(survey, hinted.get("price"))
    figures.infer_units(survey)
    times.infer_age(survey)
