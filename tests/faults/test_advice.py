"""Advice that once claimed more than its log supports, and generated shops of each kind."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shops

import sellby

LOGS = Path(__file__).with_name("advice")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def plan(name):
    rows = pd.read_csv(LOGS / f"{name}.csv")
    return shops.advice(rows if "unit_cost" in rows else rows.assign(unit_cost=1))


def page(results, folder):
    sellby.report(results, folder / "page.html")
    return (folder / "page.html").read_text(encoding="utf-8").partition("<h2>All rows")[0]


@pytest.mark.parametrize(("name", "low", "high"), [("zero_run", 2.5, 4), ("launch", 0.15, 0.45)])
def test_a_forecast_stays_near_what_the_item_has_sold(name, low, high):
    found = sellby.predict(LOGS / f"{name}.csv", LOGS / f"{name}_rows.csv")
    assert found.expected_units.between(low, high).all()


def test_a_forecast_above_all_sales_says_why():
    rows = pd.DataFrame({"date": ["2025-07-25"], "item": "item00", "price": 0.5})
    with pytest.warns(UserWarning, match="above the most.*price is below any seen"):
        assert sellby.predict(LOGS / "adverts.csv", rows).expected_units[0] > 200


def test_a_run_of_zeros_is_time_off_sale():
    found = plan("zero_run_fitted")
    assert found.base_demand.to_numpy() == pytest.approx(3, rel=0.1)
    assert found.fit_assumptions.str.contains("time off sale").all()


def test_a_stray_price_sets_no_limit():
    found = plan("stray_price")
    assert (found.price <= 2.2).all()
    assert "row 50: price is 20" in found.fit_warnings[0]


def test_a_limit_is_a_price_that_held_for_a_real_share_of_the_time():
    rows = pd.read_csv(LOGS / "stray_price.csv").query("item == 'item1'").reset_index(drop=True)
    rows.loc[[20, 90, 150], "price"] = 2.8
    [row] = shops.advice(rows).itertuples()
    assert (row.highest_price_seen, row.max_price) == (2.8, 2.2)


@pytest.mark.parametrize(
    ("latest", "usual"),
    [([3] * 3, 4), ([3] * 7, 4), ([3] * 14, 3), ([4.4], 4), ([4.4] * 3, 4.4)],
    ids=["a promotion", "a week's", "a lasting cut", "a lone figure", "a rise"],
)
def test_todays_price_is_the_usual_recent_one(latest, usual):
    prices = [4] * 70 + latest
    dates = pd.date_range("2025-01-01", periods=len(prices))
    rows = pd.DataFrame({"date": dates, "item": "kale", "price": prices, "units": 20})
    assert sellby.fit(rows).current_price[0] == usual


def test_a_delisted_item_gets_no_advice(tmp_path):
    found = plan("delisted")
    assert found.price_action.tolist() == ["test", "none", "none"]
    assert found.action_reason[1].endswith("last sold on 2025-03-14")
    assert found.suggested_price[1:].isna().all()
    assert "<b>31.90</b>per day at today's prices" in page(found, tmp_path)


def test_a_price_that_follows_the_size_of_the_purchase_tells_no_elasticity():
    found = plan("price_tiers")
    assert (found.current_price == 3).all()
    assert found.elasticity.isna().all()
    assert found.fit_warnings.str.contains("size of the purchase").all()


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("adverts", ""),
        ("pull_forward", "buy ahead"),
        ("substitution", "from other items"),
        ("stockouts", "a ceiling"),
    ],
)
def test_promotions_alone_support_no_lasting_change(name, warning, tmp_path):
    found = plan(name)
    assert found.price_action.isin(["test", "keep"]).all()
    assert found.fit_warnings.fillna("").str.contains(warning).all()
    assert (found.trial_length[found.price_action == "test"] >= 14).all()
    assert "to earn about" not in page(found, tmp_path)


def test_an_evening_markdown_without_times_asks_for_them():
    assert plan("evening_markdown").fit_message.str.contains("a duration or a time of day").all()


def evening_till(seed, start, sales=40):
    """Six items, each marked down by 30% on half of its evenings. The elasticity is 2.2."""
    random, parts = np.random.default_rng(seed), []
    for day in pd.date_range("2025-01-06", periods=70):
        for item in range(6):
            most = 0.7**-2.2
            hours = random.triangular(8, 17, 21, random.poisson(sales * most))
            is_marked = (hours >= start(random)) & (random.random() < 0.5)
            buys = is_marked | (random.random(len(hours)) < 1 / most)
            times = day + pd.to_timedelta(np.round(3600 * hours[buys]), "s")
            parts.append(
                pd.DataFrame({"date": times, "item": item, "marked_down": is_marked[buys]})
            )
    till = pd.concat(parts).sort_values("date", ignore_index=True)
    return till.assign(price=np.where(till.marked_down, 2.8, 4), units=1)


@pytest.mark.parametrize(
    "start",
    [lambda random: 18, lambda random: random.uniform(16, 19.5)],
    ids=["at six", "any time"],
)
def test_each_spell_of_a_day_gets_its_share_of_the_customers(start):
    till = evening_till(0, start)
    apart = till.assign(date=till.date.dt.date, clock=till.date.dt.time)
    for rows in (till, till.drop(columns="marked_down"), apart):
        fitted = sellby.fit(rows)
        assert fitted.elasticity.mean() == pytest.approx(2.2, abs=0.12)
        assert fitted.base_demand.mean() == pytest.approx(40, rel=0.05)
        assert (fitted.current_price == 4).all()


def test_hourly_totals_and_prices_without_times():
    till = evening_till(1, lambda random: random.uniform(16, 19.5)).drop(columns="marked_down")
    by_hour = till.groupby([till.date.dt.floor("h"), "item", "price"]).units.sum().reset_index()
    assert sellby.fit(by_hour).elasticity.mean() == pytest.approx(2.2, abs=0.2)
    untimed = sellby.fit(till.assign(date=till.date.dt.date))
    assert untimed.fit_warnings.str.contains("their mean biases the fit").all()


def test_stock_that_runs_out_in_the_evening_is_noticed():
    till = evening_till(2, lambda random: 18)
    sold = till.groupby([till.date.dt.date, "item"]).cumcount()
    assert sellby.fit(till[sold < 42]).fit_warnings.str.contains("stop early in the day").all()
    assert not sellby.fit(till).fit_warnings.str.contains("stop early|ceiling").any()


def test_an_item_that_is_off_sale_is_not_expected_to_sell():
    rows = shops.shop(0, items=4, days=140).log
    rows.loc[(rows["item"] == "item000") & (rows.date > "2025-04-01"), "units"] = 0
    found = sellby.predict(rows, rows[rows["item"] == "item000"].tail(1))
    assert found.expected_units.iloc[0] == 0 < found.expected_demand.iloc[0]


def test_changes_earn_most_of_what_the_best_steps_would():
    each = [shops.shop(seed) for seed in range(4)]
    earned, best = np.sum([shops.earnings(s, shops.advice(s.log), True) for s in each], axis=0)
    assert earned >= 0.7 * best


@pytest.mark.parametrize("flaw", shops.FLAWS)
@pytest.mark.parametrize("promotions", [False, True])
def test_changes_lose_no_money_where_sales_mislead(flaw, promotions):
    shop = shops.shop(7, flaw=flaw, promotions=promotions)
    assert shops.earnings(shop, shops.advice(shop.log, pool="group"))[0] >= 0


def test_sales_that_have_stopped_responding_support_no_change():
    rows = shops.shop(0).log
    later = rows.date >= "2025-10-01"
    rows.loc[later, "units"] = rows[later].groupby("item").units.transform("first")
    assert "change" not in shops.advice(rows).price_action.tolist()


def test_only_changes_count_in_the_headline(tmp_path):
    found = shops.advice(shops.shop(1, promotions=True).log)
    changes = found[found.price_action == "change"]
    assert {"change", "test", "keep"} == set(found.price_action)
    text = page(found, tmp_path)
    share = changes.suggested_gain.sum() / found.current_profit_rate.sum()
    assert f"Change {len(changes)} of 16 prices" in text
    assert f"{share:.1%} above today" in text
    assert "data:image/png" in text
    assert json.loads(found.sales_by_price[0])[0][0] >= found.lowest_price_seen[0]

    found.to_csv(tmp_path / "plans.csv", index=False)
    assert f"{share:.1%} above today" in page(tmp_path / "plans.csv", tmp_path)

    earlier = found.drop(columns=found.loc[:, "price_action":].columns)
    assert "support no lasting change" in page(earlier, tmp_path)
    unweighed = found.loc[:, :"fit_correlations"]
    assert "change" not in sellby.solve_batch(unweighed, jobs=1).price_action.tolist()


@pytest.mark.parametrize(
    ("fields", "suggested"),
    [
        ({}, 2.2),
        ({"max_change": "5%"}, 2.1),
        ({"max_change": 0.9}, 3),
        ({"price_step": 0.25, "price_ending": 0.24, "max_change": 0.2}, 2.24),
        ({"unit_cost": 2.5}, 2.2),
        ({"unit_cost": 0.5}, 1.8),
    ],
)
def test_a_step_goes_toward_the_best_price_and_is_worth_what_it_earns(fields, suggested):
    row = {"demand": "elastic", "base_demand": 50, "reference_price": 2, "elasticity": 2}
    row |= {"model": "no-markdown", "holding_cost": 0, "order_cost": 0, "current_price": 2}
    fields = {"unit_cost": 1.5} | fields
    [found] = sellby.solve_batch(pd.DataFrame([row]), set=fields, jobs=1).itertuples()
    cost = fields["unit_cost"]
    gain = (suggested - cost) * 50 * (suggested / 2) ** -2 - (2 - cost) * 50
    assert found.price_action == "change"
    assert (found.suggested_price, found.suggested_gain) == pytest.approx((suggested, gain))
