"""Stock lists as shops keep them. By the daily fit, 20 units with 2 days left are advised 2.80."""

import datetime
import io
import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter

import sellby
from sellby.shop.products import is_table
from sellby.tables.reading import open_table
from sellby.tables.table import CHUNK_ROWS

STOCK = Path(__file__).parent / "stock"
TODAY = "2026-03-30"
DEMAND = {"base_demand": 4, "reference_price": 4, "elasticity": 2.3, "list_price": 4}


@cache
def fit_of(log="clean_expires"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = sellby.fit(STOCK / f"log_{log}.csv")
    return fit.drop(columns="weekday_factors", errors="ignore")  # Any date then gives one price.


def cleared(stock, fit="clean_expires", **options):
    """The results and the warnings for a sample file, or for CSV lines with bars between them."""
    if isinstance(stock, str) and "|" in stock:
        stock = pd.read_csv(io.StringIO(stock.replace("|", "\n")), dtype=str)
    elif isinstance(stock, str):
        stock = STOCK / stock
    told = []
    fit = fit_of(fit) if isinstance(fit, str) else fit
    found = sellby.clear(stock, fit=fit, warn=told.append, **{"date": TODAY} | options)
    return found.assign(message=found.message.fillna("")), " ".join(told)


def value_of(stock, fit="clean_expires", **options):
    found, _ = cleared(stock, fit, **options)
    assert (found.status == "solved").all(), found.message.tolist()
    return pytest.approx(found.expected_value.sum())


def fit_with(*ids):
    fit = pd.concat([fit_of()] * len(ids), ignore_index=True)
    return fit.assign(id=ids, base_demand=fit.base_demand * (1 + fit.index))


@pytest.mark.parametrize(
    ("stock", "warning"),
    [
        ("clean.csv", ""),
        ("expiry_dates.csv", ""),
        ("id_and_item.csv", ""),
        ("item_case.csv", ""),
        ("sku_qty.csv", "'qty' is taken as stock"),
        ("price_column.csv", "--column 'current_price=price'"),
        ("item,stock,days_left,Unit price (EUR)|milk,20,2,1.99", "'Unit price (EUR)' is not used"),
        ("id,item,stock,days_left|milk,Whole milk 1 l,20,2", ""),
        ("item,sku,stock,days_left|Whole milk 1 l,milk,20,2", ""),
        ("item,stock,hours left|milk,20,48", "taken as days_left"),
        ("item,stock,remaining shelf life (days)|milk,20,2", "taken as days_left"),
        ("item,stock,age (hours)|milk,20,48", ""),
        ("item,stock,received|milk,20,28.03.2026", ""),
        ("item,stock,received,expires|milk,20,3/28/2026,3/31/2026", ""),
        ("item,stock,Best before|milk,20,31 March 2026", "taken as expires"),
        ("item,stock,expires|milk,20,46112", ""),
        ("item,stock,MHD,counted|milk,20,31.03.2026,30.03.2026", "'MHD' is taken as expires"),
        ("item,stock,days_left,MHD|milk,20,2,31.03.2026", "--column 'expires=MHD'"),
        ("item,stock,days_left,expires|milk,20,2,2026-01-01", "'expires' holds dates"),
        ("item,stock,days_left,received,expires|milk,20,2,24,yes", ""),
        ("item,stock,days_left,received|milk,20,2,03/04/2026", "could be swapped"),
        ("item,stock,days_left,qty|milk,20,2,6", ""),
    ],
)
def test_a_list_is_read_as_the_clean_one(stock, warning):
    found, told = cleared(stock)
    assert found.price.tolist() == [2.8]
    assert found.expected_value[0] == value_of("clean.csv")
    assert warning in told
    assert bool(told) == bool(warning)


@pytest.mark.parametrize(
    "stock",
    [
        "two_rows.csv",
        "item,stock,days_left|milk,5,2|MILK ,15,2|milk,0,2",
        "id,item,stock,days_left,batch,shelf|1,milk,5,2,a,top|2,milk,15,2,b,low",
        "item,stock,days_left,age|milk,5,2,|milk,15,,2",
    ],
)
def test_rows_of_one_item_and_date_are_one_lot(stock):
    (found, _), (whole, _) = cleared(stock), cleared("clean.csv")
    assert (found.price == 2.8).all()
    assert found.message.str.contains("one lot of 20").all()
    for name in ("expected_value", "expected_waste", "no_markdown_value", "markdown_gain"):
        shares = found.stock.astype(int) / 20
        assert found[name].tolist() == pytest.approx((shares * whole[name][0]).tolist())


@pytest.mark.parametrize(
    ("stock", "warning"),
    [
        ("stock,days_left|10,2|10,2", ""),
        ("id,stock,days_left|,10,2|,10,2", ""),
        ("id,stock,days_left,store|a,10,2,1|a,10,2,2", ""),
        ("id,stock,days_left,Filiale|a,10,2,1|a,10,2,2", "differ in column 'Filiale'"),
        ("id,stock,days_left,dispersion|a,10,2,1|a,10,2,2", ""),
        ("id,stock,days_left,current_price|a,10,2,4|a,10,2,3.9", ""),
        ("id,stock,days_left|a,10,2|a,-3,2|a,4,0|a,0,3", ""),
    ],
)
def test_rows_that_are_not_one_lot(stock, warning):
    found, told = cleared(stock, None, **DEMAND)
    alone = sellby.clear(DEMAND, stock=10, days_left=2)
    assert found.expected_value[0] == pytest.approx(alone.expected_value)
    assert found.message[0] == ""
    assert warning in told
    assert bool(told) == bool(warning)


def test_a_lot_spans_chunks():
    ids = ["a", *[None] * CHUNK_ROWS, "a"]
    stock = pd.DataFrame({"id": ids, "stock": np.where(pd.isna(ids), 1, 10), "days_left": 2})
    found, _ = cleared(stock, None, **DEMAND)
    whole = sellby.clear(DEMAND, stock=20, days_left=2)
    assert found.expected_value[found.id == "a"].tolist() == pytest.approx(
        [whole.expected_value / 2] * 2
    )


@pytest.mark.parametrize(
    "stock", ["two_dates.csv", "item,stock,days_left,current_price|milk,8,2,2.8|milk,12,3,"]
)
def test_lots_of_two_dates_share_their_customers(stock):
    found, _ = cleared(stock)
    assert found.status.tolist() == ["solved", "solved"]
    assert found.message.str.contains("share its customers").all()
    alone = [value_of(found.iloc[[row]].loc[:, :"status"].iloc[:, :-1]).expected for row in (0, 1)]
    assert found.expected_value.sum() < 0.95 * sum(alone)


def test_days_are_converted_to_a_weekly_fit():
    found, told = cleared("days_after_weekly_fit.csv", "weekly")
    assert (found.price_cut[0], told) == (0.5, "")
    for same in (
        f"item,stock,weeks left|milk,20,{2 / 7}",
        "item,stock,expires|milk,20,2026-03-31",
        "item,stock,age (hours),max_age (days)|milk,20,24,3",
        "item,stock,age,max_age,time_unit|milk,20,1,3,days",
    ):
        assert found.expected_value[0] == value_of(same, "weekly")
    assert "is read in weeks" in cleared("item,stock,age,max_age|milk,20,1,3", "weekly")[1]


def test_steps_and_rates_are_converted_too():
    weekly = DEMAND | {"base_demand": 28, "time_unit": "week"}
    daily = sellby.clear(DEMAND, stock=20, days_left=3, holding_cost=0.1).expected_value
    stock = "stock,days_left,time_step (days),holding_cost per day|20,3,1,0.1"
    assert daily == value_of(stock, None, **weekly)
    assert daily == value_of("stock,days_left,h|20,3,0.1", None, **DEMAND, time_unit="day")
    _, told = cleared("stock,days_left,spoilage_rate per day|20,3,0.1", None, **weekly)
    assert "not converted from days to the demand's weeks" in told


def test_hours_are_converted_if_the_unit_of_demand_is_known():
    assert cleared("age_in_hours.csv")[0].expected_value[0] == value_of(
        "item,stock,age|milk,20,0.125"
    )
    found, told = cleared("age_in_hours.csv", fit_of().drop(columns="time_unit"))
    assert found.expected_value[0] == value_of("item,stock,age|milk,20,3")
    assert "'age (hours)' is in hours, but is not converted" in told


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("2027-03-31", "keeps for only 4 days: expires is 2027-03-31"),
        ("2025-03-31", "past its date: expires is 2025-03-31"),
        ("2026-03-29", "past its date: expires is 2026-03-29"),
        ("soon", "expires must be a date, not 'soon'"),
        ("", "missing expires"),
    ],
)
def test_a_bad_date_is_named_and_costs_only_its_row(cell, cause):
    found, _ = cleared(f"item,stock,expires|milk,20,2026-03-31|milk,20,{cell}")
    assert found.status.tolist() == ["solved", "invalid"]
    assert (found.price[0], found.message[0]) == (2.8, "")
    assert cause in found.message[1]


