"""The products among a model's blocks."""

from collections.abc import Sequence

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct

from sellby.models.blueprint import Blueprint
from sellby.models.demand import OwnCurve, curve
from sellby.models.forms import has_arguments
from sellby.types import ProductBlock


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


def with_constrained_markdowns(model: BlockData, blocks: Sequence[ProductBlock]) -> list[int]:
    """The positions of the products on which some constraint binds only if they mark down.

    Any other product's model with a markdown includes its policies without one, but for
    `with_doubtful_markdowns`.
    """
    mentioned = _mentioned_in_added_constraints(model, blocks)
    positions = []
    for at, block in enumerate(blocks):
        built = block.blueprint
        if len(block.phase) == 1:
            continue
        prices = [phase.price for phase in list(block.phase.values())[1:]]
        prices += [*(price.arg(0) for price in prices), built.replaceable["lowest_price"]]
        is_held = any(
            part.fixed or any(bound is not None for bound in built.own_bounds(part))
            for part in built.only_with_markdown
            if part.ctype is pyo.Var
        )
        if built.scenario.min_markdown_time or is_held or not mentioned.isdisjoint(map(id, prices)):
            positions.append(at)
    return positions


def with_doubtful_markdowns(blocks: Sequence[ProductBlock]) -> list[int]:
    """The products whose built-in constraints may, rarely, rule out a policy without a markdown.

    The marked-down price may have no step to fall on, or a negative demand. A proof must allow
    for that.
    """
    scenarios = enumerate(block.blueprint.scenario for block in blocks)
    return [
        at
        for at, s in scenarios
        if s.markdown_count and (s.has_price_lattice or isinstance(curve(s.demand), OwnCurve))
    ]


def _mentioned_in_added_constraints(model: BlockData, blocks: Sequence[ProductBlock]) -> set[int]:
    """The ids of all that the analyst's constraints and objective mention.

    The products' own named expressions are not looked into.
    """
    built_in: set[int] = set()
    for block in blocks:
        built_in.update(id(part) for part, _ in block.blueprint.expressions)
        built_in.update(
            id(constraint)
            for constraint, _ in block.blueprint.constraints
            if constraint.parent_component() is not block.component("added")
        )
    edited = [part.arg(0) for block in blocks for part in block.blueprint.edited_in_use()]
    rows = model.component_data_objects(
        (pyo.Constraint, pyo.Objective), active=True, descend_into=(pyo.Block, Disjunct)
    )
    waiting = [*edited, *(row.expr for row in rows if id(row) not in built_in)]
    mentioned = set()
    while waiting:
        part = waiting.pop()
        if id(part) not in mentioned:
            mentioned.add(id(part))
            if has_arguments(part) and id(part) not in built_in:
                waiting += part.args
    return mentioned
