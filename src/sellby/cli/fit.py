"""`sellby fit`."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sellby.cli import shared
from sellby.cli.reading import Columns, DateOrder, Decimal, Encoding, Sheet, reading
from sellby.errors import SellbyError, counted

if TYPE_CHECKING:
    import pandas as pd

MOST_LINES = 8


def fit(
    sales: Annotated[
        list[Path],
        typer.Argument(
            metavar="SALES...",
            help="Till rows or totals, with item, price and units, and a date or an age. Several "
            "files are read as one.",
        ),
    ],
    output: shared.RequiredOutput,
    assignments: shared.Set = None,
    demand: Annotated[
        str | None,
        typer.Option(
            "--demand",
            metavar="ramp|freshness|elastic",
            help="The curve to fit; by default ramp if the log has an age, and else elastic.",
        ),
    ] = None,
    columns: Columns = None,
    keys: Annotated[
        list[str] | None,
        typer.Option(
            "--key", metavar="COLUMN", help="Split items by this, such as a store. Repeatable."
        ),
    ] = None,
    factors: Annotated[
        list[str] | None,
        typer.Option(
            "--factor", metavar="COLUMN", help="Allow for this, such as a promotion. Repeatable."
        ),
    ] = None,
    pool: Annotated[
        str | None,
        typer.Option("--pool", metavar="COLUMN", help="Pool items by this; by default, all."),
    ] = None,
    period: Annotated[
        str | None, typer.Option("--period", metavar="day|week", help="The time to count in.")
    ] = None,
    dates: DateOrder = None,
    first_age: Annotated[
        float | None,
        typer.Option(
            "--first-age", metavar="AGE", help="The age of new stock: 1 if ages count from 1."
        ),
    ] = None,
    rows: Annotated[
        Path | None,
        typer.Option("--predict", metavar="ROWS", help="Rows like the log's, without units."),
    ] = None,
    predicted: Annotated[
        Path | None,
        typer.Option("--predictions", metavar="OUT", help="Write those with expected_units here."),
    ] = None,
    check_policy: Annotated[
        bool,
        typer.Option(help="Solve each item, and warn if its best policy lies outside the data."),
    ] = True,
    jobs: shared.Jobs = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Estimate each item's demand from its sales, and write a table that batch can solve."""
    from sellby.shop.fit.prediction import predictions
    from sellby.shop.fit.study import fit_demands
    from sellby.shop.fit.table import ESTIMATED, scenario_table
    from sellby.tables.writing import check_output, write_table

    if bool(rows) != bool(predicted):
        raise SellbyError("give --predict and --predictions together")
    if predicted and predicted.resolve() == output.resolve():
        raise SellbyError("give -o and --predictions different files")
    for path in filter(None, [output, predicted]):
        check_output(path, *filter(None, [*sales, rows]))
    log, demands = fit_demands(
        sales,
        demand=demand,
        set=shared.scenario_fields(assignments),
        keys=keys,
        factors=factors,
        pool=pool,
        period=period,
        dates=dates,
        first_age=first_age,
        tell=shared.tell,
        **reading(columns, sheet, encoding, decimal),
    )
    table = scenario_table(log, demands, check_policy, jobs)
    write_table(table, output)
    shared.tell(_describe(table, output, told=log.told))
    is_complete = table["fit_status"].isin(ESTIMATED).all()
    if rows and predicted:
        found = predictions(
            log, demands, rows, encoding=encoding, decimal=decimal, warn=shared.warn
        )
        write_table(found, predicted)
        shared.tell(f"Wrote {counted(len(found), 'row')} to {predicted}")
        is_complete &= found["expected_units"].notna().all()
    raise typer.Exit(0 if is_complete else 1)


def _describe(table: "pd.DataFrame", output: Path, told: list[str]) -> str:
    """A summary of a fit's table, without the warnings that the user was `told` already."""
    from sellby.tables.fitted import WARNING_SEPARATOR

    counts = (f"{count:,} {status}" for status, count in table["fit_status"].value_counts().items())
    lines = [f"Wrote {counted(len(table), 'item')} to {output}: {', '.join(counts)}"]
    labels = {"fit_assumptions": "assumed", "fit_message": "not fitted", "fit_warnings": "warning"}
    for column, label in labels.items():
        rows_by_remark = defaultdict(list)
        for row, cell in table[column].dropna().items():
            for remark in cell.split(WARNING_SEPARATOR):
                if remark not in told:
                    rows_by_remark[remark].append(row)
        commonest_first = sorted(rows_by_remark.items(), key=lambda pair: -len(pair[1]))
        for remark, rows in commonest_first[:MOST_LINES]:
            first = table["id"].fillna("no item")[rows[0]]
            others = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            lines.append(f"{label} ({first}{others}): {remark}")
        if len(rows_by_remark) > MOST_LINES:
            lines.append(f"and {len(rows_by_remark) - MOST_LINES:,} more; see the {column} column")
    return "\n".join(lines)
