"""Demand and spoilage that depend on the policy, or on the analyst's own decisions.

In the Pyomo model these are variables. Once a policy is known they are numbers, and `settled` makes
parameters of them. Before one is known, `typical_numbers` stand in.
"""

import math
from collections.abc import Mapping

from sellby.errors import ScenarioError
from sellby.fields.names import FOLLOWS_THE_STOCK
from sellby.models.demand import ARGUMENTS, OwnCurve, curve
from sellby.models.expressions import Formula, Moment, parse_expression, resolve
from sellby.result import FIGURES, POLICY_NAMES, Policy
from sellby.scenario import Scenario
from sellby.types import Expression, Fields

_ARGUMENTS = {"demand": ARGUMENTS, "spoilage_curve": ("age",)}

TYPICAL_SHARES = (0.5, 0.02, 0.98)
"""The places in each decision's range that stand in for it. An end may be a pole."""


def spoilage_formula(scenario: Scenario) -> Formula | None:
    text = scenario.spoilage_curve
    return parse_expression(text, "spoilage_curve") if text else None


def names_in_curves(scenario: Scenario) -> dict[str, frozenset[str]]:
    """The names that the analyst's own `demand` and `spoilage_curve` need, by field."""
    names = {}
    if isinstance(demand := curve(scenario.demand), OwnCurve):
        names["demand"] = demand.names
    if formula := spoilage_formula(scenario):
        names["spoilage_curve"] = formula.names
    return names


def policy_names(scenario: Scenario) -> dict[str, str]:
    """The names in those curves that mean a part of the policy, and the figure that each means.

    A parameter of the same name wins. A name that the curve cannot depend on is refused.
    """
    found = {}
    for field, names in names_in_curves(scenario).items():
        known = [*_ARGUMENTS[field], *scenario.numbers(), *scenario.decision_ranges]
        for name in sorted(name for name in names if not resolve(name, known)):
            if meaning := resolve(name, POLICY_NAMES):
                found[name] = POLICY_NAMES[meaning]
            elif meaning := resolve(name, [*Moment._fields, *FIGURES]):
                raise ScenarioError(
                    f"{field} cannot depend on {meaning}; {_nearest(field, meaning)}"
                )
    return found


def _nearest(field: str, name: str) -> str:
    """The nearest thing that can be stated."""
    if name in Moment._fields:
        allowed = f"it may use {', '.join([*_ARGUMENTS[field], *POLICY_NAMES])} and decisions"
        return f"{FOLLOWS_THE_STOCK}. Otherwise {allowed}" if field == "demand" else allowed
    return (
        f'use a decision in its place, as in decisions = "x: 0..1000", with the constraint '
        f"x == {name}"
    )


def with_policy(scenario: Scenario, numbers: Fields, policy: Fields) -> dict[str, Expression]:
    """The numbers, and whatever the curves name of the policy's price and times."""
    return {**numbers, **{name: policy[figure] for name, figure in policy_names(scenario).items()}}


def settled(scenario: Scenario, policy: Mapping[str, float]) -> Scenario:
    """The scenario for this policy alone. `policy` has its price, times and own decisions."""
    names = policy_names(scenario) | {name: name for name in scenario.decision_ranges}
    if not names:
        return scenario
    if missing := [name for name in scenario.decision_ranges if name not in policy]:
        raise ScenarioError(f"the policy has no value for the decision {missing[0]}")
    values = {name: policy[figure] for name, figure in names.items()}
    return scenario.replace(decisions=None, parameters=scenario.parameters | values)


def settled_for(scenario: Scenario, policy: Policy) -> Scenario:
    """`settled`, for a `Policy`. One that has no price counts as having a price of 0."""
    figures = {figure: getattr(policy, figure) for figure in POLICY_NAMES.values()}
    if math.isnan(policy.price):
        figures["price"] = 0.0
    return settled(scenario, policy.variables | figures)


def typical_numbers(scenario: Scenario, list_price: Expression) -> list[dict[str, Expression]]:
    """The scenario's numbers, with several guesses at what its curves need of a policy."""
    ranges = scenario.decision_ranges
    varies = bool(ranges or set(policy_names(scenario).values()) - {"price"})
    samples = []
    for share in TYPICAL_SHARES if varies else TYPICAL_SHARES[:1]:
        length = share * (scenario.max_cycle or 2 * scenario.ramp_time)
        length = max(length, scenario.min_cycle or 0.0)
        policy = {"price": list_price, "cycle_length": length, "markdown_time": length / 2}
        decisions = {name: allowed.at(share) for name, allowed in ranges.items()}
        samples.append(with_policy(scenario, scenario.numbers() | decisions, policy))
    return samples
