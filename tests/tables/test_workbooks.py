import datetime
import re
import shutil
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest

from sellby import SellbyError
from sellby.tables.cells import to_frame
from sellby.tables.reading import open_table


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def read(path, **options):
    table = open_table(path, recognise=lambda header: header in ("id", "cost"), **options)
    return table, table.load()


def test_the_table_is_found_behind_notes_titles_and_margins(workbook):
    day = datetime.datetime(2024, 3, 1, 8, 30)
    rows = [[], [None, "Spring"], [None, "id", "cost", "due"], [None, "007", 2, day], [], [None, 8]]
    table, chunk = read(workbook(Notes=[["cost"], ["is in euros"]], Data=rows))
    assert table.columns == ["id", "cost", "due"]
    assert chunk.rows.tolist() == [4, 6]
    assert to_frame(chunk.cells)["id"].tolist() == ["007", 8]
    assert chunk.cells["due"].to_pylist() == [day, None]


def test_a_second_table_draws_a_warning_and_can_be_chosen(workbook):
    path = workbook(North=[["id", "cost"], ["n", 1]], South=[["id", "cost"], ["s", 2]])
    with pytest.warns(UserWarning, match="read sheet 'North', not 'South'"):
        read(path)
    assert read(path, sheet="south")[1].cells["id"].to_pylist() == ["s"]
    with pytest.raises(SellbyError, match="no sheet 'East'; there are 'North', 'South'"):
        read(path, sheet="East")


def test_errors_and_uncalculated_formulas_do_not_pass_for_empty_cells(workbook):
    rows = [["id", "cost"], ["a", "#DIV/0!"], ["b", "=1+1"], ["c", None], ["d", True]]
    table, chunk = read(workbook(Data=rows))
    assert table.numbers(chunk, "cost")[1] == {
        0: "cost must be a finite number, not '#DIV/0!'",
        1: "cost must be a finite number, not '=1+1'",
        3: "cost must be a finite number, not 'True'",
    }


def test_number_cells_are_not_subject_to_the_decimal_commas_of_text_cells(workbook):
    table, chunk = read(workbook(Data=[["id", "cost"], ["a", 1.234], ["b", "2,5"], ["c", "1.234"]]))
    assert table.numbers(chunk, "cost")[0].tolist() == [1.234, 2.5, 1234]


def test_a_cell_in_the_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD100000"] = "id", "stray"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(SellbyError, match="far outside the table"):
        read(tmp_path / "book.xlsx")


def test_a_zip_bomb_is_refused(workbook):
    path = workbook(Data=[["id"]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(30_000_000))
    with pytest.raises(SellbyError, match="unpacks to more than 200 times"):
        read(path)


def ods(path):
    def text(value):
        return f'<t:table-cell o:value-type="string"><x:p>{value}</x:p></t:table-cell>'

    def number(value, shown, more=""):
        cell = f'o:value-type="float" o:value="{value}" {more}'
        return f"<t:table-cell {cell}><x:p>{shown}</x:p></t:table-cell>"

    error = '<t:table-cell t:formula="of:=1/0"><x:p>#DIV/0!</x:p></t:table-cell>'
    rows = [
        text("id") + text("cost") + text("max_price"),
        number(101, "0101") + number(1.5, 1.5) + number(4.99, 4.99, 't:number-rows-spanned="2"'),
        text("b") + error + "<t:covered-table-cell/>",
    ]
    body = "".join(f"<t:table-row>{row}</t:table-row>" for row in rows)
    names = {"o": "office", "t": "table", "x": "text"}
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in names.values()
    )
    sheet = (
        f'<o:body><o:spreadsheet><t:table t:name="Data">{body}</t:table></o:spreadsheet></o:body>'
    )
    for short, name in names.items():
        sheet = re.sub(rf"\b{short}:", f"{name}:", sheet)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{sheet}</office:document-content>"
        )


def xlsb(path):
    def record(kind, data=b""):
        return (
            bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128])
            + bytes([len(data)])
            + data
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(column, value):
        kind, data = (
            (3, value)
            if isinstance(value, bytes)
            else (6, wide(value))
            if isinstance(value, str)
            else (5, struct.pack("<d", value))
        )
        return record(kind, struct.pack("<II", column, 0) + data)

    rows = [["id", "cost", "max_price"], ["0101", 1.5, 4.99], ["b", b"\x07"]]
    sheet = record(129) + record(148, struct.pack("<4I", 0, 2, 0, 2)) + record(145)
    for at, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", at) + bytes(13)) + b"".join(map(cell, range(3), row))
    sheet += record(146) + record(176, struct.pack("<4I", 1, 2, 2, 2)) + record(130)
    book = (
        record(131)
        + record(156, bytes(8) + wide("rId1") + wide("Data"))
        + record(144)
        + record(132)
    )
    link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.bin", book)
        archive.writestr("xl/_rels/workbook.bin.rels", link)
        archive.writestr("xl/worksheets/sheet1.bin", sheet)


def xls(path):
    shutil.copy(Path(__file__).with_name("generated.xls"), path)


@pytest.mark.parametrize("write", [ods, xls, xlsb])
def test_other_workbooks_keep_their_errors_codes_and_merged_cells(tmp_path, write):
    write(path := tmp_path / f"book.{write.__name__}")
    table, chunk = read(path)
    assert chunk.cells["id"].to_pylist() == ["0101", "b"]
    assert table.numbers(chunk, "max_price")[0].tolist() == [4.99, 4.99]
    costs, faults = table.numbers(chunk, "cost")
    assert (costs[0], list(faults)) == (1.5, [1])
