"""The text of a header: its standard forms, and the scenario field that it names."""

import re
import unicodedata
from functools import lru_cache

from sellby.errors import did_you_mean, shorten
from sellby.fields.groups import NUMERIC_FIELDS, TEXT_FIELDS
from sellby.fields.names import field_name
from sellby.result import OPTIONAL_COLUMNS, RESULT_COLUMNS, SETTINGS_COLUMN, TODAY_COLUMNS
from sellby.tables import measures
from sellby.tables.orders import COLUMNS as ORDER_COLUMNS
from sellby.tables.orders import holds_orders
from sellby.tables.table import Table

COLUMN_FIELDS = ("id", *NUMERIC_FIELDS, "demand", "model", "constraints", *TEXT_FIELDS)
"""The fields that a column may hold. The others shape a run's results, and so come from flags."""

INPUT_PREFIX = "input_"
"""Marks a column of the user's whose name a result, or a value from `--set`, has taken."""

LIMIT_FIELDS = tuple(name for name in NUMERIC_FIELDS if name.startswith(("min_", "max_")))

_USUAL_WORDS = {"maximum": "max", "minimum": "min", "qty": "quantity"}
_LIMITS_BY_WORDS = {frozenset(name.split("_")): name for name in LIMIT_FIELDS}


def exact_field(header: str) -> str | None:
    """The field that a header names by its name or symbol alone."""
    name = field_name(header)
    return name if name in COLUMN_FIELDS else None


@lru_cache(maxsize=1024)
def column_field(header: str) -> str | None:
    """The field that a header names, perhaps with a unit, and for a limit in any word order."""
    if name := exact_field(header):
        return name
    if len(header) > 100:
        return None
    for name_words, _ in measures.without_unit(header):
        words = usual_words(name_words)
        is_symbol = len(words) == 1 and len(words[0]) == 1
        # A symbol is taken from the header itself, because its case matters.
        spelt = header.strip()[0] if is_symbol else "".join(words)
        name = field_name(spelt) or _LIMITS_BY_WORDS.get(frozenset(words))
        if name in NUMERIC_FIELDS:
            return name
    return None


def usual_words(words: list[str]) -> list[str]:
    """The words as the fields' names have them: `maximum` is `max`."""
    return [_USUAL_WORDS.get(word, word) for word in words]


def identifier(header: str) -> str:
    """The name by which an expression knows a column: `Shelf Life` is `shelf_life`."""
    return re.sub(r"\W+", "_", unicodedata.normalize("NFKC", header)).strip("_").lower()


def without_remark(header: str) -> str:
    """The header without a remark in brackets."""
    return re.sub(r"[(\[].*[)\]]", "", header)


def folded(header: str) -> str:
    """The header's letters and digits in lower case, by which two headers are compared."""
    return identifier(header).replace("_", "") or header.strip()


def column_named(table: Table, header: str) -> str:
    """The column that the user means by this header. An exact match wins."""
    alike = [column for column in table.columns if folded(column) == folded(header)]
    if not alike:
        hint = did_you_mean(header, table.columns)
        raise table.error(f"no column is named {shorten(header)}{hint}")
    return header if header in alike else alike[0]


def is_percent(header: str) -> bool:
    """Whether a header says that its figures are in percent."""
    return any(word in ("%", "percent", "pct") for word in measures.words_of(header))


def earlier_results(columns: list[str]) -> list[str]:
    """The columns that an earlier run added, if this is a result table."""
    if holds_orders(columns):
        return [column for column in columns if column in ORDER_COLUMNS]
    if not {"status", "regime", "profit_rate", "cross_check"} <= set(columns):
        return []
    added = columns[columns.index("status") :]  # A user's own `schedule` stands before these.
    optional = {*OPTIONAL_COLUMNS, *TODAY_COLUMNS, SETTINGS_COLUMN}.intersection(added)
    return [column for column in columns if column in RESULT_COLUMNS or column in optional]
