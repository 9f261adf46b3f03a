"""Which of a table's columns are which fields of a scenario."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches
from functools import lru_cache

from sellby.errors import SellbyError, did_you_mean, shorten
from sellby.result import GAIN_COLUMNS, OPTIONAL_COLUMNS, RESULT_COLUMNS, SETTINGS_COLUMN
from sellby.scenario import NUMERIC_FIELDS, TEXT_FIELDS, field_name
from sellby.tables import measures
from sellby.tables.table import Table

COLUMN_FIELDS = ("id", *NUMERIC_FIELDS, "demand", "model", "constraints", *TEXT_FIELDS)
"""The other fields shape a run's result columns, and so come from flags."""

INPUT_PREFIX = "input_"
"""Marks a column of the user's whose name a result, or a value from `--set`, has taken."""

LIMIT_FIELDS = tuple(name for name in NUMERIC_FIELDS if name.startswith(("min_", "max_")))

_SYNONYMS = {"maximum": "max", "minimum": "min", "qty": "quantity"}
_LIMITS_BY_WORDS = {frozenset(name.split("_")): name for name in LIMIT_FIELDS}
_SIDES = {
    **dict.fromkeys(["max", "upper", "highest", "longest", "ceiling", "cap", "limit"], "max"),
    **dict.fromkeys(["min", "lower", "lowest", "shortest", "floor", "moq"], "min"),
}
_SUBJECTS = {
    **dict.fromkeys(["price", "retail"], "price"),
    **dict.fromkeys(["cycle", "interval", *measures.TIMES.values()], "cycle"),
    **dict.fromkeys(["quantity", "order", "stock", "units", "moq"], "quantity"),
    **dict.fromkeys(["age", "life"], "age"),
    "discount": "discount",
}
_OURS = re.compile(rf"{INPUT_PREFIX}.*|.*_(seen|std_error|lower_95|upper_95)")


def exact_field(header: str) -> str | None:
    name = field_name(header)
    return name if name in COLUMN_FIELDS else None


@lru_cache(maxsize=1024)
def column_field(header: str) -> str | None:
    """The field that a header names, perhaps with a unit, and for a limit in any word order."""
    if (name := exact_field(header)) or len(header) > 100:
        return name
    for words, _ in measures.without_unit(header):
        words = [_SYNONYMS.get(word, word) for word in words]
        is_symbol = len(words) == 1 and len(words[0]) == 1  # Its case matters.
        name = field_name(header.strip()[0] if is_symbol else "".join(words))
        if (name := name or _LIMITS_BY_WORDS.get(frozenset(words))) in NUMERIC_FIELDS:
            return name
    return None


def identifier(header: str) -> str:
    """The name by which an expression knows a column: `Shelf Life` is `shelf_life`."""
    return re.sub(r"\W+", "_", unicodedata.normalize("NFKC", header)).strip("_").lower()


def bare(header: str) -> str:
    """Without a remark in brackets."""
    return re.sub(r"[(\[].*[)\]]", "", header)


def folded(header: str) -> str:
    return identifier(header).replace("_", "") or header.strip()


def by_meaning(
    columns: Mapping[str, str] | None, meaning: Callable[[str], str | None], known: Collection[str]
) -> dict[str, str]:
    """The headers that `--column` gave, under the proper names of what they hold."""
    renamed = {}
    for name, header in (columns or {}).items():
        if not (found := meaning(name)):
            raise SellbyError(f"--column: {shorten(name)} is unknown{did_you_mean(name, known)}")
        renamed[found] = str(header)
    return renamed


def recogniser(meaning: Callable[[str], object], named: Iterable[str]) -> Callable[[str], object]:
    wanted = set(map(folded, named))
    return lambda header: meaning(header) or folded(header) in wanted


def column_named(table: Table, header: str) -> str:
    alike = [column for column in table.columns if folded(column) == folded(header)]
    if not alike:
        hint = did_you_mean(header, table.columns)
        raise table.error(f"no column is named {shorten(header)}{hint}")
    return header if header in alike else alike[0]


