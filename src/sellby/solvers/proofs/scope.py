"""The box within which a bound holds, in words."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from sellby.features import in_words
from sellby.solvers.nlp.extent import Extent, Side, missing_limit
from sellby.solvers.nlp.problem import Problem

_NOUNS = {
    "price": "prices",
    "length": "cycles",
    "marked price": "marked-down prices",
    "leftover": "leftovers",
}
_TIGHTER = {1: min, -1: max}


class Scope(NamedTuple):
    """`box` reads like `prices up to 30 and cycles up to 8`. `remedy` names the limits it lacks."""

    box: str
    remedy: str | None = None

    @classmethod
    def of(
        cls,
        problems: Sequence[Problem],
        extents: Sequence[Extent],
        covers_limits: bool = False,
        remedies: Sequence[str] = (),
    ) -> Self | None:
        """The problems' common box, or None if it leaves out nothing that they allow.

        covers_limits: whether the bound holds out to each stated limit, too.
        remedies: if none are given, there is one for every open side.
        """
        limits: dict[tuple[str, int], float] = {}
        edges: dict[tuple[str, int], float] = {}
        every_remedy = []
        for problem, extent in zip(problems, extents, strict=True):
            if (extent.allowed_lower > extent.allowed_upper).any():
                continue
            nouns = [_NOUNS.get(column.kind, column.name) for column in problem.model.columns]
            for at in problem.model.of_kind("price", "length"):
                limits[nouns[at], 1] = max(
                    extent.allowed_upper[at], limits.get((nouns[at], 1), 0.0)
                )
            for side in extent.sides:
                if side.is_open or not covers_limits:
                    key, tighter = (nouns[side.column], side.direction), _TIGHTER[side.direction]
                    edges[key] = tighter(side.edge, edges.get(key, side.edge))
            every_remedy += remedies_for(problem, extent.sides)
        if not edges:
            return None
        return cls(_in_words(limits | edges), _merged([*dict.fromkeys(remedies or every_remedy)]))


def remedies_for(problem: Problem, sides: Sequence[Side]) -> list[str]:
    """A variable that follows from the others needs no limit of its own."""
    implied = problem.model.of_kind("implied")
    open_sides = (side for side in sides if side.is_open and side.column not in implied)
    return [missing_limit(problem, side)[1] for side in open_sides]


def _in_words(ends: dict[tuple[str, int], float]) -> str:
    """The highest price and the longest cycle, and then any other ends in brackets."""
    price, length = ends.pop(("prices", 1)), ends.pop(("cycles", 1))
    if ends.get(("marked-down prices", 1), 0.0) >= price:
        ends.pop(("marked-down prices", 1), None)
    others = [
        f"{noun} {'up to' if direction > 0 else 'down to'} {end:.4g}"
        for (noun, direction), end in ends.items()
    ]
    words = f"cycles up to {length:.4g}"
    if price:  # Otherwise no price matters.
        words = f"prices up to {price:.4g} and {words}"
    return f"{words} (with {in_words(others, 'and')})" if others else words


def _merged(remedies: list[str]) -> str | None:
    """`set max_price and max_cycle`, and then any that are of another form."""
    limits = [remedy.removeprefix("set ") for remedy in remedies if remedy.startswith("set ")]
    others = [remedy for remedy in remedies if not remedy.startswith("set ")]
    merged = [f"set {in_words(limits, 'and')}"] if limits else []
    return ", and ".join([*merged, *others]) or None
