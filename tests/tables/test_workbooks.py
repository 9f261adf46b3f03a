import datetime
import zipfile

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
