"""The constraints that state a scenario's limits and steps."""

import math

import pyomo.environ as pyo

from sellby.curves.base import Span
from sellby.elementary import smaller
from sellby.fields.groups import LIMITS
from sellby.models.blueprint import Meaning
from sellby.models.pyomo_internals import named
from sellby.scenario import Scenario
from sellby.types import ProductBlock

BOUNDS = (*LIMITS, "min_discount", "max_discount", "min_quantity", "min_markdown_time", "max_age")
"""The fields that each give their name to a constraint. `model.limit` holds their values."""

RANGE_LIMITS = {
    "min_cycle": -math.inf,
    "max_cycle": math.inf,
    "min_price": -math.inf,
    "max_price": math.inf,
}
"""The limits on p and T, and what stands for one that is not set."""

_ON_THE_MARKDOWN = ("min_discount", "max_discount", "min_markdown_time")


def add_limits(block: ProductBlock, scenario: Scenario, spans: list[Span]) -> None:
    """A constraint for each limit that is set and that applies to this model."""
    built, bounds, end = block.blueprint, dict(block.limit.items()), spans[-1].end
    limited = {
        "min_cycle": block.cycle_length,
        "max_cycle": block.cycle_length,
        "min_price": block.price,
        "max_price": block.price,
        "min_quantity": block.order_quantity,
        "max_quantity": block.order_quantity,
        "max_age": end,
    }
    if scenario.markdowns:
        limited["min_discount"] = 1 - spans[1].price / block.price
        limited["max_discount"] = 1 - spans[-1].price / block.price
    if len(spans) > 1 and "min_markdown_time" in bounds:
        # A cycle that ends before that age has no markdown, and is allowed.
        earliest = bounds["min_markdown_time"]
        block.earliest_markdown = named(smaller(earliest, end))
        built.meanings.append(Meaning(block.earliest_markdown, earliest, end))
        limited["min_markdown_time"] = block.markdown_time
        bounds["min_markdown_time"] = block.earliest_markdown
    for name, bound in bounds.items():
        if name not in limited:
            continue
        relation = limited[name] >= bound if name.startswith("min") else limited[name] <= bound
        constraint = pyo.Constraint(expr=relation)
        block.add_component(name, constraint)
        if name in _ON_THE_MARKDOWN:
            built.only_with_markdown.append(constraint)


def add_lattice(block: ProductBlock) -> None:
    """The steps, for solvers that take integers. `solve` branches on p and t themselves instead."""
    stepped = [decision for decision in block.blueprint.decisions if decision.step]
    if not stepped:
        return
    block.lattice = pyo.Block()
    block.lattice.steps = pyo.Var(range(len(stepped)), within=pyo.Integers, initialize=1)
    block.lattice.on_step = pyo.ConstraintList()
    for count, decision in zip(block.lattice.steps.values(), stepped, strict=True):
        on_step = decision.step.origin + decision.step.stride * count
        block.lattice.on_step.add(decision.variable == on_step)
