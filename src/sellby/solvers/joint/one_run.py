"""The method for any number of the paper's products: one run of IPOPT, from the start."""

import math
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import identify_variables

from sellby.models.assortment import leave_out
from sellby.models.audit import Audit
from sellby.models.blueprint import scenario_of
from sellby.models.edits import edits_of, hold_signs
from sellby.models.evaluation import policy_from
from sellby.models.integrand import IntegralValue
from sellby.result import DECISIONS, Phase, Policy, Status
from sellby.scenario import Scenario
from sellby.solvers.audit import audit_product
from sellby.solvers.interface import Job, Outcome
from sellby.solvers.joint.building import JointModel
from sellby.solvers.joint.mapped import MappedProblem, can_be_mapped, map_blocks, require_smooth
from sellby.solvers.joint.solution import (
    JointSolution,
    Multiplier,
    Optimum,
    ProductOptimum,
    read_solution,
    shadow_prices,
)
from sellby.solvers.nlp.components import active_objective
from sellby.solvers.nlp.scaling import FEASIBLE
from sellby.solvers.registry import find_solver
from sellby.types import ProductBlock

WARM_START = {
    "mu_init": 1e-7,
    "bound_push": 1e-7,
    "bound_frac": 1e-7,
    "tol": 1e-8,
    "acceptable_tol": 1e-5,
    "max_iter": 500,
    "fast_step_computation": "no",
}
"""IPOPT's options for a start that is near the optimum already."""

BINDING = 1e-6
"""The scaled slack below which a constraint binds."""


def run_once(joint: JointModel, takes_kinks: bool) -> JointSolution:
    """The local optimum that IPOPT reaches from the start.

    Raises `NotSmoothError` if the model needs a search. With `takes_kinks`, IPOPT is left to cope
    with `abs`, `min` and `max`.
    """
    require_smooth(joint.model)
    needed = _leave_out_products(joint)
    blocks = list(joint.stocked.values())
    for block in blocks:
        hold_signs(block)

    is_tied = joint.problem.is_tied
    unedited = [block for block in blocks if can_be_mapped(block)] if is_tied else blocks
    mapped = map_blocks(
        joint.model, blocks, unedited, start_is_optimal=not is_tied, takes_kinks=takes_kinks
    )
    backend = find_solver("ipopt").backend
    assert backend.run is not None
    outcome = backend.run(Job(None, mapped.scaled, WARM_START))
    if outcome.z is None or not outcome.converged or mapped.scaled.violation(outcome.z) > FEASIBLE:
        status: Status = "infeasible" if outcome.infeasible else "failed"
        return replace(JointSolution.no_plan(status, outcome.status), needed=needed)
    values = mapped.scaled.unscale(outcome.z).tolist()
    for variable, value in zip(mapped.variables, values, strict=True):
        variable.set_value(value, skip_validation=True)

    multipliers = _multipliers(joint, mapped, outcome)
    if is_tied:
        return _solution(joint, multipliers)
    # Reading every figure from Pyomo is slow, and the caller needs only the size of each order.
    decisions = pd.DataFrame(map(_decisions, blocks), list(joint.stocked), DECISIONS)
    prices = shadow_prices(joint, multipliers)
    return JointSolution(decisions, shadow_prices=prices, has_only_decisions=True)


def _leave_out_products(joint: JointModel) -> tuple[int, ...]:
    """Switch off the left-out products. Returns the rows of any that a broken constraint needs."""
    if not joint.left_out:
        return ()
    row_of_price = {id(block.price): row for row, block in joint.left_out.items()}
    mentions = []
    for constraint in joint.added_constraints():
        variables = map(id, identify_variables(constraint.body))
        rows = {row_of_price[variable] for variable in variables if variable in row_of_price}
        mentions.append((constraint, rows))
    for block in joint.left_out.values():
        leave_out(block)
    needed = {row for constraint, rows in mentions if _is_broken(constraint) for row in rows}
    return tuple(sorted(needed))


def _is_broken(constraint: ConstraintData) -> bool:
    return (
        constraint.active
        and pyo.value(constraint.body, exception=False) is not None
        and constraint.slack() < 0
    )


