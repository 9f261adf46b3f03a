"""A sales log: its rows as periods of selling, and its other columns as facts about items."""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import SellbyError, counted, did_you_mean, shorten
from sellby.scenario import NUMERIC_FIELDS
from sellby.tables import headers, notation
from sellby.tables.cells import as_text, is_text, to_frame
from sellby.tables.reading import Source, open_table
from sellby.tables.scenarios import checked_fields
from sellby.tables.table import Table

REQUIRED = ("item", "age", "price", "units")
ROLES = (*REQUIRED, "duration", "marked_down", "sold_out")
"""What a column can be to a row of sales."""

ITEM_FIELDS = (*NUMERIC_FIELDS, "constraints")
YES = ("1", "1.0", "true", "t", "yes", "y", "是")
NO = ("0", "0.0", "false", "f", "no", "n", "否", "")


class Periods(NamedTuple):
    """Stretches of time in which an item had one price. Items are numbered from 0."""

    item: np.ndarray
    start: np.ndarray
    end: np.ndarray
    price: np.ndarray
    units: np.ndarray
    marked_down: np.ndarray
    sold_out: np.ndarray

    @property
    def duration(self) -> np.ndarray:
        return self.end - self.start

    def take(self, index: Any) -> Self:
        return type(self)(*(column[index] for column in self))

    def of(self, items: np.ndarray) -> Self:
        """The periods of the items that a mask picks."""
        return self.take(items[self.item])

    def total(self, values: np.ndarray, items: int) -> np.ndarray:
        """For each of so many items, the sum of its periods' values."""
        if values.ndim > 1:
            return np.stack([self.total(column, items) for column in values.T], axis=-1)
        return np.bincount(self.item, values, items).astype(float)

    def summary(self, how: str, values: np.ndarray, items: int) -> np.ndarray:
        """As `total`, for `min`, `max` or `median`. NaN is skipped, and stands for no value."""
        return pd.Series(values).groupby(self.item).agg(how).reindex(range(items)).to_numpy()


@dataclass(frozen=True)
class Sales:
    """A log of sales. All but `periods` and `roles` have a row for each item, in the log's order.

    ids: each item's name as typed. Rows that name none count as one item, with no id.
    periods: the rows of the items that have no problem, in the log's order.
    roles: those of `ROLES` for which the log has a column.
    fields: the scenario fields that are given, by a column or for all items.
    carried: the user's other columns that describe items.
    problems: what is wrong with an item's rows, or `None`.
    """

    ids: list[str | None]
    periods: Periods
    roles: frozenset[str]
    fields: pd.DataFrame
    carried: pd.DataFrame
    problems: list[str | None]

    def __len__(self) -> int:
        return len(self.ids)

    def field(self, name: str) -> np.ndarray:
        """Each item's value of a numeric field; NaN where it is not given."""
        return self.fields.reindex(columns=[name])[name].to_numpy(float)


def read_sales(
    source: Source,
    fields: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    first_age: float | None = None,
    **reading: Any,
) -> Sales:
    """Read a sales log. A bad row costs its item; a fault of the whole raises `SellbyError`.

    fields: scenario fields for all items. They win over columns.
    columns: the header of each role or field that the log calls something else.
    first_age: the age that the log gives to stock that has just arrived.
    """
    fields, renamed = checked_fields(fields or {}), _by_meaning(columns or {})
    if unfit := [name for name in fields if name not in ITEM_FIELDS]:
        raise SellbyError(f"{unfit[0]} is not a fact about an item; give it to batch instead")
    if not np.isfinite(first_age or 0):
        raise SellbyError(f"the first age must be a finite number, not {first_age}")
    wanted = set(map(_fold, renamed.values()))
    table = open_table(source, recognise=lambda h: _meaning(h) or _fold(h) in wanted, **reading)
    log = _Log(table, _find_columns(table, renamed))

    periods = log.periods(first_age or 0.0)
    own_fields = [name for name in log.columns if name in ITEM_FIELDS and name not in fields]
    given = pd.DataFrame({name: log.field(name) for name in own_fields}, range(len(log.ids)))
    for name, value in fields.items():
        given[name] = "; ".join(value) if name == "constraints" else value or np.float64(value)
    problems = log.problems()
    periods = periods.of(pd.isna(problems))
    for doubt in _doubts(periods, "duration" in log.columns, first_age is not None):
        table.warn(doubt)
    roles = frozenset(ROLES).intersection(log.columns)
    return Sales(log.ids, periods, roles, given, log.carried(), problems)


