"""A list of stock on hand, alone or joined to the table that `fit` wrote."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.scenario import CURVES, LATTICE, NEUTRAL, Scenario, field_name
from sellby.tables import fitted, headers, measures, remarks
from sellby.tables.cells import as_names
from sellby.tables.fields import checked_fields
from sellby.tables.formats import Chunk
from sellby.tables.notation import number_from_text
from sellby.tables.reading import Source, open_table

ON_HAND = ("stock", "age", "days_left", "list_price", "current_price")
CURVE_FIELDS = (
    *("demand_intercept", "price_slope", "decay_rate", "ramp_exponent", "ramp_time"),
    *("base_demand", "reference_price", "elasticity"),
)
DEFAULTS = {
    **dict.fromkeys(["holding_cost", "salvage_value"], 0.0),
    **dict.fromkeys(["time_step", "dispersion"], 1.0),
    **{name: Scenario.model_fields[name].default for name in ("ramp_exponent", "ramp_time")},
    **{n: value for n, value in NEUTRAL.items() if n.startswith(("spoil", "disp"))},
}
NUMBERS = tuple(
    dict.fromkeys([*ON_HAND, *CURVE_FIELDS, *DEFAULTS, *LATTICE, "max_age", "lowest_price_seen"])
)
"""The other fields are about ordering, which is past."""


class StockRows(NamedTuple):
    """numbers: each of `NUMBERS`, and the parameters asked for. NaN is an empty cell.
    curves: each row's own demand curve, if any.
    problems: by position, why a row cannot be used.
    """

    numbers: dict[str, np.ndarray]
    curves: np.ndarray
    problems: dict[int, str]


def _meaning(header: str) -> str | None:
    own = (name for name in NUMBERS if headers.folded(name) == headers.folded(header))
    name = headers.exact_field(header) or next(own, None)
    return name if name in (*NUMBERS, "id", "demand") else None


def _loose_meaning(header: str) -> str | None:
    names = (_meaning("".join(words)) for words, _ in measures.without_unit(header))
    name = headers.column_field(header) or next((n for n in names if n in ON_HAND), None)
    return name if name in NUMBERS else "id" if headers.folded(header) == "item" else None


def checked_stock_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    own = {name: value for key, value in fields.items() if (name := _meaning(key)) in ON_HAND}
    for name, value in own.items():
        try:
            own[name] = number_from_text(value) if isinstance(value, str) else float(value)
        except (ValueError, TypeError):
            raise SellbyError(f"{name} must be a finite number, not {shorten(value)}") from None
    return own | checked_fields({k: v for k, v in fields.items() if _meaning(k) not in ON_HAND})


class StockList:
    """It has the attributes by which `Carried` puts a table's own columns before the results."""

    def __init__(
        self,
        source: Source,
        fields: Mapping[str, Any],
        fit: "Source | None" = None,
        columns: Mapping[str, str] | None = None,
        **reading: Any,
    ) -> None:
        fields = checked_stock_fields(fields)
        self.settings = {"demand": fields["demand"]} if "demand" in fields else {}
        self.fixed = {name: value for name, value in fields.items() if name in NUMBERS}
        renamed = headers.by_meaning(columns, lambda h: _meaning(h) or _loose_meaning(h), NUMBERS)
        recognise = headers.recogniser(_meaning, renamed.values())
        self.table = table = open_table(source, recognise=recognise, **reading)
        self.field_columns = headers.find_columns(table, renamed, _meaning, _loose_meaning)
        if (column := self.field_columns.get("demand")) and (
            remarks.distinct_texts(table, column).isdisjoint(CURVES)
        ):
            del self.field_columns["demand"]
        self._is_fit = "fit_status" in table.columns
        self._fit = None if fit is None else _Fit(StockList(fit, {}, warn=table.warn), self)
        own = [column for column in table.columns if column not in self.field_columns.values()]
        given = [*self.field_columns, *self.fixed]
        misses = ((c, n) for c, n in headers.near_misses(own) if n in NUMBERS and n not in given)
        self.doubts = [headers.doubt(column, name) for column, name in misses]
        for doubt in self.doubts:
            table.warn(doubt)

    def has(self, name: str) -> bool:
        in_fit = self._fit and name in self._fit.supplies
        return bool(name in self.field_columns or name in self.fixed or in_fit)

    def use_column(self, name: str) -> None:
        if field_name(name) not in NUMBERS:
            self.field_columns[name] = headers.column_named(self.table, field_name(name) or name)

    def columns_in_use(self) -> set[str]:
        return {c for name, c in self.field_columns.items() if name not in ("id", "demand")}

    def labels(self) -> list[str]:
        chunk = self.table.load()
        keys = self._fit.keys if self._fit else [self.field_columns.get("id")]
        names = (" / ".join(key) for key in zip(*(texts(chunk, key) for key in keys), strict=True))
        return [name or f"row {row}" for name, row in zip(names, chunk.rows, strict=True)]

    def chunks(self) -> Iterator[tuple[Chunk, StockRows]]:
        return ((chunk, self.rows(chunk)) for chunk in self.table.chunks())

    def rows(self, chunk: Chunk) -> StockRows:
        count, problems = len(chunk.rows), dict(chunk.problems)
        numbers = {name: np.full(count, np.nan) for name in NUMBERS}
        for name, column in self.field_columns.items():
            if name not in ("id", "demand", *self.fixed):
                numbers[name], faults = self.table.numbers(chunk, column, called=name)
                problems = faults | problems
        curves = (
            pd.Series(texts(chunk, self.field_columns.get("demand"))).str.lower().to_numpy(object)
        )
        if self._is_fit:
            # A lift that the fit never saw is none, and today's price there is the list price.
            numbers["ramp_exponent"] = np.nan_to_num(numbers["ramp_exponent"])
            if "list_price" not in self.field_columns:
                numbers["list_price"] = numbers["current_price"]
                numbers["current_price"] = np.full(count, np.nan)
            problems |= fitted.refusals(chunk, numbers)
        rows = StockRows(numbers, curves, problems)
        rows = self._fit.added_to(rows, chunk) if self._fit else rows
        rows.numbers.update(
            {n: np.full(count, np.nan if v is None else v) for n, v in self.fixed.items()}
        )
        return rows


