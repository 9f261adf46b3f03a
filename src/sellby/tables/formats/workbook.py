"""Workbooks: Excel's and OpenDocument's are read, and `.xlsx` is written."""

import datetime
import math
import struct
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, TypeGuard
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

import pyarrow as pa
import xlsxwriter
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sellby.errors import SellbyError, shorten
from sellby.tables.cells import MIXED, arrays, as_text, as_values, int_if_whole
from sellby.tables.formats import (
    CELLS_PER_CHUNK,
    Chunk,
    Content,
    Reading,
    chunk_of,
    is_blank,
    other_sheets,
    sheet_xml,
)
from sellby.tables.formats.header import SEARCH_ROWS, find_header, read_header
from sellby.tables.formats.sheet_xml import Unseen
from sellby.tables.limits import EXCEL_CELL_CHARACTERS, EXCEL_ROWS, MAX_COLUMNS, refuse_above

XLS = b"\xd0\xcf\x11\xe0"
Survey = Callable[[str], Unseen]
"""Gives what calamine misses in the sheet of a name."""

Rows = Iterator[list[object]]
_DAMAGE = (
    BadZipFile,
    CalamineError,
    EOFError,
    KeyError,
    ParseError,
    ValueError,
    struct.error,
    zlib.error,
)
DATE_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}


def read(stream: BinaryIO, reading: Reading) -> Content:
    is_xls = stream.read(4) == XLS
    stream.seek(0)
    try:
        survey = partial(other_sheets.in_xls, stream.read()) if is_xls else _survey(ZipFile(stream))
        stream.seek(0)
        rows, position = _choose_sheet(CalamineWorkbook.from_filelike(stream), survey, reading)
        return Content(_chunks(rows, position, reading))
    except SellbyError:
        raise
    except _DAMAGE as error:
        advice = ", or has a password; save it as .xlsx or CSV" if is_xls else ""
        raise SellbyError(f"this workbook is damaged ({error}){advice}") from None


def _survey(archive: ZipFile) -> Survey:
    sheet_xml.refuse_bomb(archive)
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        return partial(sheet_xml.in_xlsx, archive)
    if "xl/workbook.bin" in members:
        return partial(other_sheets.in_xlsb, archive)
    if "content.xml" in members:
        return other_sheets.in_ods(archive).__getitem__
    raise SellbyError("this archive is neither a workbook nor a single table; unpack it first")


def _choose_sheet(book: CalamineWorkbook, survey: Survey, reading: Reading) -> tuple[Rows, int]:
    """The rows of the chosen sheet or of the first with the best header, and that header's row."""
    sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    if reading.sheet is None:
        names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
    else:
        names = [s.name for s in sheets if s.name.casefold() == reading.sheet.casefold()]
    if not names:
        there_are = ", ".join(repr(sheet.name) for sheet in sheets)
        raise SellbyError(f"no sheet {shorten(reading.sheet)}; there are {there_are}")

    scores: dict[str, tuple[int, int]] = {}
    for name in names:
        rows = _rows(book, name, survey(name))
        first = list(islice(rows, SEARCH_ROWS))
        position, score = find_header(first, reading)
        if all(score > other for other in scores.values()):
            chosen = name
            found = chain(first, rows), position
        scores[name] = score
    if scores[chosen] == (0, 0):
        raise SellbyError("the sheet is empty, or has no header")
    recognised = {name: score[0] for name, score in scores.items()}
    rivals = [n for n in names if n != chosen and recognised[n] > recognised[chosen] / 2]
    if rivals:
        reading.warn(f"read sheet {chosen!r}, not {rivals[0]!r}; choose one with --sheet")
    return found


