"""A sales log: its rows as periods of selling, and its other columns as facts about items.

shapes        several files, pasted exports and wide tables as one long table
content       what a column holds, where its header does not say
roles         which column holds what
items         names that are spelt in several ways
log           the cells, column by column
false_items   rounded codes and totals, which stand for several items
strays        cells that are far from the rest
timeline      when each row was, and how old its stock
quantities    how much each row sold
factors       the user's other causes of sales, as numbers
rows          times, ages, prices and factors in one frame, with a row for each of the log's
overlaps      days that the log holds twice
hours         when in the day customers come
spells        a day's markdown apart from its full price
prices        today's price, and prices that follow the size of a purchase
totals        till rows summed, returns netted, and days with no sale filled in
assumptions   which of those steps a log needs
availability  when each item was on sale
facts         costs, limits and the user's own columns, by item
summary       what was read, for the user to check
periods       what the readers return
reading       the readers, which take these steps in order
"""

from sellby.tables.sales.log import Reasons
from sellby.tables.sales.periods import Periods, Sales
from sellby.tables.sales.reading import read_rows_to_predict, read_sales
from sellby.tables.sales.roles import ITEM_FIELDS, Layout, Sources

__all__ = [
    "ITEM_FIELDS",
    "Layout",
    "Periods",
    "Reasons",
    "Sales",
    "Sources",
    "read_rows_to_predict",
    "read_sales",
]
