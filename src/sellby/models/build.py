"""`build_model`: a scenario as a Pyomo model with an objective."""

from typing import Any

import pyomo.environ as pyo

from sellby.errors import ScenarioError, SellbyError
from sellby.models.blueprint import scenario_of
from sellby.models.extension import Extend, apply_extension, load_extension
from sellby.models.formulas import stated_objective
from sellby.models.formulation import add_product
from sellby.models.mesh import first_mesh
from sellby.models.quadrature import Mesh
from sellby.models.search_box import search_box
from sellby.scenario import Scenario
from sellby.tables.scenario_file import scenario_from
from sellby.types import FilePath


def build_model(
    scenario: Scenario | FilePath,
    *,
    extend: Extend | FilePath | None = None,
    nodes: int | None = None,
    **fields: Any,
) -> pyo.ConcreteModel:
    """The scenario as an ordinary Pyomo model, in the user's units.

    Change it as you would any model, and hand it to `solve` or to `SolverFactory("sellby")`.
    `docs/model.md` lists its components.

    Parameters
    ----------
    scenario : Scenario, mapping, str or path
        A scenario, its fields, an example's name or a scenario file.
    extend : callable, str or path, optional
        A function `extend(model)`, or a Python file that defines one, to run on the new model.
    nodes : int, optional
        The number of quadrature nodes in each price phase. By default it is 24, unless the demand
        curve needs more.
    **fields
        Changes to the scenario's fields, such as `model="no-markdown"`.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The model, with an objective.

    Raises
    ------
    ScenarioError
        If the scenario is not valid, or the extension fails.

    Examples
    --------
    >>> import sellby
    >>> import pyomo.environ as pyo
    >>> model = sellby.build_model("example1", min_cycle=1)
    >>> model.shelf = pyo.Constraint(expr=model.order_quantity <= 500)
    >>> round(sellby.solve(model, certify=False).order_quantity)
    500
    """
    if nodes is not None and nodes < 1:
        raise SellbyError(f"nodes must be at least 1, not {nodes}")
    scenario = scenario_from(scenario, **fields)
    mesh = first_mesh(scenario)
    model = assemble(scenario, load_extension(extend), mesh._replace(nodes=nodes or mesh.nodes))
    model.search_box.follow(_current_box)
    return model


def _current_box(model: pyo.ConcreteModel) -> dict[str, float]:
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
    """The model on this mesh, with its search box fixed. See `add_product` for `every_limit`."""
    model = pyo.ConcreteModel(name="sellby")
    add_product(model, scenario, mesh, every_limit)
    sense, goal = pyo.maximize, model.profit_rate
    if scenario.objective:
        sense, goal = stated_objective(model, scenario.objective)
    model.objective = pyo.Objective(expr=goal, sense=sense)
    if extend is not None:
        apply_extension(extend, model)
    return model
