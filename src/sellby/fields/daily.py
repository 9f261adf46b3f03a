"""The fields of daily orders that are lists, from the text in which they are typed."""

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from sellby.errors import ScenarioError, shorten

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def read_weekday(text: object, field: str) -> int:
    """From a day's English name, or two or more of its first letters. Monday is 0."""
    start = str(text).strip(" .").capitalize()
    for number, name in enumerate(WEEKDAYS):
        if len(start) >= 2 and name.startswith(start):
            return number
    raise ScenarioError(f"{field} takes weekdays such as Mon, not {shorten(text)}")


def read_delivery_days(value: object) -> list[int]:
    """From text such as `Mon, Wed, Fri` or `Mon-Sat`, or from a list of names."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        value = ",".join(map(str, value))
    text = re.sub(r"\s*[-–]\s*", "-", str(value).strip())
    if text.lower() in ("daily", "every day"):
        return list(range(7))
    days = set()
    for part in re.findall(r"""[^\s,;/\[\]"']+""", text) or [text]:
        ends = [read_weekday(end, "delivery_days") for end in part.split("-", 1)]
        days |= {(ends[0] + ahead) % 7 for ahead in range((ends[-1] - ends[0]) % 7 + 1)}
    return sorted(days)


def spelt_weekdays(days: Iterable[int]) -> str:
    return ", ".join(WEEKDAYS[day][:3] for day in days)


def read_weekday_factors(value: object) -> tuple[float, ...]:
    factors = _numbers("weekday_factors", value)
    if len(factors) != 7:
        raise ScenarioError(f"weekday_factors needs 7 numbers, Monday first, not {len(factors)}")
    if not any(factors):
        raise ScenarioError("weekday_factors cannot all be 0")
    return factors


def read_customers(value: object) -> tuple[float, ...]:
    chances = _numbers("customers", value)
    if abs(sum(chances) - 1) > 1e-3:
        raise ScenarioError(
            "customers are the chances of 0, 1, 2, … customers in a day, and must add up to 1, "
            f"not {sum(chances):.6g}"
        )
    if not any(chances[1:]):
        raise ScenarioError("customers gives no chance of any customer")
    return chances


def _numbers(name: str, value: object) -> tuple[float, ...]:
    """From a list or a text. With only semicolons or spaces between them, a comma is decimal."""
    parts = value
    if isinstance(value, str):
        text = value.strip(" []()")
        if ";" in text or (" " in text and not re.search(r",\s|\s,", text)):
            parts = re.split(r"\s*;\s*|\s+", text.replace(",", "."))
        else:
            parts = re.split(r"\s*,\s*|\s+", text)
    try:
        numbers = tuple(map(_number, parts if isinstance(parts, Iterable) else [parts]))
    except (TypeError, ValueError, ZeroDivisionError):
        raise ScenarioError(f"{name} must be a list of numbers, not {shorten(value)}") from None
    if not all(0 <= number < math.inf for number in numbers):
        raise ScenarioError(f"{name} must be finite and at least 0, not {shorten(value)}")
    return numbers


def _number(part: Any) -> float:
    return float(Fraction(part) if isinstance(part, str) and "/" in part else part)
