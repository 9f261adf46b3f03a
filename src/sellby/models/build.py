"""`build_model`: a scenario as a Pyomo model with an objective."""

from os import PathLike
from typing import Any

import pyomo.environ as pyo

from sellby.errors import SellbyError
from sellby.models import formulation
from sellby.models.extension import Extend, apply_extension, load_extension
from sellby.models.quadrature import NODES, Mesh
from sellby.scenario import Scenario, as_scenario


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
    formulation.add_product(model, scenario, mesh, every_limit)
    model.objective = pyo.Objective(expr=model.profit_rate, sense=pyo.maximize)
    if extend is not None:
        apply_extension(extend, model)
    return model
