"""The rows of a stock list as items, each with its fields and this morning's shelf."""

import math
from collections.abc import Iterator
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sellby.curves import PAPERS_CURVE
from sellby.curves.elastic import Elastic
from sellby.errors import ScenarioError, SellbyError, counted, shorten
from sellby.fields.declared import TRAITS
from sellby.shop.daily.fields import days_in_unit
from sellby.shop.daily.mornings import MAX_STOCK
from sellby.shop.daily.shelf import Shelf
from sellby.shop.products import curves_of
from sellby.tables.fields import checked_fields
from sellby.tables.shop_names import folded_item
from sellby.tables.stock import StockList
from sellby.tables.stock.rows import labels_in
from sellby.tables.stock.unused import is_known_key

_OF_A_LOT = ("stock", "age", "days_left", "current_price")


class Row(NamedTuple):
    """A lot, or part of one. Times are in the demand's unit, but `due` is in days.

    place: its file and row, for a message.
    """

    position: int
    place: str
    stock: float
    age: float
    days_left: float
    current_price: float
    due: float
    problem: str | None
    notes: list[str]


class Item(NamedTuple):
    """values: for each field that a row sets, those rows and their values, the freshest first."""

    label: str
    rows: list[Row]
    values: dict[str, list[tuple[Row, Any]]]

    def fields(self) -> dict[str, Any]:
        """Each checked. The rows must agree, but for `unit_cost`, which is the freshest lot's."""
        fields = {}
        for name, given in self.values.items():
            (first_row, as_typed), *others = given
            fields[name] = first = _checked(name, as_typed, first_row)
            for row, value in others:
                is_other = value != as_typed and _checked(name, value, row) != first
                if is_other and name != "unit_cost":
                    raise RowError(
                        row,
                        f"{name} is {shorten(value)}, but {shorten(as_typed)} for the same item in "
                        f"{first_row.place}",
                    )
        is_elastic = "base_demand" in fields and "demand_intercept" not in fields
        fields.setdefault("demand", Elastic.name if is_elastic else PAPERS_CURVE)
        # Without a list price, the dearest lot is taken to be at it.
        implied = {
            "list_price": [row.current_price for row in self.rows],
            "max_age": [row.age + row.days_left for row in self.rows],
        }
        for name, candidates in implied.items():
            if not np.isnan(candidates).all():
                fields.setdefault(name, float(np.nanmax(candidates)))
        return fields


class Shelved(NamedTuple):
    """An item's rows as `DailyPolicy.decide` takes them.

    lots: for each row, its place in `stock`; None if it is empty or on its way.
    notes: by a row's position, what was assumed of it.
    """

    stock: np.ndarray
    arriving: np.ndarray
    prices: np.ndarray
    lots: list[int | None]
    notes: dict[int, str]


