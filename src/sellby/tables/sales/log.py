"""A sales log's cells, read column by column, and the faults met on the way."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from sellby.errors import counted, shorten
from sellby.tables import notation
from sellby.tables.cells import as_categories, as_names, as_text, is_text
from sellby.tables.columns import yes_or_no
from sellby.tables.sales import items
from sellby.tables.sales.roles import SCHEMA, Layout
from sellby.tables.table import Table

KEY_SEPARATOR = " / "

Reasons = dict[str, np.ndarray]
"""Sentences, each with the mask of the items that it is true of."""


class Log:
    """All rows of a sales log. Reading a column records its faults.

    item: each row's item, numbered in the order in which they appear.
    keys: for each item, the cells that name it.
    ids: for each item, those cells as one text.
    faults: by position, the first thing that is wrong with a row.
    left_out: the same for the rows whose fault costs their item nothing.
    other_roles: what the columns are used for that have no role in the layout.
    assumptions, doubts: what had to be assumed so far, and what may have been misread.
    unshared_days: the doubt about markdowns whose share of the day is unknown, and its items.
    """

    def __init__(self, table: Table, layout: Layout, notes: Iterable[str] = ()) -> None:
        self.table = table
        self.layout = layout
        self.chunk = table.load()
        self.faults = dict(self.chunk.problems)
        self.left_out: dict[int, str] = {}
        self.other_roles: dict[str, str] = {}
        self.assumptions: Reasons = {}
        self.doubts: Reasons = {}

        naming = layout.naming_columns
        timed = [layout.columns[layout.time_role]] if layout.time_role else []
        filled = [column for column in (*naming, *timed) if self._fill_down(column)]
        names = pd.DataFrame({column: self.texts(column) for column in naming})
        for column, cells in names.items():
            self.refuse(cells == "", f"{'item' if len(naming) == 1 else column} is empty")
        typed = names
        names = items.with_one_spelling(typed, self.texts(timed[0]) if timed else None)
        self.item = names.groupby(naming, sort=False, observed=True).ngroup().to_numpy()
        self.keys = names.drop_duplicates().astype(object).reset_index(drop=True)

        labelled = self.keys.copy()
        for column in naming:
            if len(naming) > 1 and table.holds_numbers(column):
                # `store 2 / brand 1` says more than `2 / 1`.
                labelled[column] = f"{column} " + labelled[column]
        self.ids = [KEY_SEPARATOR.join(key) or None for key in labelled.to_numpy()]
        self.unshared_days = "", self.mask_of([])

        for note in notes:
            self.note(note)
        for column in filled:
            self.note(f"an empty cell of {shorten(column)} is taken as the same as the one above")
        if names is not typed:
            is_respelt = (names.astype(object) != typed.astype(object)).any(axis=1).to_numpy()
            sentence = "names that differ only in case or spacing are taken as one item"
            self.doubt(sentence, self.any_by_item(is_respelt))

    def _fill_down(self, column: str) -> bool:
        """Fill a column that has a cell only where its value changes, as printed reports do."""
        cells = self.cells(column)
        sample = as_names(cells[:1000])
        given = sample[sample != ""]
        is_sparse = len(sample) >= 10 and len(given) <= 0.8 * len(sample)
        if not is_sparse or sample[0] == "" or (given == given.shift()).any():
            return False
        above = np.where(notation.filled(as_text(cells)), np.arange(len(cells)), 0)
        self._replace(column, cells.take(np.maximum.accumulate(above)))
        return True

    def _replace(self, column: str, cells: pa.Array) -> None:
        at = self.table.columns.index(column)
        self.chunk = self.chunk._replace(cells=self.chunk.cells.set_column(at, column, cells))

    def __len__(self) -> int:
        return len(self.item)

    @property
    def faulty(self) -> np.ndarray:
        """The mask of the rows that have shown a fault so far."""
        mask = np.zeros(len(self), bool)
        mask[[*self.faults, *self.left_out]] = True
        return mask

    @property
    def own_columns(self) -> list[str]:
        """The columns that the fit has no use for."""
        layout = self.layout
        taken = {*layout.columns.values(), *layout.keys, *layout.factors, *self.other_roles}
        return [column for column in self.table.columns if column not in taken]

    def read(self, name: str) -> np.ndarray:
        """The values of a role or field, checked as `SCHEMA` declares it."""
        declared, column = SCHEMA.column(name), self.layout.columns[name]
        values, faults = declared.read(self.table, self.chunk, column)
        if faults and name in ("units", "revenue", "price") and is_text(self.cells(column).type):
            self._replace(column, notation.with_leading_minus(as_text(self.cells(column))))
            values, faults = declared.read(self.table, self.chunk, column)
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
        self.add_faults({at: message(cell) for at, cell in self.quoted(bad, column).items()})

    def quoted(self, rows: np.ndarray, column: str) -> dict[int, str]:
        """By position, a column's cells in the rows of a mask, as messages quote them."""
        places = np.flatnonzero(rows)
        cells = as_text(self.cells(column).take(places)).to_pylist()
        return {at: shorten(cell or "") for at, cell in zip(places.tolist(), cells, strict=True)}

    def leave_out(self, at: int, why: str) -> None:
        self.left_out.setdefault(at, why)

    def use(self, column: str, role: str) -> None:
        self.other_roles[column] = role

    def note(self, assumption: str, items: np.ndarray | None = None) -> None:
        """Record an assumption about the items of a mask, or about all."""
        self._record(self.assumptions, assumption, items)

    def doubt(self, doubt: str, items: np.ndarray | None = None) -> None:
        """Record a doubt about the items of a mask, or about all."""
        self._record(self.doubts, doubt, items)

    def _record(self, reasons: Reasons, sentence: str, items: np.ndarray | None) -> None:
        if items is None or items.any():
            reasons[sentence] = np.ones(len(self.ids), bool) if items is None else items

    def place(self, at: int) -> str:
        """Where a message says that the row at this position is."""
        return self.table.place(self.chunk.rows[at])

    def problems(self) -> list[str | None]:
        """For each item, its first fault and where it is."""
        return self.first_by_item(self.faults)

    def first_by_item(self, faults: Mapping[int, str]) -> list[str | None]:
        """For each item, the first of these faults and where it is."""
        positions = np.array(sorted(faults), int)
        owners, firsts, counts = np.unique(
            self.item[positions], return_index=True, return_counts=True
        )
        problems: list[str | None] = [None] * len(self.ids)
        for item, at, more in zip(owners, positions[firsts], counts - 1, strict=True):
            others = f" (and {counted(more, 'more bad row')})" if more else ""
            problems[item] = f"{self.place(at)}: {faults[at]}{others}"
        return problems

    def differs(self, cells: np.ndarray | pd.Series) -> np.ndarray:
        """The mask of the cells that contradict the first filled cell of their item."""
        codes = pd.Series(pd.factorize(cells)[0]).replace(-1, np.nan)
        first_codes = codes.groupby(self.item).transform("first")
        return (codes.notna() & (codes != first_codes)).to_numpy()

    def any_by_item(self, rows: np.ndarray) -> np.ndarray:
        """The mask of the items that have a row in this mask of rows."""
        return np.bincount(self.item, rows, len(self.ids)) > 0

    def mask_of(self, numbers: ArrayLike) -> np.ndarray:
        """The mask of the items that have these numbers."""
        return np.bincount(np.asarray(numbers, int), minlength=len(self.ids)) > 0
