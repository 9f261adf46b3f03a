"""`sellby report`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from sellby.cli import shared
from sellby.cli.reading import Columns, Decimal, Encoding, Sheet, reading
from sellby.errors import SellbyError


def report(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO_OR_RESULTS",
            help="A scenario's file or an example's name, or a table that sellby wrote.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="REPORT.html", help="Write the page here.")
    ],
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
    proof_gap: shared.ProofGap = 1e-6,
    proof_boxes: shared.ProofBoxes = None,
    time_limit: shared.TimeLimit = None,
    columns: Columns = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Write one HTML page that explains a scenario's best policy, or sums up a result table."""
    import sellby
    from sellby.reports import html
    from sellby.result import ANSWERED
    from sellby.tables.results import holds_table, read_results

    html.check_page(output, source)
    assigned = shared.pairs("--set:", assignments)
    if not holds_table(source) and _is_daily(source, assigned):
        if markdowns or constraints or objective or extend:
            raise SellbyError("daily orders cannot honour the flags that change a plan's model")
        _write_daily_page(source, assigned | {"model": model, "demand": demand}, seed, output)
        return
    fields = shared.scenario_fields(
        assignments, model, demand, markdowns, constraints, objective, source
    )
    if holds_table(source):
        if fields or extend or starts or proof_boxes or time_limit or solver != "ipopt":
            raise SellbyError(f"{source} is solved already; give those flags to sellby batch")
        results = read_results(source, **reading(columns, sheet, encoding, decimal))
        page = html.table_page(results, Path(source).name)
        answered = results.status.isin(ANSWERED).all()
    else:
        from sellby.workflows.scenario_page import scenario_page

        scenario = sellby.read_scenario(source, **fields)
        with shared.results_only_on_stdout(), shared.showing_progress():
            result = sellby.solve(
                scenario,
                solver=solver,
                starts=starts,
                seed=seed,
                proof_gap=proof_gap,
                proof_boxes=proof_boxes,
                time_limit=time_limit,
                extend=extend,
            )
            page = scenario_page(result, extend)
        answered = result.status in ANSWERED
    html.write_page(page, output)
    shared.tell(f"Wrote {output}")
    raise typer.Exit(0 if answered else 1)


def _is_daily(source: str, assigned: dict[str, str]) -> bool:
    from sellby.shop.products import has_list_price

    return has_list_price(source, assigned)


def _write_daily_page(
    source: str, flags: Mapping[str, str | None], seed: int, output: Path
) -> None:
    import sellby

    fields = {name: value for name, value in flags.items() if value is not None}
    sellby.report(source, output, seed=seed, warn=shared.warn, **fields)
    shared.tell(f"Wrote {output}")
