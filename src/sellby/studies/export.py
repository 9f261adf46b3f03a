"""Write a scenario's model for other solvers."""

import io
from os import PathLike
from pathlib import Path
from typing import Any

from sellby.errors import ScenarioError
from sellby.models.build import build_model
from sellby.models.extension import Extend
from sellby.scenario import Scenario
from sellby.solvers.case import case_of_model, load
from sellby.solvers.paper.closed_form import verdict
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


def _start_well(model: Any) -> None:
    try:
        case = case_of_model(model)
    except ScenarioError:  # Beyond the bridge, say with integers; another solver may take it.
        return
    told = verdict(case.scenario, case.features)
    if told and told.status == "invalid":
        raise ScenarioError(told.message)
    problem = case.problem(case.marked)
    model.search_box.store_values(problem.search_box._asdict())
    if not problem.is_empty:
        [start] = starting_points(case, problem, count=1)
        load(model, problem.named(problem.clip(start.x)))
