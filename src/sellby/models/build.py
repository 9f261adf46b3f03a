"""`build_model`, and telling afterwards what the analyst has done to the model."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import pyomo.environ as pyo

from sellby.errors import SellbyError
from sellby.models import formulation
from sellby.models.extension import Extend, apply_extension, load_extension
from sellby.models.formulation import Block
from sellby.models.quadrature import NODES, Mesh
from sellby.scenario import Scenario, as_scenario


@dataclass(repr=False)
class Blueprint:
    """What a block was built from, and what each of its parts held when it was new."""

    scenario: Scenario
    mesh: Mesh
    expressions: list[tuple[Any, Any]]
    constraints: list[tuple[Any, Any]]
    bounds: list[tuple[Any, Any, Any]]


def build_model(
    scenario: Scenario | str,
    *,
    extend: Extend | str | PathLike[str] | None = None,
    nodes: int = NODES,
    **fields: Any,
) -> pyo.ConcreteModel:
    """The scenario as an ordinary Pyomo model, in the user's units.

    `nodes` is the number of quadrature nodes in each price phase. Other keywords change fields,
    as in `build_model(scenario, model="no-markdown")`.
    """
    if nodes < 1:
        raise SellbyError(f"nodes must be at least 1, not {nodes}")
    return assemble(as_scenario(scenario, **fields), load_extension(extend), Mesh(nodes))


def assemble(
    scenario: Scenario, extend: Extend | None, mesh: Mesh, every_limit: bool = False
) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="sellby")
    build_block(model, scenario, mesh, every_limit)
    model.objective = pyo.Objective(expr=model.profit_rate, sense=pyo.maximize)
    if extend is not None:
        apply_extension(extend, model)
    return model


def build_block(block: Block, scenario: Scenario, mesh: Mesh, every_limit: bool = False) -> None:
    formulation.add_product(block, scenario, mesh, every_limit)
    decisions = block.component_data_objects(pyo.Var, descend_into=False)
    block.blueprint = Blueprint(
        scenario,
        mesh,
        [(part, part.arg(0)) for part in block.component_data_objects(pyo.Expression)],
        [(part, part.expr) for part in block.component_data_objects(pyo.Constraint)],
        [(part, part.lower, part.upper) for part in decisions],
    )


def scenario_of(model: Any) -> Scenario:
    """The scenario that a model now holds: its parameters may have changed since it was built."""
    if not isinstance(getattr(model, "blueprint", None), Blueprint):
        raise SellbyError("this model was not made by sellby.build_model")
    numbers = {name: parameter.value for name, parameter in formulation.fields(model).items()}
    own = {name: numbers.pop(name) for name in model.parameter}
    return model.blueprint.scenario.replace(**numbers, parameters=own)


def keeps_figures(block: Block) -> bool:
    """Whether revenue, profit and the rest are still defined as the scenario defines them."""
    return all(part.arg(0) is original for part, original in block.blueprint.expressions)


def keeps_constraints(block: Block) -> bool:
    """Whether every policy that the block allows is one that its scenario allows."""
    built = block.blueprint
    kept = all(part.active and part.expr is original for part, original in built.constraints)
    return kept and all(part.has_lb() and part.lb >= 0 for part, *_ in built.bounds)


def is_untouched(model: Any) -> bool:
    """Whether the model is exactly its scenario, with nothing added, fixed or changed."""
    built = model.blueprint
    constraints = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    return (
        keeps_figures(model)
        and keeps_constraints(model)
        and constraints == len(built.constraints)
        and all(
            not part.fixed
            and part.is_continuous()
            and part.bounds == (pyo.value(lo), pyo.value(hi))
            for part, lo, hi in built.bounds
        )
    )
