"""`sellby fit`."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sellby.cli import shared
from sellby.cli.reading import Decimal, Encoding, Sheet, reading
from sellby.errors import counted

if TYPE_CHECKING:
    import pandas as pd

MOST_LINES = 8


def fit(
    sales: Annotated[
        Path,
        typer.Argument(
            metavar="SALES",
            help="A row for each period: item, age, price and units, and optionally duration, "
            "marked_down and sold_out.",
        ),
    ],
    output: shared.RequiredOutput,
    assignments: shared.Set = None,
    demand: Annotated[
        str | None,
        typer.Option(
            "--demand", metavar="ramp|freshness", help="The curve to fit; by default, ramp."
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="NAME=HEADER",
            help="What the log calls a column, as in units=Sales. Repeatable.",
        ),
    ] = None,
    first_age: Annotated[
        float | None,
        typer.Option(
            "--first-age", metavar="AGE", help="The age of new stock: 1 if ages count from 1."
        ),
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
    from sellby.studies.fit import fit
    from sellby.tables.writing import check_output, write_table

    check_output(output, sales)
    table = fit(
        sales,
        demand=demand,
        set=shared.scenario_fields(assignments),
        columns=shared.pairs("--column", columns),
        first_age=first_age,
        check_policy=check_policy,
        jobs=jobs,
        **reading(sheet, encoding, decimal),
    )
    write_table(table, output)
    shared.tell(_describe(table, output))
    raise typer.Exit(0 if (table["fit_status"] == "fitted").all() else 1)


def _describe(table: "pd.DataFrame", output: Path) -> str:
    from sellby.studies.fit.table import WARNING_SEPARATOR

    counts = (f"{count:,} {status}" for status, count in table["fit_status"].value_counts().items())
    lines = [f"Wrote {counted(len(table), 'item')} to {output}: {', '.join(counts)}"]
    for label, column in (("not fitted", "fit_message"), ("warning", "fit_warnings")):
        items = defaultdict(list)
        for row, cell in table[column].dropna().items():
            for remark in cell.split(WARNING_SEPARATOR):
                items[remark].append(row)
        for remark, rows in sorted(items.items(), key=lambda pair: -len(pair[1]))[:MOST_LINES]:
            first = table["id"].fillna("no item")[rows[0]]
            others = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            lines.append(f"{label} ({first}{others}): {remark}")
        if len(items) > MOST_LINES:
            lines.append(f"and {len(items) - MOST_LINES:,} more; see the {column} column")
    return "\n".join(lines)