def _rows(book: CalamineWorkbook, name: str, unseen: Unseen) -> Rows:
    """Every row from the sheet's first, with every cell from column A, as it is shown."""
    sheet = book.get_sheet_by_name(name)
    if sheet.start is None:
        return
    width = 1 + max([sheet.total_width, *(column for _, column in unseen.shown)])
    shown: dict[int, dict[int, object]] = defaultdict(dict)
    for (at, column), text in unseen.shown.items():
        shown[at][column] = text
    merged = defaultdict(list)
    for top, *rest in unseen.merged:
        merged[top].append(rest)
    margin: list[object] = [None] * sheet.start[1]
    for at, cells in enumerate(sheet.iter_rows()):
        row = margin + [None if cell == "" else int_if_whole(cell) for cell in cells]
        row += [None] * (width - len(row))
        for column, value in shown.pop(at, {}).items():
            row[column] = value
        for left, bottom, right in merged.pop(at, ()):
            if left >= width:
                continue
            value = row[left]
            # Text across columns is a heading, whereas a number holds for each of them.
            if isinstance(value, int | float):
                for column in range(left, min(right + 1, width)):
                    row[column] = value
            if bottom > at and value is not None:
                shown[at + 1][left] = value
                merged[at + 1].append([left, bottom, right])
        yield row


def _chunks(rows: Rows, position: int, reading: Reading) -> Iterator[Chunk]:
    first = list(islice(rows, position + 2))
    header, skipped = read_header(first, position, reading)
    yield chunk_of(header, [], [], {})
    rest = enumerate(chain(first[skipped:], rows), skipped + 1)
    numbered = (pair for pair in rest if not is_blank(pair[1]))
    while held := dict(islice(numbered, CELLS_PER_CHUNK // len(header))):
        yield chunk_of(header, list(held), list(held.values()), {})


def refuse_oversized(rows: int = 0, longest_cell: int = 0, columns: int = 0) -> None:
    advice = "write .csv or .parquet instead"
    refuse_above(EXCEL_ROWS, rows, "rows in an Excel sheet", advice)
    refuse_above(MAX_COLUMNS, columns, "columns in an Excel sheet", advice)
    refuse_above(EXCEL_CELL_CHARACTERS, longest_cell, "characters in an Excel cell", advice)


class _AllDigits(float):
    """XlsxWriter formats numbers to 16 digits, and some floats need 17 to be read back."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).upper()


def write(path: Path, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    """One sheet. Text is always a string cell, never a formula or a link."""
    refuse_oversized(columns=len(schema))
    book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent})
    book.use_zip64()
    sheet = book.add_worksheet()
    sheet.freeze_panes(1, 0)
    bold = book.add_format({"bold": True})
    formats = {kind: book.add_format({"num_format": code}) for kind, code in DATE_FORMATS.items()}

    def write_cell(row: int, column: int, value: object) -> None:
        if isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif _is_excel_number(value):
            sheet.write_number(row, column, _AllDigits(value))
        elif _is_excel_date(value):
            kind = next(kind for kind in formats if isinstance(value, kind))
            sheet.write_datetime(row, column, value, formats[kind])
        else:
            write_text(row, column, str(value))

    def write_text(row: int, column: int, text: str) -> None:
        if text.startswith("<r>"):  # XlsxWriter would take it for its own XML.
            sheet.write_rich_string(row, column, text[0], text[1], text[2:])
        else:
            refuse_oversized(row, len(text))
            sheet.write_string(row, column, text)

    for column, name in enumerate(schema.names):
        sheet.set_column(column, column, min(max(len(name) + 2, 12), 40))
        sheet.write_string(0, column, name, bold)
    try:
        for row, values in enumerate(chain.from_iterable(map(_values, tables)), 1):
            refuse_oversized(row, 0)
            for column, value in enumerate(values):
                if value is not None:
                    write_cell(row, column, value)
        book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None
    finally:
        sheet.row_data_fh.close()


def _values(table: pa.Table) -> Iterator[tuple[object, ...]]:
    columns = [as_text(c) if _is_nested(c) else c for c in arrays(table)]
    return zip(*map(as_values, columns), strict=True)


def _is_nested(column: pa.Array) -> bool:
    return pa.types.is_nested(column.type) and column.type != MIXED


def _is_excel_number(value: object) -> TypeGuard[float | Decimal]:
    if isinstance(value, int):
        return abs(value) < 10**15  # Excel keeps 15 digits.
    return isinstance(value, float | Decimal) and math.isfinite(value)


def _is_excel_date(value: object) -> bool:
    """Whether a value is a date or time that Excel can hold: without a zone, and after 1900."""
    is_date = isinstance(value, tuple(DATE_FORMATS))
    return is_date and not getattr(value, "tzinfo", None) and getattr(value, "year", 1901) > 1900
