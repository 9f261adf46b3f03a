"""Which columns name the item, and split it into series."""

from itertools import combinations

import numpy as np
import pandas as pd

from sellby.tables import notation
from sellby.tables.cells import as_text
from sellby.tables.columns import yes_or_no
from sellby.tables.sales.content.survey import MOSTLY, Survey
from sellby.tables.shop_names import is_hinted

ROWS_PER_LABEL = 4
"""A column with fewer rows for each of its values numbers receipts or rows, and not items."""


def infer_item(survey: Survey) -> None:
    """The label that says most about the price. Further ones are keys if they part its rows."""
    if survey.naming_columns:
        return
    labels = [column for column in survey.spare if _is_label(survey, column)]
    if not labels:
        return
    item = survey.roles["item"] = max(labels, key=lambda column: _merit_as_item(survey, column))
    if not survey.time_column:
        return
    rows, others = len(survey.table), [column for column in labels if column != item]
    for keys in ((), *combinations(others, 1), *combinations(others, 2)):
        has_long_series = ROWS_PER_LABEL * survey.count(item, *keys) <= rows
        if has_long_series and survey.count(item, *keys, survey.time_column) >= 0.98 * rows:
            survey.keys = list(keys)
            return


def _is_label(survey: Survey, column: str) -> bool:
    if column in survey.dates or ROWS_PER_LABEL * survey.count(column) > len(survey.table):
        return False
    cells = survey.sample(column)
    if not len(cells) or np.isfinite(yes_or_no(cells)).all():
        return False
    if not survey.table.holds_numbers(column):
        return True
    if is_hinted(column, "item", "label"):
        return bool(notation.matches(as_text(cells), r"^\d+$").mean() >= MOSTLY)
    return bool(notation.matches(as_text(cells), r"^\d{5,}$").all())


def _merit_as_item(survey: Survey, column: str) -> tuple[float, bool, int]:
    """The share of the variance in prices that it explains, its header's hint, and its variety."""
    explained, count = 0.0, survey.count(column)
    if "price" in survey.roles:
        logs = pd.Series(survey.logs(survey.roles["price"]))
        within = (logs - logs.groupby(survey.codes(column)).transform("mean")).var()
        within *= len(logs) / (len(logs) - count)
        explained = round(max(float(np.nan_to_num(1 - within / logs.var())), 0.0), 1)
    return explained, is_hinted(column, "item"), count
