"""A user's table, whatever its format, and the numbers in it."""

import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sellby.errors import SellbyError, shorten
from sellby.tables import notation
from sellby.tables.cells import (
    MIXED,
    arrays,
    common_type,
    convert,
    is_number,
    is_text,
    regroup,
    split,
)
from sellby.tables.formats import Chunk, Content, Reading
from sellby.tables.formats.packed import room_in
from sellby.tables.limits import MAX_BYTES, MAX_CELL_CHARACTERS, MAX_ROWS, refuse_above

CHUNK_ROWS = 32_768
IN_MEMORY_BYTES = 32_000_000


class Table:
    """The cells of a table, read once into a temporary file and surveyed on the way.

    So every fault of the file as a whole shows before any work starts, and later passes are
    quick and hold only a chunk in memory. `open_table` makes one.

    name: the file's name, or nothing for a DataFrame.
    choices: the sheet, encoding and decimal mark that the user gave.
    headers: the header as typed, which may hold a name twice or none.
    columns: a distinct name for each column, by which chunks and methods know it.
    rows: each row's number in the user's file; for a DataFrame, its position.
    labels: a DataFrame's index, by which messages name its rows.
    """

    def __init__(
        self,
        content: Content,
        name: str,
        reading: Reading,
        labels: Sequence[object] | None = None,
    ) -> None:
        self.name = name
        self.warn = reading.warn
        self.choices = {
            "sheet": reading.sheet,
            "encoding": reading.encoding,
            "decimal": reading.decimal,
        }
        self.longest_cell = 0
        self._separator = content.separator
        self._given_mark = reading.decimal
        self._reading = reading
        self._labels = labels
        self._place: Callable[[int], str] | None = None
        self._spool = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self._spans: list[tuple[int, int]] = []

        rows = []
        problems = []
        count = 0
        kinds: dict[int, set[pa.DataType]] = defaultdict(set)
        surveys: dict[int, notation.Survey] = defaultdict(notation.Survey)
        filled_columns = set()
        for chunk in content.chunks:
            count += len(chunk.rows)
            refuse_above(MAX_ROWS, count, "rows")
            rows.append(chunk.rows)
            problems.append(np.full(len(chunk.rows), None))
            problems[-1][list(chunk.problems)] = list(chunk.problems.values())
            headers = [header.strip() for header in chunk.cells.column_names]
            for at, column in enumerate(arrays(chunk.cells)):
                kinds[at].add(column.type)
                if column.null_count < len(column):
                    filled_columns.add(at)
                if column.type == MIXED or is_text(column.type):
                    self._survey(surveys[at], split(column)[1], chunk.rows, headers[at])
            self._store(chunk.cells)
        self.rows = np.concatenate(rows)
        self._problems = np.concatenate(problems)

        self._kept = [at for at, header in enumerate(headers) if header or at in filled_columns]
        self.headers = [headers[at] for at in self._kept]
        self.columns = _distinct_names(headers, self._kept)
        positions = dict(zip(self.columns, self._kept, strict=True))
        self.schema = pa.schema({name: common_type(kinds[at]) for name, at in positions.items()})
        self._surveys = {name: surveys[at] for name, at in positions.items()}

        # The columns that the caller looks for have the first say on the decimal mark.
        numeric = {name: survey for name, survey in self._surveys.items() if survey.mostly_numbers}
        recognised = [survey for name, survey in numeric.items() if reading.recognise(name)]
        shown = notation.shown_mark(recognised) or notation.shown_mark(list(numeric.values()))
        self._table_mark = self._given_mark or shown

    def __len__(self) -> int:
        return len(self.rows)

    def chunks(self, size: int = CHUNK_ROWS, start: int = 0) -> Iterator[Chunk]:
        """The rows from position `start` on, `size` at a time."""
        for cells in regroup(self._stored(start), size):
            here = slice(start, start + len(cells))
            problems = self._problems[here]
            found = {int(at): problems[at] for at in np.flatnonzero(problems)}
            yield Chunk(self.rows[here], cells, found)
            start = here.stop

    def load(self) -> Chunk:
        """All rows as one chunk."""
        empty = Chunk(self.rows, pa.Table.from_batches([], self.schema), {})
        return next(self.chunks(len(self) or 1), empty)

    def with_rows(
        self, chunk: Chunk, name: str | None = None, place: Callable[[int], str] | None = None
    ) -> "Table":
        """A table of these rows, which are read and placed as this one's unless stated."""
        content = Content([chunk], self._separator)
        table = Table(content, name or self.name, self._reading, self._labels)
        table._place = place or self._place
        return table

    def numbers(
        self, chunk: Chunk, column: str, called: str | None = None
    ) -> tuple[np.ndarray, dict[int, str]]:
        """A column as floats, and by position what is wrong with each cell that is no number.

        Such a cell is NaN, as is an empty one. Messages refer to the column as `called`.
        """
        typed, texts = split(chunk.column(column))
        values = np.array(typed.to_numpy(zero_copy_only=False))
        if texts.null_count == len(texts):
            return values, {}
        values = np.where(np.isnan(values), notation.parse(texts, self.decimal(column)), values)
        unread = np.flatnonzero(np.isnan(values))
        unread = unread[notation.filled(texts.take(unread))]
        return values, {
            at: f"{called or column} must be a finite number, not {shorten(text.strip())}"
            for at, text in zip(unread.tolist(), texts.take(unread).to_pylist(), strict=True)
        }

    def holds_numbers(self, column: str) -> bool:
        """Whether a column is one of numbers, a few faulty cells aside."""
        kind, survey = self.schema.field(column).type, self._surveys[column]
        if is_text(kind):
            return survey.mostly_numbers
        return kind in (pa.null(), MIXED) or is_number(kind) or pa.types.is_decimal(kind)

    def decimal(self, column: str) -> str:
        """The decimal mark of a column. A cell whose value depends on a guess is refused."""
        if mark := self._settled_mark(column):
            return mark
        survey = self._surveys[column]
        row, text = survey.ambiguous_comma or survey.ambiguous_point or (0, "")
        readings = sorted(notation.number_from_text(text, mark) for mark in ".,")
        raise SellbyError(
            f"{self.place(row)}: {column} {shorten(text)} could be {readings[0]:g} or "
            f"{readings[1]:g}; give the decimal mark with --decimal point or --decimal comma"
        )

    def has_decimal_commas(self, column: str) -> bool:
        """Whether the table writes decimal commas, and this column has some."""
        survey = self._surveys[column]
        shown = survey.mostly_numbers and bool(survey.commas or survey.ambiguous_comma)
        return shown and self._table_mark == "," and self._settled_mark(column) == ","

    def has_decimal_points(self, column: str) -> bool:
        """Whether this is a column of numbers in which a point can only be a decimal one."""
        survey = self._surveys[column]
        doubtful = survey.ambiguous_point and self._settled_mark(column) != "."
        return survey.mostly_numbers and not doubtful

    @property
    def is_all_text(self) -> bool:
        """Whether the format is one, like CSV, that has no types."""
        return self._separator is not None

    def refuse_first(self, chunk: Chunk, problems: dict[int, str]) -> None:
        """Raise the first of any problems, which are by position in the chunk."""
        if problems:
            at = next(iter(problems))
            raise SellbyError(f"{self.place(chunk.rows[at])}: {problems[at]}")

    def place(self, row: int) -> str:
        """Where a message says that a row is."""
        if self._place:
            return self._place(row)
        return f"{self.name}, row {row}" if self._labels is None else f"row {self._labels[row]}"

    def error(self, message: str) -> SellbyError:
        """An error about the table as a whole, which names its file."""
        return SellbyError(f"{self.name}: {message}" if self.name else message)

    def _settled_mark(self, column: str) -> str | None:
        """A column's decimal mark, or None if the value of some cell depends on a guess."""
        if self._given_mark:
            return self._given_mark
        survey = self._surveys[column]
        own = notation.shown_mark([survey])
        if self._table_mark and own in (None, self._table_mark):
            return self._table_mark
        if not (survey.ambiguous_comma or survey.ambiguous_point):
            return own or "."
        if own or survey.ambiguous_comma or self._separator == ";":
            return None
        # With no sign either way, 1.234 is what a program writes, unless it wrote semicolons.
        return "."

    def _survey(
        self, survey: notation.Survey, texts: pa.Array, rows: np.ndarray, name: str
    ) -> None:
        lengths = pc.utf8_length(texts)
        self.longest_cell = max(self.longest_cell, pc.max(lengths).as_py() or 0)
        if self.longest_cell > MAX_CELL_CHARACTERS:
            row = rows[pc.index(lengths, self.longest_cell).as_py()]
            refuse_above(MAX_CELL_CHARACTERS, self.longest_cell, f"characters in row {row}, {name}")
        survey.add(texts, rows)

    def _store(self, cells: pa.Table) -> None:
        start = self._spool.tell()
        with room_in(self._spool), pa.ipc.new_stream(self._spool, cells.schema) as writer:
            writer.write_table(cells)
        self._spans.append((start, self._spool.tell() - start))
        refuse_above(4 * MAX_BYTES, self._spool.tell(), "bytes in memory form")

    def _stored(self, skip: int) -> Iterator[pa.Table]:
        """The stored cells in their columns' common types, without the first `skip` rows."""
        for start, length in self._spans:
            self._spool.seek(start)
            cells = pa.ipc.open_stream(self._spool.read(length)).read_all()
            skipped = min(skip, len(cells))
            cells = cells.slice(skipped)
            skip -= skipped
            if len(cells):
                # A key that JSON records bring only later has no column yet.
                columns = arrays(cells)
                parts = [
                    columns[at] if at < len(columns) else pa.nulls(len(cells)) for at in self._kept
                ]
                yield pa.table(list(map(convert, parts, self.schema.types)), schema=self.schema)


def _distinct_names(headers: list[str], kept: list[int]) -> list[str]:
    """A name for each kept column: its header, unless that is empty or came earlier."""
    names = []
    taken = {headers[at] for at in kept}
    for at in kept:
        header = headers[at]
        if header and headers.index(header) == at:
            name = header
        else:
            name = unused_name(header or f"column_{at + 1}", taken)
        names.append(name)
        taken.add(name)
    return names


def unused_name(wanted: str, taken: set[str]) -> str:
    """The wanted name, or the first of `wanted_2`, `wanted_3`, ... that is free."""
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted}_{number}"
    return name
