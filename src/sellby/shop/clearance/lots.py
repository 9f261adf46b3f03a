"""Rows of one product and one date are one lot, and the lots of one product share a shelf.

A product's rows may lie in different chunks, so a first pass keeps a few hashes of each row.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sellby import progress
from sellby.errors import shorten
from sellby.models.demand import curve
from sellby.shop.clearance.shared_shelf import clear_shelf
from sellby.shop.clearance.stock_rows import checked
from sellby.tables.formats import Chunk
from sellby.tables.shop_names import folded_item
from sellby.tables.stock import StockList, StockRows
from sellby.tables.stock.rows import labels_in
from sellby.tables.stock.unused import is_known_key

_CURVE = "the curve"
_AGES = ("age", "max_age")
_OF_ONE_LOT = ("stock", "days_left", *_AGES, "list_price", "current_price")


class Lots(NamedTuple):
    """For each row of a list: its lot's stock and count of rows, and which lot and shelf it is in.

    A row that is invalid or names no product has a count of 0. The shelf is -1 unless the row's lot
    has stock, and so has another date of its product. A row `is_apart` if its item has stock of
    another date, but with other demand or costs.
    """

    stock: np.ndarray
    rows: np.ndarray
    lot: np.ndarray
    shelf: np.ndarray
    is_apart: np.ndarray

    def merge(self, rows: StockRows, start: int) -> np.ndarray:
        """Give the rows from position `start` their lots' stock. Return each one's share of it."""
        own = rows.numbers["stock"]
        total, counts = (column[start : start + len(own)] for column in (self.stock, self.rows))
        is_merged = counts > 1
        rows.numbers["stock"] = np.where(is_merged, total, own)
        for at in np.flatnonzero(is_merged).tolist():
            rows.note(
                at,
                f"{counts[at]:,} rows of this item and date are priced as one lot of "
                f"{total[at]:,.0f}, and this row has its share of the value and waste",
            )
        for at in np.flatnonzero(self.is_apart[start : start + len(own)]).tolist():
            rows.note(
                at,
                "this item's lots differ in their demand or costs, so each is given all the "
                "customers; to share them, fill those cells alike in every row",
            )
        return np.divide(own, total, out=np.ones(len(own)), where=is_merged & (total > 0))


def shared_figures(
    stock: StockList, lots: Lots, discounts: list[float]
) -> dict[int, tuple[np.ndarray, str]]:
    """By the number of each lot that shares a shelf, its figures and what to say of them."""
    shared = np.flatnonzero(lots.shelf >= 0)
    first_rows = shared[np.unique(lots.lot[shared], return_index=True)[1]]
    if not len(first_rows):
        return {}
    parts, start = [], 0
    for _, rows in stock.chunks():
        lots.merge(rows, start)
        numbers, curves, _ = checked(rows, stock.settings.get("demand"), stock.calendar.weekday)
        part = pd.DataFrame(numbers, range(start, start + len(curves))).assign(**{_CURVE: curves})
        parts.append(part[part.index.isin(first_rows)])
        start += len(curves)
    table = pd.concat(parts)
    found: dict[int, tuple[np.ndarray, str]] = {}
    shelves = table.groupby(lots.shelf[table.index])
    with progress.stage("Pricing shared shelves", len(shelves)) as advance:
        for _, shelf in shelves:
            numbers = {name: shelf[name].to_numpy() for name in shelf.columns.drop(_CURVE)}
            figures, note = clear_shelf(curve(shelf[_CURVE].iloc[0]), numbers, discounts)
            found |= {lots.lot[row]: (figures[:, at], note) for at, row in enumerate(shelf.index)}
            advance(1)
    return found


def find_lots(stock: StockList) -> Lots:
    count = len(stock.table)
    lots = Lots(
        np.zeros(count),
        np.zeros(count, int),
        np.zeros(count, int),
        np.full(count, -1),
        np.zeros(count, bool),
    )
    if not _repeats_an_item(stock):
        return lots
    keys = stock.other_keys()
    marks = pd.concat(
        [_marks(stock, chunk, rows, keys) for chunk, rows in stock.chunks()], ignore_index=True
    )
    marks = marks[marks.is_sound]
    key_marks = [f"key {column}" for column in keys]
    _warn_of_assumed_keys(stock, marks, keys)

    product = ["product", *key_marks]
    by_lot = marks.groupby([*product, "date", "prices"]).stock
    lots.stock[marks.index] = by_lot.transform("sum")
    lots.rows[marks.index] = by_lot.transform("size")
    lots.lot[marks.index] = by_lot.ngroup()
    stocked = marks[lots.stock[marks.index] > 0]
    by_product = stocked.groupby(product).date
    lots.shelf[stocked.index] = by_product.ngroup().where(by_product.transform("nunique") > 1, -1)
    by_item = stocked.groupby(["item", *key_marks]).date
    lots.is_apart[stocked.index] = by_item.transform("nunique") > by_product.transform("nunique")
    return lots


def _repeats_an_item(stock: StockList) -> bool:
    if not (stock.item_columns and len(stock.table)):
        return False
    hashes = [_hashed([stock.items(chunk).dropna()]) for chunk in stock.table.chunks()]
    return bool(pd.Series(np.concatenate(hashes)).duplicated().any())


def _marks(stock: StockList, chunk: Chunk, rows: StockRows, keys: list[str]) -> pd.DataFrame:
    """What decides each row's lot. Rows whose demand or costs differ are different products."""
    items = stock.items(chunk)
    numbers, curves, problems = checked(rows, stock.settings.get("demand"), stock.calendar.weekday)
    is_sound = items.notna().to_numpy(copy=True)
    is_sound[list(problems)] = False
    terms = [values for name, values in numbers.items() if name not in _OF_ONE_LOT]
    prices = numbers["list_price"], np.fmin(numbers["current_price"], numbers["list_price"])
    marks = {
        "is_sound": is_sound,
        "stock": numbers["stock"],
        "item": _hashed([items]),
        "product": _hashed([items, pd.Series(curves).astype(str), *terms]),
        "date": _hashed(np.round(numbers[name], 9) + 0.0 for name in _AGES),
        "prices": _hashed(prices),
    }
    for column in keys:
        marks[f"key {column}"] = _hashed([pd.Series(map(folded_item, labels_in(chunk, column)))])
    return pd.DataFrame(marks)


def _hashed(columns: Iterable[np.ndarray | pd.Series]) -> np.ndarray:
    frame = pd.DataFrame(dict(enumerate(columns)))
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def _warn_of_assumed_keys(stock: StockList, marks: pd.DataFrame, keys: list[str]) -> None:
    known = [f"key {column}" for column in keys if is_known_key(column)]
    by_product = marks.groupby(["product", *known])
    for column in keys:
        if not is_known_key(column) and (by_product[f"key {column}"].nunique() > 1).any():
            stock.table.warn(
                f"rows of one item that differ in column {shorten(column)} are taken to have "
                "customers of their own; if they share them, remove that column"
            )
