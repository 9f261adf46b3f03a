"""Write a scenario's model for other solvers."""

import io
from os import PathLike
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import Expr_ifExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from sellby.errors import ScenarioError
from sellby.models.build import build_model
from sellby.models.extension import Extend
from sellby.scenario import Scenario
from sellby.solvers.case import case_of_model, load
from sellby.solvers.nlp.components import transform_logic
from sellby.solvers.search.starts import starting_points
from sellby.tables.writing import check_output, replacing

FORMATS = (".nl", ".gms", ".txt")


def export(
    scenario: Scenario | str,
    path: str | PathLike[str],
    *,
    extend: Extend | str | PathLike[str] | None = None,
    **fields: Any,
) -> list[Path]:
    """Write the model as .nl, .gms or readable .txt, and return the files written.

    The variables start from the first point that `solve` would try. An .nl file comes with
    .row and .col files that name its constraints and variables.
    """
    path = Path(path)
    check_output(path, suffixes=FORMATS)
    model = build_model(scenario, extend=extend, **fields)
    _start_well(model)
    _state_plainly(model, path.suffix.lower())
    suffix = path.suffix.lower()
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


def _state_plainly(model: Any, suffix: str) -> None:
    """The problem with a markdown, in forms that the file's format has."""
    if suffix == ".txt":
        return
    for component, with_markdown, _ in model.blueprint.current_meanings():
        if with_markdown is not component:
            component.set_value(with_markdown)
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


def _start_well(model: Any) -> None:
    try:
        case = case_of_model(model)
    except ScenarioError:  # It is beyond the bridge, but another solver may take it.
        if not model.search_box["price_ceiling"].value:
            raise
        return
    if (told := case.verdict) and told.status == "invalid":
        raise ScenarioError(told.message)
    problem = case.problem(case.marked)
    for name in model.search_box:
        model.search_box[name] = getattr(problem.search_boxes[0], name)
    if not problem.is_empty:
        [start] = starting_points(case, problem, count=1)
        load(model, problem.named(problem.clip(start.x)))
