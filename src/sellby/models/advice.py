"""Warnings about a sound answer: inputs that may not do what was meant, and policies that are
optimal for the model but that no shop would accept as they stand.
"""

from collections.abc import Iterator

import numpy as np

from sellby.curves import PAPERS_CURVE
from sellby.curves.base import Span
from sellby.features import in_words
from sellby.fields.declared import TRAITS
from sellby.fields.groups import DAILY_FIELDS, STAND_INS
from sellby.fields.values import percent_warnings
from sellby.models.demand import OwnCurve, curve
from sellby.models.dependence import names_in_curves, settled_for
from sellby.models.evaluation import spans_of
from sellby.models.expressions import Moment, resolve
from sellby.models.formulas import formulas
from sellby.result import POLICY_NAMES, Policy, Result
from sellby.scenario import Scenario


def with_advice(result: Result) -> Result:
    """The result, with its `advice` and the warnings about inputs that may have been misread."""
    scenario, policy = result.scenario, result.policy
    if scenario is None:
        return result
    misread = [*percent_warnings(scenario.as_typed()), *_price_symbol(scenario)]
    advice = [*_idle_fields(scenario), *_hidden_names(scenario)]
    if not result.extended:
        advice += _idle_decisions(scenario)
    if result.status == "solved" and not result.proved:
        advice += _open_ranges(scenario)
    if policy is not None and result.price is not None:
        scenario = settled_for(scenario, policy)
        advice += filter(None, [_vast_lift(scenario, policy), _idle_list_price(scenario, policy)])
    return result.replace(advice=tuple(advice)).warned(*misread, *advice)


def _idle_fields(s: Scenario) -> Iterator[str]:
    """Fields that are set, but do nothing because the field that they need is not."""
    idle: dict[str, list[str]] = {}
    features = s.features
    for name, traits in TRAITS.items():
        if not traits.needs:
            continue
        providers = {traits.needs, STAND_INS.get(traits.needs, traits.needs)}
        lacks_its_need = all(getattr(s, each) is None for each in providers)
        if lacks_its_need and name in features and not _is_in_a_formula(s, name):
            idle.setdefault(traits.needs, []).append(name)
    for needed in sorted(idle):
        yield f"without {needed}, the plan takes no account of {in_words(idle[needed])}"
    if daily := [name for name in DAILY_FIELDS if getattr(s, name) is not None]:
        yield f"the plan takes no account of {in_words(daily)}; sellby order does"


def _idle_decisions(s: Scenario) -> Iterator[str]:
    for name in s.decision_ranges:
        if not _is_in_a_formula(s, name):
            yield f"no formula uses the decision {name}, so its value means nothing"


def _open_ranges(s: Scenario) -> Iterator[str]:
    """Nothing gives the scale of such a decision, so a sample may pass over its best values."""
    for name, (lower, upper, _) in s.decision_ranges.items():
        if np.isinf(upper - lower):
            yield f"the range of {name} is open, so a better value may lie far out; close it"


def _hidden_names(s: Scenario) -> Iterator[str]:
    """Names in formulas that mean both one of the analyst's parameters and a part of the model."""
    for field, names in names_in_curves(s).items():
        for name in sorted(names & s.parameters.keys() & POLICY_NAMES.keys()):
            yield f"in {field}, {name} is your parameter, and not the one that is chosen"
    inside = {name for formula in formulas(s) for name in formula.names_in_integrands}
    for name in sorted(inside & s.parameters.keys()):
        if meaning := resolve(name, Moment._fields):
            yield f"inside integral, {name} is the {meaning} of the moment, and not your parameter"


def _is_in_a_formula(s: Scenario, field: str) -> bool:
    names = {name for formula in formulas(s) for name in formula.names}
    names.update(*names_in_curves(s).values())
    if isinstance(demand := curve(s.demand), OwnCurve):
        names |= demand.optional
    return any(resolve(name, [field]) for name in names)


def _price_symbol(s: Scenario) -> Iterator[str]:
    """The manual's equations have p for the list price, which a formula calls list_price."""
    demand = curve(s.demand)
    if not isinstance(s.demand, str) or not isinstance(demand, OwnCurve):
        return
    others = (resolve(name, ["price", "marked_down", "discount"]) for name in demand.names - {"p"})
    if "p" in demand.names and (beside := sorted(filter(None, others))):
        yield (
            "in demand, p is the price of the moment, which a markdown has already lowered, and "
            f"not the list price; beside {in_words(beside, 'and')}, check that this is meant, and "
            "write price for it"
        )


def _vast_lift(s: Scenario, policy: Policy) -> str | None:
    """The paper's lift is unbounded, and a `ramp_time` in the wrong unit makes it absurd."""
    if s.demand != PAPERS_CURVE:
        return None
    numbers, demand = s.numbers(), curve(s.demand)
    crest = s.ramp_exponent / s.decay_rate if s.decay_rate else np.inf
    peak = 0.0
    for span in spans_of(policy.schedule, policy.stockout_time)[1:]:
        age = float(np.clip(crest, span.start, span.end))
        peak = max(peak, float(demand.rate(numbers, span.price, age, True)))
    if peak <= numbers["demand_intercept"]:
        return None
    return (
        f"marked down, demand reaches {peak:.4g} per unit of time, where fresh stock would sell "
        f"{s.demand_intercept:.4g} at a price of 0. The lift is (age / ramp_time) ^ ramp_exponent: "
        f"check that ramp_time ({s.ramp_time:g}) is in your unit of time"
    )


def _idle_list_price(s: Scenario, policy: Policy) -> str | None:
    """A list price at which nothing sells serves only to set the marked-down price."""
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
        if sold.mass > 1e-6 * cheaper * policy.markdown_time:
            return None  # It sells in a narrow peak, between the ages that were sampled.
        cause = "demand ends there; set max_price"
    return f"nothing is ever sold at the list price of {policy.price:.5g}: {cause}"
