"""The Pyomo model of a whole assortment, and what a joint solve of it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from sellby.errors import ScenarioError
from sellby.features import CHANGED
from sellby.models.assortment import build_assortment
from sellby.models.blueprint import edits, scenario_of
from sellby.models.edits import idle_edits
from sellby.models.extension import Extend, apply_extension
from sellby.result import DECISIONS
from sellby.solvers.nlp.components import active_objective
from sellby.studies.portfolio.kinds import contents
from sellby.studies.portfolio.products import Assortment

CHANGED_NOTHING = (
    "the extension changed nothing in the model of all the products, whose blocks are "
    "model.product[id]"
)


@dataclass
class Joint:
    """`policies` is None, and `status` says why, if no plan was found.

    value: the objective, with its sign such that more is better.
    profit_rate: the total, where an extension may have made it more than the products' sum.
    only_restricts: whether all that the extension did was to narrow the choice.
    needed: the left-out products that an added constraint, which the start breaks, mentions.
    is_boxed_in: whether a single run of IPOPT ended on a bound that is no part of the problem.
    """

    policies: pd.DataFrame | None
    status: str = ""
    value: float = -math.inf
    sense: str | None = None
    profit_rate: float | None = 0.0
    cost_rate: float | None = None
    shadow_prices: dict[str, float] = field(default_factory=dict)
    variables: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    only_restricts: bool = True
    needed: tuple[int, ...] = ()
    is_boxed_in: bool = False


def model_at(assortment: Assortment, policies: pd.DataFrame, limits: dict[str, float]) -> Any:
    """The model of these products, with p, t1 and T set to their policies'."""
    names, which = assortment.names(), policies.index
    usage = dict(zip(limits, assortment.usage[:, which].tolist(), strict=True))
    scenarios = {names[at]: assortment.scenario(at) for at in which}
    model = build_assortment(scenarios, usage, limits, assortment.each, assortment.at_cost_paid)
    for block, start in zip(
        model.product.values(), policies[DECISIONS].to_numpy(float).tolist(), strict=True
    ):
        for name, value in zip(DECISIONS, start, strict=True):
            if block.component(name).is_variable_type() and not math.isnan(value):
                block.component(name).set_value(value, skip_validation=True)
        box, length = block.search_box, block.cycle_length.value
        box["shortest_cycle"] = min(box["shortest_cycle"].value, length / 2)
        box["longest_cycle"] = max(box["longest_cycle"].value, 2 * length)
    return model


def extended(model: Any, extend: Extend | None) -> tuple[bool, tuple[str, ...]]:
    """Run the extension. Say whether all it did was to narrow the choice, and give any warnings."""
    if extend is None:
        return True, ()
    before = contents(model)
    total, capacities = model.profit_rate.arg(0), [(c, c.expr) for c in model.capacity.values()]
    apply_extension(extend, model)
    if contents(model) == before:
        return True, (CHANGED_NOTHING,)
    warnings = (warning for block in model.product.values() for warning in idle_edits(block))
    only_restricts = (
        active_objective(model).expr is model.profit_rate
        and model.profit_rate.arg(0) is total
        and all(constraint.active and constraint.expr is expr for constraint, expr in capacities)
        and all(
            CHANGED not in edits(block) and scenario_of(block) == block.blueprint.scenario
            for block in model.product.values()
        )
    )
    return only_restricts, tuple(dict.fromkeys(warnings))


def without_windfall(
    solve: Callable[[pd.DataFrame, pd.Index], Joint], candidates: pd.DataFrame, stocked: pd.Index
) -> Joint:
    """The plan that stocks some of the candidates.

    An extension may credit a saving to a product that is left out, and so has no cost to save. So
    one that changes profit also gets a model of the stocked products alone, and the lesser counts.
    """
    plan = solve(candidates, stocked)
    if plan.only_restricts or not 0 < len(stocked) < len(candidates):
        return plan
    try:
        alone = solve(candidates.loc[stocked], stocked)
    except ScenarioError:  # It names a product that is left out.
        return plan
    is_settled = alone.policies is not None or alone.status == "unprofitable"
    return alone if is_settled and alone.value < plan.value * (1 - 1e-9) else plan


def is_added(part: Any, model: Any) -> bool:
    built = getattr(part.parent_block(), "blueprint", None)
    originals = (*built.constraints, *built.decisions) if built else ()
    is_original = any(part is original for original, *_ in originals)
    return not is_original and part.parent_component() is not model.capacity


def added_constraints(model: Any) -> list[Any]:
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return [row for row in rows if is_added(row, model)]
