"""A sales log: its rows as periods of selling, and its other columns as facts about items.

roles         which column holds what
log           the cells, column by column
timeline      when each row was, and how old its stock
factors       the user's other causes of sales, as numbers
rows          times, ages, prices and factors in one frame, with a row for each of the log's
totals        till rows summed, returns netted, and days with no sale filled in
assumptions   which of the steps in totals a log needs
facts         costs, limits and the user's own columns, by item
periods       what the readers return
reading       the readers, which take these steps in order
"""

from sellby.tables.sales.periods import Periods, Reasons, Sales
from sellby.tables.sales.reading import read_rows_to_predict, read_sales
from sellby.tables.sales.roles import ITEM_FIELDS, Layout

__all__ = [
    "ITEM_FIELDS",
    "Layout",
    "Periods",
    "Reasons",
    "Sales",
    "read_rows_to_predict",
    "read_sales",
]
