"""`sellby generate`."""

import sys
from typing import Annotated

import typer

from sellby.cli import shared
from sellby.errors import counted


def generate(
    n: Annotated[int, typer.Argument(metavar="N", help="How many scenarios.")],
    output: shared.RequiredOutput,
    seed: shared.Seed = 0,
    no_limits: Annotated[
        bool, typer.Option("--no-limits", help="Leave out limits on cycle, price and quantity.")
    ] = False,
) -> None:
    """Write a table of random scenarios, the same for the same seed."""
    from sellby.studies.generate import generate_chunks
    from sellby.tables.writing import check_output, write_chunks

    check_output(output, rows=n)
    write_chunks(generate_chunks(n, seed, limits=not no_limits), output)
    print(f"Wrote {counted(n, 'generated scenario')} to {output}", file=sys.stderr)
