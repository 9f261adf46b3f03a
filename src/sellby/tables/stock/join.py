"""Find each row of a stock list in the table that `fit` wrote."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sellby.errors import shorten
from sellby.tables import headers, remarks
from sellby.tables.formats import Chunk
from sellby.tables.shop_names import folded_item
from sellby.tables.stock.rows import StockRows, labels_in
from sellby.tables.stock.unused import is_known_key
from sellby.tables.table import Table

Name = tuple[str, ...]
"""The cells that name an item, and its store or other keys."""


class Places(NamedTuple):
    """Each row's position in the fit, or -1; and by position, what to say of how it was sought."""

    places: np.ndarray
    problems: dict[int, str]
    notes: dict[int, str]


class ItemIndex:
    """The names of a fit's rows. An exact match wins over any looser one."""

    def __init__(self, fit: Table, keys: Sequence[str]) -> None:
        self.names = _names(fit.load(), keys)
        self._exact: dict[Name, int] = {}
        for place, name in enumerate(self.names):
            if self._exact.setdefault(name, place) != place:
                raise fit.error(f"{shorten(name[0])} has two rows")

    def find(self, chunk: Chunk, keys: Sequence[str]) -> Places:
        names = _names(chunk, keys)
        found = Places(np.array([self._exact.get(name, -1) for name in names], int), {}, {})
        for at in np.flatnonzero(found.places < 0).tolist():
            name = names[at]
            alike = self._by_folded.get(_folded(name), [])
            places = alike or self._but_for_zeros(name)
            spelt = " or ".join(_spelt(self.names[place]) for place in places[:3])
            if not places:
                found.problems[at] = f"{_spelt(name)} is not in the fit"
            elif len(places) > 1:
                found.problems[at] = f"{_spelt(name)} is not in the fit, and could be {spelt}"
            else:
                found.places[at] = places[0]
                if not alike:
                    found.notes[at] = f"{_spelt(name)} is taken as {spelt}: leading zeros were lost"
        return found

    def _but_for_zeros(self, name: Name) -> list[int]:
        """The rows with this name if one side lost its zeros. 0123 and 00123 are two codes."""
        bare = _unpadded(name)
        return [
            place
            for place in self._by_unpadded.get(bare, [])
            if all(
                own == other or short in (own, other)
                for own, other, short in zip(
                    _folded(name), _folded(self.names[place]), bare, strict=True
                )
            )
        ]

    @cached_property
    def _by_folded(self) -> dict[Name, list[int]]:
        return self._places_by(_folded)

    @cached_property
    def _by_unpadded(self) -> dict[Name, list[int]]:
        return self._places_by(_unpadded)

    def _places_by(self, form: Callable[[Name], Name]) -> dict[Name, list[int]]:
        places = defaultdict(list)
        for place, name in enumerate(self.names):
            places[form(name)].append(place)
        return places


