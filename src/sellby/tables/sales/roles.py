"""Which column of a sales log holds what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias, Unpack

import numpy as np
import pandas as pd

from sellby.curves import PAPERS_CURVE, built_in
from sellby.curves.base import Regression
from sellby.curves.elastic import Elastic
from sellby.errors import SellbyError, shorten
from sellby.fields.groups import NUMERIC_FIELDS
from sellby.tables import headers, measures
from sellby.tables.columns import AS_A_FIELD, FILLED, POSITIVE, Column, Kind, yes_or_no
from sellby.tables.dates import ORDERS
from sellby.tables.reading import ReadOptions, Source
from sellby.tables.sales import shapes
from sellby.tables.sales.content import Survey, infer_roles, is_by_the_unit
from sellby.tables.schema import Schema
from sellby.tables.shop_names import shop_column
from sellby.tables.table import Table

Sources: TypeAlias = "Source | list[Source] | tuple[Source, ...]"
"""A log, or several that are read as one."""

TIMES = ("date", "period")
DATED_AGES = ("received", "expires")
"""The roles that give an age only beside the time of the sale."""

AGES = ("age", *DATED_AGES, "days_left")
"""The first of these that a log has gives the stock's age."""

ITEM_FIELDS = (*(name for name in NUMERIC_FIELDS if name != "dispersion"), "constraints")


# Times are declared as the numbers of periods. Where they are dates, `timeline` reads them.
_ROLE_COLUMNS = (
    shop_column("item", Kind.LABEL),
    *(shop_column(name, Kind.FINITE_NUMBER, FILLED) for name in (*TIMES, *AGES)),
    shop_column("time_of_day", Kind.FINITE_NUMBER),
    shop_column("price", Kind.FINITE_NUMBER),
    shop_column("revenue", Kind.FINITE_NUMBER),
    shop_column("units", Kind.FINITE_NUMBER, FILLED),
    shop_column("duration", Kind.FINITE_NUMBER, FILLED, POSITIVE),
    shop_column("sold_out", Kind.YES_OR_NO),
    shop_column("marked_down", Kind.YES_OR_NO),
)
ROLES = tuple(column.name for column in _ROLE_COLUMNS)
"""What a column may say about a sale, as opposed to the `ITEM_FIELDS` about its item."""

SCHEMA = Schema(
    [
        *_ROLE_COLUMNS,
        *(Column(name, Kind.NUMBER, AS_A_FIELD) for name in ITEM_FIELDS if name != "constraints"),
        Column("constraints", Kind.LABEL, AS_A_FIELD),
    ]
)

_COUNTS_DOWN = {"left", "remaining", "until", "expiry", "expiration"}