def _fold(header: str) -> str:
    return headers.identifier(header).replace("_", "") or header.strip()


def _meaning(header: str) -> str | None:
    """The role or field that a header names."""
    field = headers.column_field(header)
    roles = (role for role in ROLES if _fold(role) == _fold(header))
    return field if field in ITEM_FIELDS else next(roles, None)


def _by_meaning(columns: Mapping[str, str]) -> dict[str, str]:
    renamed = {}
    for name, header in columns.items():
        if not (meaning := _meaning(name)):
            hint = did_you_mean(name, [*ROLES, *ITEM_FIELDS])
            raise SellbyError(
                f"a column can hold {', '.join(ROLES)} or a scenario's field, "
                f"not {shorten(name)}{hint}"
            )
        renamed[meaning] = str(header)
    return renamed


def _find_columns(table: Table, renamed: Mapping[str, str]) -> dict[str, str]:
    """The column of each role and field. One that the user has named has no other meaning."""
    found = {}
    for name, header in renamed.items():
        alike = [column for column in table.columns if _fold(column) == _fold(header)]
        if not alike:
            hint = did_you_mean(header, table.columns)
            raise table.error(f"no column is named {shorten(header)}{hint}")
        found[name] = header if header in alike else alike[0]
    taken = set(found.values())
    for header, column in zip(table.headers, table.columns, strict=True):
        meaning = _meaning(header)
        if meaning and meaning not in renamed and column not in taken:
            if meaning in found:
                raise table.error(f"columns {found[meaning]!r} and {header!r} both mean {meaning}")
            found[meaning] = column
    if missing := [role for role in REQUIRED if role not in found]:
        raise table.error(
            f"no column for {', '.join(missing)} among {shorten(', '.join(table.headers), 120)}; "
            f"if it has another name, give that with --column {missing[0]}=NAME"
        )
    if not len(table):
        raise table.error("there are no rows of sales")
    return found


def _doubts(periods: Periods, has_durations: bool, has_first_age: bool) -> Iterator[str]:
    """Signs that a default does not suit this log."""
    ages = np.unique(periods.start)
    if len(ages) > 1 and ages[0] == 1 and not has_first_age:
        yield "no age is below 1; if ages count from 1, give --first-age 1"
    if len(ages) > 1 and not has_durations and not np.isclose(step := np.diff(ages).min(), 1):
        yield f"the closest ages are {step:g} apart, but with no duration column each row lasts 1"


