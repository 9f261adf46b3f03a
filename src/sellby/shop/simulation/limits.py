"""Which of a plan's limits another order, or a rule for prices, can be held to."""

import numpy as np

from sellby.models.dependence import policy_names
from sellby.models.evaluation import unit_cost_of
from sellby.models.formulas import own_constraints
from sellby.result import Policy, Result
from sellby.scenario import Scenario

_PLANNED = ("price", "cycle_length", "stockout_time")
_MARKDOWN = ("markdown_time", "markdown_price", "lowest_price")
_ORDER = ("order_quantity", "purchasing")


def order_obstacle(result: Result) -> str | None:
    """What keeps a best order from being advised, if anything does."""
    return _obstacle(result, (*_PLANNED, *_MARKDOWN, *_ORDER))


def rule_obstacle(result: Result) -> str | None:
    """The same for a rule that marks down according to the stock left."""
    assert result.scenario is not None
    if "markdown_time" in policy_names(result.scenario).values():
        return "a curve that depends on markdown_time"
    return _obstacle(result, (*_PLANNED, *_ORDER))


def _obstacle(result: Result, known: tuple[str, ...]) -> str | None:
    """`known` are the figures that chance leaves as they are, or that follow from the order."""
    assert result.scenario is not None
    if result.extended:
        return "the extension, constraint or capacity that the plan was solved with"
    if result.scenario.objective:
        return "the objective"
    names = [*known, *result.scenario.numbers(), *result.scenario.decision_ranges]
    for name, formula in own_constraints(result.scenario.constraints).items():
        if formula.has_integral or formula.unknown(names):
            return f"the constraint {name}"
    return None


def allowed_orders(s: Scenario, plan: Policy, orders: np.ndarray) -> np.ndarray:
    """Which meet the limits on quantity, and each constraint that the order alone can decide."""
    allowed = (orders >= (s.min_quantity or 0) * (1 - 1e-9)) & (
        orders <= (s.max_quantity or np.inf) * (1 + 1e-9)
    )
    values = {name: getattr(plan, name) for name in (*_PLANNED, *_MARKDOWN)}
    values["markdown_price"] = plan.markdown_price or plan.price
    values |= s.numbers() | {
        "order_quantity": orders,
        "purchasing": unit_cost_of(s, orders) * orders,
    }
    for formula in own_constraints(s.constraints).values():
        if not (formula.has_integral or formula.unknown(values)):
            allowed = allowed & formula.holds(values)
    return allowed
