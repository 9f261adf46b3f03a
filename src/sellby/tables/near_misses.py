"""Headers that name no field, but may have been meant to."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from sellby.errors import shorten
from sellby.fields.groups import NUMERIC_FIELDS
from sellby.fields.names import field_name
from sellby.result import OPTIONAL_COLUMNS, RESULT_COLUMNS
from sellby.tables import headers, measures

# The words by which a header may describe a limit: which end, and of what.
_ENDS = {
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
_WRITTEN_BY_SELLBY = re.compile(rf"{headers.INPUT_PREFIX}.*|.*_(seen|std_error|lower_95|upper_95)")


def near_misses(columns: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each column that may have been meant for a field, and that field."""
    for column in columns:
        words = headers.identifier(headers.without_remark(column)).split("_")
        name = "_".join(headers.usual_words(words))
        if _WRITTEN_BY_SELLBY.fullmatch(name) or column in RESULT_COLUMNS | OPTIONAL_COLUMNS:
            continue
        meant = next(_likely_fields(column, name), None)
        if meant:
            yield column, field_name(meant) or meant


def near_miss_warning(column: str, field: str) -> str:
    return (
        f"column {shorten(column)} is not used (did you mean {field}? Then give "
        f"--column {shorten(f'{field}={column}')})"
    )


def _likely_fields(column: str, name: str) -> Iterator[str]:
    """The fields that a column may be, the likeliest first. `name` is its header's usual form."""
    fields = [*NUMERIC_FIELDS, "constraints", "lambda", "alpha", "beta"]
    named = headers.column_field(column)
    if named and named in NUMERIC_FIELDS:
        yield named
    # A plain `quantity` is not a misspelling of max_quantity.
    misspellable = [field for field in fields if not field.endswith(f"_{name}")]
    yield from get_close_matches(name, misspellable, n=1, cutoff=0.8)
    yield from _limits_described_by(column)
    # `max_cycle_new` may be max_cycle.
    yield from (field for field in fields if name.startswith(f"{field}_"))


def _limits_described_by(header: str) -> list[str]:
    """The limits that a header describes: `Price cap` may be max_price, and so may `max`."""
    words = headers.usual_words(measures.words_of(header))
    ends = [_ENDS[word] for word in words if word in _ENDS]
    if not ends:
        return []
    if words[0] in ("min", "max") and all(word.isdigit() for word in words[1:]):
        subjects = ["price", "cycle", "quantity"]
    else:
        subjects = [_SUBJECTS[word] for word in words if word in _SUBJECTS]
    names = [f"{ends[0]}_{subject}" for subject in subjects]
    return [name for name in names if name in headers.LIMIT_FIELDS]
