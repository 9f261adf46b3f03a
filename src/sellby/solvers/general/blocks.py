"""The products among a model's blocks."""

from collections.abc import Sequence

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.gdp import Disjunct

from sellby.models.blueprint import Blueprint
from sellby.models.demand import OwnCurve, curve
from sellby.models.forms import Node, has_arguments
from sellby.scenario import Scenario
from sellby.types import Expression, ProductBlock


def product_blocks(model: BlockData) -> list[ProductBlock]:
    """The active blocks that `build_model` made, and that still hold their product.

    A tool such as PyROS rewrites a model, and deactivates the original constraints. What it leaves
    is solved as plain algebra, within the bounds that its variables have.
    """
    if hasattr(model.model(), "component_scaling_factor_map"):
        return []
    return [block for block in model.block_data_objects(active=True) if _holds_a_product(block)]


def _holds_a_product(block: BlockData) -> bool:
    built = getattr(block, "blueprint", None)
    if not isinstance(built, Blueprint) or built.components["price"].parent_block() is not block:
        return False
    return not built.constraints or any(constraint.active for constraint, _ in built.constraints)


def markdowns_to_leave_out(
    model: BlockData, blocks: Sequence[ProductBlock], as_stated: bool
) -> tuple[list[int], list[int]]:
    """The products that must also be solved with no markdown, and those that may need it.

    Usually a product's model with a markdown includes its policies without one. That fails if a
    constraint binds only a markdown, and may fail if the marked-down price has no step to fall on,
    or a negative demand.

    With no markdown, `markdown_price` stands for the price. With `as_stated`, that is so only in
    the scenario's own formulas, so that the analyst's Pyomo expressions keep Pyomo's values.
    """
    own_rows = [row for block in blocks for row in _scenario_rows(block)]
    built_in = {id(row) for block in blocks for row, _ in block.blueprint.constraints}
    rows = model.component_data_objects(
        (pyo.Constraint, pyo.Objective), active=True, descend_into=(pyo.Block, Disjunct)
    )
    edits = [part.arg(0) for block in blocks for part in block.blueprint.edited_in_use()]
    in_scenarios = _mentioned([row.expr for row in own_rows], blocks)
    in_pyomo = _mentioned([*edits, *(row.expr for row in rows if id(row) not in built_in)], blocks)

    needed, doubtful = [], []
    for at, block in enumerate(blocks):
        built, marked = block.blueprint, list(block.phase.values())[1:]
        if not marked:
            continue
        prices = {id(part) for phase in marked for part in (phase.price, phase.price.arg(0))}
        is_in_pyomo = not in_pyomo.isdisjoint(prices) or _has_a_held_markdown(block)
        lowest = id(built.replaceable["lowest_price"])
        is_limited = built.scenario.min_markdown_time or not in_scenarios.isdisjoint(prices)
        is_limited = is_limited or lowest in in_scenarios or lowest in in_pyomo
        if is_limited or (is_in_pyomo and not as_stated):
            needed.append(at)
        elif not is_in_pyomo and _may_rule_out_its_price(built.scenario):
            doubtful.append(at)
    return needed, doubtful


def _scenario_rows(block: ProductBlock) -> list[ConstraintData]:
    """The active rows of the scenario's own `constraints`."""
    if not block.blueprint.scenario.constraints:
        return []
    return [row for row in block.added.values() if row.active]


def _has_a_held_markdown(block: ProductBlock) -> bool:
    """Whether the analyst has fixed or bounded the time or the price of a markdown."""
    built = block.blueprint
    return any(
        part.fixed or any(bound is not None for bound in built.own_bounds(part))
        for part in built.only_with_markdown
        if part.ctype is pyo.Var
    )


def _may_rule_out_its_price(scenario: Scenario) -> bool:
    return scenario.has_price_lattice or isinstance(curve(scenario.demand), OwnCurve)


def _mentioned(expressions: list[Expression], blocks: Sequence[ProductBlock]) -> set[int]:
    """The ids of all their parts. The products' own named expressions are not looked into."""
    built_in = {id(part) for block in blocks for part, _ in block.blueprint.expressions}
    waiting, mentioned = list(expressions), set()
    while waiting:
        part: Node = waiting.pop()
        if id(part) not in mentioned:
            mentioned.add(id(part))
            if has_arguments(part) and id(part) not in built_in:
                waiting += part.args
    return mentioned
