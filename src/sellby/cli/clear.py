"""`sellby clear`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sellby.cli import shared
from sellby.cli.reading import Columns, DateOrder, Decimal, Encoding, Sheet, reading
from sellby.errors import SellbyError, counted

if TYPE_CHECKING:
    import pandas as pd

    from sellby.cli.reading import TableOptions
    from sellby.tables.stock import Calendar

MESSAGES_SHOWN = 5


def clear(
    source: Annotated[
        str,
        typer.Argument(
            metavar="TABLE_OR_SCENARIO",
            help="Demand, stock, age, max_age and list_price, for one product or in each row.",
        ),
    ],
    discounts: Annotated[
        str, typer.Option("--discounts", metavar="20%,30%,50%", help="The steps of the ladder.")
    ] = "20%,30%,50%",
    fit: Annotated[
        Path | None,
        typer.Option("--fit", metavar="TABLE", help="Take what the list lacks from this fit."),
    ] = None,
    date: Annotated[
        str | None,
        typer.Option(
            "--date", metavar="2026-03-31", help="The day to price for; by default, today."
        ),
    ] = None,
    dates: DateOrder = None,
    output: shared.Output = None,
    plot: shared.Plot = None,
    assignments: shared.Set = None,
    demand: shared.Demand = None,
    as_json: shared.Json = False,
    columns: Columns = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Find the price to charge now for stock on hand, when sales are random."""
    from sellby.shop.clearance.periods import read_discounts
    from sellby.shop.clearance.study import is_table
    from sellby.tables.stock import Calendar

    fields = shared.pairs("--set", assignments)
    if demand:
        fields["demand"] = demand
    depths = read_discounts(discounts)
    calendar = Calendar.of(date, dates)
    for given in filter(None, [source, fit]):
        shared.check_outputs(given, output, plot)
    if not is_table(source):
        _clear_product(source, depths, fields, fit, calendar, output, plot, as_json)
    elif plot:
        raise SellbyError("--plot draws one product's rule; give a scenario, not a table")
    else:
        options = reading(columns, sheet, encoding, decimal)
        _clear_table(source, depths, fields, fit, calendar, output, as_json, options)


def _clear_product(
    source: str,
    depths: list[float],
    fields: dict[str, str],
    fit: Path | None,
    calendar: "Calendar",
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    import pandas as pd

    from sellby.reports.shop import describe_clearance
    from sellby.shop.clearance.study import clear_one
    from sellby.tables.writing import write_table

    found = clear_one(source, depths, fields, fit, calendar, shared.warn)
    if found.message:
        shared.warn(found.message)
    if as_json:
        shared.print_json(found.to_dict())
    else:
        shared.show(describe_clearance(found))
    if output:
        write_table(pd.DataFrame([found.to_dict()]).drop(columns="rule"), output)
    if plot:
        from sellby import plots

        plots.save(plots.clearance_rule(found), plot)


def _clear_table(
    source: str,
    depths: list[float],
    fields: dict[str, str],
    fit: Path | None,
    calendar: "Calendar",
    output: Path | None,
    as_json: bool,
    options: "TableOptions",
) -> None:
    import pyarrow as pa

    from sellby.reports.shop import describe_list
    from sellby.result import plain
    from sellby.shop.clearance.study import SCHEMA, clear_rows
    from sellby.tables.carrying import Carried
    from sellby.tables.cells import arrays, as_values
    from sellby.tables.stock import StockList
    from sellby.tables.writing import keeps_types, write_table

    stock = StockList(source, fields, fit, calendar=calendar, **options)
    results = clear_rows(stock, depths)
    own = Carried(stock, SCHEMA.names, typed=not output or keeps_types(output)).load()
    table = pa.table(own.columns + results.columns, own.column_names + SCHEMA.names)
    if output:
        write_table(table, output)
        shared.tell(f"Wrote {counted(len(table), 'row')} to {output}")
    frame = results.to_pandas()
    labels = stock.labels()
    if as_json:
        rows = zip(*map(as_values, arrays(table)), strict=True)
        shared.print_json([plain(dict(zip(table.column_names, row, strict=True))) for row in rows])
    else:
        shared.show(describe_list(labels, frame))
    _tell_messages(frame, labels, stock.doubts)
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
    lines = errors + warnings
    for line in dict.fromkeys(lines[:MESSAGES_SHOWN]):
        shared.tell(line)
    if more := len(lines[MESSAGES_SHOWN:]):
        shared.tell(f"{counted(more, 'more row')} with a message; see that column")
