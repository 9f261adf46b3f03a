"""Errors whose message is written for the user. The command prints them without a traceback."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches


class SellbyError(ValueError):
    """A wrong call or an unreadable file. It is a `ValueError`.

    Examples
    --------
    >>> import sellby
    >>> try:
    ...     sellby.example("example3")
    ... except sellby.SellbyError as error:
    ...     print(error)
    no example 'example3'; there are example1, example2, example2-as-printed
    """


class ScenarioError(SellbyError):
    """A scenario or model that cannot be solved as stated. In a table it costs one row.

    Examples
    --------
    >>> import sellby
    >>> try:
    ...     sellby.example("example1").replace(unit_cost=-1)
    ... except sellby.ScenarioError as error:
    ...     print(error)
    unit_cost must be at least 0, not -1
    """


class UntranslatableError(ScenarioError):
    """A part of a Pyomo model that sellby's solvers cannot take, though another solver may."""


class UnsupportedError(SellbyError):
    """A solver was asked for something that it cannot honour."""


def did_you_mean(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A hint to append to a message, or nothing unless the name looks like a slip of the hand."""
    close = get_close_matches(name, list(known), n=5, cutoff=cutoff)
    slips = [other for other in close if _has_the_same_words(name, other)]
    return f" (did you mean {slips[0]}?)" if slips else ""


def _has_the_same_words(name: str, other: str) -> bool:
    """A word added, dropped or swapped changes the meaning: `discount_rate` is no `discount`."""
    words, others = (re.findall(r"[^\W_]+", text.lower()) for text in (name, other))
    if len(words) != len(others):
        return SequenceMatcher(None, "".join(words), "".join(others)).ratio() >= 0.9
    return all(
        SequenceMatcher(None, *pair).ratio() >= 0.7 for pair in zip(words, others, strict=True)
    )


def counted(number: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def shorten(value: object, width: int = 60) -> str:
    """The user's value, quoted, and cut to fit in a message."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= width else text[: width - 1] + "…"
