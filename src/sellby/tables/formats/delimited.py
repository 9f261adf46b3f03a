"""CSV and TSV.

Arrow reads each block in which every line is one full row. Any other block goes line by line
through Python's `csv`, so that a ragged row or a stray quote harms no row but its own.
"""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sellby.errors import SellbyError
from sellby.tables.cells import arrays, as_text
from sellby.tables.decoding import BLOCK, open_text, read_lines
from sellby.tables.formats import Chunk, Content, Reading, chunk_of, is_blank
from sellby.tables.formats.header import SEARCH_ROWS, find_header, read_header
from sellby.tables.limits import MAX_COLUMNS, MAX_LINE_CHARACTERS, refuse_above
from sellby.tables.notation import filled

if TYPE_CHECKING:
    from _csv import Reader

SEPARATORS = ",;\t|"
SAMPLE = 250_000


class Dialect(NamedTuple):
    separator: str
    padded: bool = False  # A space follows each separator.


class _Attempt(NamedTuple):
    """The header that one separator gives. The best has the highest score.

    score: how many headers are recognised, how many rows are as long, and how long that is.
    """

    score: tuple[int, int, int]
    separator: str
    position: int
    header: list[str]


def read(stream: BinaryIO, reading: Reading) -> Content:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    text = open_text(stream, reading.encoding, reading.warn)
    dialect, header, skipped = _sniff(read_lines(text, SAMPLE), reading)
    text.seek(0)
    return Content(_chunks(text, dialect, header, skipped), dialect.separator)


def _sniff(start: str, reading: Reading) -> tuple[Dialect, list[str], int]:
    """The dialect under which a header shows best, that header, and the rows before the data."""

    def attempt(separator: str) -> _Attempt:
        records = _records(_lines(start), io.StringIO(), Dialect(separator))
        rows = list(islice(records, SEARCH_ROWS))
        position, (recognised, _) = find_header(rows, reading)
        header = rows[position]
        fitting = sum(len(row) == len(header) for row in rows) if len(header) > 1 else 0
        return _Attempt((recognised, fitting, len(header)), separator, position, header)

    if not start.strip():
        raise SellbyError("the file is empty")
    declared = re.match(r'"?sep=([,;:|\t])"?[\r\n]', start)  # Excel's own hint.
    attempts = map(attempt, declared[1] if declared else SEPARATORS)
    _, separator, position, header = max(attempts, key=lambda attempt: attempt.score)
    if re.search(r"[\x00-\x08]", "".join(header)):
        raise SellbyError("this is not a table: it holds binary data")
    refuse_above(MAX_COLUMNS, len(header), "columns")
    padded = len(header) > 1 and all(name.startswith(" ") for name in header[1:])
    dialect = Dialect(separator, padded)
    rows = list(islice(_records(_lines(start), io.StringIO(), dialect), position + 2))
    return dialect, *read_header(rows, position, reading)


def _chunks(text: TextIO, dialect: Dialect, header: list[str], skipped: int) -> Iterator[Chunk]:
    lines: deque[str] = deque()
    for _ in range(skipped):
        if not lines:
            lines = _lines(read_lines(text))
        next(_records(lines, text, dialect))
    yield chunk_of(header, [], [], {})

    row = skipped + 1
    block = "".join(lines) + read_lines(text, BLOCK)
    while block:
        cells = _read_regular(block, header, dialect)
        if cells is not None:
            yield _without_blank_rows(cells, row)
            row += len(cells)
        else:
            records = list(_records(_lines(block), text, dialect, len(header)))
            yield _fit_to_header(records, header, row, dialect)
            row += len(records)
        block = read_lines(text, BLOCK)


def _read_regular(block: str, header: list[str], dialect: Dialect) -> pa.Table | None:
    """The block's cells, if each of its lines is one row of the header's length."""
    if dialect.padded or block.count('"') % 2:
        return None
    data = block.encode()
    names = [str(at) for at in range(len(header))]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return cells.rename_columns(header) if len(cells) == len(data.splitlines()) else None