def find_columns(
    table: Table, renamed: Mapping[str, str], *meanings: Callable[[str], str | None]
) -> dict[str, str]:
    """The column that holds each thing. `renamed` goes first, and then each way to tell in turn."""
    found = {name: column_named(table, header) for name, header in renamed.items()}
    for meaning in meanings:
        settled, taken = set(found), set(found.values())
        for header, column in zip(table.headers, table.columns, strict=True):
            if column in taken or not (name := meaning(header)) or name in settled:
                continue
            if name in found and name != "id":
                message = f"columns {found[name]!r} and {header!r} both mean {name}"
                if "a" in (header.lower(), found[name].lower()):
                    message += ", since a is demand_intercept and A is order_cost; use those names"
                elif len(meanings) > 1 and meaning is not meanings[0]:
                    message += f"; choose one with --column {name}=HEADER"
                raise table.error(message)
            found.setdefault(name, column)
    return found


def near_misses(columns: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each column that may have been meant for a field, and that field."""
    fields = [*NUMERIC_FIELDS, "constraints", "lambda", "alpha", "beta"]
    for column in columns:
        name = identifier(bare(column))
        name = "_".join(_SYNONYMS.get(word, word) for word in name.split("_"))
        if _OURS.fullmatch(name) or column in RESULT_COLUMNS | OPTIONAL_COLUMNS:
            continue
        # A plain `quantity` is no slip for max_quantity, but `max_cycle_new` may be for max_cycle.
        close = get_close_matches(name, [f for f in fields if not f.endswith(f"_{name}")], 1, 0.8)
        close = [
            *{column_field(column) or ""}.intersection(NUMERIC_FIELDS),
            *close,
            *_limits_in(column),
        ]
        if close := close or [field for field in fields if name.startswith(f"{field}_")]:
            yield column, field_name(close[0]) or close[0]


def _limits_in(header: str) -> list[str]:
    """`Price cap` may be max_price, and so may a bare `max`."""
    words = [_SYNONYMS.get(word, word) for word in measures.words_of(header)]
    sides = [_SIDES[word] for word in words if word in _SIDES]
    subjects = [_SUBJECTS[word] for word in words if word in _SUBJECTS]
    if words[:1] in (["min"], ["max"]) and all(map(str.isdigit, words[1:])):
        subjects = ["price", "cycle", "quantity"]
    names = (f"{side}_{subject}" for side in sides[:1] for subject in subjects)
    return [name for name in names if name in LIMIT_FIELDS]


def doubt(column: str, field: str) -> str:
    return (
        f"column {shorten(column)} is not used (did you mean {field}? Then give "
        f"--column {shorten(f'{field}={column}')})"
    )


def mixed_times(columns: Iterable[str]) -> Iterator[str]:
    """A remark if headers give different units of time, since nothing is converted."""
    units = {
        measures.TIMES[word]: column
        for column in columns
        for word in measures.without_unit(column)[-1][1]
        if word in measures.TIMES
    }
    if len(units) > 1:
        spelt = " and ".join(f"{shorten(column)} is in {unit}" for unit, column in units.items())
        yield f"{spelt}, but nothing is converted; use one unit of time"


def is_percent(header: str) -> bool:
    return not {"%", "percent", "pct"}.isdisjoint(measures.words_of(header))


def earlier_results(columns: list[str]) -> list[str]:
    """The columns that an earlier run added, if this is a result table."""
    if not {"status", "regime", "profit_rate", "cross_check"} <= set(columns):
        return []
    added = columns[columns.index("status") :]  # A user's own `schedule` stands before these.
    later = {*OPTIONAL_COLUMNS, *GAIN_COLUMNS, SETTINGS_COLUMN}.intersection(added)
    return [column for column in columns if column in RESULT_COLUMNS or column in later]