@dataclass(frozen=True)
class Layout:
    """How to read a log: first as the user asks, and from `settled` as its table turns out.

    columns: the header of each role and field.
    keys: the columns that split an item into series, such as the store.
    factors: the columns of other causes of sales.
    pool: the column by which items share their estimates.
    period: `day` or `week`, the unit of time to count in.
    first_age: the age that the log gives to new stock.
    demand: the curve to fit.
    dates: `day-first`, `month-first` or `year-first`.
    date_columns: all the columns that hold dates, whether or not they have a role.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    keys: Sequence[str] = ()
    factors: Sequence[str] = ()
    pool: str | None = None
    period: str | None = None
    dates: str | None = None
    first_age: float | None = None
    demand: str | None = None
    date_columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, choices in (("period", ("day", "week")), ("dates", ORDERS)):
            value = getattr(self, name)
            if value not in (None, *choices):
                raise SellbyError(f"--{name} is {' or '.join(choices)}, not {shorten(value)}")
        if not abs(self.first_age or 0) < float("inf"):
            raise SellbyError(f"the first age must be a finite number, not {self.first_age}")
        if self.is_linear and (self.factors or self.pool):
            raise SellbyError("--factor and --pool need --demand elastic")

    @property
    def is_linear(self) -> bool:
        curve = built_in(self.demand)
        return curve is not None and curve.regression is not Regression.LOG_LINEAR

    @property
    def age_role(self) -> str | None:
        return next((role for role in AGES if role in self.columns), None)

    @property
    def time_role(self) -> str | None:
        return next((role for role in TIMES if role in self.columns), None)

    @property
    def naming_columns(self) -> list[str]:
        """The columns whose cells together name an item."""
        columns = [self.columns.get("item"), *self.keys]
        return list(dict.fromkeys(column for column in columns if column))

    def open(
        self, source: Sources, **options: Unpack[ReadOptions]
    ) -> tuple[Table, Self, list[str]]:
        """The log with a row for each sale or total, its layout then, and notes on its shape."""
        named = [*self.columns.values(), *self.keys, *self.factors, *filter(None, [self.pool])]
        sources = source if isinstance(source, list | tuple) else [source]
        if not sources:
            raise SellbyError("the list of sales logs is empty")
        tables: list[Table] = []
        notes: list[str] = []
        for each in sources:
            each = shapes.with_named_index(each) if isinstance(each, pd.DataFrame) else each
            table = SCHEMA.open(each, named, **options)
            for reshaped in (shapes.without_repeated_headers, shapes.lengthened):
                table, note = reshaped(table)
                notes += filter(None, [note])
            tables.append(table)
        table, parts = shapes.with_calendar_date(shapes.joined(tables), named)
        if parts:
            notes.append(f"columns {' and '.join(map(shorten, parts))} together give the date")
            return table, self.without("period"), notes
        return table, self, notes

    def without(self, name: str) -> Self:
        """This layout without the column of a role or field."""
        columns = {other: column for other, column in self.columns.items() if other != name}
        return replace(self, columns=columns)

    def settled(self, table: Table) -> Self:
        """This layout with the table's own columns, and with a curve. What it lacks is refused."""
        if not len(table):
            raise table.error("there are no rows of sales")
        keys = _columns_named(table, self.keys)
        factors = _columns_named(table, self.factors)
        pool = headers.column_named(table, self.pool) if self.pool else None
        asked = SCHEMA.renamed(self.columns)
        reserved = [column for column in (*keys, *factors) if SCHEMA.exact_name(column) != "item"]
        found = SCHEMA.match(table, asked, reserved)
        guessed = SCHEMA.guess(table, found, reserved)
        if "discount" not in asked and _is_a_flag(table, found.get("discount")):
            column = found.pop("discount")
            if "marked_down" not in found | guessed:
                guessed["marked_down"] = column
        survey = Survey(table, found | guessed, keys, [*factors, *filter(None, [pool])])
        infer_roles(survey)
        guessed = {role: column for role, column in survey.roles.items() if role not in found}
        for key in survey.keys[len(keys) :]:
            table.warn(f"column {shorten(key)} is taken as a key")

        columns = found | guessed
        suits_ramp = "age" in columns and not (factors or pool)
        demand = self.demand or (PAPERS_CURVE if suits_ramp else Elastic.name)
        # Of roles that say the same thing one is kept: asked for, or else matched, or else guessed.
        for alternatives in (AGES, TIMES, ("price", "revenue") if "units" in columns else ()):
            present = [r for group in (asked, found, guessed) for r in alternatives if r in group]
            for role in set(present) - set(present[:1]):
                del columns[role]
        if "date" not in columns and "period" not in columns:
            for role in DATED_AGES:
                if role not in asked:
                    columns.pop(role, None)
        for role, column in guessed.items():
            if role in columns:
                table.warn(f"column {shorten(column)} is taken as {role}")

        layout = replace(self, columns=columns, keys=survey.keys, factors=factors, pool=pool)
        layout = replace(layout, demand=demand, date_columns=survey.dates)
        layout._refuse_unusable(table, survey)
        return layout

    def _missing_roles(self, survey: Survey) -> list[str]:
        missing = []
        if not self.naming_columns:
            missing.append("item")
        if self.is_linear and not self.age_role:
            missing.append("age")
        if "price" not in self.columns and "revenue" not in self.columns:
            missing.append("price")
        has_units = "units" in self.columns or {"price", "revenue"} <= self.columns.keys()
        # A till's row may be one unit, but a price list says nothing of sales.
        if not has_units and (missing or "revenue" in self.columns or not is_by_the_unit(survey)):
            missing.append("units")
        if not self.time_role and (self.period or self.age_role in DATED_AGES):
            missing.append("date")
        return missing

    def _refuse_unusable(self, table: Table, survey: Survey) -> None:
        if missing := self._missing_roles(survey):
            other_ways = {
                "item": ", or several with --key",
                "age": ", or use --demand elastic",
                "units": ", or if it is money, --column revenue=NAME",
            }
            raise table.error(
                f"no column for {', '.join(missing)} among {shorten(', '.join(table.headers), 120)}"
                f"; if it has another name, give that with --column {missing[0]}=NAME"
                + other_ways.get(missing[0], "")
            )
        age = self.columns.get("age", "")
        if _COUNTS_DOWN.intersection(measures.words_of(age)):
            raise table.error(
                f"{shorten(age)} counts down, where age counts up; give --column "
                f"{shorten(f'days_left={age}')} instead"
            )


def _columns_named(table: Table, names: Sequence[str]) -> list[str]:
    """The columns that the user means by these headers, each once."""
    return list(dict.fromkeys(headers.column_named(table, name) for name in names))


def _is_a_flag(table: Table, column: str | None) -> bool:
    """Whether a column says only yes or no, and yes at times."""
    if column is None:
        return False
    answers = yes_or_no(table.load().column(column))
    return bool(np.isfinite(answers).all() and answers.any())
