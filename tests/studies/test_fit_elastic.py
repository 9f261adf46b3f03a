"""Dated logs, pooled estimates, and the gain over today's price. All sales are generated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sellby
from sellby.tables.sales import Layout, read_sales

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WEEK = np.array([0.8, 0.8, 0.85, 0.95, 1.1, 1.7, 0.8])
COSTS = {"unit_cost": 2.2, "holding_cost": 0, "order_cost": 0}


def shop(items, days=84, level=10.0, seed=0, decay=0.0, elasticity=(2, 0.5), noise=0.2):
    """Promotions cut the price, lift sales besides, and fall mostly on Saturdays."""
    r = np.random.default_rng(seed)
    dates, shape = pd.date_range("2025-01-06", periods=days), (items, days)
    truth = r.normal(*elasticity, items)
    promoted = r.random(shape) < np.where(dates.day_of_week == 5, 0.6, 0.05)
    weekly = r.choice([2.7, 3, 3.3], (items, days // 7 + 1)).repeat(7, axis=1)[:, :days]
    price, age = np.round(weekly * (1 - 0.25 * promoted), 2), np.arange(days) % 4
    drift = np.exp(r.normal(0, 0.01, shape).cumsum(axis=1))
    mean = (
        level
        * WEEK[dates.day_of_week]
        * drift
        * (1 + 0.4 * promoted)
        * (price / 3) ** -truth[:, None]
    )
    mean = mean * np.exp(-decay * (age + 0.5)) * r.gamma(noise**-2, noise**2, shape)
    cells = (
        np.arange(items)[:, None].astype(str),
        dates.to_numpy(),
        price,
        r.poisson(mean),
        promoted,
        age,
    )
    names = "item", "date", "price", "units", "promotion", "age"
    log = pd.DataFrame(
        {n: c.ravel() for n, c in zip(names, np.broadcast_arrays(*cells), strict=True)}
    )
    return (log if decay else log.drop(columns="age")), truth


def covered(fitted, name, truth):
    return ((fitted[f"{name}_lower_95"] <= truth) & (truth <= fitted[f"{name}_upper_95"])).mean()


def periods(log, **layout):
    return read_sales(log, Layout(**layout), {}).periods


@pytest.mark.parametrize("level", [1.5, 40])
def test_intervals_cover_the_elasticity_though_promotions_fall_on_busy_days(level):
    log, truth = shop(400, level=level)
    assert 0.90 <= covered(sellby.fit(log, factors="promotion"), "elasticity", truth) <= 0.99
    blind = sellby.fit(log.drop(columns=["date", "promotion"]))
    assert covered(blind, "elasticity", truth) < 0.5


def test_intervals_cover_the_truth_for_items_fitted_alone():
    log, truth = shop(300, decay=0.15, seed=1)
    fitted = sellby.fit(log.assign(own=log["item"]), factors="promotion", pool="own")
    assert (fitted.fit_status != "pooled").all()
    known = fitted.elasticity.notna().to_numpy()
    assert 0.90 <= covered(fitted[known], "elasticity", truth[known]) <= 0.99
    assert 0.90 <= covered(fitted[known], "decay_rate", 0.15) <= 0.99


def test_pooled_estimates_beat_separate_ones_for_thin_items():
    log, truth = shop(150, days=42, level=1.5, seed=2)
    pooled = sellby.fit(log, factors="promotion")
    alone = sellby.fit(log.assign(own=log["item"]), factors="promotion", pool="own")
    assert (pooled.fit_status == "pooled").mean() > 0.9
    errors = [
        (table.elasticity - truth)[alone.elasticity.notna()] ** 2 for table in (pooled, alone)
    ]
    assert errors[0].mean() < errors[1].mean() / 2


def test_predictions_follow_the_calendar_and_keep_their_rows():
    log, _ = shop(30, days=98, level=40)
    past, ahead = (
        log[log.date < "2025-03-31"],
        log[log.date >= "2025-03-31"].sample(frac=1, random_state=0),
    )
    ahead = ahead.assign(item=ahead["item"].replace("7", "unknown"))
    with pytest.warns(UserWarning, match="'unknown' is not in the log"):
        found = sellby.predict(past, ahead.drop(columns="units"), factors="promotion")
    assert found.index.equals(ahead.index)
    assert found.expected_units.isna().equals(ahead["item"] == "unknown")
    assert (found.expected_units / ahead.units).median() == pytest.approx(1, abs=0.06)
    assert (found.expected_units - ahead.units).std() < ahead.units.std() / 2


def test_sold_out_days_do_not_hide_demand():
    log, truth = shop(60, level=20)
    capped = log.assign(units=log.units.clip(upper=35), sold_out=log.units >= 35)
    fitted, whole = (sellby.fit(rows, factors="promotion") for rows in (capped, log))
    assert (fitted.elasticity - truth).mean() == pytest.approx(0, abs=0.15)
    assert (fitted.base_demand / whole.base_demand).mean() == pytest.approx(1, abs=0.05)


def test_inelastic_and_unidentified_demand_are_said_to_be():
    weak = sellby.fit(shop(20, level=80, elasticity=(0.5, 0.05))[0], factors="promotion")
    assert weak.fit_warnings.str.contains("inelastic").all()
    level = sellby.fit(shop(20)[0].assign(price=3))
    assert level.fit_message.str.contains("varies too little.*even when pooled").all()
    assert level.elasticity.isna().all()


def test_an_item_with_one_price_borrows_its_elasticity():
    log, _ = shop(20, level=30)
    log.loc[log["item"] == "0", "price"] = 3
    first = sellby.fit(log, factors="promotion").iloc[0]
    assert (first.fit_status, first.min_price, first.max_price) == ("pooled", 3, 3)
    assert first.elasticity == pytest.approx(2, abs=0.6)


def test_a_given_elasticity_is_held():
    fitted = sellby.fit(shop(5)[0], set={"elasticity": 1.7})
    assert (fitted.elasticity == 1.7).all()
    assert fitted.elasticity_std_error.isna().all()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%Y%m%d",
        "%d %b %Y",
        "%a, %B %d, %Y",
        "%Y-%m-%dT23:30:00+09:00",
        "%Y年%m月%d日",
        "%d-%b-%y 9:05 PM",
    ],
)
def test_dates_in_the_usual_spellings(spelling):
    log, _ = shop(1, days=20)
    spelt = log.assign(date=[day.strftime(spelling) for day in log.date])
    assert periods(spelt).time.tolist() == periods(log).time.tolist()


def test_day_and_month_that_could_be_swapped_are_refused_by_name():
    log, _ = shop(1, days=6)
    spelt = log.assign(date=log.date.dt.strftime("%d/%m/%Y"))
    with pytest.raises(sellby.SellbyError, match=r"row 0: in date '06/01/2025'.*--dates day-first"):
        sellby.fit(spelt)
    assert periods(spelt, dates="day-first").time.tolist() == periods(log).time.tolist()


def test_till_rows_with_returns_and_revenue_give_the_daily_totals():
    log, _ = shop(3, level=30)
    halves = [log.assign(units=log.units // 2 + 1), log.assign(units=log.units - log.units // 2)]
    till = (
        pd.concat([*halves, log.assign(units=-1)])
        .sample(frac=1, random_state=0)
        .sort_values("item")
    )
    found, wanted = (
        periods(till.assign(revenue=till.price * till.units).drop(columns="price")),
        periods(log),
    )
    for name in ("time", "units", "price"):
        assert getattr(found, name) == pytest.approx(getattr(wanted, name))


def test_days_with_no_sale_are_told_from_days_not_on_sale():
    slow, brisk = shop(1, level=2, seed=3)[0], shop(1, level=60)[0].assign(item="brisk")
    log = pd.concat([slow.drop(range(30, 60)), brisk.drop([10, 11])], ignore_index=True)
    log = log[log.date.dt.day_of_week != 6]
    found, wanted = periods(log[log.units > 0]), periods(log)
    assert (wanted.units == 0).sum() > 3
    assert abs(len(found.time) - len(wanted.time)) <= 1
    assert {*zip(found.item, found.time, strict=True)} <= {
        *zip(wanted.item, wanted.time, strict=True)
    }


@pytest.mark.parametrize("role", ["received", "expires"])
def test_age_follows_from_a_delivery_or_an_expiry_date(role):
    log, _ = shop(2, decay=0.1, level=30)
    day = log.date + pd.to_timedelta(3 * (role == "expires") - log.age, "D")
    assert periods(log.drop(columns="age").assign(**{role: day})).start.tolist() == log.age.tolist()


def test_weeks():
    log, _ = shop(4, level=30)
    by_day, by_week = (sellby.fit(log, factors="promotion", period=p) for p in ("day", "week"))
    assert by_week.time_unit[0] == "week"
    assert (
        periods(log, period="week").units.tolist()
        == log.units.to_numpy().reshape(-1, 7).sum(axis=1).tolist()
    )
    assert (by_week.base_demand / by_day.base_demand).mean() == pytest.approx(7, rel=0.3)
    weekly = log[log.date.dt.day_of_week == 0]
    assert np.diff(periods(weekly).time[:12]).tolist() == [1] * 11


def test_a_few_bad_rows_are_left_out_and_named():
    log, _ = shop(2)
    log = log.astype({"units": object})
    log.loc[3, "units"], log.loc[100:, "units"] = "many", "?"
    fitted = sellby.fit(log)
    assert fitted.fit_status.tolist() == ["fitted", "invalid"]
    assert "left out: row 3: units must be a finite number" in fitted.fit_warnings[0]


def test_the_gain_over_todays_price_and_its_interval():
    log, truth = shop(120, level=15, seed=4)
    plan = sellby.solve_batch(sellby.fit(log, factors="promotion", set=COSTS), jobs=1)
    assert plan.price.between(plan.lowest_price_seen, plan.highest_price_seen).all()
    assert plan.current_price.isin([2.7, 3, 3.3]).all()  # Never that of a promotion.

    def gain(elasticity):
        sold = plan.base_demand * (plan.price / plan.current_price) ** -elasticity
        return (plan.price - 2.2) * sold - (plan.current_price - 2.2) * plan.base_demand

    assert plan.profit_gain.to_numpy() == pytest.approx(gain(plan.elasticity), abs=1e-6)
    moved = plan.profit_gain > 0
    assert covered(plan[moved], "profit_gain", gain(truth)[moved]) >= 0.9
    assert (plan.cycle_length == 1).all()


def test_prices_may_leave_those_seen_if_asked():
    fitted = sellby.fit(shop(3, level=40)[0], factors="promotion", set=COSTS | {"max_price": None})
    assert (sellby.solve_batch(fitted, jobs=1).price > fitted.highest_price_seen).any()


def test_an_immediate_markdown_does_not_pass_for_todays_price():
    row = {"base_demand": 9, "reference_price": 2, "elasticity": 2, "discount": 0.25}
    row |= {"demand": "elastic", "current_price": 2, "max_cycle": 3}
    [plan] = sellby.solve_batch(pd.DataFrame([row]), c=0.75, h=0, A=3, jobs=1).itertuples()
    assert plan.current_profit_rate == pytest.approx(9 * 1.25 - 1)
    assert plan.profit_gain == pytest.approx(16 * 0.75 - 9 * 1.25)


def test_from_a_log_to_a_page_that_leads_with_names(sellby_command):
    log, _ = shop(4, level=40)
    log = log.assign(name="<b>kale</b> " + log["item"], store=3, **COSTS)
    log.to_csv("log.csv", index=False)
    log.drop(columns="units").to_csv("rows.csv", index=False)
    flags = "--key store --factor promotion --predict rows.csv --predictions units.csv"
    assert sellby_command(f"fit log.csv -o fit.csv {flags}").code == 0
    assert len(pd.read_csv("units.csv").expected_units.dropna()) == len(log)
    assert sellby_command("batch fit.csv -o plan.csv").code == 0
    assert sellby_command("report plan.csv -o plan.html").code == 0
    lead = Path("plan.html").read_text(encoding="utf-8").partition("<h2>Warnings from the fit")[0]
    assert "What to change" in lead
    assert "&lt;b&gt;kale&lt;/b&gt; 1 (item 1 / store 3)" in lead


def test_a_discount_given_later_is_used_and_kept_to_the_prices_seen():
    fitted = sellby.fit(shop(2, level=60, decay=0.3)[0], factors="promotion", set={"max_age": 4})
    costs = {"c": 1, "h": 0.3, "A": 30, "min_cycle": 4, "min_markdown_time": 1, "max_price": None}
    plain, marked = (sellby.solve_batch(fitted, **costs, α=α, jobs=1) for α in (0, 0.1))
    assert (plain.regime == "none").all()
    assert (marked.profit_rate >= plain.profit_rate * (1 - 1e-9)).all()
    assert (marked.markdown_price.fillna(marked.price) >= marked.lowest_price_seen - 1e-6).all()
    assert "model" not in fitted
