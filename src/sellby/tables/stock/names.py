"""The columns and fields that a stock list may have."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple, SupportsFloat

from sellby.curves import CURVE_NUMBERS
from sellby.errors import SellbyError, shorten
from sellby.fields.declared import TRAITS
from sellby.fields.groups import (
    CHARGES,
    DAILY_FIELDS,
    DAILY_NUMBERS,
    LATTICE,
    NEUTRAL,
    NUMERIC_FIELDS,
    SETTINGS,
)
from sellby.fields.traits import Driver
from sellby.scenario import Scenario
from sellby.tables.columns import AS_A_FIELD, Column, Kind, Spelling
from sellby.tables.fields import checked_fields
from sellby.tables.notation import number_from_text
from sellby.tables.schema import Schema
from sellby.tables.shop_names import shop_column
from sellby.types import Settings

DATED = {"expires": "days_left", "received": "age"}
"""Each date, and the number that it stands for."""

DATES = (*DATED, "arrives")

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
_OTHERS = ("max_age", "lowest_price_seen", "oldest_first")
NUMBERS = tuple(dict.fromkeys([*ON_HAND, *CURVE_FIELDS, *DEFAULTS, *LATTICE, *_OTHERS]))
"""The numbers that clearing uses. The other fields are about ordering, which is past."""

PLAN_LIMITS = (
    *("min_price", "max_price", "discount", "min_discount", "max_discount"),
    *("min_cycle", "max_cycle", "min_markdown_time", "time_step"),
    *("constraints", "objective", "model", "markdowns"),
)
"""In a fit's table these keep the plans of `batch` within the data, and do not bind the shop."""

ITEM_HEADERS = ("id", "item", *shop_column("item", Kind.LABEL).aliases)
PRICE_HEADERS = ("price", *shop_column("price", Kind.NUMBER).aliases)


def _on_hand_column(name: str) -> Column:
    # No remark is taken, since it may change the meaning, as in `list_price (cents)`.
    spelling = Spelling.NAME | Spelling.NAME_WITH_UNIT
    return replace(shop_column(name, Kind.NUMBER), spelling=spelling)


@cache
def _schema(numbers: tuple[str, ...], texts: tuple[str, ...]) -> Schema:
    return Schema(
        [
            Column(
                "id",
                Kind.LABEL,
                Spelling.FIELD | Spelling.SYNONYM,
                synonyms=("item",),
                aliases=ITEM_HEADERS,
                may_repeat=True,
            ),
            Column("demand", Kind.LABEL, Spelling.FIELD),
            Column("time_unit", Kind.LABEL, Spelling.FIELD, may_repeat=True),
            *map(_on_hand_column, ON_HAND),
            # These are declared as numbers for a formula that has such a parameter of its own.
            *(replace(shop_column(name, Kind.NUMBER), may_repeat=True) for name in DATES),
            *(
                Column(name, Kind.NUMBER, Spelling.NAME | Spelling.NAME_WITH_UNIT)
                for name in numbers
                if name in DAILY_NUMBERS
            ),
            *(
                Column(name, Kind.NUMBER, Spelling.NAME | AS_A_FIELD)
                for name in numbers
                if name not in (*ON_HAND, *DAILY_NUMBERS)
            ),
            *(Column(name, Kind.LABEL) for name in texts),
        ],
        suggested=(*numbers, *texts, *DATES),
        renames_loosely=True,
        recognises_loosely=False,
    )


class Purpose(NamedTuple):
    """What a command reads from a stock list.

    not_honoured: the fields that would change its advice, and what to do in their place.
    not_from_fit: the fields that it does not take from a fit.
    takes_deliveries: whether a row may be on its way, or name an item that has no stock.
    """

    command: str
    numbers: tuple[str, ...]
    texts: tuple[str, ...]
    not_honoured: dict[str, str]
    not_from_fit: tuple[str, ...] = ()
    takes_deliveries: bool = False

    @property
    def schema(self) -> Schema:
        return _schema(self.numbers, self.texts)


CLEARING = Purpose(
    "clear",
    NUMBERS,
    ("weekday_factors",),
    {
        "spoilage_curve": "describe the spoilage by spoilage_rate, spoilage_delay and "
        "spoilage_shape",
        "decisions": "give the value that solve chose for each as a parameter",
        "customers": "give a demand curve, and its dispersion",
    },
)

# Every field is read, so that a row can be refused for one that the daily model lacks.
ORDERING = Purpose(
    "order",
    tuple(dict.fromkeys([*NUMBERS, *NUMERIC_FIELDS, *DAILY_NUMBERS])),
    tuple(
        name
        for name in (*DAILY_FIELDS, *SETTINGS)
        if name not in (*DAILY_NUMBERS, "demand", "time_unit")
    ),
    not_honoured={},
    not_from_fit=PLAN_LIMITS,
    takes_deliveries=True,
)


def checked_stock_fields(fields: Settings) -> dict[str, object]:
    """As `checked_fields`, for fields that may also be those of `ON_HAND` and `DATES`."""
    own: dict[str, object] = {}
    scenario_fields = {}
    for key, value in fields.items():
        name = CLEARING.schema.exact_name(key) or ""
        if name in ON_HAND:
            own[name] = _as_number(name, value)
        elif name in DATES:
            own[name] = str(value)
        else:
            scenario_fields[key] = value
    return own | checked_fields(scenario_fields)


def _as_number(name: str, value: object) -> float:
    try:
        if isinstance(value, str):
            return number_from_text(value)
        if isinstance(value, SupportsFloat):
            return float(value)
    except (ValueError, TypeError):
        pass
    raise SellbyError(f"{name} must be a finite number, not {shorten(value)}")
