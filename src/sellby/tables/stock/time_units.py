"""A stock list's times and rates, in the unit of time that its demand is counted in."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from sellby.errors import shorten
from sellby.tables import headers, measures

LENGTHS = ("age", "days_left", "max_age", "time_step", "spoilage_delay", "ramp_time")
IN_DAYS = ("lead_time", "markdown_days")
RATES = ("base_demand", "decay_rate", "holding_cost")
"""The rates that are proportional to the unit of time. The others depend on a curve's shape."""


def unit_named(text: object) -> str:
    """The unit of `measures.DAYS` that a `time_unit` is, or an empty text, as for `2 weeks`."""
    words = measures.words_of(str(text))
    return (measures.time_unit_in(words[0]) or "") if len(words) == 1 else ""


def units_named(texts: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    return np.array([unit_named(text) for text in distinct], object)[codes]


def days_in(units: np.ndarray) -> np.ndarray:
    """The length of each unit; NaN where there is none."""
    codes, distinct = pd.factorize(units)
    return np.array([measures.DAYS.get(unit, np.nan) for unit in distinct], float)[codes]


def stated_units(columns: Mapping[str, str], fixed: Collection[str]) -> dict[str, str]:
    """The unit of time of each number whose header or name gives one."""
    stated = {"days_left": "day"} if "days_left" in columns or "days_left" in fixed else {}
    for name, column in columns.items():
        # The symbol h is the holding cost, and no hour.
        unit = None if headers.exact_field(column) else measures.time_unit_in(column)
        if unit and name not in fixed:
            stated[name] = unit
    return stated


def convert(
    numbers: dict[str, np.ndarray], stated: Mapping[str, str], own: np.ndarray, wanted: np.ndarray
) -> None:
    """Put each row's numbers in its `wanted` unit, if it has one.

    own: each row's unit for the lengths of time that have no `stated` one.
    """
    own_days, wanted_days = days_in(own), days_in(wanted)
    for name in LENGTHS:
        days = measures.DAYS[stated[name]] if name in stated else own_days
        numbers[name] = numbers[name] * np.nan_to_num(days / wanted_days, nan=1.0)
    for name in stated.keys() & IN_DAYS:
        numbers[name] = numbers[name] * measures.DAYS[stated[name]]
    for name in stated.keys() & RATES:
        ratio = wanted_days / measures.DAYS[stated[name]]
        numbers[name] = numbers[name] * np.nan_to_num(ratio, nan=1.0)


def unconverted(
    columns: Mapping[str, str], stated: Mapping[str, str], wanted: Collection[str]
) -> Iterator[str]:
    """A warning for each column whose unit may not be the demand's, and is not converted to it."""
    for name, unit in stated.items():
        if name in IN_DAYS:
            continue
        called = f"column {shorten(columns[name])}" if name in columns else name
        if "" in wanted and unit != "day":
            yield (
                f"{called} is in {unit}s, but is not converted, as the demand's unit of time is "
                "not known; give it, as in --set time_unit=day"
            )
        elif name not in (*LENGTHS, *RATES) and (others := sorted({*wanted} - {"", unit})):
            yield f"{called} is not converted from {unit}s to the demand's {others[0]}s"
