"""A sales log's cells, read column by column, and the faults met on the way."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import counted, shorten
from sellby.tables.cells import as_names, as_text
from sellby.tables.sales.roles import ROLES, Layout
from sellby.tables.table import Table

YES = ("1", "1.0", "true", "t", "yes", "y", "是")
NO = ("0", "0.0", "false", "f", "no", "n", "否", "")
KEY_SEPARATOR = " / "


class Log:
    """item: each row's item, numbered in the order in which they appear.
    keys: for each item, the cells that name it.
    faults: by position, the first thing that is wrong with a row.
    """

    def __init__(self, table: Table, layout: Layout) -> None:
        self.table, self.layout, self.chunk = table, layout, table.load()
        self.faults = dict(self.chunk.problems)
        names = pd.DataFrame({column: self.texts(column) for column in layout.naming})
        for column, cells in names.items():
            self.refuse(cells == "", f"{'item' if len(layout.naming) == 1 else column} is empty")
        self.item = names.groupby(layout.naming, sort=False, observed=True).ngroup().to_numpy()
        self.keys = names.drop_duplicates().astype(object).reset_index(drop=True)
        # `store 2 / brand 1` says more than `2 / 1`.
        labels = {
            c: f"{c} " * (len(layout.naming) > 1 and table.holds_numbers(c)) for c in self.keys
        }
        spelt = self.keys.apply(lambda cells: labels[cells.name] + cells)
        self.ids = [KEY_SEPARATOR.join(key) or None for key in spelt.to_numpy()]

    def __len__(self) -> int:
        return len(self.item)

    @property
    def faulty(self) -> np.ndarray:
        return np.isin(np.arange(len(self)), list(self.faults))

    def cells(self, column: str) -> pa.Array:
        return self.chunk.cells[column].combine_chunks()

    def texts(self, column: str) -> pd.Categorical:
        typed = as_text(self.cells(column)).fill_null("").dictionary_encode()
        codes, names = pd.factorize(as_names(typed.dictionary))
        return pd.Categorical.from_codes(codes[typed.indices.to_numpy()], names)

    def numbers(self, name: str) -> np.ndarray:
        values, faults = self.table.numbers(self.chunk, self.layout.columns[name], called=name)
        self.faults = faults | self.faults
        self.refuse(np.isinf(values) & (name in ROLES), f"{name} must be a finite number")
        return np.where(np.isinf(values) & (name in ROLES), np.nan, values)

    def measure(self, role: str) -> np.ndarray:
        values = self.numbers(role)
        self.refuse(np.isnan(values), f"{role} is empty")
        return values

    def answers(self, column: str) -> np.ndarray:
        """1 for yes, 0 for no, and NaN for anything else."""
        cells = self.texts(column)
        words = [unicodedata.normalize("NFKC", text).casefold() for text in cells.categories]
        return np.select([np.isin(words, YES), np.isin(words, NO)], [1.0, 0.0], np.nan)[cells.codes]

    def flags(self, role: str) -> np.ndarray:
        if (column := self.layout.columns.get(role)) is None:
            return np.zeros(len(self), bool)
        answers = self.answers(column)
        rule = f"{role} must be 1 or 0, true or false, or yes or no"
        self.refuse(np.isnan(answers), f"{rule}, not {{}}", column)
        return answers == 1

    def refuse(self, bad: Any, message: str, values: np.ndarray | str | None = None) -> None:
        """Record a fault for the rows of a mask. In the message's braces goes each one's value, or
        its cell in the column of that name.
        """
        places = np.flatnonzero(bad)
        shown: Any = values if values is None or isinstance(values, str) else values[places]
        if isinstance(shown, str):
            shown = [shorten(t or "") for t in as_text(self.cells(shown).take(places)).to_pylist()]
        for k, at in enumerate(places.tolist()):
            self.faults.setdefault(at, message if shown is None else message.format(shown[k]))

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

    def differs(self, cells: Any) -> np.ndarray:
        """Which cells contradict the first that is filled for their item."""
        codes = pd.Series(pd.factorize(cells)[0]).replace(-1, np.nan)
        return (codes.notna() & (codes != codes.groupby(self.item).transform("first"))).to_numpy()

    def any_by_item(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.item, rows, len(self.ids)) > 0
