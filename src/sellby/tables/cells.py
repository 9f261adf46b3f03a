"""Columns of cells as Arrow arrays, including those that mix numbers with text."""

import datetime
import json
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

if TYPE_CHECKING:
    import pandas as pd

MIXED = pa.struct({"number cell": pa.float64(), "text cell": pa.string()})
"""The type of a column that holds numbers in some cells and text in others, as sheets do."""

LARGEST_EXACT_INTEGER = 2**53
NO_TEXT = pa.scalar(None, pa.string())
# The sets of Python types that one Arrow type can hold.
_UNIFORM = (
    {str},
    {int, float},
    {bool},
    {datetime.date},
    {datetime.datetime},
    {datetime.time},
    {datetime.timedelta},
)


def mixed(numbers: pa.Array, texts: pa.Array) -> pa.Array:
    """A `MIXED` column from its numbers and its texts."""
    return pa.StructArray.from_arrays([numbers, texts], fields=list(MIXED))


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind)


def is_text(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def column_of(values: Sequence[object]) -> pa.Array:
    """Python values as a column: of their own type if they share one, or else `MIXED`."""
    kinds = set(map(type, values)) - {type(None)}
    if any(issubclass(kind, datetime.datetime) for kind in kinds) and _has_several_zones(values):
        # A column has one zone, and moving a time into another may change its date.
        return pa.array(map(_spell, values), pa.string())
    if kinds == {datetime.date, datetime.datetime}:  # Sheets give midnight as a bare date.
        return pa.array(np.array(values, "datetime64[us]"), from_pandas=True)
    if any(kinds <= uniform for uniform in _UNIFORM):
        try:
            return pa.array(values)
        except (OverflowError, pa.ArrowInvalid):
            pass  # An integer too long to be a number, such as a bar code, is kept as text.
    numbers = [float(value) if _fits_float(value) else None for value in values]
    texts = [None if _fits_float(value) else _spell(value) for value in values]
    if all(number is None for number in numbers):
        return pa.array(texts, pa.string())
    return mixed(pa.array(numbers, pa.float64()), pa.array(texts, pa.string()))


def split(column: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The column's numbers and its other cells as text, each with nulls in place of the other."""
    if column.type == MIXED:
        return column.field(0), column.field(1)
    if pa.types.is_dictionary(column.type):
        return split(column.dictionary_decode())
    if column.type == pa.float64() or pa.types.is_integer(column.type):
        numbers = column.cast(pa.float64(), safe=False)
    elif is_number(column.type) or pa.types.is_decimal(column.type):
        numbers = as_text(column).cast(pa.float64())  # So that a 32-bit 0.3 is 0.3.
    else:
        return pa.nulls(len(column), pa.float64()), as_text(column)
    return numbers, pa.nulls(len(column), pa.string())


def as_text(column: pa.Array) -> pa.Array:
    """Every cell as text. Floats get the shortest digits that read back exactly; NaN is empty."""
    kind = column.type
    if kind == MIXED:
        return pc.coalesce(column.field(1), as_text(column.field(0)))
    if kind in (pa.float32(), pa.float64()):
        column = pc.if_else(pc.is_nan(column), None, column)
    if is_text(kind) or is_number(kind) or pa.types.is_null(kind):
        return column.cast(pa.string())
    return pa.array(map(_spell, column.to_pylist()), pa.string())


def as_names(column: pa.Array) -> "pd.Series":
    """Text by which rows are matched. A stray or no-break space must not make another item."""
    return as_text(column).fill_null("").to_pandas().str.replace("\xa0", " ").str.strip()


def as_categories(column: pa.Array) -> "pd.Categorical":
    """As `as_names`, with each distinct text held once."""
    import pandas as pd

    typed = as_text(column).fill_null("").dictionary_encode()
    codes, names = pd.factorize(as_names(typed.dictionary))
    return pd.Categorical.from_codes(codes[typed.indices.to_numpy()], names)


def as_values(column: pa.Array) -> list[object]:
    """Every cell as a Python value; NaN is `None`."""
    if column.type == MIXED:
        numbers, texts = map(as_values, split(column))
        pairs = zip(numbers, texts, strict=True)
        return [int_if_whole(number) if text is None else text for number, text in pairs]
    if pa.types.is_floating(column.type):
        column = split(column)[0]
        column = pc.if_else(pc.is_nan(column), None, column)
    return column.to_pylist()


def int_if_whole(value: object) -> object:
    """A float that is a whole number as an integer; anything else as it is."""
    if type(value) is float and value.is_integer() and abs(value) < LARGEST_EXACT_INTEGER:
        return int(value)
    return value


def common_type(kinds: Iterable[pa.DataType]) -> pa.DataType:
    """The type that holds every part of a column, when its parts were read separately."""
    distinct = set(kinds) - {pa.null()}
    if len(distinct) <= 1:
        return distinct.pop() if distinct else pa.null()
    if all(map(is_number, distinct)):
        return pa.float64()
    if distinct == {pa.date32(), pa.timestamp("us")}:
        return pa.timestamp("us")
    return MIXED if MIXED in distinct or any(map(is_number, distinct)) else pa.string()


def convert(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """A part of a column in the `common_type` of all its parts."""
    if column.type == kind:
        return column
    if kind == MIXED:
        # With a text among them, the values are sorted into numbers and texts one by one.
        with_a_text = column_of([*column.to_pylist(), ""])
        return mixed(*split(with_a_text[:-1]))
    return as_text(column) if kind == pa.string() else column.cast(kind, safe=False)


def arrays(table: pa.Table) -> list[pa.Array]:
    """The table's columns, each in one piece."""
    return [column.combine_chunks() for column in table.columns]


def to_frame(table: pa.Table) -> "pd.DataFrame":
    """The table as a DataFrame, in which a `MIXED` column is one of objects."""
    frame = table.to_pandas()
    for name, column in zip(table.column_names, arrays(table), strict=True):
        if column.type == MIXED:
            frame[name] = np.array(as_values(column), object)
    return frame


def regroup(tables: Iterable[pa.Table], size: int) -> Iterator[pa.Table]:
    """The same rows in tables of `size` rows, and a last one of the rest."""
    held: list[pa.Table] = []
    count = 0
    for table in tables:
        held.append(table)
        count += len(table)
        while count >= size:
            joined = pa.concat_tables(held)
            yield joined.slice(0, size)
            held = [joined.slice(size)]
            count -= size
    if count:
        yield pa.concat_tables(held)


def _has_several_zones(values: Sequence[object]) -> bool:
    return len({str(value.tzinfo) for value in values if isinstance(value, datetime.datetime)}) > 1


def _fits_float(value: object) -> TypeGuard[float | Decimal]:
    if type(value) is int:
        return abs(value) < LARGEST_EXACT_INTEGER
    return isinstance(value, float | Decimal)


def _spell(value: object) -> str | None:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return None if value is None else str(value)
