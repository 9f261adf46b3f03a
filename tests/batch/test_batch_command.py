import csv
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from sellby.result import RESULT_COLUMNS
from sellby.tables.writing import WRITERS

MESSY = """\
Preise, Frühjahr
Id;Name;a;b;λ;c;h;A;α;Min cycle;price

007;=Brie;500;0,5;0,98;200,00 €;40;250;30%;1;1.234,5
008;Milch;500;0,5;0,98;teuer;40;250;30%;;1,250
009;Quark;500;0,5;0,98;200;40;250;30;;2
010;kurz;500
011;Feta;500;0,5;0,98;200;40;3.500;30%;;3
"""
EXAMPLE_1 = "--set a=500 --set b=0.5 --set λ=0.98 --set c=200 --set h=40 --set A=250 --set α=30%"


def rows(name):
    with Path(name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_messy_table_with_bad_rows(command):
    Path("in.csv").write_text(MESSY, encoding="utf-16")
    status, report = command("batch in.csv -o out.csv")
    results = rows("out.csv")
    assert status == 1
    assert [(row["Id"], row["status"]) for row in results] == [
        ("007", "solved"),
        ("008", "invalid"),
        ("009", "invalid"),
        ("010", "invalid"),
        ("011", "solved"),
    ]
    assert float(results[0]["price"]) == pytest.approx(855.17, abs=0.01)
    assert results[1]["message"] == "in.csv, row 5: unit_cost must be a finite number, not 'teuer'"
    assert results[2]["message"].startswith("in.csv, row 6: discount must be below 1")
    assert [row["input_price"] for row in results] == ["1234.5", "1.250", "2", "", "3"]
    assert "3 invalid, 2 solved" in report
    assert results[1]["message"] in report
    assert "\x1b" not in report
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "out.csv"]


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_result_table_fed_back_gives_the_same_results(command, suffix):
    Path("in.csv").write_text(MESSY, encoding="utf-8")
    command("batch in.csv -o first.csv --solver fast --set max_price=900")
    command(f"batch in.csv -o middle{suffix} --solver fast --set max_price=900")
    command(f"batch middle{suffix} -o second.csv --solver fast")
    first, second = (pd.read_csv(name, dtype={"Id": str}) for name in ("first.csv", "second.csv"))
    assert list(first.columns) == list(second.columns)
    same = ["Id", "Name", "A", "input_price", "max_price", *RESULT_COLUMNS.keys() - {"message"}]
    pd.testing.assert_frame_equal(first[same], second[same], check_exact=True)


def test_a_sheet_gets_numbers_as_numbers_and_text_as_text(command):
    Path("in.csv").write_text(MESSY, encoding="utf-8")
    command("batch in.csv -o out.xlsx --solver fast")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [cell.value for cell in sheet[2]][:6] == ["007", "=Brie", 500, 0.5, 0.98, 200]
    assert (sheet["B2"].data_type, sheet["F3"].value) == ("s", "teuer")


def test_constraints_use_the_rows_own_columns(command):
    Path("in.csv").write_text(
        "id,Shelf Space,constraints\na,500,\nb,9999,Q <= shelf_space - 9499\n"
    )
    line = f"batch in.csv -o out.csv {EXAMPLE_1} --set min_cycle=1 --constraint"
    assert command(line, "order_quantity <= shelf_space")[0] == 0
    assert [float(row["profit_rate"]) for row in rows("out.csv")] == pytest.approx([54495.060] * 2)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_table_with_no_rows(command, scenarios, suffix):
    scenarios.head(0).to_csv("in.csv", index=False)
    assert command(f"batch in.csv -o out{suffix}") == (0, f"Wrote 0 rows to out{suffix}\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("none.csv -o out.csv", "none.csv: No such file"),
        ("in.csv -o in.csv", "it is the input"),
        ("in.csv -o nowhere/out.csv", "no folder"),
        ("in.csv -o out.csv --jobs 0", "jobs must be at least 1"),
        ("in.csv -o out.csv --set discount=30", "write 30%"),
        ("in.csv -o out.csv --resume --restart", "not both"),
        ("in.csv -o out.csv --decimal x", "--decimal is point or comma"),
        ("in.csv -o out.csv --constraint Q<=shelf_spce", "did you mean shelf_space"),
    ],
)
def test_a_wrong_call_changes_nothing(command, scenarios, arguments, cause):
    scenarios.assign(shelf_space=1).to_csv("in.csv", index=False)
    before = Path("in.csv").read_bytes()
    status, report = command(f"batch {arguments}")
    assert status == 2
    assert cause in report
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_generate_writes_a_table_that_batch_solves(command):
    command("generate 40 --seed 3 -o a.csv")
    command("generate 40 --seed 3 -o b.csv")
    command("generate 40 --seed 4 -o c.parquet --no-limits")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert "max_cycle" not in pd.read_parquet("c.parquet")
    assert command("batch c.parquet -o out.csv --solver fast")[0] == 0
    assert len(rows("out.csv")) == 40
    assert command("generate 0 -o d.csv")[0] == 2
