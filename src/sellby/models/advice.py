"""Policies that are optimal for the model, but that no shop would accept as they stand."""

import numpy as np

from sellby.models.demand import Ramp, curve
from sellby.models.evaluation import spans_of
from sellby.result import Policy, Result
from sellby.scenario import Scenario


def with_advice(result: Result) -> Result:
    scenario, policy = result.scenario, result.policy
    if scenario is None or policy is None or result.price is None:
        return result
    advice = [*filter(None, (check(scenario, policy) for check in (_lift, _idle_list_price)))]
    return result.replace(advice=tuple(advice)).warned(*advice)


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
        cause = "demand ends there; set max_price"
    return f"nothing is ever sold at the list price of {policy.price:.5g}: {cause}"
