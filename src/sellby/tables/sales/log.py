"""A sales log's cells, read column by column, and the faults met on the way."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import counted, shorten
from sellby.tables.cells import as_categories, as_text
from sellby.tables.columns import yes_or_no
from sellby.tables.sales.roles import SCHEMA, Layout
from sellby.tables.table import Table

KEY_SEPARATOR = " / "


class Log:
    """All rows of a sales log. Reading a column records its faults.

    item: each row's item, numbered in the order in which they appear.
    keys: for each item, the cells that name it.
    ids: for each item, those cells as one text.
    faults: by position, the first thing that is wrong with a row.
    """

    def __init__(self, table: Table, layout: Layout) -> None:
        self.table = table
        self.layout = layout
        self.chunk = table.load()
        self.faults = dict(self.chunk.problems)

        naming = layout.naming_columns
        names = pd.DataFrame({column: self.texts(column) for column in naming})
        for column, cells in names.items():
            self.refuse(cells == "", f"{'item' if len(naming) == 1 else column} is empty")
        self.item = names.groupby(naming, sort=False, observed=True).ngroup().to_numpy()
        self.keys = names.drop_duplicates().astype(object).reset_index(drop=True)

        labelled = self.keys.copy()
        for column in naming:
            if len(naming) > 1 and table.holds_numbers(column):
                # `store 2 / brand 1` says more than `2 / 1`.
                labelled[column] = f"{column} " + labelled[column]
        self.ids = [KEY_SEPARATOR.join(key) or None for key in labelled.to_numpy()]

    def __len__(self) -> int:
        return len(self.item)

    @property
    def faulty(self) -> np.ndarray:
        """The mask of the rows that have shown a fault so far."""
        return np.isin(np.arange(len(self)), list(self.faults))

    def read(self, name: str) -> np.ndarray:
        """The values of a role or field, checked as `SCHEMA` declares it."""
        values, faults = SCHEMA.column(name).read(self.table, self.chunk, self.layout.columns[name])
        self.add_faults(faults)
        return values

    def flags(self, role: str) -> np.ndarray:
        """The mask of the rows that say yes for a role. Without its column, none does."""
        if role not in self.layout.columns:
            return np.zeros(len(self), bool)
        return self.read(role) == 1

    def cells(self, column: str) -> pa.Array:
        return self.chunk.column(column)

    def texts(self, column: str) -> pd.Categorical:
        return as_categories(self.cells(column))

    def answers(self, column: str) -> np.ndarray:
        """1 for yes, 0 for no, and NaN for anything else. No fault is recorded."""
        return yes_or_no(self.cells(column))

    def add_faults(self, faults: dict[int, str]) -> None:
        """Record these faults, for the rows that have none yet."""
        for at, fault in faults.items():
            self.faults.setdefault(at, fault)

    def refuse(self, bad: np.ndarray | pd.Series, message: str) -> None:
        """Record one fault for all rows of a mask."""
        self.add_faults(dict.fromkeys(np.flatnonzero(bad).tolist(), message))

    def refuse_values(self, bad: np.ndarray, rule: str, values: np.ndarray) -> None:
        """Record for each row of a mask that its value breaks a rule."""
        self.add_faults({at: f"{rule}, not {values[at]:g}" for at in np.flatnonzero(bad).tolist()})

    def refuse_cells(self, bad: np.ndarray, column: str, message: Callable[[str], str]) -> None:
        """Record a fault for each row of a mask. `message` is given the row's cell, quoted."""
        places = np.flatnonzero(bad)
        cells = as_text(self.cells(column).take(places)).to_pylist()
        pairs = zip(places.tolist(), cells, strict=True)
        self.add_faults({at: message(shorten(cell or "")) for at, cell in pairs})

    def problems(self) -> list[str | None]:
        """For each item, its first fault and where it is."""
        positions = np.array(sorted(self.faults), int)
        items, firsts, counts = np.unique(
            self.item[positions], return_index=True, return_counts=True
        )
        problems: list[str | None] = [None] * len(self.ids)
        for item, at, more in zip(items, positions[firsts], counts - 1, strict=True):
            others = f" (and {counted(more, 'more bad row')})" if more else ""
            problems[item] = f"{self.table.place(self.chunk.rows[at])}: {self.faults[at]}{others}"
        return problems

    def differs(self, cells: np.ndarray | pd.Series) -> np.ndarray:
        """The mask of the cells that contradict the first filled cell of their item."""
        codes = pd.Series(pd.factorize(cells)[0]).replace(-1, np.nan)
        first_codes = codes.groupby(self.item).transform("first")
        return (codes.notna() & (codes != first_codes)).to_numpy()

    def any_by_item(self, rows: np.ndarray) -> np.ndarray:
        """The mask of the items that have a row in this mask of rows."""
        return np.bincount(self.item, rows, len(self.ids)) > 0
