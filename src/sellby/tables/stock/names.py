"""The columns and fields that a stock list may have."""

from dataclasses import replace
from typing import SupportsFloat

from sellby.curves import CURVE_NUMBERS
from sellby.errors import SellbyError, shorten
from sellby.fields.declared import TRAITS
from sellby.fields.groups import CHARGES, LATTICE, NEUTRAL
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

ITEM_HEADERS = ("id", "item", *shop_column("item", Kind.LABEL).aliases)
PRICE_HEADERS = ("price", *shop_column("price", Kind.NUMBER).aliases)


def _on_hand_column(name: str) -> Column:
    # No remark is taken, since it may change the meaning, as in `list_price (cents)`.
    spelling = Spelling.NAME | Spelling.NAME_WITH_UNIT
    return replace(shop_column(name, Kind.NUMBER), spelling=spelling)


SCHEMA = Schema(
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
        *(replace(shop_column(name, Kind.NUMBER), may_repeat=True) for name in DATED),
        *(
            Column(name, Kind.NUMBER, Spelling.NAME | AS_A_FIELD)
            for name in NUMBERS
            if name not in ON_HAND
        ),
    ],
    suggested=(*NUMBERS, *DATED),
    renames_loosely=True,
    recognises_loosely=False,
)


def checked_stock_fields(fields: Settings) -> dict[str, object]:
    """As `checked_fields`, for fields that may also be those of `ON_HAND` and `DATED`."""
    own: dict[str, object] = {}
    scenario_fields = {}
    for key, value in fields.items():
        name = SCHEMA.exact_name(key) or ""
        if name in ON_HAND:
            own[name] = _as_number(name, value)
        elif name in DATED:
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
