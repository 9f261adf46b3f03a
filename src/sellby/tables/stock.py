"""A list of stock on hand, alone or joined to the table that `fit` wrote."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, SupportsFloat, Unpack

import numpy as np
import pandas as pd

from sellby.curves import CURVE_NUMBERS, CURVES
from sellby.errors import SellbyError, UnsupportedError, shorten
from sellby.fields.declared import TRAITS
from sellby.fields.groups import CHARGES, LATTICE, NEUTRAL
from sellby.fields.names import field_name
from sellby.fields.traits import Driver
from sellby.scenario import Scenario
from sellby.tables import fitted, headers, remarks
from sellby.tables.cells import as_names
from sellby.tables.columns import AS_A_FIELD, Column, Kind, Spelling
from sellby.tables.fields import checked_fields
from sellby.tables.formats import Chunk
from sellby.tables.near_misses import near_miss_warning, near_misses
from sellby.tables.notation import number_from_text
from sellby.tables.reading import ReadOptions, Source
from sellby.tables.schema import Schema
from sellby.types import Settings

ON_HAND = ("stock", "age", "days_left", "list_price", "current_price")
CURVE_FIELDS = tuple(name for name in TRAITS if name in CURVE_NUMBERS)
_ON_THE_SHELF = (Driver.UNITS_SOLD, Driver.STOCK_TIME, Driver.UNITS_SPOILED, Driver.UNITS_LEFT)
DEFAULTS = {
    **{name: 0.0 for name, charge in CHARGES.items() if charge.per in _ON_THE_SHELF},
    **dict.fromkeys(["time_step", "dispersion"], 1.0),
    **{name: Scenario.model_fields[name].default for name in ("ramp_exponent", "ramp_time")},
    **{
        name: NEUTRAL[name]
        for name in ("spoilage_rate", "spoilage_delay", "spoilage_shape", "display_effect")
    },
}
NUMBERS = tuple(
    dict.fromkeys([*ON_HAND, *CURVE_FIELDS, *DEFAULTS, *LATTICE, "max_age", "lowest_price_seen"])
)
"""The numbers that clearing uses. The other fields are about ordering, which is past."""

NOT_HONOURED = {
    "spoilage_curve": "describe the spoilage by spoilage_rate, spoilage_delay and spoilage_shape",
    "decisions": "give the value that solve chose for each as a parameter",
}
"""The fields that would change what clearing advises, and what to do in their place."""

SCHEMA = Schema(
    [
        Column(
            "id", Kind.LABEL, Spelling.FIELD | Spelling.SYNONYM, synonyms=("item",), may_repeat=True
        ),
        Column("demand", Kind.LABEL, Spelling.FIELD),
        *(Column(name, Kind.NUMBER, Spelling.NAME | Spelling.NAME_WITH_UNIT) for name in ON_HAND),
        *(
            Column(name, Kind.NUMBER, Spelling.NAME | AS_A_FIELD)
            for name in NUMBERS
            if name not in ON_HAND
        ),
    ],
    suggested=NUMBERS,
    renames_loosely=True,
    recognises_loosely=False,
)


class StockRows(NamedTuple):
    """Consecutive rows of a stock list.

    numbers: each of `NUMBERS`, and the parameters asked for. NaN is an empty cell.
    curves: each row's own demand curve, or an empty text.
    problems: by position, why a row cannot be used.
    """

    numbers: dict[str, np.ndarray]
    curves: np.ndarray
    problems: dict[int, str]


def checked_stock_fields(fields: Settings) -> dict[str, object]:
    """As `checked_fields`, for fields that may also be those of `ON_HAND`."""
    on_hand = {}
    scenario_fields = {}
    for key, value in fields.items():
        name = SCHEMA.exact_name(key)
        if name and name in ON_HAND:
            on_hand[name] = value
        else:
            scenario_fields[key] = value
    numbers = {name: _as_number(name, value) for name, value in on_hand.items()}
    return numbers | checked_fields(scenario_fields)


def _as_number(name: str, value: object) -> float:
    try:
        if isinstance(value, str):
            return number_from_text(value)
        if isinstance(value, SupportsFloat):
            return float(value)
    except (ValueError, TypeError):
        pass
    raise SellbyError(f"{name} must be a finite number, not {shorten(value)}")


class StockList:
    """A table with a product's stock in each row.

    `settings`, `fixed` and `field_columns` are as in `ScenarioTable`, so that `Carried` takes both.
    doubts: the warnings that were given about columns that are not used.
    """

    def __init__(
        self,
        source: Source,
        fields: Settings,
        fit: "Source | None" = None,
        columns: Mapping[str, str] | None = None,
        **options: Unpack[ReadOptions],
    ) -> None:
        fields = checked_stock_fields(fields)
        self.settings = {"demand": fields["demand"]} if "demand" in fields else {}
        self.fixed = {name: value for name, value in fields.items() if name in NUMBERS}
        renamed = SCHEMA.renamed(columns)
        self.table = table = SCHEMA.open(source, renamed.values(), **options)
        self.field_columns = SCHEMA.match(table, renamed)
        demand_column = self.field_columns.get("demand")
        if demand_column and remarks.distinct_texts(table, demand_column).isdisjoint(CURVES):
            del self.field_columns["demand"]
        self._refuse_what_is_not_honoured(fields)
        self._is_fit = "fit_status" in table.columns
        self._fit = None if fit is None else _JoinedFit(StockList(fit, {}, warn=table.warn), self)

        unused = [column for column in table.columns if column not in self.field_columns.values()]
        self.doubts = [
            near_miss_warning(column, name)
            for column, name in near_misses(unused)
            if name in NUMBERS and name not in self.field_columns and name not in self.fixed
        ]
        for doubt in self.doubts:
            table.warn(doubt)

    def _refuse_what_is_not_honoured(self, fields: Settings) -> None:
        for name, instead in NOT_HONOURED.items():
            if fields.get(name):
                raise UnsupportedError(f"clear cannot honour {name}; {instead}")
            for column in self.table.columns:
                if field_name(column) == name and remarks.distinct_texts(self.table, column):
                    self.table.warn(f"column {column!r} is not used: clear cannot honour {name}")

    def has(self, name: str) -> bool:
        """Whether a field comes from a column, from a value for all rows or from the fit."""
        if name in self.field_columns or name in self.fixed:
            return True
        return self._fit is not None and name in self._fit.supplies

    def use_column(self, name: str) -> None:
        """Add a column that a formula names to `StockRows.numbers`."""
        if field_name(name) not in NUMBERS:
            self.field_columns[name] = headers.column_named(self.table, field_name(name) or name)

    def columns_in_use(self) -> set[str]:
        """The columns that are read as numbers."""
        return set(self._number_columns().values())

    def labels(self) -> list[str]:
        """What to call each row: the cells that name its product, or else its number."""
        chunk = self.table.load()
        keys = self._fit.keys if self._fit else [self.field_columns.get("id")]
        parts = [_labels(chunk, key) for key in keys]
        names = [" / ".join(key) for key in zip(*parts, strict=True)]
        return [name or f"row {row}" for name, row in zip(names, chunk.rows, strict=True)]

    def chunks(self) -> Iterator[tuple[Chunk, StockRows]]:
        for chunk in self.table.chunks():
            yield chunk, self.rows(chunk)

    def rows(self, chunk: Chunk) -> StockRows:
        count = len(chunk.rows)
        problems = dict(chunk.problems)
        numbers = {name: np.full(count, np.nan) for name in NUMBERS}
        for name, column in self._number_columns().items():
            if name not in self.fixed:
                numbers[name], faults = SCHEMA.column(name).read(self.table, chunk, column)
                problems = faults | problems
        if self._is_fit:
            # A lift that the fit never saw is taken as 0, and its current price is the list price.
            numbers["ramp_exponent"] = np.nan_to_num(numbers["ramp_exponent"])
            if "list_price" not in self.field_columns:
                numbers["list_price"] = numbers["current_price"]
                numbers["current_price"] = np.full(count, np.nan)
            problems |= fitted.refusals(chunk, numbers)
        rows = StockRows(numbers, self._curves(chunk), problems)
        if self._fit:
            rows = self._fit.added_to(rows, chunk)
        for name, value in self.fixed.items():
            rows.numbers[name] = np.full(count, np.nan if value is None else value)
        return rows

    def _number_columns(self) -> dict[str, str]:
        return {
            name: column
            for name, column in self.field_columns.items()
            if SCHEMA.column(name).kind is Kind.NUMBER
        }

    def _curves(self, chunk: Chunk) -> np.ndarray:
        if "demand" not in self.field_columns:
            return np.full(len(chunk.rows), "", object)
        names = SCHEMA.column("demand").read(self.table, chunk, self.field_columns["demand"]).values
        return np.array([name.lower() for name in names], object)


def _labels(chunk: Chunk, column: str | None) -> np.ndarray:
    if column is None:
        return np.full(len(chunk.rows), "", object)
    return as_names(chunk.column(column)).to_numpy(object)


class _JoinedFit:
    """A fit's table, whose rows a stock list names by the key columns, or else by `id`.

    keys: the stock list's columns that name a row of the fit.
    supplies: the fields that the fit gives.
    """

    def __init__(self, fit: StockList, stock: StockList) -> None:
        fit_keys, self.keys = _join_columns(fit, stock)
        chunk = fit.table.load()
        self._rows = fit.rows(chunk)
        self._index = pd.MultiIndex.from_arrays([_labels(chunk, key) for key in fit_keys])
        if self._index.has_duplicates:
            repeated = self._index[self._index.duplicated()][0]
            raise fit.table.error(f"{shorten(repeated[0])} has two rows")
        self.supplies = {*fit.field_columns, "list_price"} - {"current_price"}

    def added_to(self, rows: StockRows, chunk: Chunk) -> StockRows:
        """The rows with their empty cells filled from the fit."""
        fit = self._rows
        names = pd.MultiIndex.from_arrays([_labels(chunk, key) for key in self.keys])
        places = self._index.get_indexer(names)
        problems = {
            at: fit.problems[place] for at, place in enumerate(places) if place in fit.problems
        }
        for at in np.flatnonzero(places < 0).tolist():
            problems[at] = f"{shorten(' / '.join(names[at]))} is not in the fit"
        # A row that is not in the fit has the place -1, and so gets the empty cell appended here.
        for name in self.supplies.intersection(NUMBERS):
            own, from_fit = rows.numbers[name], np.append(fit.numbers[name], np.nan)[places]
            rows.numbers[name] = np.where(np.isnan(own), from_fit, own)
        curves = np.where(rows.curves == "", np.append(fit.curves, "")[places], rows.curves)
        return StockRows(rows.numbers, curves, problems | rows.problems)


def _join_columns(fit: StockList, stock: StockList) -> tuple[list[str], list[str | None]]:
    """The fit's columns that name a row, and the stock list's column for each."""
    columns = fit.table.columns
    if "demand" not in columns or columns[0] != "id":
        raise fit.table.error("not a table that sellby fit wrote")
    fit_keys = columns[1 : columns.index("demand")]
    stock_id = stock.field_columns.get("id")
    known = {headers.folded(column): column for column in stock.table.columns}
    keys = [known.get(headers.folded(key.removeprefix(headers.INPUT_PREFIX))) for key in fit_keys]
    if keys.count(None) == 1 and stock_id not in keys:
        keys[keys.index(None)] = stock_id
    if fit_keys and all(keys):
        return fit_keys, keys
    if not stock_id:
        wanted = " and ".join(fit_keys) or "item"
        raise stock.table.error(
            f"no column for {wanted}, by which to find each row in the fit; name it with "
            "--column item=HEADER"
        )
    return ["id"], [stock_id]
