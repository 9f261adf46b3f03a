"""From a value, as the analyst typed it, to what the field holds; and why one is refused."""

import math
import operator
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

import numpy as np
from pydantic_core import ErrorDetails

from sellby.errors import ScenarioError, shorten
from sellby.fields import daily
from sellby.fields.decisions import read_decisions, spelt_decisions
from sellby.fields.declared import DeclaredFields
from sellby.fields.groups import DAILY_NUMBERS, MONEY, NUMERIC_FIELDS, SHARES, WORDS
from sellby.types import Settings

_BREAKS = {"gt": operator.le, "ge": operator.lt, "lt": operator.ge, "le": operator.gt}
_TIERS_ADVICE = 'quantity_discounts is a unit cost for each quantity, as in "400: 0.72; 800: 0.68"'


def read_value(name: str, value: object) -> object:
    """The value in the form that the field takes, before it is checked. `None` means not set."""
    if value is None or (isinstance(value, str) and not value.strip()):
        return None
    if name in ("id", "demand", "spoilage_curve") and isinstance(value, int | float):
        return str(value)
    if name == "decisions":
        return spelt_decisions(read_decisions(value)) or None
    if name in (*WORDS, "backlog_curve") and isinstance(value, str):
        words = " ".join("".join(filter(str.isprintable, value)).split())
        return (words.lower() if name == "backlog_curve" else words) or None
    if name == "objective" and isinstance(value, str):
        is_default = re.fullmatch(r"\s*(?i:max(imi[sz]e)?)[\s:]+(profit_rate|TP)\s*", value)
        return None if is_default else value.strip()
    if name == "quantity_discounts":
        return _read_tiers(value)
    if name == "delivery_days":
        return daily.spelt_weekdays(daily.read_delivery_days(value))
    if name == "weekday_factors":
        return daily.read_weekday_factors(value)
    if name == "customers":
        return daily.read_customers(value)
    if name == "constraints" and isinstance(value, str):
        return tuple(part.strip() for part in re.split(r"[;\n]", value) if part.strip())
    if name == "constraints" and isinstance(value, Mapping):
        return tuple(f"{label}: {text}" for label, text in value.items())
    if name in (*NUMERIC_FIELDS, *DAILY_NUMBERS, "markdowns") and isinstance(value, bool):
        raise ScenarioError(f"{name} must be a number, not {value}")
    if name in (*NUMERIC_FIELDS, *DAILY_NUMBERS) and isinstance(value, str):
        value = value.strip()
        if percent := re.fullmatch(r"([-+]?\d*\.?\d+)\s*%", value):
            return float(Decimal(percent[1]) / 100)
    if name in ("max_cycle", "max_price", "max_quantity") and value in (math.inf, "inf"):
        return None
    return value


def _read_tiers(value: object) -> dict[float, float] | None:
    """From a mapping, from pairs, or from text such as `400: 0.72; 800: 0.68`."""
    try:
        tiers = sorted((float(least), float(cost)) for least, cost in _pairs_in(value))
    except (TypeError, ValueError):
        raise ScenarioError(f"{_TIERS_ADVICE}, not {shorten(value)}") from None
    if not all(0 < least < math.inf and 0 <= cost < math.inf for least, cost in tiers):
        raise ScenarioError(f"{_TIERS_ADVICE}: quantities above 0, and costs of at least 0")
    if len(dict(tiers)) < len(tiers):
        raise ScenarioError(f"{_TIERS_ADVICE}; {shorten(value)} gives a quantity twice")
    return dict(tiers) or None


def _pairs_in(value: object) -> Iterable[Iterable[str | float]]:
    if isinstance(value, str):
        # A comma before three digits may group thousands, and is refused; others are decimal.
        text = re.sub(r"(?<=\d),(?=(\d{1,2}|\d{4,})(?![\d.]|\s*:))|(?<=\b0),", ".", value)
        parts = re.split(r'[;\n]|,(?=[\s"])', text.strip(" {}"))
        return [part.replace('"', "").split(":") for part in parts if part.strip()]
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, Iterable):
        return value
    raise TypeError(value)


def spelt_tiers(tiers: Mapping[float, float]) -> str:
    return "; ".join(f"{least:.15g}: {cost:.15g}" for least, cost in tiers.items())


def money_in_percent(fields: Settings) -> dict[str, str]:
    """The amounts of money that were typed with a percent sign."""
    typed = ((name, fields.get(name)) for name in MONEY)
    return {name: text for name, text in typed if isinstance(text, str) and "%" in text}


def percent_warnings(fields: Settings) -> list[str]:
    typed = money_in_percent(fields).items()
    return [f"{name} = {shorten(text)} {read_as_money(name)}" for name, text in typed]


def read_as_money(field: str) -> str:
    return f"is read as {MONEY[field]}, and not as a percentage of any cost or price"


def broken_rules(name: str, values: np.ndarray) -> np.ndarray:
    """Which of the numbers the field would refuse. NaN is an empty cell, and is not refused."""
    broken = abs(values) == math.inf
    for bound in DeclaredFields.model_fields[name].metadata:
        for rule, breaks in _BREAKS.items():
            if hasattr(bound, rule):
                broken |= breaks(values, getattr(bound, rule))
    return broken


def explain(error: ErrorDetails) -> str:
    """One of pydantic's errors, in the analyst's terms."""
    name, value, bounds = error["loc"][0], error["input"], error.get("ctx", {})
    if name == "parameters":
        name = ".".join(map(str, error["loc"]))
    rules = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
    for rule, words in rules.items():
        if rule not in bounds:
            continue
        number = float(value)
        if name == "elasticity":
            return f"elasticity must be at least 0: for {number:g}, write {-number:g}"
        message = f"{name} must be {words} {bounds[rule]:g}, not {number:g}"
        if name in SHARES and 1 <= number < 100:
            message += f" (for {number:g} percent write {number:g}% or {number / 100:g})"
        return message
    if error["type"].startswith(("float", "finite")):
        return f"{name} must be a finite number, not {shorten(value)}"
    if name in DAILY_NUMBERS and error["type"].startswith("int"):
        return f"{name} must be a whole number of days, not {shorten(value)}"
    return f"{name}: {error['msg'].removeprefix('Input ')}, not {shorten(value)}"
