"""JSON and JSON Lines."""

import datetime
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import BinaryIO, TextIO

import pyarrow as pa

from sellby.errors import SellbyError, shorten
from sellby.tables.cells import arrays, as_values
from sellby.tables.decoding import open_text, read_lines
from sellby.tables.formats import CELLS_PER_CHUNK, Chunk, Content, Reading, chunk_of
from sellby.tables.limits import MAX_COLUMNS, MAX_JSON_BYTES, refuse_above

NumberedRecords = Iterable[tuple[int, object]]


class Faulty(dict[str, object]):
    """A record with a problem, and as much of it as could be read."""

    def __init__(self, problem: str, pairs: Iterable[tuple[str, object]] = ()) -> None:
        super().__init__(pairs)
        self.problem = problem


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) == len(pairs):
        return record
    [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
    return Faulty(f"{shorten(key)} is given twice", pairs)


# NaN and Infinity are not JSON. They are kept as text, so that neither passes for an empty cell.
_decode = json.JSONDecoder(object_pairs_hook=_object, parse_constant=str).decode


def read(stream: BinaryIO, reading: Reading) -> Content:
    """Read one JSON document or a record on each line, whatever the file's extension."""
    size = stream.seek(0, 2)
    stream.seek(0)
    text = open_text(stream, reading.encoding, reading.warn)
    start = text.read(1 << 20).lstrip()
    text.seek(0)
    if not start:
        raise SellbyError("the file is empty")
    if _has_a_record_a_line(start):
        return Content(_chunks(_lines(text)))
    refuse_above(MAX_JSON_BYTES, size, "bytes in a JSON document", "use JSON Lines")
    try:
        document = _decode(text.read())
    except (ValueError, RecursionError) as error:
        raise SellbyError(f"not valid JSON: {error}") from None
    return Content(_chunks(enumerate(_records_of(document), 1)))


def _has_a_record_a_line(start: str) -> bool:
    # In a document, only the first line can begin with a brace unless a bracket comes first.
    lines = [line for line in start.replace("\r", "\n").split("\n", 20) if line.strip()]
    opens_document = lines[0].startswith("[") or lines[0].rstrip().endswith(("[", "{"))
    return not opens_document and any(line.lstrip().startswith("{") for line in lines[1:3])


def _lines(text: TextIO) -> NumberedRecords:
    for row, line in enumerate(iter(lambda: read_lines(text), ""), 1):
        if line.strip():
            try:
                yield row, _decode(line)
            except (ValueError, RecursionError):
                yield row, Faulty(f"not valid JSON: {shorten(line.strip())}")


def _records_of(document: object) -> list[object]:
    """The rows of a list, of an object that wraps one, of an object of columns, or of one row."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        raise SellbyError("a JSON table is a list of objects, one for each row")
    if isinstance(document, Faulty):
        raise SellbyError(document.problem)
    values = list(document.values())
    lists = [v for v in values if isinstance(v, list) and v and isinstance(v[0], dict)]
    if len(lists) == 1:
        return lists[0]
    if all(isinstance(column, list) for column in values):
        if len(set(map(len, values))) > 1:
            raise SellbyError("its lists differ in length, so they are not the columns of a table")
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if all(isinstance(column, dict) for column in values):  # What pandas writes by default.
        labels = dict.fromkeys(chain.from_iterable(values))
        return [{name: column.get(at) for name, column in document.items()} for at in labels]
    return [document]


def _chunks(records: NumberedRecords) -> Iterator[Chunk]:
    keys: dict[str, object] = {}  # Grows as records bring new keys, in the order first seen.
    held: dict[int, dict[str, object]] = {}

    def chunk() -> Chunk:
        header = list(keys)
        values = [list(map(record.get, header)) for record in held.values()]
        problems = {at: r.problem for at, r in enumerate(held.values()) if isinstance(r, Faulty)}
        return chunk_of(header, list(held), values, problems)

    for row, record in records:
        if not isinstance(record, dict):
            record = Faulty(f"a row must be a JSON object, not {shorten(record)}")
        keys |= record
        refuse_above(MAX_COLUMNS, len(keys), "columns")
        held[row] = record
        if len(held) * len(keys) >= CELLS_PER_CHUNK:
            yield chunk()
            held.clear()
    if not keys:
        raise SellbyError("it holds no JSON object, and so no row")
    yield chunk()


def write_lines(path: Path, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"{record}\n" for record in _encode(tables))


def write(path: Path, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("[")
        file.writelines(
            f"{',' if at else ''}\n{record}" for at, record in enumerate(_encode(tables))
        )
        file.write("\n]\n")


def _encode(tables: Iterator[pa.Table]) -> Iterator[str]:
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=_plain).encode
    for table in tables:
        names = table.column_names
        for row in zip(*map(as_values, arrays(table)), strict=True):
            record = dict(zip(names, row, strict=True))
            try:
                yield encode(record)
            except ValueError:
                yield encode(_finite(record))


def _plain(value: object) -> str | float:
    """A value that JSON has no type for, as one that it has."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return float(value) if isinstance(value, Decimal) else str(value)


def _finite(value: object) -> object:
    """The value with any NaN or infinity in it as text."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
