"""The rate of spoilage θ(t) in numbers, and the cumulative hazard H(t), which is its integral."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sellby.errors import ScenarioError
from sellby.models import adaptive, stretches
from sellby.models.dependence import policy_names, spoilage_formula, typical_numbers
from sellby.models.forms import AGE, evaluated
from sellby.models.peaks import with_hidden_peaks
from sellby.scenario import Scenario
from sellby.types import Expression, Fields, Numbers

_AGES = np.geomspace(1e-9, 1e9, 4000)
"""The ages at which a curve is sampled before any cycle is known, in any unit of time."""


class Hazard(NamedTuple):
    """H(t) within one cycle, and the ages at which θ has a step or a kink."""

    at: Callable[[Numbers], np.ndarray]
    kinks: list[float]


def spoilage_form(scenario: Scenario, values: Fields) -> Expression:
    """The scenario's `spoilage_curve` as a form in AGE."""
    formula = spoilage_formula(scenario)
    assert formula is not None
    return formula.value({**values, "age": AGE})


def hazard_until(scenario: Scenario, end: float) -> Hazard:
    """The hazard up to this age, for a scenario that is settled."""
    if scenario.spoilage_curve is None:
        delay = scenario.spoilage_delay or 0.0
        rate, shape = scenario.spoilage_rate or 0.0, scenario.spoilage_shape or 1.0
        return Hazard(lambda age: rate * np.maximum(age - delay, 0.0) ** shape, [delay])

    form = spoilage_form(scenario, scenario.numbers())
    with stretches.blaming("spoilage_curve"):
        ranges = stretches.smooth_ranges(form, 0.0, end)
    edges = [adaptive.first_edges(*ends, adaptive.UNKNOWN_SHAPE) for ends in ranges]
    # Each range's last edge is the next one's first, but for rounding.
    joined = np.unique(np.concatenate([*(each[:-1] for each in edges), [end]]))
    panels, rates = adaptive.resolve(
        lambda ages: _rates(form, ages), with_hidden_peaks(form, 0.0, joined)
    )
    so_far = panels.integral(rates) - panels.integrals_to_the_end(rates)
    return Hazard(lambda age: panels.interpolated(so_far, age), [start for start, _ in ranges[1:]])


@np.errstate(all="ignore")
def is_negative_before(scenario: Scenario, end: float) -> bool:
    """Whether a settled scenario's curve falls below 0, as one does past its expiry date."""
    if scenario.spoilage_curve is None:
        return False
    form = spoilage_form(scenario, scenario.numbers())
    rates = _rates(form, end * np.linspace(1e-9, 1 - 1e-9, 4001))
    return bool(rates.min() * end < -1e-6)


@np.errstate(all="ignore")
def may_be_negative(scenario: Scenario) -> bool:
    """Whether the curve is negative at some age that the limits allow, for typical decisions."""
    if scenario.spoilage_curve is None:
        return False
    oldest = min(scenario.max_age or _AGES[-1], scenario.max_cycle or _AGES[-1])
    ages = np.minimum(_AGES, oldest)
    return any((_rates(form, ages) < 0).any() for form in typical_forms(scenario))


@np.errstate(all="ignore")
def age_at_hazard(scenario: Scenario, hazard: float) -> float:
    """Roughly the age at which H reaches this value, or at which the curve stops making sense."""
    if scenario.spoilage_curve is None:
        if not scenario.spoilage_rate:
            return np.inf
        logarithm = np.log(hazard / scenario.spoilage_rate) / (scenario.spoilage_shape or 1)
        return (scenario.spoilage_delay or 0) + np.exp(min(logarithm, 700))

    ages = []
    for form in typical_forms(scenario):
        rates = _rates(form, _AGES)
        is_past = ~(rates >= 0) | (np.cumsum(rates * np.diff(_AGES, prepend=0)) > hazard)
        ages.append(_AGES[is_past.argmax()] if is_past.any() else np.inf)
    if max(ages) > _AGES[0]:
        return float(max(ages))
    if scenario.decisions or policy_names(scenario):
        return np.inf
    raise ScenarioError("spoilage_curve must be a finite rate of at least 0 for fresh stock")


def typical_forms(scenario: Scenario) -> list[Expression]:
    """The curve in AGE alone, for each guess at the policy."""
    price = 2 * scenario.unit_cost or 1.0
    return [spoilage_form(scenario, numbers) for numbers in typical_numbers(scenario, price)]


def _rates(form: Expression, ages: np.ndarray) -> np.ndarray:
    return evaluated(form, 0.0, ages) + 0 * ages
