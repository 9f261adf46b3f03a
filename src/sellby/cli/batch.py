"""`sellby batch`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sellby.cli import shared
from sellby.cli.reading import Columns, Decimal, Encoding, Sheet, reading
from sellby.errors import SellbyError, counted

if TYPE_CHECKING:
    from sellby.studies.batch_file import Summary

INTERRUPTED = 130
"""The exit status by which shells know a command that Ctrl-C stopped."""


def batch(
    table: shared.ScenarioTable,
    output: shared.RequiredOutput,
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
    certify: Annotated[
        bool, typer.Option("--certify", help="Prove an upper bound on each profit rate.")
    ] = False,
    proof_gap: shared.ProofGap = 1e-6,
    proof_boxes: shared.ProofBoxes = None,
    time_limit: shared.TimeLimit = None,
    jobs: shared.Jobs = None,
    scheduler: Annotated[
        str | None,
        typer.Option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with a run that was stopped.")
    ] = False,
    restart: Annotated[
        bool, typer.Option("--restart", help="Discard a run that was stopped, and start again.")
    ] = False,
    columns: Columns = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Solve every row of a table, and write it out with the results."""
    from sellby.solvers.options import Options
    from sellby.studies.batch import Batch
    from sellby.studies.batch_file import solve_to_file
    from sellby.studies.checkpoint import LOOSE_HEADERS, unknown_fields
    from sellby.tables.scenarios import open_scenarios
    from sellby.tables.writing import check_output

    fields = shared.scenario_fields(assignments, model, demand, markdowns, constraints, objective)
    options = Options(
        solver=solver,
        starts=starts,
        seed=seed,
        certify=certify,
        proof_gap=proof_gap,
        proof_boxes=proof_boxes,
        time_limit=time_limit,
        extend=extend,
    )
    check_output(output, table)
    scenarios = open_scenarios(table, fields, **reading(columns, sheet, encoding, decimal))
    if resume:
        unknown = unknown_fields(output)
        scenarios.disown(unknown, "the run began before it was one")
        if LOOSE_HEADERS in unknown:
            scenarios.read_headers_strictly("the run began without it; use --restart")
    work = Batch(scenarios, options, jobs=jobs, scheduler=scheduler)
    with _progress(len(scenarios)) as progress:
        summary = solve_to_file(
            work, table, output, resume=resume, restart=restart, progress=progress
        )
    shared.tell(_describe(summary, output))
    raise typer.Exit(1 if summary.unanswered else 0)


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar if there is a terminal, and if the run stops, say how to go on."""
    saved = 0

    def show(rows: int) -> None:
        nonlocal saved
        advance(rows - saved)
        saved = rows

    try:
        with shared.progress_bar("Solving", total) as advance:
            yield show
    except (KeyboardInterrupt, SellbyError, OSError) as error:
        if saved:
            shared.tell(
                f"Stopped with {saved:,} of {total:,} rows saved. "
                "To go on, run the same command with --resume."
            )
        if not isinstance(error, KeyboardInterrupt):
            raise
        if not saved:
            shared.tell("Stopped before any row was saved, so --resume starts anew.")
        raise typer.Exit(INTERRUPTED) from None


def _describe(summary: "Summary", output: Path) -> str:
    resumed = f" ({summary.resumed:,} from the earlier run)" if summary.resumed else ""
    lines = [f"Wrote {counted(summary.rows, 'row')} to {output}{resumed}"]
    for column, counts in summary.counts.items():
        if counts:
            listed = ", ".join(f"{count:,} {value}" for value, count in counts.most_common())
            lines.append(f"  {column:<13}{listed}")
    lines += summary.messages
    if more := summary.unanswered - len(summary.messages):
        lines.append(f"and {more:,} more; see the message column")
    return "\n".join(lines)