def _without_blank_rows(cells: pa.Table, first_row: int) -> Chunk:
    keep = np.zeros(len(cells), bool)
    for column in arrays(cells):
        keep |= filled(column)
        if keep.all():
            break
    return Chunk(first_row + np.flatnonzero(keep), cells if keep.all() else cells.filter(keep), {})


def _records(
    lines: deque[str], rest: TextIO, dialect: Dialect, width: int = 0
) -> Iterator[list[str]]:
    """Use up `lines` record by record, reading on in `rest` while a quoted cell is open."""

    def is_whole_row(line: str) -> bool:
        return width > 2 and line.count(dialect.separator) >= width - 1

    def ahead() -> Iterator[str]:
        for at in count():
            if at == len(lines):
                lines.extend(_lines(read_lines(rest)))
            if at == len(lines):
                return
            yield lines[at]

    def reader(source: Iterator[str], strict: bool = False, quotes: bool = True) -> "Reader":
        return csv.reader(
            source,
            delimiter=dialect.separator,
            skipinitialspace=dialect.padded,
            strict=strict,
            quoting=csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE,
        )

    while lines:
        try:
            strict = reader(ahead(), strict=True)
            record = next(strict)
            used = strict.line_num
            if used > 1 and is_whole_row(lines[0]) and is_whole_row(lines[used - 1]):
                raise csv.Error("two stray quotes")
        except csv.Error:
            refuse_above(MAX_LINE_CHARACTERS, len(lines[0]), "characters in a line")
            # A quote that nothing closes is a character like any other.
            has_paired_quotes = lines[0].count('"') % 2 == 0
            record = next(reader(islice(lines, 1), quotes=has_paired_quotes))
            used = 1
        for _ in range(used):
            lines.popleft()
        yield record


def _fit_to_header(
    records: list[list[str]], header: list[str], first_row: int, dialect: Dialect
) -> Chunk:
    """The records as a chunk. One that is too short or too long is a problem of its row."""
    width = len(header)
    last_named = max((at for at, name in enumerate(header, 1) if name.strip()), default=width)
    # Extra separators at the end of every row are harmless. In only some, cells may have shifted.
    filled_rows = [cells for cells in records if not is_blank(cells)]
    if len({*map(len, filled_rows)}) == 1 and all(is_blank(c[width:]) for c in filled_rows):
        records = [cells[:width] for cells in records]
    rows: list[int] = []
    fitted = []
    problems = {}
    for row, cells in enumerate(records, first_row):
        if is_blank(cells):
            continue
        if not last_named <= len(cells) <= width:
            problems[len(rows)] = f"the header has {width} cells, and this row {len(cells)}"
            if len(cells) > width:
                problems[len(rows)] += (
                    f"; put quotes around a cell that holds {dialect.separator!r}"
                )
                cells[width - 1 :] = [dialect.separator.join(cells[width - 1 :])]
        rows.append(row)
        fitted.append([cell or None for cell in cells] + [None] * (width - len(cells)))
    return chunk_of(header, rows, fitted, problems)


def _lines(block: str) -> deque[str]:
    return deque(io.StringIO(block, newline=""))


def write(path: Path, schema: pa.Schema, tables: Iterator[pa.Table], separator: str = ",") -> None:
    """UTF-8, with quotes only where needed; Arrow's own writer would quote all text."""
    with path.open("wb") as file:
        file.write(_format_lines([pa.array([name]) for name in schema.names], separator))
        for table in tables:
            file.write(_format_lines(arrays(table), separator))


def _format_lines(columns: list[pa.Array], separator: str) -> pa.Buffer:
    texts = [_quote(as_text(column), separator) for column in columns]
    lines = pc.binary_join_element_wise(*texts, separator, null_handling="replace")
    lines = pc.binary_join_element_wise(lines, "\n", "")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()


def _quote(cells: pa.Array, separator: str) -> pa.Array:
    special = f'"\r\n{separator}'
    all_text = bytes(cells.buffers()[2] or b"")
    if not any(character in all_text for character in special.encode()):
        return cells
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(cells, f"[{special}]"), quoted, cells)
