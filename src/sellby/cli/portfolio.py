"""`sellby portfolio`."""

from pathlib import Path
from typing import Annotated

import typer

from sellby.cli import shared
from sellby.cli.reading import Columns, Decimal, Encoding, Sheet, reading
from sellby.errors import SellbyError


def portfolio(
    table: shared.ScenarioTable,
    capacities: Annotated[
        list[str] | None,
        typer.Option(
            "--capacity",
            metavar="COLUMN=LIMIT",
            help="Keep the sum of COLUMN × order_quantity within LIMIT. Repeatable.",
        ),
    ] = None,
    output: shared.Output = None,
    assignments: shared.Set = None,
    model: shared.Model = None,
    demand: shared.Demand = None,
    markdowns: shared.Markdowns = None,
    constraints: shared.Constraints = None,
    objective: shared.Objective = None,
    extend: shared.Extend = None,
    extend_each: Annotated[
        Path | None,
        typer.Option(
            "--extend-each",
            metavar="FILE.py",
            help="Run this file's extend(model) on each product, before --extend.",
        ),
    ] = None,
    as_json: shared.Json = False,
    columns: Columns = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Plan a whole assortment under shared capacities, or tied by an extension."""
    from sellby.reports.studies import describe_portfolio
    from sellby.studies.portfolio import solve_portfolio
    from sellby.tables.labels import labels
    from sellby.tables.notation import number_from_text
    from sellby.tables.scenarios import open_scenarios
    from sellby.tables.writing import write_table

    limits = {}
    for name, text in shared.pairs("--capacity", capacities).items():
        try:
            limits[name] = number_from_text(text)
        except SellbyError as error:
            raise SellbyError(f"--capacity {name}: {error}") from None
    fields = shared.scenario_fields(assignments, model, demand, markdowns, constraints, objective)
    shared.check_outputs(table, output)
    scenarios = open_scenarios(table, fields, **reading(columns, sheet, encoding, decimal))
    with shared.results_only_on_stdout(), shared.showing_progress():
        result = solve_portfolio(scenarios, limits, extend, extend_each)
    for warning in result.warnings:
        shared.warn(warning)
    if output:
        write_table(result.products, output)
    if as_json:
        shared.print_json(result.to_dict())
    else:
        shared.show(describe_portfolio(result, labels(scenarios)))
    raise typer.Exit(0 if result.is_complete else 1)
