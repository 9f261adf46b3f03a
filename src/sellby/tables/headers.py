"""Which of a table's columns are which fields of a scenario."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from sellby.errors import shorten
from sellby.result import OPTIONAL_COLUMNS, RESULT_COLUMNS
from sellby.scenario import NUMERIC_FIELDS, TEXT_FIELDS, field_name
from sellby.tables.table import Table

COLUMN_FIELDS = ("id", *NUMERIC_FIELDS, "demand", "constraints", *TEXT_FIELDS)
"""The other fields come from flags, so a column named `model` is the user's own."""

INPUT_PREFIX = "input_"
"""Marks a column of the user's whose name a result, or a value from `--set`, has taken."""


def column_field(header: str) -> str | None:
    name = field_name(header)
    return name if name in COLUMN_FIELDS else None


def identifier(header: str) -> str:
    """The name by which an expression knows a column: `Shelf Life` is `shelf_life`."""
    return re.sub(r"\W+", "_", unicodedata.normalize("NFKC", header)).strip("_").lower()


def field_columns(table: Table) -> dict[str, str]:
    """The column of each field that the table has."""
    found: dict[str, str] = {}
    for header, column in zip(table.headers, table.columns, strict=True):
        name = column_field(header)
        if name in found and name != "id":
            message = f"columns {found[name]!r} and {header!r} both mean {name}"
            if "a" in (header.lower(), found[name].lower()):
                message += ", since a is demand_intercept and A is order_cost; use those names"
            raise table.error(message)
        if name:
            found.setdefault(name, column)
    return found


def misspellings(columns: Iterable[str], absent: list[str]) -> Iterator[str]:
    """A remark on each column that may have been meant for a field."""
    fields = [*NUMERIC_FIELDS, "constraints", "lambda", "alpha", "beta"]
    for column in columns:
        name = identifier(re.sub(r"[(\[].*[)\]]", "", column))  # Without a unit in brackets.
        name = name.replace("maximum", "max").replace("minimum", "min").replace("qty", "quantity")
        if name.startswith(INPUT_PREFIX) or name in RESULT_COLUMNS | OPTIONAL_COLUMNS:
            continue
        # A plain `quantity` is no slip for max_quantity, but `max_cycle_days` may be for max_cycle.
        close = get_close_matches(name, [f for f in fields if not f.endswith(f"_{name}")], 1, 0.8)
        if close := close or [field for field in absent if name.startswith(f"{field}_")]:
            yield f"column {shorten(column)} is not a field (did you mean {field_name(close[0])}?)"


def earlier_results(columns: list[str]) -> list[str]:
    """The columns that an earlier run added, if this is a result table."""
    if not {"status", "regime", "profit_rate", "cross_check"} <= set(columns):
        return []
    added = columns[columns.index("status") :]  # A user's own `schedule` stands before these.
    return [c for c in columns if c in RESULT_COLUMNS or (c in OPTIONAL_COLUMNS and c in added)]
