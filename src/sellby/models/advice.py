"""Warnings about a sound answer: inputs that may not do what was meant, and policies that are
optimal for the model but that no shop would accept as they stand.
"""

from collections.abc import Iterator

import numpy as np

from sellby.features import in_words
from sellby.models.demand import OwnCurve, Ramp, Span, curve
from sellby.models.evaluation import spans_of
from sellby.models.expressions import resolve
from sellby.models.formulation import formulas
from sellby.result import Policy, Result
from sellby.scenario import Scenario, percent_warnings

NEEDS = {
    "backlog_cost": ("backlog_decay", "backlog_curve", "lost_sale_cost"),
    "spoilage_rate": ("spoilage_delay", "spoilage_shape", "disposal_cost"),
}
"""The fields that do nothing to a plan unless another is set."""


def with_advice(result: Result) -> Result:
    scenario, policy = result.scenario, result.policy
    if scenario is None:
        return result
    misread = [*percent_warnings(scenario.as_typed()), *_price_symbol(scenario)]
    advice = [*_idle_fields(scenario)]
    if policy is not None and result.price is not None:
        advice += filter(None, (check(scenario, policy) for check in (_lift, _idle_list_price)))
    return result.replace(advice=tuple(advice)).warned(*misread, *advice)


def _idle_fields(s: Scenario) -> Iterator[str]:
    features, demand = s.features, curve(s.demand)
    for needed, dependants in NEEDS.items():
        idle = [name for name in dependants if name in features]
        if idle and getattr(s, needed) is None:
            words = {word for formula in formulas(s) for word in formula.names}
            words |= demand.names | demand.optional if isinstance(demand, OwnCurve) else set()
            if idle := [name for name in idle if not any(resolve(w, [name]) for w in words)]:
                yield f"without {needed}, the plan takes no account of {in_words(idle)}"


def _price_symbol(s: Scenario) -> Iterator[str]:
    """The manual's equations have p for the list price, which a demand formula cannot name."""
    if not isinstance(s.demand, str) or not isinstance(demand := curve(s.demand), OwnCurve):
        return
    others = (resolve(name, ["price", "marked_down", "discount"]) for name in demand.names - {"p"})
    if "p" in demand.names and (beside := sorted(filter(None, others))):
        yield (
            "in demand, p is the price of the moment, which a markdown has already lowered, and "
            f"not the list price; beside {in_words(beside, 'and')}, check that this is meant, and "
            "write price for it"
        )


def _lift(s: Scenario, policy: Policy) -> str | None:
    if s.demand != "ramp":
        return None
    numbers, crest = s.numbers(), s.ramp_exponent / s.decay_rate if s.decay_rate else np.inf
    marked = spans_of(policy.schedule, policy.stockout_time)[1:]
    rates = (Ramp().rate(numbers, price, min(max(crest, a), b), True) for a, b, price, _ in marked)
    if (peak := max(rates, default=0.0)) <= numbers["demand_intercept"]:
        return None
    return (
        f"marked down, demand reaches {peak:.4g} per unit of time, where fresh stock would sell "
        f"{s.demand_intercept:.4g} at a price of 0. The lift is (age / ramp_time) ^ ramp_exponent: "
        f"check that ramp_time ({s.ramp_time:g}) is in your unit of time"
    )


def _idle_list_price(s: Scenario, policy: Policy) -> str | None:
    if policy.regime == "immediate" and not policy.units_backlogged:
        cause = "the markdown starts at once; set min_markdown_time"
    else:
        ages, demand = policy.markdown_time * np.linspace(0, 1, 9)[:-1], curve(s.demand)
        listed, cheaper = (
            np.max(demand.rate(s.numbers(), share * policy.price, ages, False))
            for share in (1, 0.5)
        )
        if listed > 1e-6 * cheaper or s.display_effect:
            return None
        sold = demand.integrals(s.numbers(), Span(0.0, policy.markdown_time, policy.price, False))
        if sold.mass > 1e-6 * cheaper * policy.markdown_time:  # It sells between those ages.
            return None
        cause = "demand ends there; set max_price"
    return f"nothing is ever sold at the list price of {policy.price:.5g}: {cause}"
