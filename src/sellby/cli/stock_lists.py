"""What `clear` and `order` share: flags, and the output for a stock list."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from sellby.cli import shared
from sellby.errors import counted

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

    from sellby.tables.stock import StockList

MESSAGES_SHOWN = 5

Fit = Annotated[
    Path | None,
    typer.Option("--fit", metavar="TABLE", help="Take what the list lacks from this fit."),
]
Date = Annotated[
    str | None,
    typer.Option("--date", metavar="2026-03-31", help="The day to decide for; by default, today."),
]


def finish(
    stock: "StockList", results: "pa.Table", summary: str, output: Path | None, as_json: bool
) -> NoReturn:
    """Write the list with its results, print the summary or JSON, and exit."""
    import pyarrow as pa

    from sellby.result import plain
    from sellby.tables.carrying import Carried
    from sellby.tables.cells import arrays, as_values
    from sellby.tables.writing import keeps_types, write_table

    own = Carried(stock, results.column_names, typed=not output or keeps_types(output)).load()
    table = pa.table(own.columns + results.columns, own.column_names + results.column_names)
    if output:
        write_table(table, output)
        shared.tell(f"Wrote {counted(len(table), 'row')} to {output}")
    if as_json:
        rows = zip(*map(as_values, arrays(table)), strict=True)
        shared.print_json([plain(dict(zip(table.column_names, row, strict=True))) for row in rows])
    else:
        shared.show(summary)
    frame = results.select(["status", "message"]).to_pandas()
    _tell_messages(frame, stock.labels(), stock.doubts)
    raise typer.Exit(1 if (frame.status == "invalid").any() else 0)


def _tell_messages(results: "pd.DataFrame", labels: list[str], doubts: list[str]) -> None:
    """The first few messages, those of invalid rows first. The doubts were told already."""
    errors, warnings = [], []
    told = results.assign(label=labels).dropna(subset="message")
    for label, status, message in zip(told.label, told.status, told.message, strict=True):
        own = message.removesuffix("; ".join(doubts)).removesuffix("; ")
        if status == "invalid":
            errors.append(own)
        elif own:
            warnings.append(f"warning ({label}): {own}")
    lines = list(dict.fromkeys(errors + warnings))
    for line in lines[:MESSAGES_SHOWN]:
        shared.tell(line)
    if more := len(lines[MESSAGES_SHOWN:]):
        shared.tell(f"{counted(more, 'more row')} with a message; see that column")
