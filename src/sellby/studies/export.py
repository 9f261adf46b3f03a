"""Write a scenario's model for other solvers."""

import io
from os import PathLike
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import Expr_ifExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from sellby.errors import ScenarioError
from sellby.models.extension import Extend, load_extension
from sellby.scenario import Scenario
from sellby.solvers.api import standalone_model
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
    model = standalone_model(
        scenario_from(scenario, **fields), load_extension(extend), algebraic=suffix != ".txt"
    )
    if suffix == ".gms":
        kinds = pyo.Expression, pyo.Constraint, pyo.Objective
        for part in model.component_data_objects(kinds, active=True):
            part.set_value(_WithoutChoices(part.name).walk_expression(part.expr))
    name_files = [path.with_suffix(".row"), path.with_suffix(".col")] if suffix == ".nl" else []
    with replacing(path) as draft:
        if suffix == ".txt":
            text = io.StringIO()
            model.pprint(ostream=text)
            draft.write_text(text.getvalue(), encoding="utf-8")
        else:
            kind = "nl" if suffix == ".nl" else "gams"
            model.write(str(draft), format=kind, io_options={"symbolic_solver_labels": True})
        for name_file in name_files:
            draft.with_suffix(name_file.suffix).replace(name_file)
    return [path, *name_files]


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
