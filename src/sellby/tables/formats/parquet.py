"""Parquet."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sellby.errors import SellbyError
from sellby.tables.cells import MIXED, arrays, as_text
from sellby.tables.formats import CELLS_PER_CHUNK, Chunk, Content, Reading
from sellby.tables.limits import MAX_BYTES, MAX_ROWS, refuse_above


def read(stream: BinaryIO, reading: Reading) -> Content:
    return Content(_chunks(stream))


def _chunks(stream: BinaryIO) -> Iterator[Chunk]:
    try:
        file = pq.ParquetFile(stream)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        refuse_above(MAX_ROWS, file.metadata.num_rows, "rows")
        refuse_above(MAX_BYTES, sum(group.total_byte_size for group in groups), "bytes unpacked")
        yield Chunk(np.arange(0), pa.Table.from_batches([], file.schema_arrow), {})
        row = 1
        size = CELLS_PER_CHUNK // max(len(file.schema_arrow), 20) + 1
        for batch in file.iter_batches(size, use_threads=False):
            batch.validate(full=True)
            yield Chunk(row + np.arange(len(batch)), _within_the_calendar(batch), {})
            row += len(batch)
    except (pa.ArrowException, OSError) as error:
        raise SellbyError(f"this Parquet file is damaged ({error})") from None


def _within_the_calendar(batch: pa.RecordBatch) -> pa.Table:
    """Dates that Python cannot hold, such as those after 9999, become text."""
    columns = batch.columns
    for at, column in enumerate(columns):
        if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
            try:
                pc.min_max(column).as_py()
            except (OverflowError, ValueError):
                columns[at] = column.cast(pa.string())
    return pa.table(columns, names=batch.schema.names)


def write(path: Path, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    """A Parquet column has one type, so one that mixes numbers and text is written as text."""
    schema = pa.schema([(f.name, pa.string() if f.type == MIXED else f.type) for f in schema])
    with path.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        for table in tables:
            columns = [as_text(c) if c.type == MIXED else c for c in arrays(table)]
            writer.write_table(pa.table(columns, schema=schema))
