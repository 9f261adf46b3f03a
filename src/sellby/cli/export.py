"""`sellby export`."""

from pathlib import Path
from typing import Annotated

import typer

from sellby.cli import shared


def export(
    source: shared.ScenarioSource,
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="MODEL", help="The file to write: .nl, .gms, or .txt to read."
        ),
    ],
    assignments: shared.Set = None,
    model: shared.Model = None,
    demand: shared.Demand = None,
    markdowns: shared.Markdowns = None,
    constraints: shared.Constraints = None,
    objective: shared.Objective = None,
    extend: shared.Extend = None,
) -> None:
    """Write a scenario's model for other solvers."""
    from sellby.studies import export as exporting
    from sellby.tables.scenario_file import read_scenario
    from sellby.tables.writing import check_output

    fields = shared.scenario_fields(
        assignments, model, demand, markdowns, constraints, objective, source
    )
    check_output(output, source, suffixes=exporting.FORMATS)
    written = exporting.export(read_scenario(source, **fields), output, extend=extend)
    shared.tell(f"Wrote {', '.join(map(str, written))}")
