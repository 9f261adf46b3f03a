"""`sellby simulate`."""

from typing import Annotated

import typer

from sellby.cli import shared


def simulate(
    source: shared.ScenarioSource,
    cycles: Annotated[
        int, typer.Option("--cycles", metavar="N", help="How many cycles to draw.")
    ] = 20_000,
    seed: shared.Seed = 0,
    discounts: Annotated[
        str | None,
        typer.Option(
            "--discounts",
            metavar="20%,30%,50%",
            help="A ladder for clear's rule; by default, the scenario's own markdowns.",
        ),
    ] = None,
    assignments: shared.Set = None,
    model: shared.Model = None,
    demand: shared.Demand = None,
    markdowns: shared.Markdowns = None,
    constraints: shared.Constraints = None,
    objective: shared.Objective = None,
    as_json: shared.Json = False,
) -> None:
    """Run the best plan against random sales, and see what it will really earn."""
    import sellby
    from sellby.reports.shop import describe_simulation
    from sellby.reports.text import describe
    from sellby.result import ANSWERED

    fields = shared.scenario_fields(
        assignments, model, demand, markdowns, constraints, objective, source
    )
    result = sellby.solve(sellby.read_scenario(source, **fields), certify=False)
    if result.policy is None:
        if as_json:
            shared.print_json(result.to_dict())
        else:
            shared.show(describe(result))
        raise typer.Exit(0 if result.status in ANSWERED else 1)
    found = sellby.simulate(result, cycles=cycles, seed=seed, discounts=discounts)
    for warning in found.warnings:
        shared.warn(warning)
    if as_json:
        shared.print_json({"status": result.status} | found.to_dict())
    else:
        shared.show(describe_simulation(found))
