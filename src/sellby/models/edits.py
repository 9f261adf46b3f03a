"""What follows from the analyst's edits to a product's named expressions."""

from collections.abc import Iterator
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import SumExpression
from pyomo.gdp import Disjunct

from sellby.errors import ScenarioError
from sellby.fields.groups import NUMERIC_FIELDS
from sellby.models.forms import Node, has_arguments
from sellby.types import ProductBlock

_SCALES = ("demand_scale", "spoilage_scale")
_PHASE_TOTALS = ("units", "stock_time")


class Edits(NamedTuple):
    """Whether the money, and the integrals behind it, no longer follow from the scenario."""

    ledger: bool = False
    integrals: bool = False


def edits_of(block: ProductBlock) -> Edits:
    """An edit to a scale counts as neither, since the audit is told the scale's value."""
    parts = [part for part in block.blueprint.edited_in_use() if part.local_name not in _SCALES]
    inner = [part for part in parts if part.parent_block() is not block]
    return Edits(bool(parts), any(not _is_phase_total(block, part) for part in inner))


def _is_phase_total(block: ProductBlock, part: Node) -> bool:
    is_on_a_phase = part.parent_block().parent_component() is block.phase
    return is_on_a_phase and part.local_name in _PHASE_TOTALS


def nonnegative_parts(block: ProductBlock) -> Iterator[tuple[str, pyo.Expression]]:
    """The edited expressions that must not fall below 0, each with the name of that constraint."""
    for part in block.blueprint.edited_in_use():
        if not pyo.is_potentially_variable(part.arg(0)):
            continue
        if part.local_name == "spoilage_scale":
            yield "spoilage_nonnegative", part
        elif part.local_name in ("demand_scale", "units", "order_quantity"):
            yield "demand_nonnegative", part


def hold_signs(block: ProductBlock) -> None:
    """Constrain the `nonnegative_parts` on the block itself, for another solver to read."""
    for name, part in list(nonnegative_parts(block)):
        block.add_component(unique_component_name(block, name), pyo.Constraint(expr=part >= 0))


def instead_of_a_number(field: str) -> str:
    """How to make what a field stands for depend on a decision."""
    if field.startswith("spoilage"):
        return "set model.spoilage_scale.expr, which multiplies spoilage_rate"
    if field in ("demand_intercept", "base_demand"):
        return "set model.demand_scale.expr, which multiplies demand"
    return "add terms to model.profit_rate.expr, or set model.demand_scale.expr"


def idle_edits(block: ProductBlock) -> list[str]:
    """Warnings for edits that change less than they seem to. One with no effect is refused."""
    return [*_replaced_components(block), *_stray_attributes(block), *_edited_figures(block)]


def _stray_attributes(block: ProductBlock) -> Iterator[str]:
    """Pyomo keeps an expression that is assigned to an unset field as a plain attribute."""
    for name in NUMERIC_FIELDS:
        if block.component(name) is None and pyo.is_potentially_variable(vars(block).get(name, 0)):
            yield (
                f"{name} is not set, and an expression assigned to it does not set it; give it a "
                f"number, and {instead_of_a_number(name)}"
            )


def _replaced_components(block: ProductBlock) -> Iterator[str]:
    """A component that is assigned anew leaves the old one inside the model's expressions."""
    built = block.blueprint
    for name, part in built.components.items():
        if not part.is_named_expression_type() and "expr" in vars(part):
            advice = (
                "add a constraint on it" if part.is_variable_type() else instead_of_a_number(name)
            )
            raise ScenarioError(
                f"{name} has no expr, so setting one would change nothing; {advice}"
            )
        if (new := block.component(name)) is part or new is None:
            continue
        advice = (
            f"set model.{name}.expr"
            if part.is_named_expression_type()
            else instead_of_a_number(name)
        )
        problem = f"{name} was replaced, but the model's own expressions still use the old one"
        is_an_input = name in (*built.fields, *_SCALES, "profit_rate")
        if is_an_input and not (new.is_indexed() or _is_in_use(new, block.model())):
            raise ScenarioError(f"{problem}; {advice}")
        if name != "profit_rate":
            yield f"{problem}; to change them, {advice}"


def _edited_figures(block: ProductBlock) -> list[str]:
    """Nothing built in depends on a derived figure, so an edit to one may have no effect."""
    built, warnings = block.blueprint, []
    idle = {
        id(part): name for name, part in built.replaceable.items() if block.component(name) is part
    }
    for part, original in built.expressions:
        if id(part) not in idle or part.arg(0) is original:
            continue
        name = idle[id(part)]
        is_added_to = pyo.is_potentially_variable(original) and _contains(part.arg(0), original)
        if _is_in_use(part, block.model()):
            if is_added_to:
                warnings.append(
                    f"the edit to {name} counts where a constraint or the objective names it, but "
                    "not in the reported figures; to have it there too, edit profit_rate"
                )
        elif name == "spoilage_scale":
            warnings.append("spoilage_scale changes nothing, since spoilage_rate is not set")
        elif is_added_to:
            raise ScenarioError(
                f"{name} follows from the other figures, and nothing here uses it, so an edit to "
                "it would change nothing; put a cost in profit_rate, as in "
                "model.profit_rate.expr -= cost / model.cycle_length"
            )
        elif pyo.is_potentially_variable(part.arg(0)):
            warnings.append(f"{name} was replaced, but no constraint or objective uses it")
    return warnings


def _is_in_use(part: Node, model: pyo.ConcreteModel) -> bool:
    kinds = pyo.Constraint, pyo.Objective
    rows = model.component_data_objects(kinds, active=True, descend_into=(pyo.Block, Disjunct))
    seen: set[int] = set()
    return any(_contains(row.expr, part, seen) for row in rows)


def _contains(expression: Node, part: Node, seen: set[int] | None = None) -> bool:
    """Whether the part occurs in the expression. `seen` has nodes that are known not to hold it."""
    seen = set() if seen is None else seen
    waiting = [expression]
    # When terms are added to a sum, Pyomo makes a new sum, so its first term is looked for too.
    marks = {id(part), id(part.arg(0))} if isinstance(part, SumExpression) else {id(part)}
    while waiting:
        if id(node := waiting.pop()) in marks:
            return True
        if id(node) not in seen and has_arguments(node):
            seen.add(id(node))
            waiting += node.args
    return False
