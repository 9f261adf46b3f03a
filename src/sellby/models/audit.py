"""The part of the audit that needs only a scenario: a policy, evaluated afresh.

`solvers/audit.py` adds the constraints and the objective of the model that gave the policy.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sellby.models.demand import smooth_spans
from sellby.models.dependence import settled_for
from sellby.models.evaluation import (
    courses_of,
    deepest_dip,
    evaluated_afresh,
    priced_schedule,
    spans_of,
)
from sellby.models.integrand import IntegralValue, integrate
from sellby.models.spoilage import is_negative_before
from sellby.result import COSTS, UNITS, Policy
from sellby.scenario import Scenario

ACCURATE = 1e-9
"""The error in the model's integrals above which more nodes are tried."""

SHALLOW = 1e-7
"""The dip of demand below zero, as a share of its size, above which checkpoints are added."""

TOLERABLE = 1e-6
"""The error, dip or excess over a constraint above which a policy fails."""

FLOWS = ("order_quantity", "units_sold", "units_backlogged", "revenue", "holding", "waiting")
"""The figures that are integrals of the demand, whatever an extension does to the money."""


class Audit(NamedTuple):
    """What an audit found. A policy with any `faults` is never called solved.

    error: the share by which the model's integrals are off.
    dip_at: the share of a phase at which demand is below zero, if it is.
    doubts: what could not be checked.
    has_integrals: whether the model has integrals of the analyst's own.
    """

    faults: tuple[str, ...] = ()
    error: float = 0.0
    dip_at: float | None = None
    doubts: tuple[str, ...] = ()
    has_integrals: bool = False

    @property
    def needs_nodes(self) -> bool:
        return self.error > ACCURATE

    def joined(self, other: "Audit") -> "Audit":
        return Audit(
            self.faults + other.faults,
            max(self.error, other.error),
            other.dip_at if self.dip_at is None else self.dip_at,
            self.doubts + other.doubts,
            self.has_integrals or other.has_integrals,
        )


@np.errstate(all="ignore")
def audit_policy(
    scenario: Scenario, policy: Policy, flows: Mapping[str, float], profit_rate: float | None
) -> Audit:
    """Evaluate the policy afresh, and compare that with the model's own figures.

    flows: some of the `FLOWS`, as they were before any edit to the ledger.
    profit_rate: None if an edit has made it something that the scenario cannot account for.
    """
    if faults := _unsound_figures(policy):
        return Audit(faults)
    scenario = settled_for(scenario, policy)
    if policy.spoilage_scale and is_negative_before(scenario, policy.stockout_time):
        return Audit(("spoilage is negative during its cycle",))
    fresh = evaluated_afresh(scenario, policy)
    name, error = _widest_error(flows, fresh)
    found = Audit(error=error)
    if error > TOLERABLE:
        fault = f"the model's {name} is {flows[name]:.7g}, but {getattr(fresh, name):.7g} is right"
        return found._replace(faults=(fault,))
    if profit_rate is not None and not _earns(scenario, fresh, policy.order_quantity, profit_rate):
        fault = (
            f"the model's profit_rate is {profit_rate:.7g}, but {fresh.profit_rate:.7g} is right"
        )
        return found._replace(faults=(fault,))

    spans = smooth_spans(scenario, spans_of(priced_schedule(policy), policy.stockout_time))
    dip, share = max((deepest_dip(scenario, span) for span in spans), default=(0.0, 0.0))
    if dip > SHALLOW and policy.demand_scale:
        faults = ("demand is negative during its cycle",) if dip > TOLERABLE else ()
        return found._replace(faults=faults, dip_at=share)
    return found


def audit_integrals(
    scenario: Scenario, policy: Policy, integrals: Sequence[IntegralValue]
) -> Audit:
    """Work out each of the analyst's integrals afresh, and compare that with the model's sum."""
    found = Audit(has_integrals=bool(integrals))
    courses = courses_of(scenario, policy) if integrals else []
    for integrand, value, start, end, inputs in integrals:
        forms = integrand.given(inputs)
        right, size = integrate(courses, forms, start, end)
        if abs(value - right) > ACCURATE * size and (start > 0 or end < policy.stockout_time):
            # Over a sliver of the cycle, rounding alone would be a large share.
            size = np.fmax(size, 1e-3 * integrate(courses, forms, 0.0, math.inf)[1])
        error = abs(value - right) / max(size, 1e-12)
        faults: tuple[str, ...] = ()
        if not error <= TOLERABLE:
            faults = (f"the model's integral in {integrand.label} is {value:.7g}, not {right:.7g}",)
        found = found.joined(Audit(faults, error if math.isfinite(error) else math.inf))
    return found


def _unsound_figures(policy: Policy) -> tuple[str, ...]:
    """A figure that is not finite, or is negative. Where no price matters, NaN for one is right."""
    names = ["cycle_length", "order_quantity", "objective", *UNITS, *COSTS]
    if not math.isnan(policy.price):
        names += ["price", "revenue", "profit_rate"]
    for name in names:
        if not math.isfinite(getattr(policy, name)):
            return (f"its {name} is not a finite number",)
    # The floor of one unit keeps rounding errors from failing a policy that sells almost nothing.
    size = max(abs(policy.order_quantity), abs(policy.units_lost), 1.0)
    least = dict.fromkeys(["order_quantity", *UNITS], -TOLERABLE * size)
    least |= dict.fromkeys(["demand_scale", "spoilage_scale"], -TOLERABLE)
    negative = [name for name in least if getattr(policy, name) < least[name]]
    return tuple(f"its {name} is negative" for name in negative[:1])


def _widest_error(flows: Mapping[str, float], fresh: Policy) -> tuple[str, float]:
    """The flow with the largest error, as a share of the order or, for money, of the turnover."""
    units = abs(fresh.order_quantity) + abs(fresh.units_lost)
    errors = {"order_quantity": 0.0}
    for name, value in flows.items():
        size = units if name in (*UNITS, "order_quantity") else _turnover(fresh)
        error = abs(value - getattr(fresh, name)) / max(size, 1e-9)
        errors[name] = error if math.isfinite(error) else math.inf
    return max(errors.items(), key=lambda item: item[1])


def _turnover(policy: Policy) -> float:
    return abs(np.nan_to_num(policy.revenue)) + sum(abs(getattr(policy, name)) for name in COSTS)


def _earns(scenario: Scenario, fresh: Policy, order: float, profit_rate: float) -> bool:
    """Whether the policy earns this profit rate, at the unit cost for the model's own `order`.

    At the threshold of a quantity discount, the cost on either side will do.
    """
    unit_costs = [scenario.unit_cost]
    for least, cost in (scenario.quantity_discounts or {}).items():
        if order >= least * (1 + ACCURATE):
            unit_costs = [cost]
        elif order >= least * (1 - ACCURATE):
            unit_costs.append(cost)
    before_purchasing = fresh.profit_rate * fresh.cycle_length + fresh.purchasing
    profits = [before_purchasing - cost * fresh.order_quantity for cost in unit_costs]
    error = min(abs(profit - profit_rate * fresh.cycle_length) for profit in profits)
    return error <= 10 * TOLERABLE * _turnover(fresh)
