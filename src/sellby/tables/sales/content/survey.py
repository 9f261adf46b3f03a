"""A log's columns while their roles are being inferred, and measures of what they hold."""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.tables import notation
from sellby.tables.cells import as_categories, as_text
from sellby.tables.dates import read_dates
from sellby.tables.formats import Chunk
from sellby.tables.shop_names import is_hinted
from sellby.tables.table import Table

SAMPLE = 2000
MOSTLY = 0.8
"""The share of a column's cells that must bear out a guess."""


class Survey:
    """A log, and the roles that are known so far.

    roles: the column of each role.
    keys: the columns that split items into series.
    dates: the columns that hold dates.
    """

    def __init__(
        self, table: Table, roles: Mapping[str, str], keys: Collection[str], others: Collection[str]
    ) -> None:
        """`others` are the columns to which the user has given another use."""
        self.table, self.chunk = table, table.load()
        self.roles, self.keys, self._others = dict(roles), list(keys), others
        self.dates = date_columns(table, self.chunk)

    @property
    def spare(self) -> list[str]:
        taken = {*self.roles.values(), *self.keys, *self._others}
        return [column for column in self.table.columns if column not in taken]

    @property
    def time_column(self) -> str:
        return self.roles.get("date") or self.roles.get("period", "")

    @property
    def naming_columns(self) -> list[str]:
        return [column for column in (self.roles.get("item"), *self.keys) if column]

    @cached_property
    def is_of_a_till(self) -> bool:
        """Whether items often have several rows on one day. The item must be known by now."""
        if not (self.naming_columns and self.time_column):
            return False
        is_dated = self.time_column in self.dates
        times = self.days(self.time_column) if is_dated else self.codes(self.time_column)
        periods = pd.DataFrame(dict(enumerate([times, *map(self.codes, self.naming_columns)])))
        return bool(periods.dropna().duplicated().mean() > 0.1)

    def sample(self, column: str) -> pa.Array:
        return _sample(self.chunk, column)

    def numbers(self, column: str) -> np.ndarray:
        return self.table.numbers(self.chunk, column)[0]

    def logs(self, column: str) -> np.ndarray:
        values = self.numbers(column)
        return np.log(np.where((values > 0) & np.isfinite(values), values, np.nan))

    def codes(self, column: str) -> np.ndarray:
        return as_categories(self.chunk.column(column)).codes.astype(int)

    def days(self, column: str) -> np.ndarray:
        """A column's dates in either order of day and month, which is enough to tell them apart."""
        dates = read_dates(self.chunk.column(column))
        return np.fmin(dates.day_first, dates.month_first)

    def count(self, *columns: str) -> int:
        """The number of distinct rows in these columns."""
        return len(pd.DataFrame(dict(enumerate(map(self.codes, columns)))).drop_duplicates())

    def steps(self, values: np.ndarray) -> np.ndarray:
        """The change from each row to the next of its item; 0 where either is empty."""
        order, is_same_item = self._item_order
        return np.nan_to_num(np.diff(values[order])[is_same_item])

    @cached_property
    def _item_order(self) -> tuple[np.ndarray, np.ndarray]:
        codes = list(map(self.codes, self.naming_columns)) or [np.zeros(len(self.table))]
        order = np.lexsort(codes)
        return order, np.all([np.diff(each[order]) == 0 for each in codes], axis=0)


def date_columns(table: Table, chunk: Chunk) -> list[str]:
    """The columns that hold dates. Numbers do only if they could hardly be anything else."""
    found = []
    for column in table.columns:
        cells = _sample(chunk, column)
        if not len(cells):
            continue
        dates, texts = read_dates(cells), as_text(cells)
        is_dates = dates.is_date.mean() >= MOSTLY
        if table.holds_numbers(column) and is_hinted(column, "date", "expires", "received"):
            is_dates |= notation.matches(texts, r"^(19|20)\d\d[0-5]\d$").all()
        elif table.holds_numbers(column) and is_dates:
            days = np.unique(np.fmin(dates.day_first, dates.month_first))
            has_many_digits = notation.matches(texts, r"^\s*\d{7}").mean() >= MOSTLY
            is_dates = has_many_digits and len(days) > 3 and np.nanmedian(np.diff(days)) < 32
        if is_dates:
            found.append(column)
    return found


def _sample(chunk: Chunk, column: str) -> pa.Array:
    """Some filled cells, from all over a column."""
    count = len(chunk.rows)
    cells = chunk.cells[column].take(np.arange(0, count, count // SAMPLE + 1)).combine_chunks()
    return cells.filter(notation.filled(as_text(cells)))