def _multipliers(joint: JointModel, mapped: MappedProblem, outcome: Outcome) -> list[Multiplier]:
    """IPOPT's multipliers in the user's units. A block's constraint is listed only if it binds."""
    scaled = mapped.scaled
    assert outcome.z is not None
    reached = scaled.constraints(outcome.z)
    unscaled = outcome.multipliers * scaled.g_scale / -scaled.f_scale
    multipliers = []
    for row, constraint in enumerate(mapped.constraints):
        lower, upper = scaled.row_lower[row], scaled.row_upper[row]
        binds = min(reached[row] - lower, upper - reached[row]) < BINDING
        value = float(unscaled[row]) if binds else 0.0
        if constraint.parent_component() is joint.model.capacity:
            multipliers.append(Multiplier(constraint.index(), value, lower == upper))
        elif value or constraint.parent_block() is joint.model:
            multipliers.append(Multiplier(constraint.name, value, lower == upper))
    return multipliers


def _solution(joint: JointModel, multipliers: list[Multiplier]) -> JointSolution:
    """The plan at which the model's variables stand. The run has checked the constraints."""
    products = []
    faults: tuple[str, ...] = ()
    for block in joint.stocked.values():
        scenario = scenario_of(block)
        figures = {name: pyo.value(figure) for name, figure in block.blueprint.figures.items()}
        if not faults:  # One fault fails the plan, and there could be thousands.
            faults = _audit(block, scenario, figures).faults[:1]
        products.append(ProductOptimum(scenario, _stated_policy(block, figures)))

    variables = joint.model.component_data_objects(pyo.Var)
    added = [variable for variable in variables if not variable.fixed and joint.is_added(variable)]
    profit_rate = pyo.value(active_objective(joint.model))
    optimum = Optimum(
        products=products,
        multipliers=multipliers,
        value=profit_rate,
        profit_rate=profit_rate,
        variables={variable.name: variable.value for variable in added},
        gives_advice=False,
    )
    solution = read_solution(joint, optimum, Audit(faults))
    if solution.policies is None:
        return solution
    is_on_edge = any(map(_rests_on_search_box, joint.stocked.values()))
    return replace(solution, rests_on_search_box=is_on_edge)


def _decisions(block: ProductBlock) -> list[float]:
    return [pyo.value(block.component(name)) for name in DECISIONS]


def _policy(block: ProductBlock, figures: Mapping[str, float], markdown_time: float) -> Policy:
    price, _, length = _decisions(block)
    markdown = Phase(min(markdown_time, length), pyo.value(block.markdown_price))
    return policy_from([Phase(0.0, price), markdown], length, figures, figures["profit_rate"])


def _audit(block: ProductBlock, scenario: Scenario, figures: Mapping[str, float]) -> Audit:
    flows = {name: pyo.value(flow) for name, flow in block.blueprint.flows.items()}
    policy = _policy(block, figures, pyo.value(block.markdown_time))
    integrals = [
        IntegralValue.of(each.integrand, [pyo.value(term) for term in each.terms])
        for each in block.blueprint.integrals
    ]
    profit_rate = figures["profit_rate"]
    return audit_product(scenario, policy, edits_of(block), flows, profit_rate, integrals)


def _stated_policy(block: ProductBlock, figures: Mapping[str, float]) -> Policy:
    """The policy with t1 moved onto T or 0, which an interior-point method stops just short of."""
    _, time, length = _decisions(block)
    # An extension may have replaced these two components, and so `figures` holds the old ones.
    quantity = pyo.value(block.order_quantity)
    profit_rate = pyo.value(block.profit_rate)
    at_list_price = pyo.value(block.phase[0].units)
    if time > length * (1 - 1e-6) and quantity - at_list_price < 1e-6 * quantity:
        time = length
    elif time < 0.05 * length and at_list_price < 1e-9 * quantity:
        time = 0.0
    return _policy(block, {**figures, "order_quantity": quantity, "profit_rate": profit_rate}, time)


def _rests_on_search_box(block: ProductBlock) -> bool:
    """Whether the cycle is on an edge of its box that is no stated limit. The price cannot be."""
    scenario = block.blueprint.scenario
    for name in ("shortest_cycle", "longest_cycle"):
        edge = block.search_box[name].value
        is_stated = edge in (scenario.min_cycle, scenario.max_cycle)
        if not is_stated and math.isclose(block.cycle_length.value, edge, rel_tol=1e-3):
            return True
    return False
