"""Know a log's columns by what they hold, with their headers only as hints.

A role is given only where the content leaves no doubt. Otherwise it stays open, and the user is
asked for `--column`.
"""

import difflib
import re
from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import shorten
from sellby.tables import headers, notation
from sellby.tables.cells import as_categories, as_text
from sellby.tables.columns import yes_or_no
from sellby.tables.dates import read_dates, read_times_of_day
from sellby.tables.formats import Chunk
from sellby.tables.table import Table

SAMPLE = 2000
MOSTLY = 0.8
"""The share of a column's cells that must bear out a guess."""

STEADY = 0.25
"""From one row of an item to the next, a price changes by less than this in the mean of its log."""

ROWS_PER_LABEL = 4
"""A column with fewer rows for each of its values numbers receipts or rows, and not items."""

_HINTS = {
    "date": "dat|day|time|week|month|period|fecha|jour|tag|dag|дата|日",
    "expires": "exp|best|bb|use|sellby|mhd|haltbar|dlc|perem|cad|venc|valid|scad|tht|保质|期限",
    "received": "rec|deliv|arriv|pack|made|produc|liefer|eingang|livr|entrega|进货",
    "item": "item|prod|art|sku|plu|ean|gtin|code|name|nom|brand|store|shop|id$|no$|nr$|品",
    "price": "pri[cxsj]|preis|pre[cçz]|cena|ppu|цена|价|価",
    "cost": "cost|kost|co[uû]t|purchas|buy|wholesale|einkauf|^ek|achat|compra|批发|进|原",
    "units": "unit[^p]?s?$|qty|quant|cantidad|volume|sold$|menge|anzahl|aantal|absatz|"
    "^kg$|weight|gewicht|колич|量",
    "revenue": "revenue|turnover|umsatz|erlös|omzet|chiffre|ingres|выруч|额",
}
"""Patterns for folded headers. A hint chooses among columns whose content suits a role."""


def date_columns(table: Table, chunk: Chunk) -> list[str]:
    """The columns that hold dates. Numbers do only if they could hardly be anything else."""
    found = []
    for column in table.columns:
        cells = _sample(chunk, column)
        dates = read_dates(cells)
        is_dates = len(cells) > 0 and dates.is_date.mean() >= MOSTLY
        if table.holds_numbers(column) and len(cells):
            texts = as_text(cells)
            if _is_hinted(column, "date", "expires", "received"):
                is_dates |= notation.matches(texts, r"^(19|20)\d\d[0-5]\d$").all()
            elif is_dates:
                days = np.unique(np.fmin(dates.day_first, dates.month_first))
                has_many_digits = notation.matches(texts, r"^\s*\d{7}").mean() >= MOSTLY
                is_dates = has_many_digits and len(days) > 3 and np.nanmedian(np.diff(days)) < 32
        if is_dates:
            found.append(column)
    return found


