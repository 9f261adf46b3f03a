"""Write a scenario's model for other solvers."""

import io
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.numeric_expr import Expr_ifExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from sellby.errors import ScenarioError
from sellby.models.extension import Extend, load_extension
from sellby.scenario import Scenario
from sellby.solvers.api import standalone_model
from sellby.tables.scenario_file import scenario_from
from sellby.tables.writing import check_output, replacing
from sellby.types import Expression, FilePath

FORMATS = (".nl", ".gms", ".txt")


def export(
    scenario: Scenario | FilePath,
    path: FilePath,
    *,
    extend: Extend | FilePath | None = None,
    **fields: Any,
) -> list[Path]:
    """Write a scenario's model to a file for another solver, or for reading.

    The model is solved first, so that its bounds contain the best policy, and its variables
    start from that policy.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, an example's name or a scenario file.
    path : str or path
        The file to write. Its suffix chooses the format: `.nl` for AMPL's solvers, `.gms` for
        GAMS, or `.txt` for Pyomo's readable listing.
    extend : callable, str or path, optional
        A function `extend(model)` that changes the model, or a Python file that defines one.
    **fields
        Changes to the scenario's fields, such as `min_cycle=1`.

    Returns
    -------
    list of pathlib.Path
        The files written. An `.nl` file comes with `.row` and `.col` files, which name its
        constraints and variables.

    Raises
    ------
    ScenarioError
        If the scenario is invalid, or has a step that `.gms` cannot hold.
    SellbyError
        If the suffix is none of the three, or the file cannot be written.

    Examples
    --------
    >>> import sellby
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = sellby.export("example1", f"{folder}/model.nl", min_cycle=1)
    >>> [file.name for file in files]
    ['model.nl', 'model.row', 'model.col']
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
    """Rewrites each min and max with `abs`, since Pyomo cannot write `Expr_if` for GAMS."""

    def __init__(self, owner: str) -> None:
        super().__init__(descend_into_named_expressions=False, remove_named_expressions=False)
        self.owner = owner

    def exitNode(self, node: ExpressionBase, data: list[object]) -> Expression:
        rebuilt = super().exitNode(node, data)
        if not isinstance(node, Expr_ifExpression):
            return rebuilt
        # In a min or a max, the two branches are the two sides of the comparison.
        compared = [id(side) for side in getattr(node.arg(0), "args", ())]
        branches = [id(branch) for branch in node.args[1:]]
        if sorted(compared) != sorted(branches):
            raise ScenarioError(
                f"{self.owner} has a step, which .gms cannot hold; write .nl instead"
            )
        x, y = rebuilt.args[1:]
        sign = -1 if compared == branches else 1  # "x if x <= y else y" is the minimum.
        return (x + y + sign * abs(x - y)) / 2