class _Log:
    """The table's cells, read column by column, and the faults met on the way."""

    def __init__(self, table: Table, columns: dict[str, str]) -> None:
        self.table, self.columns, self.chunk = table, columns, table.load()
        self.faults = dict(self.chunk.problems)
        names = self._texts(columns["item"])
        self._refuse(names == "", "item is empty")
        self.item, distinct = pd.factorize(names)
        self.ids = [name or None for name in distinct]

    def periods(self, first_age: float) -> Periods:
        age, price, units = map(self._measure, ("age", "price", "units"))
        duration = self._measure("duration") if "duration" in self.columns else np.ones(len(age))
        self._refuse(age < first_age, f"age must be at least {first_age:g}, not {{:g}}", age)
        self._refuse(duration <= 0, "duration must be above 0, not {:g}", duration)
        self._refuse(price < 0, "price must be at least 0, not {:g}", price)
        advice = "leave returns out, or take them off the sales that they undo"
        self._refuse(units < 0, f"units must be at least 0, not {{:g}}; {advice}", units)
        flags = map(self._flags, ("marked_down", "sold_out"))
        return Periods(self.item, age - first_age, age - first_age + duration, price, units, *flags)

    def field(self, name: str) -> pd.Series:
        """Each item's value of a scenario field. It need be written in only one of its rows."""
        if name == "constraints":
            cells = pd.Series(self._texts(self.columns[name])).replace("", None)
        else:
            cells = pd.Series(self._numbers(name))
            self._check_range(name, cells)
        if name == "discount":  # Logs give it row by row, with 0 until the markdown.
            return cells.where(cells > 0).groupby(self.item).median()
        advice = f"give an item one value, or all items one with --set {name}=VALUE"
        self._refuse(self._differs(cells), f"{name} differs from earlier rows; {advice}")
        return cells.groupby(self.item).first()

    def carried(self) -> pd.DataFrame:
        """The other columns that describe items, as opposed to rows."""
        own = [column for column in self.table.columns if column not in self.columns.values()]
        absent = [name for name in ITEM_FIELDS if name not in self.columns]
        carried = {}
        for column in own:
            cells = self._own_cells(column)
            varies = np.bincount(self.item, self._differs(cells)) > 0
            if varies[self.item].mean() < 0.5:
                carried[column] = cells.groupby(self.item).first().mask(varies)
                if varies.any():
                    item = shorten(self.ids[varies.argmax()])
                    self.table.warn(f"{column} is left empty where it varies, as for item {item}")
            if role := did_you_mean(column.lower(), set(ROLES) - set(self.columns), 0.8):
                self.table.warn(f"column {shorten(column)} is not used in the fit{role}")
        for remark in headers.misspellings(own, absent):
            self.table.warn(remark)
        return pd.DataFrame(carried, range(len(self.ids)))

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

    def _texts(self, column: str) -> np.ndarray:
        cells = as_text(self.chunk.cells[column].combine_chunks()).fill_null("")
        # A no-break space in one row must not make it another item.
        return cells.to_pandas().str.replace("\xa0", " ").str.strip().to_numpy(object)

    def _numbers(self, name: str) -> np.ndarray:
        values, faults = self.table.numbers(self.chunk, self.columns[name], called=name)
        self.faults = faults | self.faults
        self._refuse(np.isinf(values) & (name in ROLES), f"{name} must be a finite number")
        return values

    def _measure(self, role: str) -> np.ndarray:
        values = self._numbers(role)
        self._refuse(np.isnan(values), f"{role} is empty")
        return np.where(np.isfinite(values), values, np.nan)

    def _flags(self, role: str) -> np.ndarray:
        if role not in self.columns:
            return np.zeros(len(self.item), bool)
        spelling, typed = pd.factorize(self._texts(self.columns[role]))
        words = [unicodedata.normalize("NFKC", text).casefold() for text in typed]
        self._refuse(
            ~np.isin(words, YES + NO)[spelling],
            f"{role} must be 1 or 0, true or false, or yes or no, not {{}}",
            np.array(list(map(shorten, typed)), object)[spelling],
        )
        return np.isin(words, YES)[spelling]

    def _check_range(self, name: str, cells: pd.Series) -> None:
        """A field's rule is an interval, so values are tried from each end until one meets it."""
        values = np.unique(cells.dropna())
        for inwards in (values, values[::-1]):
            for value in inwards:
                try:
                    checked_fields({name: float(value)})
                    break
                except SellbyError as error:
                    self._refuse(cells == value, str(error))

    def _own_cells(self, column: str) -> pd.Series:
        """A column of the user's, as numbers if that loses nothing."""
        cells = self.chunk.cells[column].combine_chunks()
        if not is_text(cells.type):
            return to_frame(pa.table({column: cells}))[column]
        texts = pa.array(self._texts(column), pa.string())
        respelt = self.table.has_decimal_commas(column)
        texts = notation.with_points(texts) if respelt else texts
        values = texts.to_pandas().where(notation.filled(texts))
        is_plain = notation.matches(texts, f"{notation.BARE}|^$").all()
        is_certain = respelt or self.table.has_decimal_points(column)
        return (
            pd.to_numeric(values) if self.table.is_all_text and is_plain and is_certain else values
        )

    def _differs(self, cells: pd.Series) -> np.ndarray:
        """Which cells contradict the first that is filled for their item."""
        codes = pd.Series(pd.factorize(cells.astype(str))[0]).where(cells.notna())
        return (codes.notna() & (codes != codes.groupby(self.item).transform("first"))).to_numpy()

    def _refuse(self, bad: Any, message: str, values: np.ndarray | None = None) -> None:
        """Record a fault for the rows of a mask, with each one's value in the message's braces."""
        for at in np.flatnonzero(bad).tolist():
            self.faults.setdefault(at, message if values is None else message.format(values[at]))
