"""Errors whose message is written for the user. The command prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class SellbyError(ValueError):
    """A wrong call or an unreadable file."""


class ScenarioError(SellbyError):
    """A scenario that cannot be solved as stated. In a table it costs one row."""


class UnsupportedError(SellbyError):
    """A solver was asked for something that it cannot honour."""


def did_you_mean(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A hint to append to a message, or nothing when no known name is close."""
    close = get_close_matches(name, list(known), n=1, cutoff=cutoff)
    return f" (did you mean {close[0]}?)" if close else ""


def counted(number: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def shorten(value: object, width: int = 60) -> str:
    """The user's value, quoted, and cut to fit in a message."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= width else text[: width - 1] + "…"
