"""What calamine misses in `.xls`, `.xlsb` and `.ods` files, as `sheet_xml` finds for `.xlsx`."""

import io
import re
import struct
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree
from zipfile import ZipFile

from sellby.errors import SellbyError
from sellby.tables.formats.sheet_xml import Shown, Unseen, padded, refuse_span, target_of

ERROR = "#ERROR"

# The kinds of record in an .xlsb file.
_XLSB_ROW = 0
_XLSB_FILLED_CELLS = range(2, 12)
_XLSB_ERRORS = (3, 11)
_XLSB_SHEET = 156
_XLSB_MERGED = 176


def in_xls(content: bytes, name: str) -> Unseen:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO()
        )
        sheet = book.sheet_by_name(name)
    except Exception as error:  # xlrd raises whatever a damaged record leads to.
        raise SellbyError(f"this workbook is damaged ({error})") from None
    codes = [getattr(book.format_map.get(xf.format_key), "format_str", "") for xf in book.xf_list]
    shown: Shown = {}
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                shown[row, column] = xlrd.error_text_from_code.get(cell.value, ERROR)
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                text = padded(f"{cell.value:.15g}", codes[cell.xf_index])
                if text:
                    shown[row, column] = text
    merged = [(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells]
    return Unseen(shown, merged)


def in_xlsb(archive: ZipFile, name: str) -> Unseen:
    links = {}
    for kind, data in _records(archive.read("xl/workbook.bin")):
        if kind == _XLSB_SHEET:
            end = 12 + 2 * struct.unpack_from("<I", data, 8)[0]
            links[data[end + 4 :].decode("utf-16-le")] = data[12:end].decode("utf-16-le")
    found = Unseen({}, [])
    row = width = 0
    for kind, data in _records(archive.read(target_of(archive, links[name], "bin"))):
        if kind == _XLSB_MERGED:
            top, bottom, left, right = struct.unpack_from("<4I", data)
            found.merged.append((top, left, bottom, right))
        elif kind == _XLSB_ROW:
            [row] = struct.unpack_from("<I", data)
        elif kind in _XLSB_FILLED_CELLS:
            [column] = struct.unpack_from("<I", data)
            width = max(width, column + 1)
            refuse_span(row + 1, width, name)
            if kind in _XLSB_ERRORS:
                found.shown[row, column] = ERROR
    return found


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's kind and data. The kind and the length are written seven bits to a byte."""
    stream = io.BytesIO(content)

    def number() -> int:
        [byte] = stream.read(1)
        return byte if byte < 128 else byte - 128 + 128 * number()

    while stream.tell() < len(content):
        kind = number()
        length = number()
        yield kind, stream.read(length)


def in_ods(archive: ZipFile) -> dict[str, Unseen]:
    """What is missed in every sheet, since calamine reads them all as it opens the file."""
    sheets = {}
    found = Unseen({}, [])
    row = width = 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag.endswith("}table"):
            sheets[_attributes(element).get("name", "")] = found
            found = Unseen({}, [])
            row = width = 0
        elif element.tag.endswith("}table-row"):
            repeats = int(_attributes(element).get("number-rows-repeated", 1))
            width = _add_ods_row(found, element, range(row, row + repeats), width)
            row += repeats
            element.clear()
    return sheets


def _add_ods_row(found: Unseen, element: ElementTree.Element, rows: range, width: int) -> int:
    """Add what is missed in an element that stands for these rows, and return the width so far."""
    column = 0
    for cell in element:
        attributes = _attributes(cell)
        text = "".join(cell.itertext()).strip()
        columns = range(column, column + int(attributes.get("number-columns-repeated", 1)))
        if text or "value" in attributes or "formula" in attributes:
            width = max(width, columns.stop)
            refuse_span(rows.stop, width, "")
            has_no_value = attributes.get("value-type") in ("error", None)
            is_code_or_error = re.fullmatch(r"0\d+|#.*[!?A]|Err:\d+", text)
            if is_code_or_error or (has_no_value and "formula" in attributes):
                found.shown.update(dict.fromkeys(product(rows, columns), text or ERROR))
        down = int(attributes.get("number-rows-spanned", 1))
        across = int(attributes.get("number-columns-spanned", 1))
        if down * across > 1:
            found.merged.append((rows.start, column, rows.start + down - 1, column + across - 1))
        column = columns.stop
    return width


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}
