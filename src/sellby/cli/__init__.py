"""The `sellby` command: arguments in, text out.

Each command imports what it needs when it runs, which keeps `--help` and shell completion quick.
"""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from sellby.cli.shared import tell
from sellby.errors import SellbyError
from sellby.version import __version__

COMMANDS = [
    "solve",
    "batch",
    "portfolio",
    "sensitivity",
    "report",
    "fit",
    "clear",
    "order",
    "simulate",
    "compare",
    "export",
    "generate",
    "paper",
    "solvers",
]
"""Each is a function of that name in the module of that name, in the order `--help` shows."""


def _show_version(context: typer.Context, asked: bool) -> None:
    if asked and not context.resilient_parsing:  # Shell completion parses the line too.
        print(f"sellby {__version__}")
        raise typer.Exit


def _sellby(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the best price, markdown time and reorder cycle for perishable goods.

    Start with: sellby solve example1
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_sellby,
        no_args_is_help=True,
        add_completion=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in COMMANDS:
        command = getattr(import_module(f"sellby.cli.{name}"), name)
        app.command(name, short_help=command.__doc__.splitlines()[0])(command)
    return app


def main() -> None:
    # The problems are small: BLAS threads only cost start-up time and fight with --jobs.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy code page has no λ or ≤.
            stream.reconfigure(errors="replace")
    try:
        build_app()(prog_name="sellby")
    except SellbyError as error:
        tell(f"error: {error}")
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        tell(f"error: {place}{error.strerror or error}")
        sys.exit(2)
