"""Fields that are given for all of a table's rows."""

import re

from sellby.curves.freshness import Freshness
from sellby.errors import SellbyError
from sellby.fields.groups import NUMERIC_FIELDS
from sellby.fields.names import named_fields
from sellby.scenario import ANY_NUMBERS, example
from sellby.tables.notation import number_from_text
from sellby.types import Settings


def checked_fields(fields: Settings) -> dict[str, object]:
    """The fields, each checked alone by a scenario's rules. A bad one raises `SellbyError`."""
    # No other field of this scenario can contradict the one that is checked.
    lenient = example("example1").replace(
        **ANY_NUMBERS | {"min_discount": None}, demand=Freshness.name, markdowns=0
    )
    checked = {}
    for name, value in named_fields(fields).items():
        if name == "parameters":
            raise SellbyError("in a table, parameters are columns")
        if name in NUMERIC_FIELDS and isinstance(value, str) and re.search(r"\d", value):
            try:
                value = number_from_text(value)
            except SellbyError as error:
                raise SellbyError(f"{name}: {error}") from None
        checked[name] = getattr(lenient.replace(**{name: value}), name)
    return checked
