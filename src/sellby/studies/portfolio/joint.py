"""The joint solve: IPOPT on the whole Pyomo model, from the policies that pricing chose."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import identify_variables

from sellby.models import build
from sellby.models.assortment import build_assortment, leave_out
from sellby.models.extension import Extend, apply_extension
from sellby.solvers.blocks import polish
from sellby.solvers.bridge import active_constraints
from sellby.solvers.case import ONE_AT_A_TIME, require_profit_objective
from sellby.studies.portfolio.products import Assortment

DECISIONS = ["price", "markdown_time", "cycle_length"]


class Joint(NamedTuple):
    """`policies` is None, and `status` says why, if IPOPT did not converge."""

    policies: pd.DataFrame | None
    status: str
    profit_rate: float = np.nan
    shadow_prices: dict[str, float] = {}
    variables: dict[str, float] = {}
    only_restricts: bool = True
    needed: tuple[int, ...] = ()
    """The left-out products that an added constraint, which the start breaks, mentions."""


def solve_jointly(
    assortment: Assortment,
    candidates: pd.DataFrame,
    included: pd.Index,
    limits: dict[str, float],
    extend: Extend | None,
) -> Joint:
    """`candidates` has a starting policy for every product that could be stocked."""
    with ONE_AT_A_TIME, PauseGC(), np.errstate(all="ignore"):
        names, which = assortment.names(), candidates.index
        usage = dict(zip(limits, assortment.usage[:, which].tolist(), strict=True))
        model = build_assortment(
            {names[at]: assortment.scenario(at) for at in which}, usage, limits
        )
        blocks = dict(zip(which, model.product.values(), strict=True))
        for block, start in zip(
            blocks.values(), candidates[DECISIONS].to_numpy().tolist(), strict=True
        ):
            _start_at(block, start)

        only_restricts = _extend(model, extend) if extend else True
        left_out = {at: blocks.pop(at) for at in which.difference(included)}
        owners = {id(block.price): at for at, block in left_out.items()}
        added = [c for c in active_constraints(model) if extend and _is_added(c, model)]
        mentions = [[owners.get(id(v)) for v in identify_variables(c.body)] for c in added]
        for block in left_out.values():
            leave_out(block)
        broken = [at for c, ats in zip(added, mentions, strict=True) if _is_broken(c) for at in ats]

        unedited = [block for block in blocks.values() if not extend or build.is_untouched(block)]
        polished = polish(model, list(blocks.values()), unedited, hold_start=extend is None)
        if not polished.succeeded:
            return Joint(
                None, polished.status, needed=tuple({at for at in broken if at is not None})
            )
        return Joint(
            pd.DataFrame(
                [_policy(block, bool(extend)) for block in blocks.values()], index=list(blocks)
            ),
            polished.status,
            pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
            if extend
            else np.nan,
            {
                constraint.index()
                if constraint.parent_component() is model.capacity
                else constraint.name: gain
                for constraint, gain in polished.multipliers
                if gain or constraint.parent_block() is model
            },
            {
                v.name: v.value
                for v in model.component_data_objects(pyo.Var)
                if extend and _is_added(v, model) and not v.fixed
            },
            only_restricts,
        )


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
    return (
        require_profit_objective(model)
        and model.profit_rate.arg(0) is total
        and all(constraint.active and constraint.expr is expr for constraint, expr in capacities)
        and all(
            build.keeps_figures(block)
            and build.keeps_constraints(block)
            and build.scenario_of(block) == block.blueprint.scenario
            for block in model.product.values()
        )
    )


def _is_added(part: Any, model: Any) -> bool:
    built = getattr(part.parent_block(), "blueprint", None)
    originals = (*built.constraints, *built.bounds) if built else ()
    return part.parent_component() is not model.capacity and all(
        part is not o[0] for o in originals
    )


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
