"""What keeps a program that was written for one release working in the next.

The rule is that an analyst's name wins over a built-in one that came after it. Only the names in
`RESERVED`, which every release has had, belong to sellby outright. Any other field or figure gives
way to a parameter, column, constraint or component of the same name. So a new name needs no entry
here, and `RESERVED` never changes.
"""

from collections.abc import Set

from sellby.fields.declared import TRAITS

RESERVED = frozenset(
    {
        # Fields
        *("id", "demand_intercept", "price_slope", "decay_rate", "ramp_exponent", "ramp_time"),
        *("unit_cost", "holding_cost", "order_cost", "discount", "min_discount", "max_discount"),
        *("min_cycle", "max_cycle", "min_price", "max_price", "max_quantity"),
        *("price_step", "price_ending", "time_step"),
        *("model", "demand", "markdowns", "constraints", "parameters"),
        # Figures
        *("price", "markdown_time", "cycle_length", "markdown_price", "order_quantity"),
        *("revenue", "purchasing", "holding", "profit_rate"),
    }
)

UNRESERVED_FIELDS = tuple(name for name in TRAITS if name not in RESERVED)
"""The fields whose names an analyst may use for something else, so long as they are not set."""


def tables_show_advice(features: Set[str]) -> bool:
    """Whether a table's `message` includes advice for a model with these features.

    A program may take an empty message for success, so a model that every release could state
    keeps its empty message.
    """
    return not features.isdisjoint(UNRESERVED_FIELDS)


def says_infeasible(flag: bool | None, status: str) -> bool:
    """Whether a back end found its problem infeasible.

    One that was written before `Outcome` had a flag for that can say so only in its status.
    """
    return "infeasible" in status if flag is None else flag
