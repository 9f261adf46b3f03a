"""Policies that are optimal for the model, but that no shop would believe."""

import numpy as np

from sellby.models.demand import Ramp
from sellby.models.evaluation import spans_of
from sellby.result import Result


def with_advice(result: Result) -> Result:
    s, policy = result.scenario, result.policy
    if s is None or policy is None or s.demand != "ramp":
        return result
    numbers, advice = s.numbers(), []
    crest = s.ramp_exponent / s.decay_rate if s.decay_rate else np.inf
    marked = spans_of(policy.schedule, policy.cycle_length)[1:]
    peaks = (
        Ramp().rate(numbers, price, float(np.clip(crest, a, b)), True) for a, b, price, _ in marked
    )
    if (peak := max(peaks, default=0.0)) > numbers["demand_intercept"]:
        advice.append(
            f"marked down, demand reaches {peak:.4g} per unit of time, where fresh stock would "
            f"sell {s.demand_intercept:.4g} at a price of 0. The lift is (age / ramp_time) ^ "
            f"ramp_exponent: check that ramp_time ({s.ramp_time:g}) is in your unit of time"
        )
    return result.replace(advice=tuple(advice)).warned(*advice)
