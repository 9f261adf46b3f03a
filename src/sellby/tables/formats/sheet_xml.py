"""What must be learnt from a workbook's XML, because calamine does not tell.

Calamine reads an error cell, or a formula that was never calculated, as an empty cell, and an
empty limit means no limit. It also allocates the whole rectangle that a sheet's cells span.
"""

import html
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from xlsxwriter.utility import xl_cell_to_rowcol

from sellby.errors import SellbyError
from sellby.tables.decoding import BLOCK
from sellby.tables.limits import (
    MAX_LINE_CHARACTERS,
    MAX_PACKING_RATIO,
    MAX_SHEET_CELLS,
    MAX_WORKBOOK_BYTES,
    refuse_above,
)

_PREFIX = re.compile(rb"(</?)\w+:")
_FILLED_CELL = re.compile(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_ERROR = re.compile(rb'<c (?=[^>]*\bt="e")[^>]*?\br="(\w+)"[^>]*(?<!/)>.*?<v>([^<]*)', re.DOTALL)
_UNCALCULATED = re.compile(
    rb'<c (?![^>]*\bt="str")[^>]*?\br="(\w+)"[^>]*>\s*<f[^>]*(?:/>|>([^<]*)</f>)'
    rb"\s*(?:<v ?/>|<v></v>)?\s*</c>"
)


def refuse_bomb(archive: ZipFile) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    packed = sum(member.compress_size for member in archive.infolist())
    refuse_above(MAX_WORKBOOK_BYTES, unpacked, "bytes unpacked", "save it as CSV")
    if unpacked > BLOCK + MAX_PACKING_RATIO * packed:
        raise SellbyError(f"it unpacks to more than {MAX_PACKING_RATIO} times its size")


def faulty_cells(archive: ZipFile, sheet: str) -> dict[int, dict[int, str]]:
    """The text to show for each cell without a value, by row and column from 0.

    A sheet whose cells span too much to be read is refused.
    """
    faults: dict[int, dict[int, str]] = {}
    height = width = 0
    for block in _rows(archive, sheet):
        if cells := _FILLED_CELL.findall(block):
            letters, numbers = map(set, zip(*cells, strict=True))
            height = max(height, *map(int, numbers))
            width = max(width, *(xl_cell_to_rowcol(f"{c.decode()}1")[1] + 1 for c in letters))
            advice = "clear the cells far outside the table, or save it as CSV"
            refuse_above(MAX_SHEET_CELLS, height * width, f"cells in sheet {sheet!r}", advice)
        found = _ERROR.findall(block) if b't="e"' in block else []
        if b"<f" in block:
            found += [(cell, b"=" + formula) for cell, formula in _UNCALCULATED.findall(block)]
        for cell, text in found:
            row, column = xl_cell_to_rowcol(cell.decode())
            faults.setdefault(row, {})[column] = html.unescape(text.decode())
    return faults


def _rows(archive: ZipFile, sheet: str) -> Iterator[bytes]:
    """The sheet's XML in blocks of whole rows, without namespace prefixes."""
    held = b""
    with archive.open(_member(archive, sheet)) as xml:
        while block := xml.read(BLOCK):
            rows, end, held = (held + block).rpartition(b"row>")
            refuse_above(16 * MAX_LINE_CHARACTERS, len(held), "bytes in a row")
            yield _PREFIX.sub(rb"\1", rows + end) if b":row>" in rows[-1:] + end else rows + end


def _member(archive: ZipFile, sheet: str) -> str:
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(e for e in workbook.iterfind(".//{*}sheet") if e.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = {link.get("Id"): link.attrib["Target"] for link in links}[link]
    return target[1:] if target.startswith("/") else f"xl/{target}"