@pytest.mark.parametrize(
    ("stock", "fit", "message"),
    [
        ("item,stock,expires|milk,20,2027-03-31", "weekly", "check the year"),
        ("item,stock,days_left,received|milk,20,2,2025-03-28", "clean_expires", "is not used"),
        ("item,stock,age,expires|milk,20,2,2025-03-31", "clean_expires", "is not used"),
        ("item,stock,expires|milk,20,2026-04-03", "clean_expires", "taken as new"),
    ],
)
def test_a_doubtful_date_is_named(stock, fit, message):
    found, _ = cleared(stock, fit)
    assert found.status[0] == "solved"
    assert message in found.message[0]


def test_today_counts_as_one_day():
    assert "today counts as 1" in cleared("due_today.csv")[0].message[0]
    last_day = sellby.clear(DEMAND, stock=20, expires=datetime.date(2026, 3, 30), date=TODAY)
    assert last_day.max_age - last_day.age == 1
    in_a_week = datetime.date.today() + datetime.timedelta(7)
    assert sellby.clear(DEMAND, stock=20, expires=in_a_week).max_age in (7, 8)  # Midnight may pass.


def test_the_order_of_day_and_month_is_not_guessed():
    stock = "item,stock,expires|milk,20,02/04/2026"
    with pytest.raises(sellby.SellbyError, match="--dates day-first"):
        cleared(stock, date="2026-04-01")
    assert cleared(stock, date="2026-04-01", dates="day-first")[0].price[0] == 2.8
    assert cleared(stock, date="02/03/2026", dates="month-first")[0].price[0] == 2.8
    for options in ({"date": "02/03/2026"}, {"date": "someday"}, {"dates": "european"}):
        with pytest.raises(sellby.SellbyError, match="--date"):
            cleared("clean.csv", **options)


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_a_code_keeps_the_zeros_of_its_format(suffix):
    found, _ = cleared(f"zero_format.{suffix}", "code_00123")
    assert (found["item"][0], found.status[0], found.message[0]) == ("00123", "solved", "")


