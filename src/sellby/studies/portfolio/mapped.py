"""The joint solve for any number of the paper's products: IPOPT, from the priced allocation."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import identify_variables

from sellby.models.assortment import leave_out
from sellby.models.audit import audit_policy
from sellby.models.blueprint import edits, scenario_of
from sellby.models.edits import edits_of, hold_signs
from sellby.models.evaluation import policy_from
from sellby.models.exact import Cycle
from sellby.result import DECISIONS, Phase
from sellby.solvers.blocks import polish, require_smooth
from sellby.solvers.case import solving
from sellby.solvers.nlp.components import active_objective
from sellby.studies.portfolio.products import Assortment
from sellby.studies.portfolio.whole import (
    Joint,
    added_constraints,
    extended,
    is_added,
    model_at,
    without_windfall,
)


def solve_jointly(
    assortment: Assortment,
    candidates: pd.DataFrame,
    start: pd.DataFrame,
    limits: dict[str, float],
    takes_kinks: bool,
) -> Joint:
    """Pricing knows nothing of an extension, which may need a left-out product or spoil another."""

    def attempt(included: pd.Index) -> Joint:
        with solving(), PauseGC():
            solve = partial(_attempt, assortment, limits, takes_kinks)
            return without_windfall(solve, candidates, included)

    joint = attempt(start.index)
    if joint.policies is None and joint.needed:
        joint = attempt(start.index.union(joint.needed))
    if joint.policies is None or not len(joint.policies):
        return joint
    if not assortment.whole:
        return replace(joint, policies=_settled(assortment, joint.policies, limits))
    earning = joint.policies.index[joint.policies.profit_rate > 0]
    if 0 < len(earning) < len(joint.policies) and (leaner := attempt(earning)).value > max(
        joint.value, 0
    ):
        return leaner
    return joint


def _attempt(
    assortment: Assortment,
    limits: dict[str, float],
    takes_kinks: bool,
    candidates: pd.DataFrame,
    included: pd.Index,
) -> Joint:
    model, extend = model_at(assortment, candidates, limits), assortment.whole
    blocks = dict(zip(candidates.index, model.product.values(), strict=True))
    only_restricts, warnings = extended(model, extend)
    require_smooth(model)
    for block in blocks.values():
        hold_signs(block)
    left_out = {at: blocks.pop(at) for at in candidates.index.difference(included)}
    needed = _leave_out(model, left_out) if left_out else ()

    unedited = [block for block in blocks.values() if not (extend and edits(block))]
    polished = polish(model, list(blocks.values()), unedited, extend is None, takes_kinks)
    if not polished.succeeded:
        return Joint(None, polished.status, needed=needed)
    if extend and (faults := [fault for block in blocks.values() for fault in _faults(block)]):
        return Joint(None, f"its best plan failed the audit: {faults[0]}")
    policies = [_policy(block, with_profit=bool(extend)) for block in blocks.values()]
    joint = Joint(
        pd.DataFrame(policies, list(blocks)), only_restricts=only_restricts, warnings=warnings
    )
    for constraint, gain in polished.multipliers:
        if constraint.parent_component() is model.capacity:
            joint.shadow_prices[constraint.index()] = gain
        elif gain or constraint.parent_block() is model:
            joint.shadow_prices[constraint.name] = gain
    if extend:
        joint.is_boxed_in = any(map(_is_at_the_edge, blocks.values()))
        free = (v for v in model.component_data_objects(pyo.Var) if not v.fixed)
        joint.value = joint.profit_rate = pyo.value(active_objective(model))
        joint.variables = {v.name: v.value for v in free if is_added(v, model)}
    return joint


def _settled(
    assortment: Assortment, polished: pd.DataFrame, limits: dict[str, float]
) -> pd.DataFrame:
    """Each product's global optimum for the order that IPOPT gave it, with its regime exact."""
    which, room = polished.index.to_numpy(), np.array([*limits.values()])
    price, time, length = polished[DECISIONS].to_numpy().T
    uncapped = assortment.products(which, np.full(len(which), np.inf))
    orders = Cycle.of(uncapped, time, length).quantity(price)
    overfill = (assortment.usage[:, which] @ orders / np.maximum(room, 1e-300)).max()
    return assortment.within(polished.index, orders / max(overfill, 1.0))


def _leave_out(model: Any, blocks: dict[int, Any]) -> tuple[int, ...]:
    """Leave these products out, and say which are mentioned by an added constraint that breaks."""
    owners = {id(block.price): at for at, block in blocks.items()}
    added = added_constraints(model)
    mentions = [{id(v) for v in identify_variables(c.body)} & owners.keys() for c in added]
    for block in blocks.values():
        leave_out(block)
    broken = (prices for c, prices in zip(added, mentions, strict=True) if _is_broken(c))
    return tuple(sorted({owners[price] for prices in broken for price in prices}))


def _is_broken(constraint: Any) -> bool:
    return (
        constraint.active
        and pyo.value(constraint.body, exception=False) is not None
        and constraint.slack() < 0
    )


def _is_at_the_edge(block: Any) -> bool:
    """Whether the cycle rests on its search box, where no limit is stated. The price cannot."""
    s, length = block.blueprint.scenario, block.cycle_length.value
    edges = [block.search_box[name].value for name in ("shortest_cycle", "longest_cycle")]
    edges = [edge for edge in edges if edge not in (s.min_cycle, s.max_cycle)]
    return any(math.isclose(length, edge, rel_tol=1e-3) for edge in edges)


def _faults(block: Any) -> tuple[str, ...]:
    """The audit of a block's figures. `polish` has checked the model's constraints."""
    built, edited = block.blueprint, edits_of(block)
    price, time, length = (pyo.value(block.component(name)) for name in DECISIONS)
    phases = [Phase(0.0, price), Phase(min(time, length), pyo.value(block.markdown_price))]
    books = {name: pyo.value(figure) for name, figure in built.figures.items()}
    policy = policy_from(phases, length, books, objective=books["profit_rate"])
    flows = {} if edited.integrals else {n: pyo.value(flow) for n, flow in built.flows.items()}
    profit_rate = None if edited.ledger else books["profit_rate"]
    return audit_policy(scenario_of(block), policy, flows, profit_rate).faults


def _policy(block: Any, with_profit: bool) -> dict[str, float]:
    """An interior-point method stops a hair short of t1 = T and of t1 = 0."""
    price, time, length = (pyo.value(block.component(name)) for name in DECISIONS)
    policy = {"price": price, "markdown_time": time, "cycle_length": length}
    if with_profit:
        quantity = pyo.value(block.order_quantity)
        listed, marked = pyo.value(block.phase[0].units), quantity - pyo.value(block.phase[0].units)
        if time > length * (1 - 1e-6) and marked < 1e-6 * quantity:
            policy["markdown_time"] = length
        elif time < 0.05 * length and listed < 1e-9 * quantity:
            policy["markdown_time"] = 0.0
        policy |= {"order_quantity": quantity, "profit_rate": pyo.value(block.profit_rate)}
        policy["markdown_price"] = pyo.value(block.markdown_price)
    return policy
