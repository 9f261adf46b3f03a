"""`build_model`: a scenario as a Pyomo model with an objective."""

from os import PathLike
from typing import Any

import pyomo.environ as pyo

from sellby.errors import ScenarioError, SellbyError
from sellby.models import formulation
from sellby.models.blueprint import scenario_of
from sellby.models.derived import derive
from sellby.models.expressions import parse_objective
from sellby.models.extension import Extend, apply_extension, load_extension
from sellby.models.mesh import first_mesh
from sellby.models.quadrature import Mesh
from sellby.models.search_box import search_box
from sellby.scenario import Scenario
from sellby.tables.scenario_file import scenario_from


def build_model(
    scenario: Scenario | str | PathLike[str],
    *,
    extend: Extend | str | PathLike[str] | None = None,
    nodes: int | None = None,
    **fields: Any,
) -> pyo.ConcreteModel:
    """The scenario as an ordinary Pyomo model, in the user's units.

    `nodes` is the number of quadrature nodes in each price phase: 24, unless the demand curve needs
    more. Other keywords change fields, as in `build_model(scenario, model="no-markdown")`.
    """
    if nodes is not None and nodes < 1:
        raise SellbyError(f"nodes must be at least 1, not {nodes}")
    scenario = scenario_from(scenario, **fields)
    mesh = first_mesh(scenario)
    model = assemble(scenario, load_extension(extend), mesh._replace(nodes=nodes or mesh.nodes))
    derive(model.search_box, _current_box)
    return model


def _current_box(model: Any) -> dict[str, float]:
    """Other solvers see the box as bounds, which must follow the parameters as those change."""
    try:
        scenario = scenario_of(model)
        box = search_box(scenario)
    except ScenarioError:  # Halfway through a change, the numbers may contradict each other.
        scenario = model.blueprint.scenario
        box = search_box(scenario)
    return box.covering(scenario).joined(model.blueprint.searched or box)._asdict()


def assemble(
    scenario: Scenario, extend: Extend | None, mesh: Mesh, every_limit: bool = False
) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="sellby")
    formulation.add_product(model, scenario, mesh, every_limit)
    goal, sense = model.profit_rate, "max"
    if scenario.objective:
        sense, formula = parse_objective(scenario.objective)
        if not pyo.is_potentially_variable(goal := formula.value(formulation.formula_names(model))):
            raise ScenarioError(f"{formula.label} depends on no decision")
    model.objective = pyo.Objective(
        expr=goal, sense=pyo.maximize if sense == "max" else pyo.minimize
    )
    if extend is not None:
        apply_extension(extend, model)
    return model
