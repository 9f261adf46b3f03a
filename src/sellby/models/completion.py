"""Values for the built-in variables that a solved policy leaves open, so that the model holds."""

import math

import pyomo.environ as pyo

from sellby.models.blueprint import Lattice, scenario_of
from sellby.types import ProductBlock


def complete(block: ProductBlock, given: set[int]) -> None:
    """`given` has the `id` of each variable that the policy has set.

    A policy without a markdown says nothing of the markdown's time or price.
    """
    scenario = scenario_of(block)
    depth = scenario.min_discount if scenario.markdowns else scenario.discount
    for variable, kind, _, step in block.blueprint.decisions:
        if variable.fixed or kind == "added":
            continue
        if kind == "marked price":
            is_chosen = id(variable) in given and scenario.markdowns
            price = variable.value if is_chosen else (1 - (depth or 0)) * block.price.value
            variable.set_value(_rounded_down(price, step) if step else price, skip_validation=True)
        elif id(variable) not in given:
            last_phase = block.phase[len(block.phase) - 1]
            variable.set_value(last_phase.end(), skip_validation=True)

    stepped = [decision for decision in block.blueprint.decisions if decision.step]
    for at, (variable, _, _, step) in enumerate(stepped):
        if not block.lattice.steps[at].fixed:
            count = round(pyo.value((variable - step.origin) / step.stride))
            block.lattice.steps[at].set_value(count, skip_validation=True)


def _rounded_down(price: float, step: Lattice) -> float:
    origin, stride = pyo.value(step.origin), pyo.value(step.stride)
    on_step = origin + stride * math.floor((price - origin) / stride + 1e-9)
    return float(f"{on_step:.14g}")
