"""The flags that commands share, so that each has one meaning and one help text."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from sellby import progress
from sellby.errors import SellbyError, shorten
from sellby.types import FilePath

ScenarioSource = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML or JSON file, or example1, example2 or example2-as-printed.",
    ),
]
ScenarioTable = Annotated[
    Path,
    typer.Argument(
        metavar="TABLE",
        help="A scenario in each row: CSV, a workbook, Parquet or JSON; - reads a pipe.",
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="FIELD=VALUE", help="Set a field, as in min_cycle=1. Repeatable."
    ),
]
Model = Annotated[
    str | None,
    typer.Option(
        "--model", metavar="markdown|no-markdown", help="Allow a markdown (the default) or not."
    ),
]
Demand = Annotated[
    str | None,
    typer.Option(
        "--demand",
        metavar="ramp|freshness|elastic|EXPR",
        help="The demand curve: the paper's (ramp, the default), freshness, elastic, or an "
        "expression in price, age and the scenario's fields.",
    ),
]
Markdowns = Annotated[
    int | None,
    typer.Option(
        "--markdowns", metavar="K", help="Choose the times and depths of up to K markdowns."
    ),
]
Constraints = Annotated[
    list[str] | None,
    typer.Option(
        "--constraint",
        metavar='"[NAME:] EXPR"',
        help='Add a constraint, as in "shelf: order_quantity <= 500". Repeatable.',
    ),
]
Objective = Annotated[
    str | None,
    typer.Option(
        "--objective",
        metavar='"max|min EXPR"',
        help='What to optimise in place of the profit rate, as in "min cost_rate".',
    ),
]
Extend = Annotated[
    Path | None,
    typer.Option("--extend", metavar="FILE.py", help="Run this file's extend(model) on the model."),
]
Solver = Annotated[
    str,
    typer.Option(
        "--solver", metavar="NAME|PROFILE.toml", help="The solver; `sellby solvers` lists them."
    ),
]
Starts = Annotated[
    int | None,
    typer.Option("--starts", metavar="N", help="Starting points; by default, as many as needed."),
]
Seed = Annotated[int, typer.Option("--seed", metavar="S", help="The seed of anything random.")]
ProofGap = Annotated[
    float, typer.Option("--proof-gap", metavar="G", help="The relative gap that a proof seeks.")
]
ProofBoxes = Annotated[
    int | None, typer.Option("--proof-boxes", metavar="N", help="How many boxes a proof may use.")
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        "--time-limit", metavar="SECONDS", help="Stop each solve then, with its best policy so far."
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", "-j", metavar="N", help="Processes to use; by default, all cores."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
_OUTPUT = typer.Option(
    "-o",
    "--output",
    metavar="OUT",
    help="Write the table here: .csv, .tsv, .xlsx, .parquet, .json or .jsonl.",
)
Output = Annotated[Path | None, _OUTPUT]
RequiredOutput = Annotated[Path, _OUTPUT]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="IMAGE", help="Draw it here: .png, .svg or .pdf."),
]


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    """The NAME=VALUE pairs that a repeatable flag was given. An error begins with `flag`."""
    found = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise SellbyError(f"{flag} takes NAME=VALUE, not {shorten(text)}")
        found[name.strip()] = value.strip()
    return found


def scenario_fields(
    assignments: list[str] | None,
    model: str | None = None,
    demand: str | None = None,
    markdowns: int | None = None,
    constraints: list[str] | None = None,
    objective: str | None = None,
    source: FilePath | None = None,
) -> dict[str, Any]:
    """The fields that the flags set, under their own names, and any parameters of the `source`."""
    from sellby.fields.names import field_name, named_fields
    from sellby.tables.scenario_file import parameter_names

    if model not in (None, "markdown", "no-markdown"):
        raise SellbyError(f"--model is markdown or no-markdown, not {shorten(model)}")
    assigned = pairs("--set:", assignments)
    others = [name for name in assigned if not field_name(name)]
    declared = parameter_names(source) if source and others else []
    parameters = {name: assigned.pop(name) for name in others if name in declared}
    try:
        fields = named_fields(assigned) | parameters
    except SellbyError as error:
        raise SellbyError(f"--set: {error}") from None
    flags = {
        "model": model,
        "demand": demand,
        "markdowns": markdowns,
        "constraints": constraints,
        "objective": objective,
    }
    return fields | {name: value for name, value in flags.items() if value not in (None, [])}


def check_outputs(source: str | Path, table: Path | None, plot: Path | None = None) -> None:
    """Refuse a path that cannot be written before the work, not after it."""
    from sellby.tables.writing import check_output

    if table:
        check_output(table, source)
    if plot:
        check_output(plot, source, suffixes=(".png", ".svg", ".pdf"))


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[..., None]]:
    """A function that moves the bar on, by one unless told more. Only a terminal sees it."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True)
    task = bar.add_task(label, total=total)
    with bar if sys.stderr.isatty() else nullcontext():
        yield partial(bar.advance, task)


def showing_progress() -> AbstractContextManager[None]:
    """Show a bar for each stage of long work that the library reports, if there is a terminal."""
    return progress.shown_by(progress_bar if sys.stderr.isatty() else None)


def results_only_on_stdout() -> AbstractContextManager[object]:
    """Send what an extension prints to standard error, to keep it out of the JSON."""
    return redirect_stdout(sys.stderr)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def show(text: str) -> None:
    """Print a result on standard output."""
    print(_escaped(text))


def tell(text: str) -> None:
    """Print a message on standard error."""
    print(_escaped(text), file=sys.stderr)


def warn(message: str) -> None:
    tell(f"warning: {message}")


def _escaped(text: str) -> str:
    """The text with its control codes escaped, since a terminal would obey them."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e]", lambda c: ascii(c[0])[1:-1], text)
