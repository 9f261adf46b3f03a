"""How much each row of a log sold, however the log says so. A return is negative."""

import re

import numpy as np
import pandas as pd

from sellby.errors import shorten
from sellby.tables import headers
from sellby.tables.sales.log import Log

_RETURN = r"refund|return|void|cancel|storn|retour|rückgabe|devol|rembours|возврат|退"

_MEASURES = {
    "kg": {
        **dict.fromkeys(["kg", "kgs", "kilo", "kilogram", "kilograms"], 1.0),
        **dict.fromkeys(["g", "gr", "gram", "grams"], 1e-3),
        **dict.fromkeys(["lb", "lbs"], 0.45359237),
        "oz": 0.45359237 / 16,
    },
    "l": {**dict.fromkeys(["l", "litre", "liter"], 1.0), "dl": 0.1, "cl": 0.01, "ml": 1e-3},
    "pieces": dict.fromkeys(["pc", "pcs", "piece", "pieces", "ea", "each", "st", "stk"], 1.0),
}
"""The units of measure that can be converted into one another, each with its size."""

FEW_WORDS = 12


def units_of(log: Log) -> np.ndarray:
    roles = log.layout.columns
    if "units" in roles:
        units = log.read("units")
    elif "revenue" in roles:
        revenue, price = log.read("revenue"), log.read("price")
        log.refuse(np.isnan(revenue), "revenue is empty")
        units = np.where(revenue == 0, 0.0, revenue / price)
        is_whole = np.abs(revenue - price * np.round(units)) < 0.005  # But for a rounded cent.
        units = np.where(is_whole, np.round(units), units)
        log.note("units are revenue over price")
    else:
        units = np.where(log.read("price") < 0, -1.0, 1.0)
        log.note("there is no column of units, so each row is taken as one unit sold")
    return _with_marked_returns(log, units)


def _with_marked_returns(log: Log, units: np.ndarray) -> np.ndarray:
    """The units, made negative where another column calls a row a return."""
    for column in log.own_columns:
        if re.search(_RETURN, headers.folded(column)) and np.isfinite(log.answers(column)).all():
            is_return = log.answers(column) == 1
        elif (cells := _few_words(log, column)) is not None:
            is_return = cells.categories.str.contains(_RETURN, case=False)[cells.codes]
        else:
            continue
        # A column that says the same of all an item's rows describes the item: `returnable`.
        if not (is_return.mean() < 0.5 and log.differs(is_return).any()):
            continue
        log.use(column, "returns")
        if (units[is_return] > 0).any():
            word = shorten(log.texts(column)[is_return.argmax()])
            log.doubt(f"rows with {word} in column {shorten(column)} are taken as returns")
        return np.where(is_return, -np.abs(units), units)
    return units


def in_one_measure(log: Log, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with each item's units in one measure, where a column says that they are not."""
    for column in log.own_columns:
        cells = _few_words(log, column)
        if cells is None:
            continue
        words = cells.categories.str.casefold().str.strip(". ")
        kinds = [
            next((kind for kind in _MEASURES if word in _MEASURES[kind]), None) for word in words
        ]
        kind = pd.Series(np.array(kinds, object)[cells.codes])
        if kind.notna().mean() < 0.8:
            continue
        sizes = [
            _MEASURES[each][word] if each else np.nan
            for each, word in zip(kinds, words, strict=True)
        ]
        size = pd.Series(np.array(sizes)[cells.codes])
        log.refuse_cells(
            log.differs(kind),
            column,
            lambda cell: f"{cell} cannot be converted to the measure of the item's first row",
        )
        is_mixed = log.any_by_item(log.differs(size))
        if not is_mixed.any():
            continue
        log.use(column, "measure")
        factor = (size / size.groupby(log.item).transform("max")).fillna(1.0)
        # The price may be for the row's own measure, or for the largest in all rows.
        usual = rows.price.where(factor == 1).groupby(log.item).transform("median")
        is_own = np.abs(np.log(rows.price / factor / usual)) < np.abs(np.log(rows.price / usual))
        price = rows.price.mask(is_own, np.round(rows.price / factor, 10))
        log.doubt(
            f"column {shorten(column)} mixes units of measure; all are converted to the largest",
            is_mixed,
        )
        return rows.assign(units=rows.units * factor, price=price, shelf_price=price)
    return rows


def _few_words(log: Log, column: str) -> pd.Categorical | None:
    """A column's cells, if they are words and there are several but not many."""
    if log.table.holds_numbers(column):
        return None
    cells = log.texts(column)
    return cells if 1 < len(cells.categories) <= FEW_WORDS else None
