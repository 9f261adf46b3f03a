"""Read a stock list's rows, with what its fit and its dates add to them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, UnsupportedError, shorten
from sellby.fields.names import field_name
from sellby.tables import fitted, headers, remarks
from sellby.tables.columns import Kind
from sellby.tables.formats import Chunk
from sellby.tables.reading import ReadOptions, Source
from sellby.tables.shop_names import folded_item
from sellby.tables.stock import layout, time_units, unused
from sellby.tables.stock.join import JoinedFit
from sellby.tables.stock.names import (
    CLEARING,
    DATED,
    DATES,
    ITEM_HEADERS,
    Purpose,
    checked_stock_fields,
)
from sellby.tables.stock.rows import StockRows, labels_in
from sellby.tables.stock.shelf_dates import LONGEST_LIKELY_LIFE, Calendar, ShelfDates
from sellby.types import Settings


class StockList:
    """A table with a product's stock in each row.

    `settings`, `fixed` and `field_columns` are as in `ScenarioTable`, so that `Carried` takes both.
    doubts: those of the warnings of `warn_of_columns` that belong in each row's message.
    """

    def __init__(
        self,
        source: Source,
        fields: Settings,
        fit: "Source | None" = None,
        columns: Mapping[str, str] | None = None,
        calendar: Calendar | None = None,
        purpose: Purpose = CLEARING,
        **options: Unpack[ReadOptions],
    ) -> None:
        fields = checked_stock_fields(fields)
        self.purpose = purpose
        self.settings = {n: v for n, v in fields.items() if n in ("demand", *purpose.texts)}
        self.fixed = {n: v for n, v in fields.items() if n in (*purpose.numbers, *DATES)}
        self.doubts: list[str] = []
        self._time_unit = fields.get("time_unit")
        self.calendar = calendar or Calendar.of()
        renamed = purpose.schema.renamed(columns)
        self.table = table = purpose.schema.open(source, renamed.values(), **options)
        self._refuse_what_is_not_honoured(fields)
        self._is_fit = "fit_status" in table.columns

        found, guessed = layout.find_columns(
            table, purpose.schema, renamed, self.fixed, self.calendar, has_fit=fit is not None
        )
        is_the_users = (
            "arrives" in found and "arrives" not in renamed and not purpose.takes_deliveries
        )
        if is_the_users and layout.holds_no_date(table, found["arrives"], self.calendar):
            del found["arrives"]
        self.field_columns = {name: column for name, column in found.items() if name not in DATES}
        self._fit = None
        if fit is not None:
            self._fit = self._joined(fit, is_item_named="id" in renamed)
            if guessed.get("id") not in self._fit.keys:
                guessed.pop("id", None)
        self._dates = self._shelf_dates({name: found[name] for name in DATES if name in found})
        self._stated = time_units.stated_units(self._number_columns(), self.fixed)
        for name, column in guessed.items():
            table.warn(layout.guess_warning(name, column))

    def _refuse_what_is_not_honoured(self, fields: Settings) -> None:
        for name, instead in self.purpose.not_honoured.items():
            refusal = f"{self.purpose.command} cannot honour {name}"
            if fields.get(name):
                raise UnsupportedError(f"{refusal}; {instead}")
            for column in self.table.columns:
                if headers.exact_field(column) == name and remarks.distinct_texts(
                    self.table, column
                ):
                    self.table.warn(f"column {column!r} is not used: {refusal}")

    def _joined(self, source: Source, is_item_named: bool) -> JoinedFit:
        fit = StockList(
            source, {}, calendar=self.calendar, purpose=self.purpose, warn=self.table.warn
        )
        for doubt in unused.doubts_about(
            fit._unused_columns(), {*fit.field_columns, "list_price"}, CLEARING
        ):
            fit.table.warn(doubt)
        items = [self.field_columns["id"]] if "id" in self.field_columns else []
        if not is_item_named:
            items += layout.headed(self.table.columns, ITEM_HEADERS)
        supplies = {*fit.field_columns, "list_price"} - {
            "current_price",
            *self.purpose.not_from_fit,
        }
        return JoinedFit(fit.table, fit.rows(fit.table.load()), supplies, self.table, items)

    def _shelf_dates(self, columns: dict[str, str]) -> ShelfDates:
        columns = {name: column for name, column in columns.items() if name not in self.fixed}
        try:
            return ShelfDates(self.table, self.calendar, columns, self.fixed)
        except SellbyError as error:
            # Dates in a doubtful order do not stop a list that can do without them.
            if not (self.has("days_left") or (self.has("age") and self.has("max_age"))):
                raise
            dates = ShelfDates(self.table, self.calendar, {}, self.fixed)
            self.table.warn(str(error))
            return dates

    def has(self, name: str) -> bool:
        """Whether a field comes from a column, from a value for all rows or from the fit."""
        if name in self.field_columns or name in self.fixed:
            return True
        return self._fit is not None and name in self._fit.supplies

    def dated_numbers(self) -> list[str]:
        """The numbers that follow from dates."""
        return [DATED[name] for name in self._dates.names if name in DATED]

    def use_column(self, name: str) -> None:
        """Add a column that a formula names to `StockRows.numbers`."""
        if field_name(name) not in self.purpose.numbers:
            self.field_columns[name] = headers.column_named(self.table, field_name(name) or name)

    def columns_in_use(self) -> set[str]:
        """The columns that are read as numbers."""
        return set(self._number_columns().values())

    def warn_of_columns(self) -> None:
        """Warn of each column that may not be read as it was meant. Call `use_column` first."""
        spare = self._unused_columns()
        given = {*self.field_columns, *self.fixed, *self.settings}
        self.doubts = list(unused.doubts_about(spare, given, self.purpose))
        dated = [c for c in spare if layout.holds_dates(self.table, c, self.calendar)]
        for warning in (*self.doubts, *map(unused.dates_warning, dated), *self._unit_warnings()):
            self.table.warn(warning)

    def _unit_warnings(self) -> Iterator[str]:
        own = {unit for chunk in self.table.chunks() for unit in self._own_units(chunk)}
        of_fit = set(self._fit.rows.time_units) if self._fit else {""}
        wanted = (of_fit - {""}) | own if "" in of_fit else of_fit
        yield from time_units.unconverted(self.field_columns, self._stated, wanted)
        if self._fit and "" in wanted and (self._dates.names or "day" in self._stated.values()):
            yield "the fit has no unit of time, so days are assumed; --set time_unit=week overrules"
        if "" in own and (longer := sorted(of_fit - {"", "day"})):
            for name in ("age", "max_age"):
                if name in self.field_columns and name not in self._stated:
                    yield (
                        f"column {shorten(self.field_columns[name])} is read in {longer[0]}s, as "
                        f"the fit counts; if it is in days, call it '{name} (days)'"
                    )

    def spare_columns(self) -> list[str]:
        """The unused columns that are no store, and of which there is no other warning."""
        told = " ".join(self.doubts)
        spare = [] if self._is_fit else self._unused_columns()
        return [c for c in spare if not unused.is_known_key(c) and repr(c) not in told]

    def _unused_columns(self) -> list[str]:
        used = {*self.field_columns.values(), *self._dates.columns.values(), *self.item_columns}
        return [c for c in unused.without_results(self.table.columns) if c not in used]

    @property
    def item_columns(self) -> list[str]:
        """The columns whose cells together name a row's product."""
        if self._fit:
            return list(self._fit.keys)
        return [self.field_columns["id"]] if "id" in self.field_columns else []

    def other_keys(self) -> list[str]:
        """The other columns that may tell apart rows of one product, as a store does."""
        spare = self._unused_columns()
        synonyms = layout.headed(spare, ITEM_HEADERS) if self._fit else []
        return [
            column
            for column in filter(unused.may_be_key, spare)
            if column not in synonyms and not layout.holds_dates(self.table, column, self.calendar)
        ]

    def items(self, chunk: Chunk) -> pd.Series:
        """For each row a value that only the rows of its product share; NaN if it names none."""
        if self._fit:
            places = pd.Series(self._fit.find(chunk).places, dtype=float)
            return places.where(places >= 0)
        names = labels_in(chunk, self.field_columns.get("id"))
        return pd.Series([folded_item(name) or None for name in names], dtype=object)

    def unlisted_items(self) -> list[str]:
        """The items that were fitted and on sale, and are in no row."""
        if not self._fit:
            return []
        fit, listed = self._fit.rows, self._fit.find(self.table.load()).places.tolist()
        passed_over = {*listed, *fit.problems, *fit.notes}
        return [name for place, name in enumerate(self._fit.labels()) if place not in passed_over]

    def labels(self, keys: Sequence[str] = ()) -> list[str]:
        """What to call each row: the cells that name its product, or else its number."""
        chunk = self.table.load()
        parts = [labels_in(chunk, key) for key in (*self.item_columns, *keys)]
        parts = parts or [labels_in(chunk, None)]
        names = [" / ".join(key) for key in zip(*parts, strict=True)]
        return [name or f"row {row}" for name, row in zip(names, chunk.rows, strict=True)]

    def chunks(self) -> Iterator[tuple[Chunk, StockRows]]:
        for chunk in self.table.chunks():
            yield chunk, self.rows(chunk)

    def rows(self, chunk: Chunk) -> StockRows:
        rows = self._as_typed(chunk)
        own_units = rows.time_units
        lacks_max_age = np.isnan(rows.numbers["max_age"])
        found = self._fit.find(chunk) if self._fit else None
        if self._fit and found:
            of_fit = self._fit.time_units(found)
            rows.time_units = np.where(of_fit == "", own_units, of_fit)
        time_units.convert(rows.numbers, self._stated, own_units, rows.time_units)
        # A value for all rows overrides the fit, even if it is an empty one.
        fixed = {name: rows.numbers[name] for name in self.fixed if name not in DATES}
        if self._fit and found:
            self._fit.add_to(rows, found)
        rows.numbers |= fixed
        for name in self.settings.keys() & self.purpose.texts:
            rows.texts[name] = np.empty(len(chunk.rows), object)
            rows.texts[name].fill(self.settings[name])
        self._dates.add_to(rows, chunk, self.purpose.takes_deliveries)
        _allow_fresher_stock(rows, lacks_max_age)
        return rows

    def _as_typed(self, chunk: Chunk) -> StockRows:
        """The rows with only what the list itself says, in its own units."""
        count = len(chunk.rows)
        numbers = {name: np.full(count, np.nan) for name in self.purpose.numbers}
        curves = labels_in(chunk, self.field_columns.get("demand"))
        curves = np.array([name.lower() for name in curves], object)
        texts = {
            name: np.array([text or None for text in chunk.texts(self.field_columns[name])], object)
            for name in self.purpose.texts
            if name in self.field_columns
        }
        units, due = self._own_units(chunk), np.zeros(count)
        rows = StockRows(numbers, texts, due, curves, units, dict(chunk.problems))
        for name, column in self._number_columns().items():
            if name not in self.fixed:
                declared = self.purpose.schema.column(name)
                numbers[name], faults = declared.read(self.table, chunk, column)
                rows.problems = faults | rows.problems
        if self._is_fit:
            self._read_as_fit(rows, chunk)
        for name, value in self.fixed.items():
            if name not in DATES:
                numbers[name] = np.full(count, np.nan if value is None else value, float)
        is_past = numbers["days_left"] <= 0
        if self.purpose.takes_deliveries:
            is_past &= numbers["stock"] != 0
        for at in np.flatnonzero(is_past).tolist():
            problem = f"it is past its date: days_left is {numbers['days_left'][at]:g}"
            if numbers["days_left"][at] == 0 and self._stated.get("days_left") == "day":
                problem += "; today counts as 1, so give 1 for stock on its last day of sale"
            rows.problems.setdefault(at, problem)
        return rows

    def _read_as_fit(self, rows: StockRows, chunk: Chunk) -> None:
        numbers = rows.numbers
        for name in self.purpose.not_from_fit:
            rows.texts.pop(name, None)
            if name in numbers:
                numbers[name] = np.full(len(chunk.rows), np.nan)
        # A lift that the fit never saw is taken as 0, and its current price is the list price.
        numbers["ramp_exponent"] = np.nan_to_num(numbers["ramp_exponent"])
        if "list_price" not in self.field_columns:
            numbers["list_price"] = numbers["current_price"]
            numbers["current_price"] = np.full(len(chunk.rows), np.nan)
        rows.problems |= fitted.refusals(chunk, numbers)
        if "price_evidence" in self.table.columns:
            for at in np.flatnonzero(labels_in(chunk, "price_evidence") == "not on sale").tolist():
                rows.note(at, "it was not on sale at the end of the log: its demand is out of date")

    def time_units_of(self, rows: StockRows) -> np.ndarray:
        """For all rows, the unit that they count in, or else any `time_unit` that is none known."""
        typed = labels_in(self.table.load(), self.field_columns.get("time_unit"))
        pairs = zip(rows.time_units, typed, strict=True)
        return np.array([unit or self._time_unit or text or None for unit, text in pairs], object)

    def _own_units(self, chunk: Chunk) -> np.ndarray:
        """Each row's `time_unit`, or else the unit in a header such as `base_demand per week`."""
        if self._time_unit:
            return np.full(len(chunk.rows), time_units.unit_named(self._time_unit), object)
        units = time_units.units_named(labels_in(chunk, self.field_columns.get("time_unit")))
        if not self._fit:
            stated = self._stated.get("base_demand") or self._stated.get("demand_intercept")
            units[units == ""] = stated or ""
        return units

    def _number_columns(self) -> dict[str, str]:
        return {
            name: column
            for name, column in self.field_columns.items()
            if self.purpose.schema.column(name).kind is Kind.NUMBER
        }


def _allow_fresher_stock(rows: StockRows, is_life_fitted: np.ndarray) -> None:
    """Stock with a little more time left than any that the fit saw is new."""
    numbers = rows.numbers
    left, life = numbers["days_left"], numbers["max_age"]
    is_fresher = (left > life) & (left <= LONGEST_LIKELY_LIFE * life)
    is_new = is_fresher & is_life_fitted & np.isnan(numbers["age"])
    numbers["age"] = np.where(is_new, 0.0, numbers["age"])
    for at in np.flatnonzero(is_new & ~np.isclose(left, life)).tolist():
        rows.note(at, "it has more time left than the fit's max_age, and is taken as new")
