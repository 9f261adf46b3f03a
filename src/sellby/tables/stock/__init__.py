"""A list of stock on hand, alone or joined to the table that `fit` wrote.

names        the columns and fields that a list may have
rows         what is read from a list
layout       which column holds what
unused       what to say of the other columns, and which of them tell rows apart
shelf_dates  `expires`, `received` and `arrives`, as days from today
time_units   times and rates in the demand's unit of time
join         each row's place in the fit
reading      `StockList`, which takes these steps
"""

from sellby.tables.stock.names import (
    CURVE_FIELDS,
    DEFAULTS,
    NUMBERS,
    ORDERING,
    checked_stock_fields,
)
from sellby.tables.stock.reading import StockList
from sellby.tables.stock.rows import StockRows
from sellby.tables.stock.shelf_dates import Calendar

__all__ = [
    "CURVE_FIELDS",
    "DEFAULTS",
    "NUMBERS",
    "ORDERING",
    "Calendar",
    "StockList",
    "StockRows",
    "checked_stock_fields",
]
