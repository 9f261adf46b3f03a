"""The flags of every command that reads a table."""

from typing import TYPE_CHECKING, Annotated

import typer

from sellby.cli.shared import pairs, warn

if TYPE_CHECKING:
    from sellby.tables.reading import ReadOptions

    class TableOptions(ReadOptions):
        columns: dict[str, str]


Sheet = Annotated[
    str | None,
    typer.Option(
        "--sheet", metavar="NAME", help="The sheet to read; by default, the one with the table."
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="The encoding of a text file, such as cp1251 or gbk."
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option(
        "--decimal", metavar="point|comma", help="The decimal mark, if the table leaves it open."
    ),
]
DateOrder = Annotated[
    str | None,
    typer.Option(
        "--dates", metavar="day-first|month-first|year-first", help="How to read 03/04/25."
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADER",
        help='What the table calls a column, as in "unit_cost=Buy price". Repeatable.',
    ),
]


def reading(
    columns: list[str] | None, sheet: str | None, encoding: str | None, decimal: str | None
) -> "TableOptions":
    """The flags as keyword arguments for whatever opens the table."""
    return {
        "columns": pairs("--column", columns),
        "sheet": sheet,
        "encoding": encoding,
        "decimal": decimal,
        "warn": warn,
    }