class Content:
    """What the columns that no header has claimed seem to hold.

    roles: the column of each role, to which `infer` adds.
    keys: the columns that split items into series, likewise.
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

    def infer(self) -> None:
        """Fill the open roles. Each step may use what the earlier ones have found."""
        self._infer_date()
        self._infer_time_of_day()
        hinted = self._infer_hinted_figures()
        if "item" not in self.roles and not self.keys:
            self._infer_item()
        self._infer_price(hinted.get("price"))
        self._infer_units()
        self._infer_age()

    @property
    def is_by_the_unit(self) -> bool:
        """Whether each row may be one unit: days have several, and no column could say more."""
        naming = [column for column in (self.roles.get("item"), *self.keys) if column]
        if not (naming and self._time_column) or self._amounts:
            return False
        days = read_dates(self.chunk.column(self._time_column)).day_first
        times = days if self._time_column in self.dates else self._codes(self._time_column)
        periods = pd.DataFrame({c: self._codes(c) for c in naming}).assign(**{"": times})
        return bool(periods.dropna().duplicated().mean() > 0.1)

    @property
    def _spare_dates(self) -> list[str]:
        return [column for column in self.dates if column in self.spare]

    @property
    def _amounts(self) -> list[str]:
        """The spare columns that vary as sales do: not by slow steps, and not in one direction."""
        found = []
        for column in self._figures:
            steps = self._steps(self._numbers(column))
            is_two_way = min((steps > 0).sum(), (steps < 0).sum()) > 0.2 * (steps != 0).sum()
            if is_two_way and np.mean(steps != 0) > 0.1 and not _is_hinted(column, "item", "cost"):
                found.append(column)
        return found

    # Times

    def _infer_date(self) -> None:
        """The date of the sale changes more often than that of a lot, and may have a time."""
        if "date" in self.roles or self.roles.get("period") in self.dates:
            return
        dates = [c for c in self._spare_dates if not _is_hinted(c, "expires", "received")]

        def variety(column: str) -> int:
            return len(self.chunk.column(column).unique())

        # A date that is the same in all rows is that of the export.
        if dates and variety(best := max(dates, key=variety)) > 1:
            self.roles["date"] = best

    def _infer_time_of_day(self) -> None:
        if "time_of_day" in self.roles or not self._time_column:
            return
        for column in self.spare:
            cells = _sample(self.chunk, column)
            if column in self.dates or not len(cells):
                continue
            if self.table.holds_numbers(column):
                is_hour = headers.folded(column) in ("hour", "hr", "hourofday")
                is_time = is_hour and np.nanmax(self._numbers(column)) <= 24
            else:
                is_time = np.isfinite(read_times_of_day(cells)).mean() >= MOSTLY
            if is_time:
                self.roles["time_of_day"] = column
                return

    def _infer_age(self) -> None:
        """A lot's date lies on one side of the sale's, and stays the same over several days."""
        has_age = self.roles.keys() & {"age", "received", "expires", "days_left"}
        if has_age or self._time_column not in self.dates:
            return
        for column in self._spare_dates:
            sold, other = (read_dates(self.chunk.column(c)) for c in (self._time_column, column))
            leads = [b - a for a, b in zip(sold[:2], other[:2], strict=True)]
            lead = min(leads, key=lambda days: np.nan_to_num(np.abs(days), nan=1e4).mean())
            for role, sign in (("expires", 1), ("received", -1)):
                is_on_its_side = np.mean((sign * lead >= 0) & (sign * lead < 730)) >= 0.9
                if is_on_its_side and (_is_hinted(column, role) or self._is_lots(column, lead)):
                    self.roles[role] = column
                    return

    def _is_lots(self, column: str, lead: np.ndarray) -> bool:
        """Whether a date stays for a few days at a time, but not for whole weeks or months."""
        days = read_dates(self.chunk.column(column))
        days = np.fmin(days.day_first, days.month_first)
        distinct = np.unique(days[np.isfinite(days)])
        is_calendar = len(distinct) < 3 or np.median(np.diff(distinct)) >= 7
        new_day = self._steps(read_dates(self.chunk.column(self._time_column)).day_first) != 0
        return not is_calendar and np.mean(self._steps(lead)[new_day] != 0) >= MOSTLY

    @property
    def _time_column(self) -> str:
        return self.roles.get("date") or self.roles.get("period", "")

    # Items

    def _infer_item(self) -> None:
        """The label that says most about the price. Further ones are keys if they part the rows."""
        labels = [column for column in self.spare if self._is_label(column)]
        if not labels:
            return
        item = max(labels, key=self._merit_as_item)
        self.roles["item"] = item
        if not self._time_column or self._is_unique([item, self._time_column]):
            return
        others = [column for column in labels if column != item]
        for keys in (*permutations(others, 1), *permutations(others, 2)):
            is_long_enough = ROWS_PER_LABEL * self._count([item, *keys]) <= len(self.table)
            if is_long_enough and self._is_unique([item, *keys, self._time_column]):
                self.keys = list(keys)
                return

    def _is_label(self, column: str) -> bool:
        if column in self.dates or ROWS_PER_LABEL * self._count([column]) > len(self.table):
            return False
        cells = _sample(self.chunk, column)
        if not len(cells) or np.isfinite(yes_or_no(cells)).all():
            return False
        if not self.table.holds_numbers(column):
            return True
        texts = as_text(cells)
        if _is_hinted(column, "item"):
            return bool(notation.matches(texts, r"^\d+$").mean() >= MOSTLY)
        return bool(notation.matches(texts, r"^\d{5,}$").all())

    def _merit_as_item(self, column: str) -> tuple[float, bool, int]:
        explained, count = 0.0, self._count([column])
        if "price" in self.roles:
            logs = pd.Series(_logs(self._numbers(self.roles["price"])))
            within = (logs - logs.groupby(self._codes(column)).transform("mean")).var()
            within *= len(logs) / (len(logs) - count)
            explained = round(max(float(np.nan_to_num(1 - within / logs.var())), 0.0), 1)
        return explained, _is_hinted(column, "item"), count

    def _count(self, columns: list[str]) -> int:
        return len(pd.DataFrame({c: self._codes(c) for c in columns}).drop_duplicates())

    def _is_unique(self, columns: list[str]) -> bool:
        return self._count(columns) >= 0.98 * len(self.table)

    # Prices and units

    def _infer_hinted_figures(self) -> dict[str, str]:
        """A role goes to the one column of figures whose header hints at it, and at no cost."""
        found = {}
        for role, rivals in (("price", ("cost",)), ("units", ("cost", "price", "revenue"))):
            if role in self.roles or (role == "price" and "revenue" in self.roles):
                continue
            hinted = [
                c for c in self._figures if _is_hinted(c, role) and not _is_hinted(c, *rivals)
            ]
            if len(hinted) == 1:
                self.roles[role] = found[role] = hinted[0]
        return found

    def _infer_price(self, hinted: str | None) -> None:
        """A price is steady from row to row. A revenue is so only once it is divided by units."""
        if hinted:
            del self.roles["price"]
            candidates = [hinted]
        elif self.roles.keys() & {"price", "revenue"}:
            return
        else:
            candidates = [c for c in self._figures if not _is_hinted(c, "cost", "item")]
        units = self._numbers(self.roles["units"]) if "units" in self.roles else None
        if units is not None:
            for price, revenue in permutations(candidates, 2):
                if _is_product(self._numbers(revenue), self._numbers(price), units):
                    candidates = [price]
                    break
        elif len(candidates) == 2:  # The other may then be the units.
            rough, steady = sorted(candidates, key=lambda c: -self._roughness(self._numbers(c)))
            if self._roughness(self._numbers(rough)) > 2 * self._roughness(self._numbers(steady)):
                candidates = [steady]
        if len(candidates) != 1:
            return
        values = self._numbers(candidates[0])
        as_price = self._roughness(values)
        as_revenue = np.inf if units is None else self._roughness(values / units)
        if hinted or min(as_price, as_revenue) < STEADY:
            self.roles["revenue" if as_revenue < as_price / 2 else "price"] = candidates[0]

    def _infer_units(self) -> None:
        """Units are whole numbers. A revenue is instead a whole multiple of the price."""
        if "units" in self.roles or {"price", "revenue"} <= self.roles.keys():
            return
        amounts = self._amounts
        price = self._numbers(self.roles["price"]) if "price" in self.roles else None
        if price is not None:
            for units, revenue in permutations(amounts, 2):
                if _is_product(self._numbers(revenue), price, self._numbers(units)):
                    self.roles["units"] = units
                    return
        if len(amounts) != 1:
            return
        [column] = amounts
        values = self._numbers(column)
        # Any whole number is a multiple of a price such as 1 or 0.50.
        telling = (values != 0) & ~_is_whole(1 / price) if price is not None else values != 0
        is_multiple = price is not None and np.mean(_is_whole(values / price)[telling]) >= MOSTLY
        if price is not None and (is_multiple or _is_hinted(column, "revenue")):
            self.roles["revenue"] = column
        elif np.mean(_is_whole(values)) >= 0.95:
            self.roles["units"] = column

    @property
    def _figures(self) -> list[str]:
        """The spare columns of numbers that are not dates, flags or mostly negative."""
        found = []
        for column in self.spare:
            if column in self.dates or not self.table.holds_numbers(column):
                continue
            values = self._numbers(column)
            is_flag = np.isin(values[np.isfinite(values)], (0, 1)).all()
            if np.mean(values >= 0) >= 0.5 and (not is_flag or _is_hinted(column, "units")):
                found.append(column)
        return found

    def _roughness(self, values: np.ndarray) -> float:
        return float(np.mean(np.abs(self._steps(_logs(values)))))

    def _steps(self, values: np.ndarray) -> np.ndarray:
        """The change from each row to the next of its item; 0 where either is empty."""
        order, is_same_item = self._item_order
        return np.nan_to_num(np.diff(values[order])[is_same_item])

    @cached_property
    def _item_order(self) -> tuple[np.ndarray, np.ndarray]:
        naming = [column for column in (self.roles.get("item"), *self.keys) if column]
        codes = [self._codes(column) for column in naming] or [np.zeros(len(self.table))]
        order = np.lexsort(codes)
        return order, np.all([np.diff(each[order]) == 0 for each in codes], axis=0)

    def _numbers(self, column: str) -> np.ndarray:
        return self.table.numbers(self.chunk, column)[0]

    def _codes(self, column: str) -> np.ndarray:
        return as_categories(self.chunk.column(column)).codes.astype(int)


def unused_dates_warning(column: str, has_date: bool) -> str:
    role = "expires" if has_date else "date"
    alternative = " or received" if has_date else ""
    return (
        f"column {shorten(column)} holds dates and is not used; if it is {role}{alternative}, give "
        f"--column {shorten(f'{role}={column}')}"
    )


def _is_hinted(column: str, *roles: str) -> bool:
    """Whether a header has one of the hints for these roles, or is a misspelling of one's name."""
    name = headers.folded(column)
    is_misspelt = bool(difflib.get_close_matches(name, roles, cutoff=0.79))
    return is_misspelt or any(re.search(_HINTS[role], name) for role in roles)


def _sample(chunk: Chunk, column: str) -> pa.Array:
    """Some filled cells, from all over a column."""
    count = len(chunk.rows)
    cells = chunk.cells[column].take(np.arange(0, count, count // SAMPLE + 1)).combine_chunks()
    return cells.filter(notation.filled(as_text(cells)))


def _logs(values: np.ndarray) -> np.ndarray:
    return np.log(np.where((values > 0) & np.isfinite(values), values, np.nan))


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.round(values)) < 0.01


def _is_product(total: np.ndarray, price: np.ndarray, units: np.ndarray) -> bool:
    is_equal = np.isclose(total, price * units, rtol=0.005, atol=0.006)
    return bool(np.mean(is_equal) >= 0.9)
