"""Write a scenario's model for other solvers."""

import io
from os import PathLike
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.numeric_expr import Expr_ifExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from sellby.errors import ScenarioError, UntranslatableError
from sellby.models.build import assemble
from sellby.models.edits import hold_signs
from sellby.models.extension import Extend, load_extension
from sellby.models.mesh import first_mesh
from sellby.scenario import Scenario
from sellby.solvers.answer import is_allowed
from sellby.solvers.case import case_of_model, load
from sellby.solvers.nlp.components import transform_logic
from sellby.solvers.options import Options
from sellby.solvers.search.starts import starting_points
from sellby.solvers.solve import refined_solution
from sellby.tables.scenario_file import scenario_from
from sellby.tables.writing import check_output, replacing

FORMATS = (".nl", ".gms", ".txt")


def export(
    scenario: Scenario | str | PathLike[str],
    path: str | PathLike[str],
    *,
    extend: Extend | str | PathLike[str] | None = None,
    **fields: Any,
) -> list[Path]:
    """Write the model as .nl, .gms or readable .txt, and return the files written.

    The model is solved first, so that its bounds hold the best policy, from which its variables
    start. An .nl file comes with .row and .col files that name its constraints and variables.
    """
    path = Path(path)
    check_output(path, suffixes=FORMATS)
    suffix = path.suffix.lower()
    model, marks_down = _solved_model(scenario_from(scenario, **fields), load_extension(extend))
    hold_signs(model)
    if suffix != ".txt":
        _state_plainly(model, suffix, marks_down)
    names = [path.with_suffix(ending) for ending in (".row", ".col") if suffix == ".nl"]
    with replacing(path) as draft:
        if suffix == ".txt":
            model.pprint(ostream=(text := io.StringIO()))
            draft.write_text(text.getvalue(), encoding="utf-8")
        else:
            kind = "nl" if suffix == ".nl" else "gams"
            model.write(str(draft), format=kind, io_options={"symbolic_solver_labels": True})
        for name in names:
            draft.with_suffix(name.suffix).replace(name)
    return [path, *names]


def _solved_model(scenario: Scenario, extend: Extend | None) -> tuple[Any, bool]:
    """The model at its best policy, and whether the problem with a markdown holds that policy."""
    try:
        solution, mesh = refined_solution(scenario, Options(extend=extend, explain=False))
    except UntranslatableError:  # Another solver may take it.
        return assemble(scenario, extend, first_mesh(scenario)), True
    if solution.result.status == "invalid":
        raise ScenarioError(solution.result.message)
    model = assemble(scenario, extend, mesh)
    case = case_of_model(model)
    boxes = solution.point.problem.search_boxes if solution.point else case.search_boxes
    problem = case.problem(case.marked, boxes)
    for name in model.search_box:
        model.search_box[name] = getattr(problem.search_boxes[0].covering(scenario), name)
    if solution.point:
        solution._replace(case=case).load_into(model)
        return model, solution.point.problem.model.marks_down or is_allowed(problem, solution.point)
    if not problem.is_empty:
        [start] = starting_points(case, problem, count=1)
        load(model, case, problem, problem.clip(start.x))
    return model, True


def _state_plainly(model: Any, suffix: str, marks_down: bool) -> None:
    """The problem with a markdown or the one without, in forms that the file's format has."""
    for component, with_markdown, without in model.blueprint.current_meanings():
        if with_markdown is not component:
            component.set_value(with_markdown if marks_down else without)
        elif not marks_down and component.is_variable_type():
            name = unique_component_name(model, "no_markdown")
            model.add_component(name, pyo.Constraint(expr=component == without))
            component.set_value(pyo.value(without), skip_validation=True)
        elif not marks_down and component is not without:
            component.set_value(without)
    for part in () if marks_down else model.blueprint.only_with_markdown:
        if part.ctype is pyo.Constraint:
            part.deactivate()
    transform_logic(model)
    if suffix == ".gms":
        kinds = pyo.Expression, pyo.Constraint, pyo.Objective
        for part in model.component_data_objects(kinds, active=True):
            part.set_value(_WithoutChoices(part.name).walk_expression(part.expr))


class _WithoutChoices(ExpressionReplacementVisitor):
    """Pyomo writes no `Expr_if` for GAMS. A min or a max can be said with `abs` instead."""

    def __init__(self, owner: str) -> None:
        super().__init__(descend_into_named_expressions=False, remove_named_expressions=False)
        self.owner = owner

    def exitNode(self, node: Any, data: Any) -> Any:
        rebuilt = super().exitNode(node, data)
        if not isinstance(node, Expr_ifExpression):
            return rebuilt
        compared, branches = [*map(id, getattr(node.arg(0), "args", ()))], [*map(id, node.args[1:])]
        if sorted(compared) != sorted(branches):
            raise ScenarioError(
                f"{self.owner} has a step, which .gms cannot hold; write .nl instead"
            )
        x, y = rebuilt.args[1:]
        return (x + y + (-1 if compared == branches else 1) * abs(x - y)) / 2
