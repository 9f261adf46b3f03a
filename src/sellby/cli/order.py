"""`sellby order`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sellby.cli import shared
from sellby.cli.reading import Columns, DateOrder, Decimal, Encoding, Sheet, reading
from sellby.cli.stock_lists import Date, Fit, finish
from sellby.errors import SellbyError

if TYPE_CHECKING:
    from sellby.shop.daily import DailyPolicy, Decision


def order(
    source: Annotated[
        str,
        typer.Argument(
            metavar="STOCK_OR_SCENARIO", help="A list with a row for each lot, or one product."
        ),
    ],
    discounts: Annotated[
        str | None,
        typer.Option(
            "--discounts", metavar="20%,30%,50%", help="The markdowns on offer; 0 for none."
        ),
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            "--method", metavar="auto|exact|rule", help="By default, exact where that is quick."
        ),
    ] = "auto",
    fit: Fit = None,
    date: Date = None,
    dates: DateOrder = None,
    stock: Annotated[
        str | None,
        typer.Option("--stock", metavar="5,2,4", help="One product's lots today, oldest first."),
    ] = None,
    arriving: Annotated[
        str | None,
        typer.Option("--arriving", metavar="8,0", help="Its orders that are due, soonest first."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="OUT", help="Write a table here, or for one product a page."
        ),
    ] = None,
    plot: shared.Plot = None,
    assignments: shared.Set = None,
    demand: shared.Demand = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = None,
    as_json: shared.Json = False,
    columns: Columns = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Say how many cases to order this morning, and which lots to mark down."""
    from sellby.reports.daily import describe_orders
    from sellby.reports.html import check_page
    from sellby.shop.daily.study import Options, one_policy, order_rows
    from sellby.shop.products import is_table
    from sellby.tables.stock import ORDERING, Calendar, StockList

    fields = shared.pairs("--set", assignments) | ({"demand": demand} if demand else {})
    options, calendar = Options.of(discounts, method, seed), Calendar.of(date, dates)
    is_page = bool(output and output.suffix.lower() in (".html", ".htm") and not is_table(source))
    for given in filter(None, [source, fit]):
        shared.check_outputs(given, None if is_page else output, plot)
        if output and is_page:
            check_page(output, given)

    if is_table(source):
        if plot or stock or arriving:
            raise SellbyError("--plot, --stock and --arriving are for one product, not a table")
        table = reading(columns, sheet, encoding, decimal)
        listed = StockList(source, fields, fit, calendar=calendar, purpose=ORDERING, **table)
        with shared.showing_progress():
            results = order_rows(listed, options, jobs)
        finish(listed, results, describe_orders(results.to_pandas()), output, as_json)
    if arriving and not stock:
        raise SellbyError("--arriving needs --stock")
    policy, today = one_policy(source, options, fields, fit, shared.warn), None
    if stock:
        today = policy.decide(
            stock.split(","), arriving.split(",") if arriving else (), calendar.weekday
        )
    _show_policy(policy, today, as_json)
    if output:
        _write_policy(policy, output, is_page)
    if plot:
        from sellby import plots

        plots.save(plots.daily_rule(policy, calendar.weekday if date else None), plot)


def _show_policy(policy: "DailyPolicy", today: "Decision | None", as_json: bool) -> None:
    from sellby.reports.daily import describe_policy

    for message in filter(None, [policy.message, today.message if today else None]):
        shared.warn(message)
    if as_json:
        shared.print_json(policy.to_dict() | ({"today": today.to_dict()} if today else {}))
    else:
        shared.show(describe_policy(policy, today))


def _write_policy(policy: "DailyPolicy", output: Path, is_page: bool) -> None:
    import pandas as pd

    import sellby
    from sellby.tables.writing import write_table

    if is_page:
        sellby.report(policy, output)
    else:
        write_table(pd.json_normalize(policy.to_dict(), sep="_"), output)
    shared.tell(f"Wrote {output}")
