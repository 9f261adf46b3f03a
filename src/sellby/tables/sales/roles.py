"""Which column of a sales log holds what."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from sellby.errors import SellbyError, shorten
from sellby.scenario import LINEAR_CURVES, NUMERIC_FIELDS
from sellby.tables import headers, measures
from sellby.tables.dates import ORDERS
from sellby.tables.table import Table

TIMES = ("date", "period")
AGES = ("age", "received", "expires", "days_left")
"""The first of these that a log has gives the stock's age."""

ROLES = ("item", *TIMES, *AGES, "price", "revenue", "units", "duration", "marked_down", "sold_out")
ITEM_FIELDS = (*(name for name in NUMERIC_FIELDS if name != "dispersion"), "constraints")

ALIASES = {
    "item": "product sku item_id product_id item_code product_code item_name product_name upc",
    "date": "sale_date sales_date transaction_date invoice_date order_date timestamp datetime dt",
    "period": "week month day",
    "received": "received_date date_received delivery_date delivered",
    "expires": "expiry expiry_date expiration_date best_before use_by sell_by",
    "days_left": "days_remaining days_to_expiry",
    "price": "unit_price selling_price",
    "revenue": "turnover sales_value",
    "units": "units_sold quantity qty quantity_sold",
    "sold_out": "stockout out_of_stock is_sold_out oos",
    "marked_down": "is_marked_down",
}
"""Other headers that are taken for a role, the likeliest first. The user is told."""

_COUNTS_DOWN = {"left", "remaining", "until", "expiry", "expiration"}


@dataclass(frozen=True)
class Layout:
    """How to read a log: first as the user asks, and from `settled` as its table turns out.

    columns: the header of each role and field.
    demand: the curve to fit.
    dates: `day-first` or `month-first`.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    keys: Sequence[str] = ()
    factors: Sequence[str] = ()
    pool: str | None = None
    period: str | None = None
    dates: str | None = None
    first_age: float | None = None
    demand: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("period", ("day", "week")), ("dates", ORDERS)):
            if (value := getattr(self, name)) not in (None, *choices):
                raise SellbyError(f"--{name} is {' or '.join(choices)}, not {shorten(value)}")
        if not abs(self.first_age or 0) < float("inf"):
            raise SellbyError(f"the first age must be a finite number, not {self.first_age}")
        if self.is_linear and (self.factors or self.pool):
            raise SellbyError("--factor and --pool need --demand elastic")

    @property
    def is_linear(self) -> bool:
        return self.demand in LINEAR_CURVES

    @property
    def age_role(self) -> str | None:
        return next((role for role in AGES if role in self.columns), None)

    @property
    def time_role(self) -> str | None:
        return next((role for role in TIMES if role in self.columns), None)

    @property
    def naming(self) -> list[str]:
        """The columns whose cells together name an item."""
        return list(dict.fromkeys(filter(None, [self.columns.get("item"), *self.keys])))

    def recognises(self, header: str) -> object:
        named = [*self.columns.values(), *self.keys, *self.factors]
        return headers.recogniser(_loose_meaning, named)(header) or _alias_of(header)

    def without(self, name: str) -> Self:
        return replace(self, columns={n: c for n, c in self.columns.items() if n != name})

    def settled(self, table: Table) -> Self:
        keys, factors, pools = (
            list(dict.fromkeys(headers.column_named(table, name) for name in names))
            for names in (self.keys, self.factors, [self.pool] if self.pool else [])
        )
        asked = headers.by_meaning(self.columns, _meaning, [*ROLES, *ITEM_FIELDS])
        spoken_for = [name for name in (*keys, *factors) if _meaning(name) != "item"]
        free = (
            lambda h, f=f: None if h in spoken_for else f(h) for f in (_meaning, _loose_meaning)
        )
        found = headers.find_columns(table, asked, *free)
        guessed = dict(_by_alias(table, found, spoken_for))
        columns = found | guessed

        has_age = "age" in columns and not (factors or pools)
        demand = self.demand or ("ramp" if has_age else "elastic")
        for rivals in (AGES, TIMES, ("price", "revenue")):
            chosen = [r for group in (asked, found, guessed) for r in rivals if r in group]
            columns = {r: c for r, c in columns.items() if r not in rivals or r == chosen[0]}
        if "date" not in columns and "period" not in columns:
            columns = {r: c for r, c in columns.items() if r in asked or r not in AGES[1:3]}
        for role in filter(columns.__contains__, guessed):
            table.warn(f"column {shorten(columns[role])} is taken as {role}")
        layout = replace(
            self,
            columns=columns,
            keys=keys,
            factors=factors,
            pool=next(iter(pools), None),
            demand=demand,
        )
        layout._refuse_gaps(table)
        return layout

    def _refuse_gaps(self, table: Table) -> None:
        has = {
            "item": self.naming,
            "age": self.age_role or not self.is_linear,
            "price": {"price", "revenue"} & self.columns.keys(),
            "units": "units" in self.columns,
            "date": self.time_role or not (self.period or self.age_role in AGES[1:3]),
        }
        if missing := [role for role, is_there in has.items() if not is_there]:
            others = {"item": ", or several with --key", "age": ", or use --demand elastic"}
            raise table.error(
                f"no column for {', '.join(missing)} among {shorten(', '.join(table.headers), 120)}"
                f"; if it has another name, give that with --column {missing[0]}=NAME"
                + others.get(missing[0], "")
            )
        if _COUNTS_DOWN.intersection(measures.words_of(age := self.columns.get("age", ""))):
            raise table.error(
                f"{shorten(age)} counts down, where age counts up; give --column "
                f"{shorten(f'days_left={age}')} instead"
            )
        if not len(table):
            raise table.error("there are no rows of sales")


def _meaning(header: str) -> str | None:
    """The role or field that a header names."""
    name = headers.exact_field(header)
    roles = (role for role in ROLES if headers.folded(role) == headers.folded(header))
    return name if name in ITEM_FIELDS else next(roles, None)


def _loose_meaning(header: str) -> str | None:
    """The same with a unit, or for a role with any remark in brackets."""
    names = [headers.bare(header), *("".join(words) for words, _ in measures.without_unit(header))]
    roles = (role for role in map(_meaning, names) if role in ROLES)
    name = headers.column_field(header)
    return name if name in ITEM_FIELDS else next(roles, None)


def _alias_of(header: str) -> str | None:
    name = headers.folded(headers.bare(header))
    return next((r for r, names in ALIASES.items() if name in names.replace("_", "").split()), None)


def _by_alias(
    table: Table, found: Mapping[str, str], spoken_for: list[str]
) -> Iterator[tuple[str, str]]:
    taken = {*found.values(), *spoken_for}
    spare = {headers.folded(headers.bare(c)): c for c in reversed(table.columns) if c not in taken}
    for role, names in ALIASES.items():
        known = [spare[name] for name in map(headers.folded, names.split()) if name in spare]
        if known and role not in found:
            yield role, known[0]
