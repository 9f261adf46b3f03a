"""`sellby clear`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sellby.cli import shared
from sellby.cli.reading import Columns, DateOrder, Decimal, Encoding, Sheet, reading
from sellby.cli.stock_lists import Date, Fit, finish
from sellby.errors import SellbyError

if TYPE_CHECKING:
    from sellby.cli.reading import TableOptions
    from sellby.tables.stock import Calendar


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
    fit: Fit = None,
    date: Date = None,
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
    from sellby.shop.ladder import read_discounts
    from sellby.shop.products import is_table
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
    from sellby.reports.shop import describe_list
    from sellby.shop.clearance.study import clear_rows
    from sellby.tables.stock import StockList

    stock = StockList(source, fields, fit, calendar=calendar, **options)
    with shared.showing_progress():
        results = clear_rows(stock, depths)
    finish(stock, results, describe_list(stock.labels(), results.to_pandas()), output, as_json)
