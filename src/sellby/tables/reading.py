"""The one place where a user's table is opened."""

import re
import stat
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np
import pyarrow as pa

from sellby.errors import SellbyError, shorten
from sellby.tables.cells import column_of
from sellby.tables.decoding import Warn
from sellby.tables.formats import (
    Chunk,
    Content,
    Reader,
    Reading,
    delimited,
    packed,
    parquet,
    records,
    workbook,
)
from sellby.tables.limits import MAX_BYTES, refuse_above
from sellby.tables.table import CHUNK_ROWS, Table

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | PathLike[str] | pd.DataFrame"

DECIMAL_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}
UNREADABLE = {
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"%PDF": "a PDF, not a table",
}


class ReadOptions(TypedDict, total=False):
    """The keywords that each reader passes on to `open_table`."""

    sheet: str | None
    encoding: str | None
    decimal: str | None
    warn: Warn


def open_table(
    source: Source,
    *,
    recognise: Callable[[str], object] = lambda header: False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    warn: Warn = warnings.warn,
) -> Table:
    """Read a file or a DataFrame. Whatever is wrong with it as a whole raises `SellbyError`.

    recognise: true of the headers that the caller looks for. It tells the header from title rows
        and the data from other sheets.
    sheet, encoding, decimal: settle what would otherwise be detected.
    warn: is told of anything doubtful.
    """
    if decimal not in DECIMAL_MARKS:
        raise SellbyError(f"--decimal is point or comma, not {shorten(decimal)}")
    reading = Reading(recognise, sheet, encoding, DECIMAL_MARKS[decimal], warn)
    if not isinstance(source, str | PathLike):
        frame = _as_frame(source)
        return Table(Content(_frame_chunks(frame)), "", reading, frame.index)

    path = Path(source)
    is_piped = path == packed.STANDARD_INPUT
    name = "standard input" if is_piped else path.name
    place = name if is_piped else str(path)
    reading = replace(reading, warn=lambda message: warn(f"{name}: {message}"))
    try:
        if not is_piped:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise SellbyError("not a file; to read a pipe, give -")
            refuse_above(MAX_BYTES, status.st_size, "bytes in the file", "split it")
        with packed.opened(path) as raw, packed.unpacked(raw, path) as (stream, inner):
            read = _reader(inner, stream.read(512))
            if sheet is not None and read is not workbook.read:
                raise SellbyError("not a workbook, so --sheet does not apply")
            stream.seek(0)
            return Table(read(stream, reading), name, reading)
    except SellbyError as error:
        raise SellbyError(f"{place}: {error}") from None
    except OSError as error:
        raise SellbyError(f"{place}: {error.strerror or error}") from None
    except UnicodeEncodeError as error:
        raise SellbyError(f"{place}: {shorten(error.object)} is not valid Unicode") from None


def _reader(path: Path, start: bytes) -> Reader:
    """The reader for a file. First bytes win over the name, since exports are often misnamed."""
    for signature, what in UNREADABLE.items():
        if start.startswith(signature):
            raise SellbyError(f"the file is {what}")
    if start.startswith((b"PK\x03\x04", workbook.XLS)):
        return workbook.read
    if start.startswith(b"PAR1"):
        return parquet.read
    suffix = path.suffix.lower()
    # Without zero bytes and a byte-order mark, ASCII reads the same in every UTF encoding.
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if re.match(rb"\s*(<(!doctype|html|table|meta|head|\?xml)\b|mime-version:)", text, re.I):
        raise SellbyError(
            "the file is HTML or XML, whatever its name; open it in a spreadsheet, and save it as "
            ".xlsx or CSV"
        )
    if suffix in (".xlsx", ".xlsm", ".xlsb", ".ods", ".parquet") and start:
        raise SellbyError(f"not a {suffix} file, or a damaged one")
    if suffix in (".json", ".jsonl", ".ndjson"):
        return records.read
    if not suffix and re.match(rb'\s*(\[\s*)?{\s*"', text):
        return records.read
    return delimited.read


def _as_frame(source: "pd.DataFrame") -> "pd.DataFrame":
    """A pandas frame as it is, and one of Polars, Arrow or the like as a pandas frame."""
    if hasattr(source, "columns") and hasattr(source, "iloc"):
        return source
    if hasattr(source, "columns") and hasattr(source, "__arrow_c_stream__"):
        return pa.table(source).to_pandas()
    raise SellbyError(f"a table is a DataFrame or a file's path, not {type(source).__name__}")


def _frame_chunks(frame: "pd.DataFrame") -> Iterator[Chunk]:
    cells = frame_to_arrow(frame)
    for start in range(0, len(frame) or 1, CHUNK_ROWS):
        part = cells.slice(start, CHUNK_ROWS)
        yield Chunk(start + np.arange(len(part)), part, {})


def frame_to_arrow(frame: "pd.DataFrame") -> pa.Table:
    """A DataFrame's columns, without its index. A column may mix numbers and text."""
    names = [str(label) if str(label).strip() else "unnamed" for label in frame.columns]
    return pa.table([_series_to_arrow(series) for _, series in frame.items()], names=names)


def _series_to_arrow(series: "pd.Series") -> pa.Array:
    if series.dtype != object:
        try:
            column = pa.array(series)
            if not isinstance(column.type, pa.BaseExtensionType):
                return column
        except (pa.ArrowException, TypeError):
            pass
    values: list[object] = []
    for value, is_empty in zip(series, series.isna(), strict=True):
        if is_empty:
            values.append(None)
        else:
            values.append(value.item() if isinstance(value, np.generic) else value)
    return column_of(values)
