"""From a name or a symbol, as the analyst typed it, to the field that it means."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

from sellby.errors import ScenarioError, did_you_mean, shorten
from sellby.fields.declared import TRAITS

Value = TypeVar("Value")

ALIASES = {alias: name for name, traits in TRAITS.items() for alias in traits.aliases}

OWN = "parameters."
"""Among a table's numbers, the prefix of a parameter that has the same name as a field."""

FOLLOWS_THE_STOCK = "set display_effect, which adds σ·stock to the rate of sales"
"""The nearest thing to a demand formula that depends on the stock."""


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name)).casefold()


_BY_FOLDED_NAME = {_folded(name): name for name in TRAITS}
_BY_FOLDED_NAME |= {_folded(alias): name for alias, name in ALIASES.items()}


def field_name(text: str) -> str | None:
    """The field that a name or symbol means. Case matters only between `a` and `A`."""
    return ALIASES.get(text.strip()) or _BY_FOLDED_NAME.get(_folded(text))


def own_key(name: str) -> str:
    """The key of one of the analyst's parameters among a table's numbers."""
    return OWN + name if field_name(name) else name


def named_fields(fields: Mapping[str, Value]) -> dict[str, Value]:
    """The same values under the fields' own names; unknown and repeated names are refused."""
    spelt: dict[str, str] = {}
    for key in fields:
        name = key if key in TRAITS else field_name(key)
        if name is None:
            hint = did_you_mean(key.lower(), [*TRAITS, "lambda", "alpha", "beta"])
            hint = hint or "; a number of your own goes under parameters"
            raise ScenarioError(f"unknown field {shorten(key)}{hint}")
        if name in spelt:
            raise ScenarioError(f"{name} is given twice, as {spelt[name]!r} and {key!r}")
        spelt[name] = key
    return {name: fields[key] for name, key in spelt.items()}
