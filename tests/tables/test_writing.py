import csv
import datetime
import json
import math

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from sellby import SellbyError
from sellby.tables.reading import open_table
from sellby.tables.writing import WRITERS, check_output, write_chunks, write_table

TEXTS = ["007", "=1+1", 'a "b", c\td\ne', "λ ✅", "<r>x</r>", "http://example.org"]


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_reads_back_exactly(tmp_path, suffix):
    values = np.exp(np.random.default_rng(1).uniform(-30, 30, 60))
    values[:2] = 0.1 + 0.2, math.nan
    write_table(pd.DataFrame({"id": TEXTS * 10, "x": values}), tmp_path / f"out{suffix}")
    table = open_table(tmp_path / f"out{suffix}")
    chunk = table.load()
    assert chunk.cells["id"].to_pylist() == TEXTS * 10
    np.testing.assert_array_equal(table.numbers(chunk, "x")[0], values)


def test_csv_has_quotes_only_where_needed(tmp_path):
    write_table(pa.table({"id": ["007", "a,b", None], "x": [0.1, None, 3.0]}), tmp_path / "o.csv")
    assert (tmp_path / "o.csv").read_text() == 'id,x\n007,0.1\n"a,b",\n,3\n'


def test_a_sheet_holds_text_as_text_and_dates_as_dates(tmp_path):
    row = {"=name": "=1+1", "code": 10**17 + 1, "due": datetime.date(2024, 3, 1), "tags": [1]}
    write_table(pa.Table.from_pylist([row]), tmp_path / "o.xlsx")
    header, cells = openpyxl.load_workbook(tmp_path / "o.xlsx").active.rows
    assert header[0].data_type == "s"
    assert [(cell.data_type, cell.value) for cell in cells] == [
        ("s", "=1+1"),
        ("s", "100000000000000001"),
        ("d", datetime.datetime(2024, 3, 1)),
        ("s", "[1]"),
    ]


def test_json_is_strict(tmp_path):
    write_table(pa.table({"x": [math.nan, math.inf]}), tmp_path / "o.json")
    assert json.loads((tmp_path / "o.json").read_text()) == [{"x": None}, {"x": "inf"}]


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_write_that_stops_leaves_the_old_file_and_nothing_else(save, tmp_path, suffix):
    def chunks():
        yield pa.table({"x": [1]})
        raise KeyboardInterrupt

    path = save("old", f"out{suffix}")
    with pytest.raises(KeyboardInterrupt):
        write_chunks(chunks(), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_link_is_written_through(save, tmp_path):
    target, link = save("old"), tmp_path / "link.csv"
    link.symlink_to(target)
    write_table(pa.table({"x": [1]}), link)
    assert link.is_symlink()
    assert list(csv.reader(target.read_text().splitlines())) == [["x"], ["1"]]


@pytest.mark.parametrize(
    ("name", "size", "cause"),
    [
        ("table.csv", {}, "is the input"),
        ("soft.csv", {}, "is the input"),
        ("hard.csv", {}, "is the input"),
        ("out.txt", {}, "must end in one of .csv"),
        ("nowhere/out.csv", {}, "no folder"),
        (".", {}, "is a folder"),
        ("out.xlsx", {"rows": 2**20}, "rows in an Excel sheet"),
        ("out.xlsx", {"longest_cell": 2**15}, "characters in an Excel cell"),
    ],
)
def test_outputs_that_are_refused(save, tmp_path, name, size, cause):
    source = save("id")
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    with pytest.raises(SellbyError, match=f"cannot write .*{cause}"):
        check_output(tmp_path / name, source, **size)
