"""What a scenario or model asks for, so that each solver and proof can say what it supports.

A scenario's features are the names of the fields that it sets. Whatever works on formulas of its
own, rather than on the Pyomo model, lists the features that those cover and refuses the rest. So
a new field is refused until someone declares it, and can never be ignored.
"""

from collections.abc import Set

RESTRICTED = "restricted model"
"""A model that was edited, but only so as to allow fewer policies."""

CHANGED = "changed model"
"""A model whose profit or built-in constraints were edited."""

PORTFOLIO = "portfolio"

PAPER = frozenset(
    {
        *("demand_intercept", "price_slope", "decay_rate", "ramp_exponent", "ramp_time"),
        *("unit_cost", "holding_cost", "order_cost", "discount", "model"),
        *("min_cycle", "max_cycle", "min_price", "max_price", "max_quantity"),
        # These mean nothing to the paper's model, or only to its reports.
        *("min_discount", "max_discount", "base_demand", "reference_price", "elasticity"),
        *("time_unit", "currency", "dispersion"),
    }
)
"""The paper's model, with the built-in limits."""

PAPERS_PROFIT = PAPER | {
    *("constraints", "price_step", "price_ending", "time_step"),
    *("min_quantity", "case_size", "min_markdown_time", "max_age"),
}
"""With these, profit is still the paper's function of (p, t1, T); fewer of them are allowed."""

_WORDS = {
    "constraints": "added constraints",
    "freshness": "another demand curve",
    "elastic": "another demand curve",
    "demand": "another demand curve",
    "markdowns": "a choice of markdown depths",
    **dict.fromkeys(
        ["price_step", "price_ending", "time_step", "rounded markdown"], "price or time steps"
    ),
    "objective": "another objective",
    "extension": "an extension",
    RESTRICTED: "changes to the model",
    CHANGED: "changes to the model",
}


def in_words(additions: list[str], last: str = "or") -> str:
    return f" {last} ".join(filter(None, [", ".join(additions[:-1]), *additions[-1:]]))


def beyond(supported: Set[str], features: Set[str]) -> list[str]:
    """The features that are not supported, in words."""
    words = (_WORDS[name] for name in _WORDS if name in features - supported)
    return [*dict.fromkeys(words), *sorted(features - supported - _WORDS.keys())]
