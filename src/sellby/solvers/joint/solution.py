"""From the optimum that either method reached to the solution that the joint solver returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import pandas as pd

from sellby.models.advice import with_advice
from sellby.models.audit import Audit
from sellby.result import Policy, Result, Status, policy_fields
from sellby.scenario import Scenario
from sellby.solvers.answer import in_whole_cases
from sellby.solvers.joint.building import JointModel

Sense = Literal["max", "min"]


@dataclass(frozen=True)
class JointSolution:
    """A plan for the products together, or the reason why none was found.

    policies: a row of a result table for each stocked product, or None if there is no plan.
    reason: why there is no plan, in words.
    value: the objective, with its sign such that more is better.
    sense: None if the objective is the profit rate.
    profit_rate: the total, which an extension may have made unlike the sum over the products.
    variables: the values of the variables that extensions added.
    only_restricts: whether the extension left profit and every limit in place.
    has_only_decisions: whether `policies` holds only the price, markdown time and cycle length,
        unaudited. Linear capacities alone tie these products, so the caller is to solve each
        again under the order that its decisions imply.
    needed: the left-out products that appear in an added constraint which the start breaks.
    rests_on_search_box: whether a cycle ended on a bound that is no part of the problem.
    """

    policies: pd.DataFrame | None
    status: Status = "solved"
    reason: str = ""
    value: float = -math.inf
    sense: Sense | None = None
    profit_rate: float | None = None
    cost_rate: float | None = None
    shadow_prices: dict[str, float] = field(default_factory=dict)
    variables: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    only_restricts: bool = True
    has_only_decisions: bool = False
    needed: tuple[int, ...] = ()
    rests_on_search_box: bool = False

    @classmethod
    def no_plan(cls, status: Status, reason: str) -> Self:
        return cls(None, status, reason)

    @classmethod
    def failed_audit(cls, faults: Iterable[str]) -> Self:
        return cls.no_plan("failed", f"its best plan failed the audit: {'; '.join(faults)}")


class Multiplier(NamedTuple):
    """The rate at which the objective changes with a constraint's limit."""

    name: str
    value: float
    is_equality: bool


class ProductOptimum(NamedTuple):
    """One product at an optimum."""

    scenario: Scenario
    policy: Policy


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """The point at which a method ended. The totals are those of `JointSolution`.

    products: one for each stocked product, in order.
    gives_advice: whether each product's row is to carry the advice that `solve` would give.
    """

    products: list[ProductOptimum]
    multipliers: list[Multiplier]
    value: float
    profit_rate: float | None
    variables: dict[str, float]
    gives_advice: bool
    sense: Sense | None = None
    cost_rate: float | None = None
    warnings: tuple[str, ...] = ()


def read_solution(joint: JointModel, optimum: Optimum, audit: Audit) -> JointSolution:
    """The plan at an optimum, unless the audit of that optimum found a fault."""
    if audit.faults:
        return JointSolution.failed_audit(audit.faults)
    rows = [_result_row(product, optimum.gives_advice) for product in optimum.products]
    return JointSolution(
        pd.DataFrame(rows, list(joint.stocked)),
        value=optimum.value,
        sense=optimum.sense,
        profit_rate=optimum.profit_rate,
        cost_rate=optimum.cost_rate,
        shadow_prices=shadow_prices(joint, optimum.multipliers),
        variables=optimum.variables,
        warnings=tuple(dict.fromkeys([*optimum.warnings, *audit.doubts])),
    )


def _result_row(product: ProductOptimum, gives_advice: bool) -> dict[str, object]:
    policy = in_whole_cases(product.scenario, product.policy)
    result = Result(
        status="solved",
        scenario=product.scenario,
        **policy_fields(policy),
    )
    if gives_advice:
        result = with_advice(result)
    return result.to_row()


def shadow_prices(joint: JointModel, multipliers: Iterable[Multiplier]) -> dict[str, float]:
    """The gain for each unit by which an inequality is loosened, or an equality's limit raised.

    Every capacity is listed, whether or not it binds.
    """
    prices = dict.fromkeys(joint.problem.limits, 0.0)
    for name, value, is_equality in multipliers:
        gain = value if is_equality else abs(value)
        prices[name] = prices.get(name, 0.0) + gain
    return prices