def texts(chunk: Chunk, column: str | None) -> np.ndarray:
    if column is None:
        return np.full(len(chunk.rows), "", object)
    return as_names(chunk.cells[column].combine_chunks()).to_numpy(object)


class _Fit:
    """A fit's table, whose rows a stock list names by the key columns, or else by `id`."""

    def __init__(self, fit: StockList, stock: StockList) -> None:
        names = fit.table.columns
        if "demand" not in names or names[0] != "id":
            raise fit.table.error("not a table that sellby fit wrote")
        keys = names[1 : names.index("demand")]
        known = {headers.folded(column): column for column in stock.table.columns}
        self.keys = [
            known.get(headers.folded(key.removeprefix(headers.INPUT_PREFIX))) for key in keys
        ]
        if self.keys.count(None) == 1 and (named := stock.field_columns.get("id")) not in self.keys:
            self.keys = [key or named for key in self.keys]
        if not (keys and all(self.keys)):
            wanted = " and ".join(keys) or "item"
            keys, self.keys = ["id"], [stock.field_columns.get("id")]
            if not all(self.keys):
                raise stock.table.error(
                    f"no column for {wanted}, by which to find each row in the fit; name it with "
                    "--column item=HEADER"
                )
        chunk = fit.table.load()
        self._rows = fit.rows(chunk)
        self._index = pd.MultiIndex.from_arrays([texts(chunk, key) for key in keys])
        if self._index.has_duplicates:
            raise fit.table.error(
                f"{shorten(self._index[self._index.duplicated()][0][0])} has two rows"
            )
        self.supplies = {*fit.field_columns, "list_price"} - {"current_price"}

    def added_to(self, rows: StockRows, chunk: Chunk) -> StockRows:
        """The list's own cells win."""
        names = pd.MultiIndex.from_arrays([texts(chunk, key) for key in self.keys])
        places, fit = self._index.get_indexer(names), self._rows
        problems = {
            at: fit.problems[place] for at, place in enumerate(places) if place in fit.problems
        }
        for at in np.flatnonzero(places < 0).tolist():
            problems[at] = f"{shorten(' / '.join(names[at]))} is not in the fit"
        for name in self.supplies & {*NUMBERS}:
            theirs = np.append(fit.numbers[name], np.nan)[places]
            rows.numbers[name] = np.where(np.isnan(rows.numbers[name]), theirs, rows.numbers[name])
        curves = np.where(rows.curves == "", np.append(fit.curves, "")[places], rows.curves)
        return StockRows(rows.numbers, curves, problems | rows.problems)
