"""Fields that are given for all of a table's rows."""

import re
from collections.abc import Mapping
from typing import Any

from sellby.errors import SellbyError
from sellby.scenario import ANY_NUMBERS, NUMERIC_FIELDS, example, named_fields
from sellby.tables.notation import number_from_text


def checked_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Fields for all rows, each held to a scenario's rules, so that a bad one is a wrong call."""
    lenient = example("example1").replace(
        **ANY_NUMBERS | {"min_discount": None}, demand="freshness", markdowns=0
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
