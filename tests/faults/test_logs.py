"""Sales logs that were once misread, and their relatives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sellby

LOGS = Path(__file__).with_name("logs")
ESTIMATES = ["demand_intercept", "price_slope", "decay_rate"]
COSTS = "--set unit_cost=2 --set holding_cost=0.05 --set order_cost=20"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def log(name):
    return pd.read_csv(LOGS / f"{name}.csv")


def fit(source, **options):
    source = LOGS / f"{source}.csv" if isinstance(source, str) else source
    return sellby.fit(source, check_policy=False, **options)


def assert_same(one, other):
    assert one[ESTIMATES].to_numpy() == pytest.approx(other[ESTIMATES].to_numpy(), rel=1e-6)


def test_till_rows_are_summed_by_date():
    rows = log("till_rows")
    days = rows.groupby(["item", "date", "age", "price"], as_index=False).units.sum()
    assert_same(fitted := fit("till_rows"), fit(days.drop(columns="date")))
    assert "summed" in fitted.fit_assumptions[0]
    expected = sellby.predict(rows, days.drop(columns="units")).expected_units
    assert expected.mean() == pytest.approx(5.1, abs=0.05)


def test_two_stores():
    with pytest.warns(UserWarning, match="give --key 'store'"):
        assert "--key 'store'" in fit("two_stores").fit_warnings[0]
    apart = fit("two_stores", keys="store")
    assert apart.store.tolist() == ["big", "small"]
    assert_same(apart[1:], fit(log("two_stores").query("store == 'small'")))


def test_two_stores_with_dates_are_not_taken_for_till_rows():
    rows = log("two_stores")
    days = pd.Timestamp("2025-01-01") + pd.to_timedelta(rows.groupby("store").cumcount(), "D")
    assert_same(fit(rows.assign(date=days)), fit(rows))


def test_missing_zero_days_draw_a_warning_or_are_filled():
    with pytest.warns(UserWarning, match="ages are skipped"):
        assert fit("zero_days_missing").price_slope[0] == pytest.approx(0.43, abs=0.005)
    truth = sellby.Scenario(a=7, b=1.2, λ=0.2, c=1, h=0, A=1, α=0)
    full = sellby.simulate_sales(truth, prices=[3, 4, 5], cycle_length=4, cycles=100)
    full = full.assign(date=pd.date_range("2025-01-01", periods=400))[
        ["item", "date", "age", "price", "units"]
    ]
    slopes = [
        fit(rows).price_slope[0]
        for rows in (full, full[full.units > 0], full[full.units > 0].drop(columns="date"))
    ]
    assert abs(slopes[1] - slopes[0]) < 0.3 * abs(slopes[2] - slopes[0])


@pytest.mark.parametrize("header", ["sold_out (Y/N)", "stockout", "Out of stock"])
def test_a_sold_out_header(header):
    rows = log("sold_out_header").rename(columns={"sold_out (Y/N)": header})
    assert fit(rows).price_slope[0] == pytest.approx(9.585, abs=5e-4)


def test_a_discount_that_follows_the_price_is_no_depth():
    fitted = fit("discount_factor")
    assert fitted.discount[0] == 0
    assert "rises with the price" in fitted.fit_warnings[0]


def test_sold_out_rows_are_scored_fairly():
    fitted = fit("sold_out_holdout", set={"decay_rate": 0}).query("fit_status == 'fitted'")
    assert len(fitted) == 9
    assert (fitted.holdout_rmse < fitted.baseline_rmse).all()


def test_no_age_gets_the_elastic_curve():
    rows = log("no_age")
    [row] = fit("no_age").itertuples()
    slope = np.polyfit(np.log(rows.price), np.log(rows.units), 1)[0]
    assert (row.demand, row.fit_status) == ("elastic", "fitted")
    assert row.elasticity_lower_95 < -slope < row.elasticity_upper_95


def test_the_latest_cost_is_used():
    assert fit("cost_varies").unit_cost[0] == log("cost_varies").unit_cost.iloc[-1] == 2.1


def test_a_return_is_netted():
    rows = log("one_return")
    [back], sales = rows[rows.units < 0].itertuples(), rows[rows.units >= 0].copy()
    undone = sales[(sales.price == back.price) & (sales.age == back.age)].index[-1]
    sales.loc[undone, "units"] += back.units
    assert_same(fit("one_return"), fit(sales))


def test_dates_are_not_ages():
    with pytest.raises(sellby.SellbyError, match="'age' holds dates"):
        fit("yyyymmdd_age")


def test_days_left_count_down():
    with pytest.raises(sellby.SellbyError, match="counts down"):
        fit("days_left", columns={"age": "days_left"})
    rows = log("days_left")
    aged = rows.assign(age=3 - rows.days_left).drop(columns="days_left")
    assert_same(fit("days_left", demand="ramp"), fit(aged))
    with pytest.warns(UserWarning, match="if it counts down"):
        fit(rows.rename(columns={"days_left": "age"}))


@pytest.mark.boxes
def test_the_report_keeps_the_fits_warnings_and_the_plan_is_proved(sellby_command):
    sellby_command("fit -o fit.csv", LOGS / "report_hides_warnings.csv")
    sellby_command(f"batch fit.csv -o plan.csv --certify {COSTS}")
    sellby_command("report plan.csv -o plan.html")
    page = Path("plan.html").read_text(encoding="utf-8").partition("<h2>All rows")[0]
    assert "charges 7.817, outside the 3 to 5 seen" in page
    assert "not fitted: one price only" in page
    assert "missing demand_intercept" not in page
    assert pd.read_csv("plan.csv").gap[0] <= 1e-6


@pytest.mark.parametrize(
    "times",
    [
        lambda rows: {"date": "2025-05-01"},
        lambda rows: {"date": "spring"},
        lambda rows: {"period": rows.age + 1},
        lambda rows: {"week": rows.index // 4},
        lambda rows: {"date": pd.date_range("2025-01-01", periods=24).where(rows.index != 3)},
    ],
    ids=["exported", "words", "within the cycle", "the cycle's", "one missing"],
)
def test_a_log_by_age_keeps_its_estimates_whatever_else_its_dates_are(times):
    rows = log("cost_varies")
    assert_same(fit(rows.assign(**times(rows))), fit(rows))


def test_till_rows_under_another_header_for_the_date():
    assert_same(fit(log("till_rows").rename(columns={"date": "Timestamp"})), fit("till_rows"))