@pytest.mark.parametrize(
    ("code", "shown"),
    [("00000;-00000;@", "00123"), ("[Blue]00000_)", "00123"), ("#0000", "0123"), ("0.000", 123)],
)
def test_formats_that_pad(code, shown, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "codes.xlsx") as book:
        sheet, style = book.add_worksheet(), book.add_format({"num_format": code})
        sheet.write(0, 0, "item")
        sheet.write(1, 0, 123, style)
        sheet.write_formula(2, 0, "=A2", style, 123)
    assert open_table(tmp_path / "codes.xlsx").load().column("item").to_pylist() == [shown] * 2


def test_an_exact_name_wins_and_a_doubtful_one_is_refused():
    fit = fit_with("milk", "Milk", "00123", "0077", "077")
    names = ["milk", "Milk", "MILK", "123", "77", "0123"]
    found, _ = cleared(pd.DataFrame({"item": names, "stock": 20, "days_left": 2}), fit)
    assert found.expected_value[0] == value_of("clean.csv")
    assert found.expected_value[1] > found.expected_value[0]
    assert "could be 'milk' or 'Milk'" in found.message[2]
    assert (found.status[3], "taken as '00123'" in found.message[3]) == ("solved", True)
    assert "could be '0077' or '077'" in found.message[4]
    assert "is not in the fit" in found.message[5]


def test_two_columns_that_name_different_items_are_warned_of():
    stock, fit = "id,item,stock,days_left|1,2,20,2", fit_with("2", "1")
    assert "though 'item' names others" in cleared(stock, fit)[1]
    found, told = cleared(stock, fit, columns={"item": "item"})
    assert (found.expected_value[0], told) == (value_of("clean.csv"), "")


def test_a_delisted_item_is_cleared_with_a_message():
    evidence = dict.fromkeys(["price_evidence_note", "sales_by_price"], "a: 1")
    evidence |= dict.fromkeys(["lasting_response", "lasting_response_std_error", "diversion"], 0.1)
    found, told = cleared("clean.csv", fit_of().assign(price_evidence="not on sale", **evidence))
    assert (found.price[0], told) == (2.8, "")
    assert "demand is out of date" in found.message[0]


def test_a_price_is_the_list_price_if_there_is_no_other():
    demand = {name: DEMAND[name] for name in DEMAND if name != "list_price"}
    found, told = cleared("stock,days_left,price|1,2,3.5", None, **demand)
    assert (found.price[0], told) == (3.5, "column 'price' is taken as list_price")


def test_an_arrow_stream_is_a_table_but_a_series_is_one_product():
    assert is_table(pa.table({"stock": [1]}))
    assert sellby.clear(pd.Series(DEMAND), stock=1, days_left=2).price == 4


def test_the_command_takes_a_date_and_reads_its_own_output(sellby_command):
    fit_of().to_csv("fit.csv", index=False)
    Path("stock.csv").write_text("item,stock,expires\nmilk,5,02/04/2026\nmilk,15,02/04/2026\n")
    flags = "--fit fit.csv --date 2026-04-01 --dates day-first"
    code, _, err = sellby_command(f"clear stock.csv {flags} -o today.csv")
    assert (code, "one lot of 20" in err) == (0, True)
    _, out, _ = sellby_command(f"clear today.csv {flags} --json")
    assert [row["price"] for row in json.loads(out)] == [2.8, 2.8]


def test_foreign_headers_mixed_times_and_stores_that_the_fit_does_not_know():
    fitted = sellby.fit(Path(__file__).with_name("logs") / "clean_expires.csv")
    rows = {"Artikel": "milk", "Bestand": 20, "store": ["north", "south"]}
    rows |= {"days_left": [2, None], "expires": [None, "2026-03-31"]}
    warnings = []
    found = sellby.clear(pd.DataFrame(rows), fit=fitted, date="2026-03-30", warn=warnings.append)
    assert found.price.tolist() == [2.8, 2.8]
    assert any("fit with --key 'store'" in warning for warning in warnings)
