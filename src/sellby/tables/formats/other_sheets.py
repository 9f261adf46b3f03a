"""For `.xls`, `.xlsb` and `.ods`, what `sheet_xml` learns of an `.xlsx`."""

import io
import re
import struct
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from sellby.errors import SellbyError
from sellby.tables.formats.sheet_xml import Shown, Unseen, padded, refuse_span, target_of

ERROR = "#ERROR"
_XLSB_ROW, _XLSB_ERRORS, _XLSB_SHEET, _XLSB_MERGED = 0, (3, 11), 156, 176


def in_xls(content: bytes, name: str) -> Unseen:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO()
        )
        sheet = book.sheet_by_name(name)
    except Exception as error:  # It raises whatever a damaged record leads to.
        raise SellbyError(f"this workbook is damaged ({error})") from None
    codes = [getattr(book.format_map.get(xf.format_key), "format_str", "") for xf in book.xf_list]
    shown: Shown = {}
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                shown[row, column] = xlrd.error_text_from_code.get(cell.value, ERROR)
            elif cell.ctype == xlrd.XL_CELL_NUMBER and (
                text := padded(f"{cell.value:.15g}", codes[cell.xf_index])
            ):
                shown[row, column] = text
    merged = [(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells]
    return Unseen(shown, merged)


def in_xlsb(archive: ZipFile, name: str) -> Unseen:
    links = {}
    for kind, data in _records(archive.read("xl/workbook.bin")):
        if kind == _XLSB_SHEET:
            end = 12 + 2 * struct.unpack_from("<I", data, 8)[0]
            links[data[end + 4 :].decode("utf-16-le")] = data[12:end].decode("utf-16-le")
    found, row, width = Unseen({}, []), 0, 0
    for kind, data in _records(archive.read(target_of(archive, links[name], "bin"))):
        if kind == _XLSB_MERGED:
            top, bottom, left, right = struct.unpack_from("<4I", data)
            found.merged.append((top, left, bottom, right))
        elif kind == _XLSB_ROW:
            [row] = struct.unpack_from("<I", data)
        elif 1 < kind <= _XLSB_ERRORS[-1]:  # A cell with a value.
            [column] = struct.unpack_from("<I", data)
            refuse_span(row + 1, width := max(width, column + 1), name)
            if kind in _XLSB_ERRORS:
                found.shown[row, column] = ERROR
    return found


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each is its kind and its length, both seven bits to a byte, and then its data."""
    stream = io.BytesIO(content)

    def number() -> int:
        [byte] = stream.read(1)
        return byte if byte < 128 else byte - 128 + 128 * number()

    while stream.tell() < len(content):
        yield number(), stream.read(number())


def in_ods(archive: ZipFile) -> dict[str, Unseen]:
    """For every sheet, since calamine reads them all as it opens the file."""
    sheets, found, row, width = {}, Unseen({}, []), 0, 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag.endswith("}table"):
            sheets[_attributes(element).get("name", "")] = found
            found, row, width = Unseen({}, []), 0, 0
        elif element.tag.endswith("}table-row"):
            column, rows = 0, int(_attributes(element).get("number-rows-repeated", 1))
            for cell in element:
                its, text = _attributes(cell), "".join(cell.itertext()).strip()
                columns = int(its.get("number-columns-repeated", 1))
                if text or "value" in its or "formula" in its:
                    refuse_span(row + rows, width := max(width, column + columns), "")
                    is_void = its.get("value-type") in ("error", None) and "formula" in its
                    if is_void or re.fullmatch(r"0\d+|#.*[!?A]|Err:\d+", text):
                        places = (
                            (row + r, column + c) for r in range(rows) for c in range(columns)
                        )
                        found.shown.update(dict.fromkeys(places, text or ERROR))
                down, across = (int(its.get(f"number-{n}-spanned", 1)) for n in ("rows", "columns"))
                if down * across > 1:
                    found.merged.append((row, column, row + down - 1, column + across - 1))
                column += columns
            row += rows
            element.clear()
    return sheets


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}
