"""The box within which a bound holds, in words."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from sellby.features import in_words
from sellby.models.blueprint import Kind
from sellby.solvers.nlp.extent import Extent, Side, limit_field, missing_limit
from sellby.solvers.nlp.problem import Problem

_NOUNS: dict[Kind, str] = {
    "price": "prices",
    "length": "cycles",
    "marked price": "marked-down prices",
    "leftover": "leftovers",
}

MAX_NAMED = 6
"""The most limits, or remedies, that a sentence spells out."""


class Remedy(NamedTuple):
    """What would remove an open side of the search box.

    advice: the remedy in words.
    field: the scenario field to set, if that is the remedy.
    """

    advice: str
    field: str | None


class _End(NamedTuple):
    """The upper (`direction` 1) or the lower (-1) end of the variables that a noun describes."""

    noun: str
    direction: int


_HIGHEST_PRICE = _End(_NOUNS["price"], 1)
_HIGHEST_MARKED_PRICE = _End(_NOUNS["marked price"], 1)
_LONGEST_CYCLE = _End(_NOUNS["length"], 1)


class Scope(NamedTuple):
    """Where a bound holds that does not hold everywhere.

    box: a phrase such as `prices up to 30 and cycles up to 8`.
    remedy: a phrase such as `set max_cycle`, which names the limits that would prove more.
    """

    box: str
    remedy: str | None = None

    @classmethod
    def of(
        cls,
        problems: Sequence[Problem],
        extents: Sequence[Extent],
        covers_limits: bool = False,
        remedies: Sequence[Remedy] = (),
    ) -> Self | None:
        """The problems' common box, or None if it leaves out nothing that they allow.

        covers_limits: whether the bound holds out to each stated limit, too.
        remedies: those to suggest. If none are given, there is one for every open side.
        """
        limits: dict[_End, float] = {}  # The highest price and longest cycle that are allowed.
        edges: dict[_End, float] = {}  # Where the bound stops short of what is allowed.
        every_remedy = []
        for problem, extent in zip(problems, extents, strict=True):
            if (extent.allowed_lower > extent.allowed_upper).any():
                continue
            nouns = [_NOUNS.get(column.kind, column.name) for column in problem.model.columns]
            for at in problem.model.of_kind("price", "length"):
                end = _End(nouns[at], 1)
                limits[end] = max(extent.allowed_upper[at], limits.get(end, 0.0))
            for side in extent.sides:
                if side.is_open or not covers_limits:
                    end = _End(nouns[side.column], side.direction)
                    tighter = min if side.direction > 0 else max
                    edges[end] = tighter(side.edge, edges.get(end, side.edge))
            every_remedy += remedies_for(problem, extent.sides)
        if not edges:
            return None
        return cls(_box_in_words(limits | edges), _remedies_in_words(remedies or every_remedy))


def remedies_for(problem: Problem, sides: Sequence[Side]) -> list[Remedy]:
    """A remedy for each open side, except those of variables that follow from the others."""
    implied = problem.model.of_kind("implied")
    remedies = []
    for side in sides:
        if side.is_open and side.column not in implied:
            _, advice = missing_limit(problem, side)
            remedies.append(Remedy(advice, limit_field(problem, side)))
    return remedies


def _box_in_words(ends: dict[_End, float]) -> str:
    """The highest price and the longest cycle, and then any other ends in brackets."""
    price, length = ends.pop(_HIGHEST_PRICE, 0.0), ends.pop(_LONGEST_CYCLE, None)
    if ends.get(_HIGHEST_MARKED_PRICE, 0.0) >= price:
        ends.pop(_HIGHEST_MARKED_PRICE, None)
    others = [
        f"{noun} {'up to' if direction > 0 else 'down to'} {end:.4g}"
        for (noun, direction), end in ends.items()
    ]
    if len(others) > MAX_NAMED:
        others[MAX_NAMED - 1 :] = [f"{len(others) - MAX_NAMED + 1} more such limits"]
    if length is None:  # The model holds no product.
        return in_words(others, "and")
    words = f"cycles up to {length:.4g}"
    if price:  # The highest price is 0 where demand ignores the price.
        words = f"prices up to {price:.4g} and {words}"
    return f"{words} (with {in_words(others, 'and')})" if others else words


def _remedies_in_words(remedies: Iterable[Remedy]) -> str | None:
    """The fields in one phrase, such as `set max_price and max_cycle`, and then other advice."""
    distinct = list(dict.fromkeys(remedies))
    fields = [remedy.field for remedy in distinct if remedy.field]
    phrases = [remedy.advice for remedy in distinct if not remedy.field]
    if len(phrases) > MAX_NAMED:
        phrases = ["give every variable bounds"]
    if fields:
        phrases.insert(0, f"set {in_words(fields, 'and')}")
    return ", and ".join(phrases) or None
