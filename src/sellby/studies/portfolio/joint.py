"""The joint solve: IPOPT on the whole Pyomo model, from the policies that pricing chose."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import identify_variables

from sellby.errors import ScenarioError
from sellby.features import CHANGED
from sellby.models.assortment import build_assortment, leave_out
from sellby.models.blueprint import edits, maximises_profit, scenario_of
from sellby.models.extension import Extend, apply_extension
from sellby.result import DECISIONS
from sellby.solvers.case import solving
from sellby.solvers.nlp.blocks import polish
from sellby.solvers.nlp.components import active_constraints, active_objective
from sellby.studies.portfolio.products import Assortment


@dataclass
class Joint:
    """`policies` is None, and `status` says why, if IPOPT did not converge.

    profit_rate: the total, where an extension may have made it more than the products' sum.
    needed: the left-out products that an added constraint, which the start breaks, mentions.
    """

    policies: pd.DataFrame | None
    status: str = ""
    profit_rate: float = 0.0
    shadow_prices: dict[str, float] = field(default_factory=dict)
    variables: dict[str, float] = field(default_factory=dict)
    only_restricts: bool = True
    needed: tuple[int, ...] = ()


def solve_jointly(
    assortment: Assortment,
    candidates: pd.DataFrame,
    included: pd.Index,
    limits: dict[str, float],
    extend: Extend | None,
) -> Joint:
    """`candidates` has a starting policy for every product that could be stocked."""
    with solving(), PauseGC():
        model = _model_at(assortment, candidates, limits)
        blocks = dict(zip(candidates.index, model.product.values(), strict=True))
        only_restricts = _extend(model, extend) if extend else True
        left_out = {at: blocks.pop(at) for at in candidates.index.difference(included)}
        needed = _leave_out(model, left_out) if left_out else ()

        unedited = [block for block in blocks.values() if not (extend and edits(block))]
        polished = polish(model, list(blocks.values()), unedited, hold_start=extend is None)
        if not polished.succeeded:
            return Joint(None, polished.status, needed=needed)
        policies = [_policy(block, with_profit=bool(extend)) for block in blocks.values()]
        joint = Joint(pd.DataFrame(policies, list(blocks)), only_restricts=only_restricts)
        for constraint, gain in polished.multipliers:
            if constraint.parent_component() is model.capacity:
                joint.shadow_prices[constraint.index()] = gain
            elif gain or constraint.parent_block() is model:
                joint.shadow_prices[constraint.name] = gain
        if extend:
            [objective] = model.component_data_objects(pyo.Objective, active=True)
            free = (v for v in model.component_data_objects(pyo.Var) if not v.fixed)
            joint.profit_rate = pyo.value(objective)
            joint.variables = {v.name: v.value for v in free if _is_added(v, model)}
        return joint


def _model_at(assortment: Assortment, policies: pd.DataFrame, limits: dict[str, float]) -> Any:
    names, which = assortment.names(), policies.index
    usage = dict(zip(limits, assortment.usage[:, which].tolist(), strict=True))
    model = build_assortment({names[at]: assortment.scenario(at) for at in which}, usage, limits)
    starts = policies[DECISIONS].to_numpy().tolist()
    for block, start in zip(model.product.values(), starts, strict=True):
        _start_at(block, start)
    return model


def _leave_out(model: Any, blocks: dict[int, Any]) -> tuple[int, ...]:
    """Leave these products out, and say which are mentioned by an added constraint that breaks."""
    owners = {id(block.price): at for at, block in blocks.items()}
    added = [c for c in active_constraints(model) if _is_added(c, model)]
    mentions = [{id(v) for v in identify_variables(c.body)} & owners.keys() for c in added]
    for block in blocks.values():
        leave_out(block)
    broken = (prices for c, prices in zip(added, mentions, strict=True) if _is_broken(c))
    return tuple(sorted({owners[price] for prices in broken for price in prices}))


def _start_at(block: Any, start: list[float]) -> None:
    for name, value in zip(DECISIONS, start, strict=True):
        if block.component(name).is_variable_type():
            block.component(name).set_value(value, skip_validation=True)
    box = block.search_box  # An added constraint may have taken the cycle beyond it.
    box["shortest_cycle"] = min(box["shortest_cycle"].value, start[-1] / 2)
    box["longest_cycle"] = max(box["longest_cycle"].value, 2 * start[-1])


def _extend(model: Any, extend: Extend) -> bool:
    """Run the extension, and say whether all it did was to narrow the choice."""
    total, capacities = model.profit_rate.arg(0), [(c, c.expr) for c in model.capacity.values()]
    apply_extension(extend, model)
    if not maximises_profit(objective := active_objective(model), model):
        raise ScenarioError(
            f"{objective.name}: a portfolio maximises the profit rate; "
            "to change what counts as profit, add terms to model.profit_rate"
        )
    return (
        objective.expr is model.profit_rate
        and model.profit_rate.arg(0) is total
        and all(constraint.active and constraint.expr is expr for constraint, expr in capacities)
        and all(
            CHANGED not in edits(block) and scenario_of(block) == block.blueprint.scenario
            for block in model.product.values()
        )
    )


def _is_added(part: Any, model: Any) -> bool:
    built = getattr(part.parent_block(), "blueprint", None)
    originals = (*built.constraints, *built.decisions) if built else ()
    is_original = any(part is original for original, *_ in originals)
    return not is_original and part.parent_component() is not model.capacity


def _is_broken(constraint: Any) -> bool:
    return (
        constraint.active
        and pyo.value(constraint.body, exception=False) is not None
        and constraint.slack() < 0
    )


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
