"""`sellby sensitivity`."""

from typing import Annotated

import typer

from sellby.cli import shared
from sellby.errors import SellbyError


def sensitivity(
    source: shared.ScenarioSource,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="FIELD=V1,V2,...",
            help="Values to try, as in order_cost=100,500 or unit_cost=-10%,+10% or "
            "min_cycle=0:2:21. Repeatable; by default, every parameter by ±25% and ±50%.",
        ),
    ] = None,
    grid: Annotated[
        bool, typer.Option("--grid", help="Try every combination, not one parameter at a time.")
    ] = False,
    regime: Annotated[
        str | None,
        typer.Option(
            "--regime",
            metavar="none|timed|immediate",
            help="Follow this regime's local optimum, not the global one.",
        ),
    ] = None,
    output: shared.Output = None,
    plot: shared.Plot = None,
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
    as_json: shared.Json = False,
) -> None:
    """Vary parameters, and find the values at which the best regime changes."""
    import sellby
    from sellby.reports.sensitivity import describe_sensitivity
    from sellby.result import ANSWERED
    from sellby.tables.writing import write_table

    fields = shared.scenario_fields(
        assignments, model, demand, markdowns, constraints, objective, source
    )
    scenario = sellby.read_scenario(source, **fields)
    shared.check_outputs(source, output, plot)
    with shared.results_only_on_stdout(), shared.showing_progress():
        study = sellby.sensitivity(
            scenario,
            vary,
            grid=grid,
            regime=regime,
            solver=solver,
            starts=starts,
            seed=seed,
            extend=extend,
        )
        if plot and grid and len(study.values) != 2:
            raise SellbyError("--plot with --grid maps two parameters; vary exactly two")
        answer = study.to_dict() if as_json else describe_sensitivity(study)
    if output:
        write_table(study.table, output)
    if plot:
        from sellby import plots

        figure = plots.regime_map(study) if grid else plots.tornado(study)
        plots.save(figure, plot)
    if as_json:
        shared.print_json(answer)
    else:
        print(answer)
    raise typer.Exit(0 if study.table.status.isin(ANSWERED).all() else 1)
