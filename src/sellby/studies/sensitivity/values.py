"""Which parameters to vary, and over which values: from what the analyst typed to numbers."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from sellby.curves import CURVE_NUMBERS, built_in
from sellby.errors import SellbyError, did_you_mean, shorten
from sellby.fields.groups import LATTICE, NUMERIC_FIELDS, SHARES
from sellby.fields.names import field_name
from sellby.models.demand import OwnCurve, curve
from sellby.models.expressions import resolve
from sellby.scenario import Scenario

Vary = Mapping[str, Iterable[float | str] | float | str | None] | Iterable[str] | str
"""Values by parameter, or texts such as `order_cost=100,500` and `unit_cost`."""

USUAL_CHANGES = ("-50%", "-25%", "+25%", "+50%")
MAX_STEPS = 1000


def usual_parameters(scenario: Scenario) -> list[str]:
    """Every parameter that bears on the optimum and is not 0."""
    idle = {"case_size", "dispersion", "max_change", *LATTICE}
    idle |= CURVE_NUMBERS.intersection(NUMERIC_FIELDS) - _fields_that_shape_demand(scenario)
    if scenario.markdowns is not None or scenario.markdown_count == 0:
        idle.add("discount")
    if not scenario.markdowns:
        idle |= {"min_discount", "max_discount"}
    if isinstance(own := curve(scenario.demand), OwnCurve):
        idle -= {resolve(name, NUMERIC_FIELDS) for name in own.names}
    return [name for name, value in scenario.numbers().items() if value and name not in idle]


def _fields_that_shape_demand(scenario: Scenario) -> set[str]:
    """Those of its built-in curve, less any that is only a unit or that only a markdown uses."""
    declared = built_in(scenario.demand)
    if declared is None:
        return set()
    names = {*declared.fields, *declared.optional_fields} - {*declared.scale_fields}
    return names if scenario.markdown_count else names - {"ramp_exponent"}


def values_to_try(scenario: Scenario, vary: Vary | None, grid: bool) -> dict[str, list[float]]:
    """The values by field name, in the order given. On a grid the usual ones include the base."""
    usual = (*USUAL_CHANGES[:2], "+0%", *USUAL_CHANGES[2:]) if grid else USUAL_CHANGES
    found: dict[str, list[float]] = {}
    for typed, given in _pairs(vary or usual_parameters(scenario)):
        name = _parameter(scenario, typed)
        if name in found:
            raise SellbyError(f"vary: {name} is given twice; list its values together")
        base = scenario.numbers().get(name)
        try:
            values = [v for item in _items(given, usual) for v in _values(item, name, base)]
        except SellbyError as error:
            raise SellbyError(f"vary {name}: {error}") from None
        found[name] = list(dict.fromkeys(values))
    return found


def _pairs(vary: Vary) -> Iterable[tuple[str, object]]:
    """Each parameter as it was typed, with its values, or None if it has none."""
    if isinstance(vary, Mapping):
        return vary.items()
    texts = [vary] if isinstance(vary, str) else vary
    parts = (text.partition("=") for text in texts)
    return [(name, values if equals else None) for name, equals, values in parts]


def _parameter(scenario: Scenario, typed: str) -> str:
    name = field_name(typed) or typed.strip()
    known = [*NUMERIC_FIELDS, *scenario.parameters]
    if name in known:
        return name
    if name in Scenario.model_fields:
        raise SellbyError(f"vary: {name} is not one of the product's numbers; solve once for each")
    raise SellbyError(f"vary: unknown field {shorten(typed)}{did_you_mean(name.lower(), known)}")


def _items(given: object, usual: Iterable[str]) -> list[object]:
    """One parameter's values and ranges as a list, still as they were typed."""
    if given is None:
        return list(usual)
    if isinstance(given, str):
        given = [part for part in given.split(",") if part.strip()]
    items = list(given) if isinstance(given, Iterable) else [given]
    if not items:
        raise SellbyError("no values are given")
    return items


def _values(item: object, name: str, base: float | None) -> list[float]:
    """One value, or the evenly spaced ones of `FIRST:LAST:COUNT`."""
    if not (isinstance(item, str) and ":" in item):
        return [_value(item, name, base)]
    *ends, count = item.split(":")
    if len(ends) != 2 or not re.fullmatch(r"\d{1,9}", count.strip()):
        raise SellbyError(f"a range is FIRST:LAST:COUNT, as in 100:500:9, not {shorten(item)}")
    if not 2 <= int(count) <= MAX_STEPS:
        raise SellbyError(f"a range has 2 to {MAX_STEPS} values, not {count}")
    first, last = (_value(end, name, base) for end in ends)
    return list(map(_tidy, np.linspace(first, last, int(count))))


def _value(item: object, name: str, base: float | None) -> float:
    """A signed percentage changes the base value; an unsigned one is a share."""
    text = str(item).strip().replace("−", "-")
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise SellbyError(f"{shorten(item)} is not a finite number")
    if not text.endswith("%"):
        return number
    if text[0] not in "+-":
        if name not in SHARES:
            raise SellbyError(f"for a change, write +{text} or -{text}; only a discount is a share")
        return _tidy(number / 100)
    if not base:
        state = "not set" if base is None else "0"
        raise SellbyError(f"it is {state}, so give its values, as in {name}=0.25,0.5")
    return _tidy(base * (1 + number / 100))


def _tidy(value: float) -> float:
    """The value without binary rounding error: 0.45, not 0.44999999999999996."""
    return float(f"{value:.15g}")
