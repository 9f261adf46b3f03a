"""What must be learnt from a workbook's XML, because calamine does not tell.

Calamine reads an error cell, or a formula that was never calculated, as an empty cell, and an
empty limit means no limit. It drops the zeros that a format puts before a code. It also allocates
the whole rectangle that a sheet's cells span.
"""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from xlsxwriter.utility import xl_cell_to_rowcol, xl_rowcol_to_cell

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
_FORMULA = rb'<c (?![^>]*\bt="str")[^>]*?\br="(\w+)"[^>]*>\s*<f[^>]*(?:/>|>([^<]*)</f>)\s*'
_UNCALCULATED = re.compile(_FORMULA + rb"(?:<v ?/>|<v></v>)?\s*</c>")
_PLACEHOLDER = re.compile(_FORMULA + rb"<v>0</v>")
_STYLED = re.compile(
    rb'<c (?![^>]*\bt="[^n])(?=[^>]*\bs="(\d+)")[^>]*?\br="(\w+)"[^>]*(?<!/)>\s*'
    rb"(?:<f[^>]*(?:/>|>[^<]*</f>)\s*)?<v>(\d+)(?:\.0+)?<"
)
_UNSHOWN = re.compile(r'\[\$-[^\]]*\]|\[[a-zA-Z]{3,}\d*\]|[_*].|\\? |""')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="(\w+):(\w+)"')
_NO_ADDRESS = re.compile(rb'<c\b(?![^>]*\br=")')
_TAG = re.compile(rb'<(row|c)\b(?:(?=[^>]*?\br="(\w+)"))?')

Shown = dict[tuple[int, int], str]


class Unseen(NamedTuple):
    """What calamine misses in a sheet. Rows and columns count from 0.

    shown: by row and column, the text that a spreadsheet shows in the cell.
    merged: the top, left, bottom and right of each merged range.
    """

    shown: Shown
    merged: list[tuple[int, int, int, int]]


def refuse_bomb(archive: ZipFile) -> None:
    """Refuse an archive that would unpack to far more than a real workbook does."""
    unpacked = sum(member.file_size for member in archive.infolist())
    packed = sum(member.compress_size for member in archive.infolist())
    refuse_above(MAX_WORKBOOK_BYTES, unpacked, "bytes unpacked", "save it as CSV")
    if unpacked > BLOCK + MAX_PACKING_RATIO * packed:
        raise SellbyError(f"it unpacks to more than {MAX_PACKING_RATIO} times its size")


def refuse_span(height: int, width: int, sheet: str) -> None:
    advice = "clear the cells far outside the table, or save it as CSV"
    place = f"sheet {sheet!r}" if sheet else "a sheet"
    refuse_above(MAX_SHEET_CELLS, height * width, f"cells in {place}", advice)


def padded(digits: str, code: str) -> str | None:
    """`101` under the format `0000` is `0101`."""
    # The first section is for positive numbers. A locale, a colour or spacing shows no character.
    places = _UNSHOWN.sub("", code.partition(";")[0])
    zeros = places.lstrip("#")
    is_short = digits.isdigit() and set(zeros) == {"0"} and len(zeros) > len(digits)
    return digits.zfill(len(zeros)) if is_short else None


def in_xlsx(archive: ZipFile, sheet: str) -> Unseen:
    """What calamine misses in a sheet. One whose cells span too much to be read is refused."""
    unseen = Unseen({}, [])
    codes = _padding_formats(archive)
    height = width = 0
    # Programs that write formulas put a 0 for each, and ask Excel to calculate on opening.
    is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    for block in _addressed(_rows(archive, sheet)):
        if cells := _FILLED_CELL.findall(block):
            letters, numbers = map(set, zip(*cells, strict=True))
            height = max(height, *map(int, numbers))
            width = max(width, *(_place(letter + b"1")[1] + 1 for letter in letters))
            refuse_span(height, width, sheet)
        found = []
        styled = _STYLED.findall(block) if codes else []
        for style, cell, digits in styled:
            if text := padded(digits.decode(), codes.get(int(style), "")):
                found.append((cell, text.encode()))
        if b't="e"' in block:
            found += _ERROR.findall(block)
        if b"<f" in block:
            formulas = _UNCALCULATED.findall(block)
            if is_stale:
                formulas += _PLACEHOLDER.findall(block)
            found += [(cell, b"=" + formula) for cell, formula in formulas]
        unseen.shown.update({_place(cell): html.unescape(text.decode()) for cell, text in found})
        unseen.merged.extend((*_place(a), *_place(b)) for a, b in _MERGED.findall(block))
    return unseen


def _place(address: bytes) -> tuple[int, int]:
    return xl_cell_to_rowcol(address.decode())


def _padding_formats(archive: ZipFile) -> dict[int, str]:
    """Each number format that pads with zeros, by the number of the style that has it."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind(".//{*}numFmt")}
    used = (codes.get(xf.get("numFmtId"), "") for xf in styles.iterfind("{*}cellXfs/{*}xf"))
    return {style: code for style, code in enumerate(used) if padded("1", code)}


def _addressed(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The blocks with an address in every cell. A cell without one follows the cell before it."""
    row = column = -1

    def address(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        if tag[1] == b"row":
            row = int(tag[2]) - 1 if tag[2] else row + 1
            column = -1
            return tag[0]
        if tag[2]:
            row, column = _place(tag[2])
            return tag[0]
        column += 1
        return f'<c r="{xl_rowcol_to_cell(row, column)}"'.encode()

    for block in blocks:
        yield _TAG.sub(address, block) if _NO_ADDRESS.search(block) else block


def _rows(archive: ZipFile, sheet: str) -> Iterator[bytes]:
    """The sheet's XML in blocks of whole rows, without namespace prefixes, and then the rest."""
    held = b""
    with archive.open(_member(archive, sheet)) as xml:
        while block := xml.read(BLOCK):
            rows, end, held = (held + block).rpartition(b"row>")
            refuse_above(16 * MAX_LINE_CHARACTERS, len(held), "bytes in a row")
            has_prefixes = rows.endswith(b":")
            yield _PREFIX.sub(rb"\1", rows + end) if has_prefixes else rows + end
    yield held


def _member(archive: ZipFile, sheet: str) -> str:
    """The name of the archive's file that holds a sheet."""
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = next(e for e in workbook.iterfind(".//{*}sheet") if e.get("name") == sheet)
    return target_of(archive, next(v for key, v in entry.items() if key.endswith("}id")), "xml")


def target_of(archive: ZipFile, link: str, suffix: str) -> str:
    """The name of the archive's file to which one of the workbook's links leads."""
    links = ElementTree.fromstring(archive.read(f"xl/_rels/workbook.{suffix}.rels"))
    target = {link.get("Id"): link.attrib["Target"] for link in links}[link]
    return target[1:] if target.startswith("/") else f"xl/{target}"