class JoinedFit:
    """A fit's table, whose rows a stock list names by the key columns, or else by `id`.

    items: the stock list's columns that may name the item, the likeliest first. The one that
        finds the most rows is used.

    keys: the stock list's columns that name a row of the fit.
    """

    def __init__(
        self,
        fit: Table,
        rows: StockRows,
        supplies: Collection[str],
        stock: Table,
        items: Sequence[str],
    ) -> None:
        self.rows = rows
        self.supplies = supplies
        ways = [_join_columns(fit, stock, item) for item in items or [""]]
        joins = [(ItemIndex(fit, fit_keys), keys) for fit_keys, keys in dict.fromkeys(ways)]
        self._index, self.keys = _best_join(stock, joins)
        for column in stock.columns:
            is_unused_key = is_known_key(column) and column not in self.keys
            if is_unused_key and len(remarks.distinct_texts(stock, column)) > 1:
                stock.warn(
                    f"each {shorten(column)} is given the fit's one demand for an item; if that "
                    f"is their sum, fit with --key {shorten(column)}"
                )

    def find(self, chunk: Chunk) -> Places:
        return self._index.find(chunk, self.keys)

    def labels(self) -> list[str]:
        """Of the fit's rows."""
        return [" / ".join(name) for name in self._index.names]

    def time_units(self, found: Places) -> np.ndarray:
        return _at(found.places, self.rows.time_units, "")

    def add_to(self, rows: StockRows, found: Places) -> None:
        """Fill the rows' empty cells from the fit."""
        fit, places = self.rows, found.places
        for name in fit.numbers.keys() & self.supplies:
            own = rows.numbers[name]
            rows.from_fit[name] = np.isnan(own)
            rows.numbers[name] = np.where(
                np.isnan(own), _at(places, fit.numbers[name], np.nan), own
            )
        for name in fit.texts.keys() & self.supplies:
            of_fit = _at(places, fit.texts[name], None)
            own = rows.texts.get(name, np.full(len(places), None))
            rows.from_fit[name] = pd.isna(own)
            rows.texts[name] = np.where(pd.isna(own), of_fit, own)
        rows.curves = np.where(rows.curves == "", _at(places, fit.curves, ""), rows.curves)
        rows.problems = found.problems | rows.problems
        for at, note in found.notes.items():
            rows.note(at, note)
        for at, place in enumerate(places.tolist()):
            if place in fit.problems:
                rows.problems.setdefault(at, fit.problems[place])
            for note in fit.notes.get(place, ()):
                rows.note(at, note)


def _best_join(stock: Table, joins: list[tuple[ItemIndex, Name]]) -> tuple[ItemIndex, Name]:
    """The first of those that find the most rows. A rival that finds other items is warned of."""
    if len(joins) == 1:
        return joins[0]
    chunk = stock.load()
    found = [index.find(chunk, keys) for index, keys in joins]
    counts = [int((each.places >= 0).sum()) for each in found]
    # Row numbers can pass for codes that lost their zeros, so such matches only break a tie.
    scores = [(count - len(each.notes), count) for count, each in zip(counts, found, strict=True)]
    best = scores.index(max(scores))
    for (_, keys), count, each in zip(joins, counts, found, strict=True):
        if count >= counts[best] and (each.places != found[best].places).any():
            stock.warn(
                f"items are found by {_spelt(joins[best][1])}, though {_spelt(keys)} names others "
                "in the fit; choose with --column item=HEADER"
            )
    return joins[best]


def _at(places: np.ndarray, values: np.ndarray, empty: str | float | None) -> np.ndarray:
    # A row that is not in the fit has the place -1, and so gets the empty cell appended here.
    return np.append(values, np.array([empty]))[places]


def _names(chunk: Chunk, keys: Sequence[str]) -> list[Name]:
    return list(zip(*(labels_in(chunk, key) for key in keys), strict=True))


def _folded(name: Name) -> Name:
    return tuple(map(folded_item, name))


def _unpadded(name: Name) -> Name:
    return tuple((part.lstrip("0") or "0") if part.isdigit() else part for part in _folded(name))


def _spelt(name: Name) -> str:
    return shorten(" / ".join(name))


def _join_columns(fit: Table, stock: Table, item: str) -> tuple[Name, Name]:
    """The fit's columns that name a row, and the stock list's column for each."""
    if "demand" not in fit.columns or fit.columns[0] != "id":
        raise fit.error("not a table that sellby fit wrote")
    fit_keys = fit.columns[1 : fit.columns.index("demand")]
    known = {headers.folded(column): column for column in stock.columns}
    keys = [known.get(headers.folded(key.removeprefix(headers.INPUT_PREFIX))) for key in fit_keys]
    if keys.count(None) == 1 and item not in keys:
        keys[keys.index(None)] = item
    if fit_keys and all(keys):
        return tuple(fit_keys), tuple(filter(None, keys))
    if not item:
        wanted = " and ".join(fit_keys) or "item"
        raise stock.error(
            f"no column for {wanted}, by which to find each row in the fit; name it with "
            "--column item=HEADER"
        )
    if fit_keys and headers.folded(item) != "id":
        stock.warn(
            f"the fit has a row for each {' and '.join(fit_keys)}; give the list those columns"
        )
    return ("id",), (item,)
