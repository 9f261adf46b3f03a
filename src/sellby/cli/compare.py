"""`sellby compare`."""

from typing import Annotated

import typer

from sellby.cli import shared
from sellby.cli.reading import Columns, Decimal, Encoding, Sheet, reading


def compare(
    table: shared.ScenarioTable,
    solvers: Annotated[
        list[str] | None,
        typer.Option(
            "--solver",
            metavar="NAME|PROFILE.toml",
            help="A solver to run. Repeatable; by default ipopt, fast, heuristic and slsqp.",
        ),
    ] = None,
    output: shared.Output = None,
    plot: shared.Plot = None,
    time_limit: Annotated[
        float,
        typer.Option("--time-limit", metavar="SECONDS", help="For each solver on each scenario."),
    ] = 60.0,
    assignments: shared.Set = None,
    model: shared.Model = None,
    demand: shared.Demand = None,
    markdowns: shared.Markdowns = None,
    constraints: shared.Constraints = None,
    objective: shared.Objective = None,
    extend: shared.Extend = None,
    starts: shared.Starts = None,
    seed: shared.Seed = 0,
    columns: Columns = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Run several solvers on the same scenarios and starts, and judge their policies."""
    from sellby.reports.studies import describe_comparison
    from sellby.result import ANSWERED
    from sellby.solvers.options import Options
    from sellby.studies.compare import SOLVERS, compare_table
    from sellby.tables.scenarios import open_scenarios
    from sellby.tables.writing import write_table

    fields = shared.scenario_fields(assignments, model, demand, markdowns, constraints, objective)
    shared.check_outputs(table, output, plot)
    scenarios = open_scenarios(table, fields, **reading(columns, sheet, encoding, decimal))
    options = Options(starts=starts, seed=seed, extend=extend)
    chosen = solvers or list(SOLVERS)
    with shared.progress_bar("Comparing", len(scenarios) * len(chosen)) as advance:
        trials = compare_table(scenarios, chosen, options, time_limit, advance)
    was_not_run = trials.status.isin(["unavailable", "unsupported", "invalid"])
    for message in trials.message[was_not_run].unique()[:10]:
        shared.warn(message)
    if output:
        write_table(trials, output)
    shared.show(describe_comparison(trials))
    if plot:
        from sellby import plots

        plots.save(plots.performance_profile(trials), plot)
    # A row for each scenario, and a column for each solver.
    answered = trials.status.isin(ANSWERED).to_numpy().reshape(-1, len(chosen))
    is_complete = answered.any(axis=1).all() and "unavailable" not in set(trials.status)
    raise typer.Exit(0 if is_complete else 1)
