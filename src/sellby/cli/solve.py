"""`sellby solve`."""

from typing import Annotated

import typer

from sellby.cli import shared


def solve(
    source: shared.ScenarioSource,
    assignments: shared.Set = None,
    model: shared.Model = None,
    demand: shared.Demand = None,
    markdowns: shared.Markdowns = None,
    constraints: shared.Constraints = None,
    objective: shared.Objective = None,
    extend: shared.Extend = None,
    solver: shared.Solver = "ipopt",
    starts: shared.Starts = None,
    seed: shared.Seed = 0,
    certify: Annotated[bool, typer.Option(help="Prove an upper bound on the profit rate.")] = True,
    proof_gap: shared.ProofGap = 1e-6,
    proof_boxes: shared.ProofBoxes = None,
    time_limit: shared.TimeLimit = None,
    details: Annotated[
        bool, typer.Option("--details", help="Also list each start and the heuristic's steps.")
    ] = False,
    as_json: shared.Json = False,
) -> None:
    """Find the best policy for one scenario."""
    from sellby.tables.scenario_file import read_scenario

    fields = shared.scenario_fields(
        assignments, model, demand, markdowns, constraints, objective, source
    )
    scenario = read_scenario(source, **fields)

    # Imported only now, so that a bad scenario is refused without waiting for the solvers.
    import sellby
    from sellby.reports.text import describe
    from sellby.result import ANSWERED

    with shared.results_only_on_stdout():
        result = sellby.solve(
            scenario,
            solver=solver,
            starts=starts,
            seed=seed,
            certify=certify,
            proof_gap=proof_gap,
            proof_boxes=proof_boxes,
            time_limit=time_limit,
            extend=extend,
        )
    for warning in result.warnings:
        shared.warn(warning)
    if as_json:
        shared.print_json(result.to_dict())
    else:
        shared.show(describe(result, details))
    raise typer.Exit(0 if result.status in ANSWERED else 1)
