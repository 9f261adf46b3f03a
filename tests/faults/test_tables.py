"""Tables that were once misread, and their relatives."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import sys
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sellby
from sellby.studies import batch_file

TABLES = Path(__file__).with_name("tables")
CLEAN = (TABLES / "clean.csv").read_text()
MILK, BERRIES = 225.78, 145.23

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def solved(source, **options):
    return sellby.solve_batch(source, solver="fast", jobs=1, **options)


def changed(tmp_path, *pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        text = text.replace(old, new)
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return tmp_path / "t.csv"


def assert_clean(results):
    assert results.profit_rate.tolist() == pytest.approx([MILK, BERRIES], abs=0.01)


@pytest.mark.parametrize(
    "name",
    [
        *("clean.csv", "price_max.csv", "two_level_header.xlsx", "unit_in_limit_header.csv"),
        *("unit_in_cost_header.csv", "trailing_commas.csv", "units_row.csv"),
    ],
)
def test_read_as_the_clean_table(name):
    assert_clean(results := solved(TABLES / name))
    assert results.message.isna().all()


@pytest.mark.parametrize(
    ("name", "profit_rates"),
    [
        ("merged_limit.xlsx", [MILK, MILK]),
        ("stray_quote.csv", [MILK, BERRIES, BERRIES]),
        ("model_column.csv", [64.52, 60.61]),
    ],
)
def test_other_right_results(name, profit_rates):
    assert solved(TABLES / name).profit_rate.tolist() == pytest.approx(profit_rates, abs=0.01)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("uncalculated_formula.xlsx", "row 2: unit_cost must be a finite number, not '=0.62"),
        ("error_cell_without_address.xlsx", "row 2: max_cycle must be a finite number, not '#N/A'"),
        ("cents.csv", "row 2: unit_cost must be a finite number, not '62¢'"),
        ("na_limit.csv", "not 'n/a' (for no limit, leave it empty)"),
    ],
)
def test_invalid_rows(name, cause):
    first = solved(TABLES / name).iloc[0]
    assert first.status == "invalid"
    assert cause in first.message


def test_a_dash_is_no_limit(tmp_path):
    free = solved(changed(tmp_path, ",4.99", ",")).profit_rate[1]
    assert solved(TABLES / "na_limit.csv").profit_rate[1] == free > BERRIES


def test_a_subtotal_keeps_its_warning():
    with pytest.warns(UserWarning, match="row 3: 'Dairy Total' looks like a total"):
        results = solved(TABLES / "subtotal.csv")
    assert results.message.notna().tolist() == [False, True, False]


def test_an_id_is_as_excel_shows_it():
    assert solved(TABLES / "id_number_format.xlsx").id.tolist() == ["0101", "0201"]


def test_terminal_escapes_are_shown_as_text(sellby_command):
    code, out, _ = sellby_command("solve", TABLES / "escape_id.json")
    assert (code, "\x1b" in out) == (0, False)
    assert r"\x1b[31mred" in out


def test_html_under_a_workbooks_name():
    with pytest.raises(sellby.SellbyError, match="HTML or XML, whatever its name"):
        solved(TABLES / "html_export.xls")


@pytest.mark.parametrize(
    "header", ["Price (max)", "PriceMax", "Maximum price [€]", "price_max_eur", "Max. price in EUR"]
)
def test_a_limit_in_any_order_or_with_a_unit(tmp_path, header):
    assert_clean(solved(changed(tmp_path, "max_price", header)))


@pytest.mark.parametrize("header", ["Price cap", "max_price (cents)", "max", "max_prise"])
def test_a_header_that_may_be_a_limit_warns_in_every_row_until_it_is_mapped(tmp_path, header):
    path = changed(tmp_path, "max_price", header)
    assert solved(path).message.str.contains("did you mean max_price").all()
    assert_clean(mapped := solved(path, columns={"max_price": header}))
    assert mapped.message.isna().all()


def test_the_warning_reaches_a_portfolio_and_a_file(tmp_path, sellby_command):
    path = changed(tmp_path, "max_price", "Price cap")
    plan = sellby.portfolio(path, {"order_quantity": 1e6})
    assert plan.products.message.str.contains("Price cap").all()
    sellby_command("batch -o out.csv", path)
    assert pd.read_csv("out.csv").message.str.contains("Price cap").all()


def test_a_loose_header_that_a_formula_names_stays_the_users_own(tmp_path):
    path = changed(tmp_path, "max_price", "price_max")
    results = sellby.solve_batch(path, constraints="price <= 1.05 * price_max", jobs=1)
    assert results.price.tolist() == pytest.approx([1.05 * 1.79, 1.05 * 4.99])
    assert results.message.isna().all()


def test_percent_in_the_header_and_units_that_disagree(tmp_path):
    assert_clean(solved(changed(tmp_path, "discount", "Discount (%)", "0.25", "25", "0.35", "35")))
    assert_clean(solved(changed(tmp_path, "discount", "Discount (%)")))
    path = changed(tmp_path, "min_cycle", "min_cycle (days)", "max_cycle", "max_cycle (weeks)")
    assert solved(path).message.str.contains("nothing is converted").all()


def test_a_header_whose_second_row_is_below(tmp_path):
    pairs = "min_cycle,max_cycle,max_price\n", "Cycle,,Price\n,,,,,,,,,min,max,max\n"
    assert_clean(solved(changed(tmp_path, *pairs)))


def test_one_row_with_a_cell_too_many_is_still_invalid(tmp_path):
    results = solved(changed(tmp_path, "0.62", "0,62", ",1.79", ","))
    assert results.status.tolist() == ["invalid", "solved"]


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("t.csv", data)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("suffix", "pack"),
    [("gz", gzip.compress), ("bz2", bz2.compress), ("xz", lzma.compress), ("zip", zipped)],
)
def test_compressed_tables(tmp_path, suffix, pack):
    (path := tmp_path / f"t.csv.{suffix}").write_bytes(pack(CLEAN.encode()))
    assert_clean(solved(path))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(sellby.SellbyError, match="cannot be unpacked"):
        solved(path)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        gzip.compress(CLEAN.encode()),
        pd.read_csv(TABLES / "clean.csv").to_json(orient="records"),
    ],
    ids=["csv", "gzip", "json"],
)
def test_standard_input(sellby_command, monkeypatch, data):
    data = data if isinstance(data, bytes) else data.encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert sellby_command("batch - -o out.csv --solver fast").code == 0
    assert_clean(pd.read_csv("out.csv"))


def test_solve_batch_takes_the_keywords_of_solve():
    results = solved(TABLES / "clean.csv", max_price=None, α=0.3, model="markdown")
    fields = pd.read_csv(TABLES / "clean.csv").iloc[1].to_dict()
    assert results.profit_rate[1] == pytest.approx(
        sellby.solve(fields, max_price=None, α=0.3).profit_rate
    )


def test_too_many_columns_for_excel_are_refused(sellby_command, monkeypatch):
    monkeypatch.setattr("sellby.tables.formats.workbook.MAX_COLUMNS", 20)
    code, _, err = sellby_command("batch -o out.xlsx", TABLES / "clean.csv")
    assert (code, "columns in an Excel sheet" in err) == (2, True)


def test_a_full_temporary_folder_is_named(monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(tempfile, "SpooledTemporaryFile", lambda size: Full())
    with pytest.raises(sellby.SellbyError, match=r"temporary folder \(No space left.*TMPDIR"):
        solved(TABLES / "clean.csv")


@pytest.mark.parametrize("output", ["out.csv", "out.xlsx", "out.json"])
def test_a_parquet_date_after_9999(sellby_command, output):
    days = (datetime.date(9999, 12, 31) - datetime.date(1970, 1, 1)).days
    table = pa.Table.from_pandas(pd.read_csv(TABLES / "clean.csv"))
    pq.write_table(table.append_column("due", pa.array([0, days + 1], pa.date32())), "t.parquet")
    assert sellby_command(f"batch t.parquet -o {output} --solver fast").code == 0
    assert "10000-01-01" in str(sellby.tables.reading.open_table(output).load().cells["due"])


def test_a_run_that_began_without_loose_headers_says_what_it_leaves_out(
    sellby_command, monkeypatch
):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(batch_file, "write_chunks", stop)
        sellby_command("batch -o out.csv", TABLES / "price_max.csv")
    manifest = Path("out.csv.partial/run.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"fields": []}))
    assert sellby_command("batch -o out.csv --resume", TABLES / "price_max.csv").code == 0
    assert pd.read_csv("out.csv").message.str.contains("'price_max' is not taken").all()
