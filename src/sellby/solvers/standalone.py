"""A scenario's Pyomo model, prepared for a solver that runs outside sellby."""

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from sellby.errors import ScenarioError, UntranslatableError
from sellby.models.build import assemble
from sellby.models.edits import hold_signs
from sellby.models.extension import Extend
from sellby.models.mesh import first_mesh
from sellby.scenario import Scenario
from sellby.solvers.answer import is_allowed
from sellby.solvers.case import case_of_model, load
from sellby.solvers.nlp.components import transform_logic
from sellby.solvers.options import Options
from sellby.solvers.search.starts import starting_points
from sellby.solvers.solve import refined_solution
from sellby.types import ProductBlock


def standalone_model(scenario: Scenario, extend: Extend | None, algebraic: bool) -> ProductBlock:
    """The model, with bounds that contain its best policy and variables that start there.

    With `algebraic`, the model states one problem, with or without a markdown, and its logical
    constraints and disjunctions are transformed into algebraic ones.
    """
    model, marks_down = _solved_model(scenario, extend)
    hold_signs(model)
    if algebraic:
        _state_one_problem(model, marks_down)
        transform_logic(model)
    return model


def _solved_model(scenario: Scenario, extend: Extend | None) -> tuple[ProductBlock, bool]:
    """The model at its best policy, and whether the problem with a markdown allows that policy."""
    try:
        solution, mesh = refined_solution(scenario, Options(extend=extend, explain=False))
    except UntranslatableError:  # Another solver may take it.
        return assemble(scenario, extend, first_mesh(scenario)), True
    if solution.result.status == "invalid":
        raise ScenarioError(solution.result.message)

    model = assemble(scenario, extend, mesh)
    case, best = case_of_model(model), solution.point
    boxes = best.problem.search_boxes if best else case.search_boxes
    problem = case.problem(case.marked, boxes)
    box = problem.search_boxes[0].covering(scenario)
    for name in model.search_box:
        model.search_box[name] = getattr(box, name)

    if best:
        load(model, case, best.problem, best.x)
        return model, best.problem.model.marks_down or is_allowed(problem, best)
    if not problem.is_empty:
        [start] = starting_points(case, problem, count=1)
        load(model, case, problem, problem.clip(start.x))
    return model, True


def _state_one_problem(model: ProductBlock, marks_down: bool) -> None:
    """Give each component the meaning that it has with a markdown, or that it has without one."""
    for component, with_markdown, without in model.blueprint.current_meanings():
        if with_markdown is not component:
            component.set_value(with_markdown if marks_down else without)
        elif not marks_down and component.is_variable_type():
            name = unique_component_name(model, "no_markdown")
            model.add_component(name, pyo.Constraint(expr=component == without))
            component.set_value(pyo.value(without), skip_validation=True)
        elif not marks_down and component is not without:
            component.set_value(without)
    if not marks_down:
        for part in model.blueprint.only_with_markdown:
            if part.ctype is pyo.Constraint:
                part.deactivate()
