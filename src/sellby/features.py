"""What a scenario or model asks for, so that each solver and proof can say what it supports.

A feature is the name of a field that is set, the name of a built-in curve other than the paper's,
or a `Feature`. A method that has formulas of its own lists the features that they cover, and
refuses all others. So a new field or curve is refused by default, and can never be ignored.
"""

from collections.abc import Sequence, Set
from enum import StrEnum

from sellby.curves import CURVES
from sellby.fields.declared import TRAITS
from sellby.fields.groups import with_role
from sellby.fields.traits import Role


class Feature(StrEnum):
    """The features that are neither a field nor a curve."""

    ROUNDED_MARKDOWN = "rounded markdown"
    """The marked-down price is rounded down to a price step, which changes the profit function."""
    EXTENSION = "extension"
    """An extension will be run, and what it does is not yet known."""
    RESTRICTED = "restricted model"
    """The model was edited, but only so as to allow fewer policies."""
    CHANGED = "changed model"
    """The model's profit or built-in constraints were edited."""
    GENERAL = "general model"
    """The model is not one product's. It has any number of products as blocks, even none."""


PAPER = with_role(Role.PAPER, Role.NO_EFFECT)
"""The paper's model, with the built-in limits."""

PAPERS_PROFIT = PAPER | with_role(Role.RESTRICTION)
"""With these, profit is still the paper's function of (p, t1, T), but fewer values are allowed."""

ANY_DEMAND = frozenset({"demand", *CURVES})
"""Every built-in curve, and the analyst's own."""

_WORDS: dict[str, str | None] = {
    "constraints": TRAITS["constraints"].words,  # A refusal names these first.
    **dict.fromkeys(sorted(ANY_DEMAND), TRAITS["demand"].words),
    "markdowns": TRAITS["markdowns"].words,
    Feature.ROUNDED_MARKDOWN: TRAITS["price_step"].words,
    **{name: traits.words for name, traits in TRAITS.items() if traits.words},
    Feature.EXTENSION: "an extension",
    Feature.RESTRICTED: "changes to the model",
    Feature.CHANGED: "changes to the model",
    Feature.GENERAL: "a model that is not one product's",
}


def in_words(items: Sequence[str], last: str = "or") -> str:
    """A list such as `a, b or c`."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {last} {items[-1]}"


def beyond(supported: Set[str], features: Set[str]) -> list[str]:
    """The features that are not supported, in words."""
    unsupported = features - supported
    phrases = [words for name, words in _WORDS.items() if words and name in unsupported]
    return [*dict.fromkeys(phrases), *sorted(map(str, unsupported - _WORDS.keys()))]
