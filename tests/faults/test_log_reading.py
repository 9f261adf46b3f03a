"""Sales logs whose columns, dates or cells were once misread, and their relatives."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sellby

LOGS = Path(__file__).with_name("logs")
ESTIMATES = ["base_demand", "elasticity", "decay_rate", "current_price"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def log(name):
    return pd.read_csv(LOGS / f"{name}.csv")


def fit(source, **options):
    return sellby.fit(LOGS / f"{source}.csv" if isinstance(source, str) else source, **options)


def assert_same(one, other, rel=1e-6):
    found, wanted = (table.reindex(columns=ESTIMATES).to_numpy() for table in (one, other))
    assert found == pytest.approx(wanted, rel=rel, nan_ok=True)


def daily():
    till = log("clean").assign(date=lambda rows: rows.date.str[:10])
    return till.groupby(["date", "item", "price"], as_index=False).units.sum()


def test_the_clean_logs():
    [row] = fit("clean").itertuples()
    found = row.elasticity, row.base_demand, row.current_price
    assert found == pytest.approx((2.28, 3.08, 4), abs=5e-3)
    assert fit("clean_expires").decay_rate[0] == pytest.approx(0.17, abs=5e-3)


@pytest.mark.parametrize(
    "name",
    [
        *("business_date", "unix_seconds", "digits_with_time", "serial_comma", "digits_day_first"),
        *("short_year_first", "mixed_order", "overlap", "item_case", "repeated_header"),
        *("reordered_header", "zone_name", "german_month", "falsch", "date_once_a_day"),
    ],
)
def test_another_spelling_of_the_clean_log(name):
    assert_same(fit(name), fit("clean"))


@pytest.mark.parametrize(
    ("name", "plain"),
    [("exp_header", "clean_expires"), ("year_week", "year_week_dated"), ("week53", "weeks_dated")],
)
def test_another_spelling_of_another_log(name, plain):
    assert_same(fit(name), fit(plain))


@pytest.mark.parametrize(
    ("name", "plain"),
    [
        *((name, "clean") for name in ("year_typo", "price_399", "barcode_as_units")),
        *((name, "clean_expires") for name in ("year_0025", "expiry_typo")),
    ],
)
def test_a_stray_cell_is_named_and_left_out(name, plain):
    fitted = fit(name)
    assert f"left out: {name}.csv, row 22: " in fitted.fit_warnings[0]
    assert f"{name}.csv, row 22: " in fitted.attrs["read"]
    assert_same(fitted, fit(log(plain).drop(20)))


def test_a_stray_latest_cost_is_not_todays():
    rows = daily().assign(unit_cost=[1.1] * 20 + [1.2] * 7 + [120])
    fitted = fit(rows)
    assert fitted.unit_cost[0] == 1.2
    assert "row 27: unit_cost is 120" in fitted.fit_warnings[0]


def test_grams_are_converted():
    fitted = fit("g_and_kg")
    assert_same(fitted, fit(log("g_and_kg").assign(units=0.5, unit="kg")))
    assert "mixes units of measure" in fitted.fit_warnings[0]
    pieces = log("g_and_kg").replace({"unit": {"g": "each"}})
    assert "'each' cannot be converted" in fit(pieces).fit_message[0]


def test_refunds_are_returns_however_they_are_written():
    rows = log("refund_column")
    signed = rows.assign(units=rows.units.mask(rows.type == "Refund", -rows.units))
    assert_same(fitted := fit("refund_column"), fit(signed.drop(columns="type")))
    assert "'Refund' in column 'type'" in fitted.fit_warnings[0]
    assert_same(fit(rows.assign(is_return=rows.pop("type") == "Refund")), fitted)
    assert_same(fit("returns"), fit(log("returns").replace({"units": {"(1)": "-1", "1-": "-1"}})))


def test_codes_that_a_spreadsheet_has_rounded_get_no_estimate():
    [row] = fit("rounded_codes").itertuples()
    assert row.fit_status == "invalid"
    assert "a spreadsheet has rounded the codes in 'item'" in row.fit_message


def test_two_items_whose_codes_differ_only_in_case_stay_apart():
    rows = pd.concat([daily().assign(item="ab"), daily().assign(item="AB")])
    assert fit(rows).id.tolist() == ["ab", "AB"]


def test_without_units_a_row_is_one_unit_or_its_revenue_over_its_price():
    fitted = fit("no_units")
    assert "each row is taken as one unit" in fitted.fit_assumptions[0]
    rows = log("clean")
    assert_same(fit(rows.drop(columns="units")), fit(rows.assign(units=1)))
    for header in ("revenue", "y"):
        takings = rows.assign(**{header: rows.price * rows.units}).drop(columns="units")
        assert_same(fit(takings), fit("clean"))
    with pytest.raises(sellby.SellbyError, match="no column for units"):
        fit(daily().drop(columns="units"))  # A price list.


def test_a_discount_in_money_is_left_unused():
    [row] = fit("discount_money").itertuples()
    assert row.fit_status == "fitted"
    assert "'discount' is not taken as discount" in row.fit_warnings


def test_several_files_are_read_as_one(sellby_command):
    rows = log("price_399")
    rows[:15].to_csv("march.csv", index=False)
    rows[15:].iloc[:, ::-1].rename(columns=str.upper).to_csv("later.csv", index=False, sep=";")
    run = sellby_command("fit march.csv later.csv -o fit.csv")
    assert "later.csv, row 7: price is 399" in run.err
    assert_same(pd.read_csv("fit.csv"), fit("price_399"))
    assert_same(fit([log("clean")[:120], log("clean")[70:]]), fit("clean"))


def test_a_column_for_each_day():
    rows = daily().melt(["date", "item"], var_name="measure")
    wide = rows.pivot_table("value", ["item", "measure"], "date").reset_index()
    assert_same(fit(wide), fit("clean"))
    units_only = fit(wide[1:].drop(columns="measure").assign(price=3))
    assert "28 rows" in units_only.attrs["read"]
    assert units_only.fit_message[0].startswith("the price varies too little")


def test_frames_with_the_time_elsewhere():
    till = pd.read_csv(LOGS / "till_text.csv", parse_dates=["timestamp"])
    plain = fit(till)
    for frame in (
        till.set_index("timestamp"),
        till.set_index("timestamp").rename_axis(None),
        till.set_index(["item", "timestamp"]),
        till.rename(columns={"timestamp": "ds"}),
    ):
        assert_same(fit(frame), plain)
    assert_same(fit(pytest.importorskip("polars").read_csv(LOGS / "till_text.csv")), plain)


def test_a_date_stays_in_its_own_zone_when_the_offset_changes():
    days = pd.date_range("2026-03-15", periods=28, tz="Europe/Berlin")
    offsets = [datetime.datetime.fromisoformat(day.isoformat()) for day in days]
    changing = daily().assign(date=pd.Series(offsets, dtype=object))
    assert_same(fit(changing), fit(daily().assign(date=days)))


@pytest.mark.parametrize(
    "headers",
    [
        ["Datum", "Artikel", "MHD", "VK-Preis", "Menge"],
        ["销售日期", "单品", "保质期", "单价", "销量"],
        ["a1", "a2", "a3", "a4", "a5"],
    ],
    ids=["German", "Chinese", "no hints"],
)
def test_columns_are_known_by_their_content(headers):
    assert_same(fit(log("clean_expires").set_axis(headers, axis=1)), fit("clean_expires"))


def test_an_amount_that_could_be_money_or_weight_is_asked_about():
    rows = daily().assign(amount=lambda rows: rows.pop("units") * 0.37)
    with pytest.raises(sellby.SellbyError, match=r"--column units=NAME.*--column revenue=NAME"):
        fit(rows)


def test_no_unused_column_of_dates_passes_in_silence():
    rows = log("clean")
    sundays = pd.to_datetime(rows.date).dt.to_period("W").dt.end_time.dt.date
    with pytest.warns(UserWarning, match="'closing' holds dates and is not used"):
        assert_same(fit(rows.assign(closing=sundays)), fit("clean"))


def test_till_rows_are_never_taken_for_periods():
    with pytest.raises(sellby.SellbyError, match="seem to be single sales"):
        fit(log("clean").drop(columns="date"))


def test_two_orders_of_dates_are_refused_by_row():
    days = pd.date_range("2026-01-01", periods=56)
    spelt = [day.strftime("%d/%m/%Y" if day.month == 1 else "%m/%d/%Y") for day in days]
    with pytest.raises(sellby.SellbyError, match=r"row 43: in date '02/13/2026'.*one order"):
        fit(pd.concat([daily(), daily()], ignore_index=True).assign(date=spelt))


def test_units_of_time_are_converted():
    rows = log("clean_expires")
    left = (pd.to_datetime(rows.pop("expires")) - pd.to_datetime(rows.date.str[:10])).dt.days
    in_days = fit(rows.assign(age=3 - left), demand="elastic")
    in_hours = fit(rows.assign(**{"age (hours)": 24 * (3 - left)}), demand="elastic")
    assert_same(in_hours, in_days)
    assert "converted from hours to days" in in_hours.fit_assumptions[0]
    assert_same(fit(daily().assign(**{"duration (hours)": 12})), fit(daily()))


def test_what_was_read_is_said_before_the_estimates(sellby_command):
    log("year_typo").assign(till=np.arange(186) % 3, name="Milk").to_csv("log.csv", index=False)
    lines = sellby_command("fit log.csv -o fit.csv").err.splitlines()
    assert lines[:7] == [
        "Read 186 rows of 1 item from log.csv",
        "  time      2026-03-02 to 2026-03-29, by day (28 days with rows)",
        "  columns   date, item, price, units",
        "  copied    'name'",
        "  ignored   'till'",
        "  left out  log.csv, row 22: date '2062-03-04 09:00' is far from the others",
        "Wrote 1 item to fit.csv: 1 fitted",
    ]


def test_the_limit_on_factors():
    factors = {f"f{k}": np.arange(28) % (k + 2) for k in range(101)}
    with pytest.raises(sellby.SellbyError, match="101 effects in all, and at most 100"):
        fit(daily().join(pd.DataFrame(factors)), factors=list(factors))


@pytest.mark.parametrize("header", ["Till", "Kunde", "Qty on hand"])
def test_a_column_that_numbers_tills_or_counts_stock_is_not_the_units(header):
    rows = log("clean").drop(columns="units")
    numbers = np.random.default_rng(0).integers(1, 9, len(rows))
    assert_same(fit(rows.assign(**{header: numbers})), fit(rows))


def test_a_receipts_number_and_the_date_of_the_export_are_passed_over():
    rows = log("clean").set_axis(["a1", "a2", "a3", "a4"], axis=1)
    extra = {"a5": 5000 + np.arange(len(rows)), "Export date": "2026-04-01"}
    assert_same(fit(rows.assign(**extra)), fit("clean"))


def test_a_revenue_that_belies_the_price_draws_a_warning():
    rows = daily().assign(revenue=lambda rows: rows.price * rows.units, price=4)
    assert "'revenue' is not price times units" in fit(rows).fit_warnings[0]


@pytest.mark.parametrize("name", ["Total", "Summe"])
def test_a_total_is_no_item(name):
    rows = pd.concat([daily(), daily().assign(item="kale")])
    fitted = fit(pd.concat([rows, daily().assign(item=name, units=2 * daily().units)]))
    assert fitted.fit_status[2] == "invalid"
    assert_same(fitted[:2], fit(rows))


def test_fortnightly_totals():
    rows = log("weekly")
    fitted = fit(rows.assign(date=pd.date_range("2026-01-05", periods=12, freq="14D")))
    assert fitted.base_demand[0] == pytest.approx(fit(rows).base_demand[0] / 2, rel=0.05)
    assert "2 weeks apart" in fitted.fit_warnings[0]


def test_files_with_other_headers_are_refused_by_name(sellby_command):
    log("clean").set_axis(["Datum", "Artikel", "Preis", "Menge"], axis=1).to_csv(
        "b.csv", index=False
    )
    run = sellby_command("fit -o fit.csv", LOGS / "clean.csv", "b.csv")
    assert (run.code, "b.csv: its columns are 'Datum" in run.err) == (2, True)


@pytest.mark.parametrize(("column", "factor"), [("price", 0), ("price", 1.5), ("units", 4)])
def test_a_stray_cell_in_a_linear_fit(column, factor):
    truth = sellby.Scenario(a=90, b=12, λ=0.2, c=1, h=0, A=1, α=0)
    rows = sellby.simulate_sales(truth, prices=[3.5, 4, 4.5], cycle_length=4, cycles=24)
    rows = rows[["item", "age", "price", "units"]].astype({"units": float})
    wanted = fit(rows.drop(11), check_policy=False)
    rows.loc[11, column] *= factor
    fitted = fit(rows, check_policy=False)
    assert "left out: row 11" in fitted.fit_warnings[0]
    assert fitted.price_slope[0] == pytest.approx(wanted.price_slope[0])
