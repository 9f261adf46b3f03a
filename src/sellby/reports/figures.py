"""Numbers as text."""

import math
import re


def figure(value: float | None, digits: int = 5) -> str:
    """A number to `digits` significant digits, but with at least two decimals; `-` if missing."""
    if value is None or not math.isfinite(value):
        return "-"
    if value and not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    places = max(digits - 1 - math.floor(math.log10(abs(value))), 2) if value else 2
    whole, fraction = f"{value:.{places}f}".split(".")
    return f"{whole}.{fraction.rstrip('0').ljust(2, '0')}"


def grouped(value: float | None, digits: int = 5) -> str:
    """`figure`, with commas between the thousands."""
    return re.sub(r"\d(?=(\d{3})+\.)", r"\g<0>,", figure(value, digits))


def bare_price(price: float) -> str:
    """To the cent, unless that would hide most of a small price."""
    return f"{price:,.2f}" if price >= 0.1 else f"{price:.3g}"