class RowError(ScenarioError):
    """What is wrong with one of an item's rows."""

    def __init__(self, row: Row, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def items_of(stock: StockList) -> list[Item]:
    """Rows are one item if they name it, and no column such as `store` tells them apart."""
    chunk = stock.table.load()
    rows = stock.rows(chunk)
    keys = list(filter(is_known_key, stock.other_keys()))
    names = stock.items(chunk).tolist()
    places = zip(names, *(map(folded_item, labels_in(chunk, key)) for key in keys), strict=True)
    positions: dict[object, list[int]] = {}
    for at, place in enumerate(places):
        positions.setdefault(at if pd.isna(place[0]) else place, []).append(at)
    _warn_of_merged_rows(stock, list(positions.values()))

    curves, problems = curves_of(rows, stock.settings.get("demand"))
    problems |= rows.problems
    if not stock.settings.get("demand"):  # The item's curve follows from all of its rows together.
        curves[rows.curves == ""] = None
    if stock.item_columns and len(names) > 1:
        for at in np.flatnonzero(pd.isna(names)).tolist():
            problems.setdefault(at, "missing item; give it in every row, or a lot goes uncounted")
    by_name = rows.numbers | rows.texts | {"demand": curves, "time_unit": stock.time_units_of(rows)}
    columns = {
        name: (cells.tolist(), pd.notna(cells))
        for name, cells in by_name.items()
        if name not in _OF_A_LOT and pd.notna(cells).any()
    }
    labels, items = stock.labels(keys), []
    for members in positions.values():
        own = [
            Row(
                at,
                stock.table.place(chunk.rows[at]),
                stock=float(rows.numbers["stock"][at]),
                age=float(rows.numbers["age"][at]),
                days_left=float(rows.numbers["days_left"][at]),
                current_price=float(rows.numbers["current_price"][at]),
                due=float(rows.due[at]),
                problem=problems.get(at),
                notes=rows.notes.get(at, []),
            )
            for at in members
        ]
        freshest_first = sorted(own, key=_freshness, reverse=True)
        values = {}
        for name, (cells, is_set) in columns.items():
            given = [row for row in freshest_first if is_set[row.position]]
            if name in rows.from_fit:  # What any row states wins over the fit.
                given = [row for row in given if not rows.from_fit[name][row.position]] or given
            if given:
                values[name] = [(row, cells[row.position]) for row in given]
        items.append(Item(labels[members[0]], own, values))
    return items


def _warn_of_merged_rows(stock: StockList, items: list[list[int]]) -> None:
    chunk = stock.table.load()
    for column in filterfalse(is_known_key, stock.other_keys()):
        cells = labels_in(chunk, column)
        if any(len(set(cells[members]) - {""}) > 1 for members in items):
            stock.table.warn(
                f"rows of one item that differ in column {shorten(column)} are taken as one "
                "shelf; if they are different shops, call that column store"
            )


def _freshness(row: Row) -> tuple[float, float]:
    return row.due, np.nan_to_num(-row.age if math.isnan(row.days_left) else row.days_left)


def _checked(name: str, value: object, row: Row) -> object:
    try:
        return checked_fields({name: value})[name] if name in TRAITS else value
    except SellbyError as error:
        raise RowError(row, str(error)) from None


def shelved(item: Item, fields: dict[str, Any], shelf: Shelf) -> Shelved:
    found = Shelved(
        np.zeros(shelf.max_age),
        np.zeros(shelf.lead_time - 1),
        np.full(shelf.max_age, np.nan),
        [],
        {},
    )
    for row in item.rows:
        for problem in _faults(row, shelf):
            raise RowError(row, problem)
        if row.due and row.stock:
            found.arriving[int(row.due) - 1] += row.stock
            life = row.days_left * days_in_unit(fields) - row.due
            if life <= 1e-6:
                raise RowError(row, "it expires before it arrives")
            if life < shelf.max_age - 1e-6:
                found.notes[row.position] = (
                    f"it counts as having {shelf.max_age} days, though its date gives {life:g}"
                )
        if row.due or not row.stock:
            found.lots.append(None)
            continue
        lot = _days_left(row, shelf, days_in_unit(fields)) - 1
        found.stock[lot] += row.stock
        found.prices[lot] = np.fmin(found.prices[lot], row.current_price)
        found.lots.append(lot)
    return found


def _faults(row: Row, shelf: Shelf) -> Iterator[str]:
    if math.isnan(row.stock):
        yield "missing stock"
    if not (0 <= row.stock <= MAX_STOCK and row.stock.is_integer()):
        yield f"stock must be a whole number from 0 to {MAX_STOCK:g}, not {row.stock:g}"
    if row.current_price <= 0 < shelf.ladder[0]:
        yield f"current_price must be above 0, not {row.current_price:g}"
    if row.stock and row.due >= shelf.lead_time:
        yield (
            f"it arrives in {counted(int(row.due), 'day')}, but lead_time is {shelf.lead_time}, so "
            "an earlier order would be here sooner; check both"
        )


def _days_left(row: Row, shelf: Shelf, unit: float) -> int:
    """Today counts, and so does a part of a day. The date wins over the age."""
    if math.isnan(row.days_left) and math.isnan(row.age):
        raise RowError(row, "missing days_left; or give age, expires or received")
    if row.age < 0:
        raise RowError(row, f"age must be at least 0, not {row.age:g}")
    days = shelf.max_age - row.age * unit if math.isnan(row.days_left) else row.days_left * unit
    if days <= 1e-6:
        problem = f"it is past its date: its age is {row.age * unit:g} days, of {shelf.max_age}"
        raise RowError(row, problem)
    # A fit's max_age is only the longest life that it saw, so the reader takes such a lot as new.
    if days > shelf.max_age + 1e-6 and row.age != 0:
        raise RowError(row, f"it has {days:g} days left, but max_age is {shelf.max_age} days")
    return math.ceil(min(days, shelf.max_age) - 1e-6)
