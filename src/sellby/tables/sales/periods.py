"""A sales log once it is read: periods of selling, and facts about each item."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from sellby.tables.sales.log import Reasons

if TYPE_CHECKING:
    from sellby.tables.sales.availability import Availability
    from sellby.tables.sales.factors import Factor
    from sellby.tables.sales.roles import Layout
    from sellby.tables.sales.timeline import Timeline


class Periods(NamedTuple):
    """Stretches of time in which an item had one price. Items are numbered from 0.

    start, end: the stock's ages. They start at 0 where the log gives none.
    time: the number of the day, week or month; 0 where the log gives none.
    factors: a row of numbers for each period.
    row: the number of the first of the log's rows behind each period, for `Sales.place`.
    """

    item: np.ndarray
    start: np.ndarray
    end: np.ndarray
    price: np.ndarray
    units: np.ndarray
    marked_down: np.ndarray
    sold_out: np.ndarray
    time: np.ndarray
    factors: np.ndarray
    row: np.ndarray

    @property
    def duration(self) -> np.ndarray:
        return self.end - self.start

    def take(self, index: np.ndarray | slice) -> Self:
        """The periods that a mask, a slice or an array of positions picks."""
        return type(self)(*(column[index] for column in self))

    def of(self, items: np.ndarray) -> Self:
        """The periods of the items that a mask picks."""
        picked = items[self.item]
        return self if picked.all() else self.take(picked)

    def total(self, values: np.ndarray, items: int) -> np.ndarray:
        """Each item's sum of its periods' values. `items` is the number of items."""
        if values.ndim > 1:
            return np.stack([self.total(column, items) for column in values.T], axis=-1)
        return np.bincount(self.item, values, items).astype(float)

    def summary(self, how: str, values: np.ndarray, items: int) -> np.ndarray:
        """Each item's `min`, `max`, `mean` or `median`, skipping NaN; NaN if it has no value."""
        return pd.Series(values).groupby(self.item).agg(how).reindex(range(items)).to_numpy()


@dataclass(frozen=True)
class Sales:
    """A log of sales. Its lists, arrays and frames have a row for each item, in the log's order.

    An item is a series: one product, or with keys, one product in one store.

    ids: each item's name as typed. Rows that name none count as one item, with no id.
    names: the cells that make up that name.
    pools: the number of each item's pool.
    periods: those of the items that have no problem, in the order of time or else of the log.
    fields: the scenario fields that are given, by a column or as in `set_for_all`.
    carried: the user's other columns that describe items.
    problems: what is wrong with an item's rows, or `None`.
    assumptions, doubts: what had to be assumed to read them, and what may have been misread.
    told: the doubts that the user has been warned of.
    left_out: the first of an item's rows that was left out and why, or `None`.
    is_lone: whether an item has a single row, where most have many.
    unshared_days: the doubt about markdowns whose share of the day is unknown, and its items.
    summary: what was read, in a few lines.
    place: where a message says that a row is.
    """

    layout: "Layout"
    timeline: "Timeline"
    factors: "list[Factor]"
    ids: list[str | None]
    names: pd.DataFrame
    pools: np.ndarray
    periods: Periods
    current_price: np.ndarray
    fields: pd.DataFrame
    set_for_all: list[str]
    carried: pd.DataFrame
    problems: list[str | None]
    assumptions: Reasons
    doubts: Reasons
    told: list[str]
    left_out: list[str | None]
    is_lone: np.ndarray
    unshared_days: tuple[str, np.ndarray]
    availability: "Availability"
    summary: str
    place: Callable[[int], str]

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def prices_seen(self) -> tuple[np.ndarray, np.ndarray]:
        """Each item's lowest and highest price, today's included."""
        low = self.periods.summary("min", self.periods.price, len(self))
        high = self.periods.summary("max", self.periods.price, len(self))
        return np.fmin(low, self.current_price), np.fmax(high, self.current_price)

    def field(self, name: str) -> np.ndarray:
        """Each item's value of a numeric field; NaN where it is not given."""
        return self.fields.reindex(columns=[name])[name].to_numpy(float)
