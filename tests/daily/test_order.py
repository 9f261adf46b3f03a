"""Stock lists in, orders out; and the daily fields elsewhere."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from shelves import REFERENCE

import sellby

BRIE = REFERENCE | {"base_demand": 2, "max_age": 2, "max_quantity": 6, "case_size": 2}
THURSDAY = "2026-05-28"


def table(lines):
    return pd.read_csv(io.StringIO(lines.replace("|", "\n")), dtype=str)


def ordered(lines, **fields):
    told = []
    given = {"set": BRIE | fields.pop("set", {}), "date": THURSDAY, "discounts": [0.3]} | fields
    found = sellby.order(table(lines), warn=told.append, **given)
    return found.assign(message=found.message.fillna("")), " ".join(told)


def test_a_list_gets_what_decide_gives():
    days = {"lead_time": 2, "weekday_factors": "1, 1, 0.2, 1, 1, 3, 0"}
    found, told = ordered(
        "item,stock,expires,arrives|brie,2,2026-05-28,|Brie,3,2026-05-28,|brie,1,,2026-05-28|"
        "brie,2,,2026-05-29",
        **days,
    )
    policy = sellby.daily_policy(BRIE, [0.3], **days)
    today = policy.decide([5, 1], [2], "Thu")
    assert today.order_quantity > policy.decide([5, 1], [2], "Mon").order_quantity
    assert (found.status == "solved").all()
    assert (told, found.order_arrives[0]) == ("", "2026-05-30")
    assert found.price.fillna(0).tolist() == [2.8, 2.8, 4, 0]
    assert (found.order_quantity.sum(), found.order_cases.count()) == (today.order_quantity, 1)
    assert found.profit_rate[0] == policy.profit_rate
    assert found.simple_fill_rate[0] == policy.simple.fill_rate


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x,1,,,", "stock must be a finite number"),
        (",1,,,", "missing stock"),
        ("1.5,1,,,", "stock must be a whole number"),
        ("1,0,,,", "past its date"),
        ("1,3,,,", "3 days left, but max_age is 2"),
        ("1,,,,", "missing days_left"),
        ("1,,2026-05-30,,", "arrives in 2 days, but lead_time is 1"),
        ("1,,soon,,", "arrives must be a date"),
        ("1,1,,0.1,", "cannot honour spoilage_rate"),
        ("1,1,,,Thx", "delivery_days takes weekdays"),
    ],
)
def test_a_bad_row_costs_only_its_item(row, cause):
    header = "item,stock,days_left,arrives,spoilage_rate,delivery_days"
    found, _ = ordered(f"{header}|bad,{row}|bad,2,2,,,|good,0,,,,", set={"base_demand": 0.5})
    assert found.status.tolist() == ["invalid", "invalid", "solved"]
    assert all(cause in message and "row " in message for message in found.message[:2])
    assert found.order_quantity[:2].isna().all()


def test_only_a_store_splits_an_item():
    found, _ = ordered("item,store,aisle,stock,days_left|a,N,1,5,2|a,N,2,5,2|a,S,1,0,")
    assert found.item_label.tolist() == ["a / N", "a / N", "a / S"]
    assert found.order_cases.fillna(-1).tolist() == [0, -1, 2]


def test_rows_must_agree_on_an_items_fields():
    found, _ = ordered("item,stock,days_left,lead_time|a,1,1,1|a,1,2,2")
    assert found.message[0] == "row 0: lead_time is 1.0, but 2.0 for the same item in row 1"
    found, _ = ordered("item,stock,days_left,delivery_days|a,1,1,Mon Tue|a,1,2,monday-tuesday")
    assert (found.status == "solved").all()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"spoilage_rate": 0.1, "backlog_cost": 1}, "cannot honour spoilage_rate or backlog_cost"),
        ({"display_effect": 0.1}, "cannot honour display_effect"),
        ({"constraints": "Q <= 5"}, "cannot honour constraints"),
        ({"objective": "max revenue"}, "cannot honour objective"),
        ({"quantity_discounts": "4: 1"}, "cannot honour quantity_discounts"),
        ({"max_cycle": 3}, "cannot honour max_cycle"),
        ({"time_step": 2}, "time_step other than one day"),
        ({"max_age": 2.5}, "max_age must be a whole number of days"),
        ({"max_age": 90}, "the limit is 60"),
        ({"lead_time": 0}, "lead_time must be at least 1"),
        ({"lead_time": 1.5}, "lead_time must be a whole number of days"),
        ({"oldest_first": 40}, "for 40 percent write 40%"),
        ({"weekday_factors": "1, 2"}, "needs 7 numbers"),
        ({"customers": [0.5, 0.5]}, "together with decay_rate"),
        ({"customers": 120}, "must add up to 1"),
        ({"min_quantity": 5, "max_quantity": 5}, "no whole number of cases"),
        ({"salvage_value": 3, "max_quantity": None}, "no order is too large"),
        ({"base_demand": 1e12}, "above the limit"),
        ({"time_unit": "fortnight"}, "time_unit must be"),
        ({"unit_cost": None}, "missing unit_cost"),
        ({"stock": 5}, "stock is no part of a policy"),
    ],
)
def test_a_field_is_refused_by_name(fields, cause):
    with pytest.raises(sellby.ScenarioError, match=cause):
        sellby.daily_policy(BRIE, **fields)


@pytest.mark.parametrize(
    ("fields", "ladder"),
    [
        ({}, [4, 3.2, 2.8, 2]),
        ({"discount": 0.25}, [4, 3]),
        ({"discount": 0.25, "discounts": "10%"}, [4, 3.6]),
        ({"model": "no-markdown"}, [4]),
        ({"markdown_days": 0}, [4]),
        ({"min_price": 2.5, "min_discount": 0.25}, [4, 2.8]),
        ({"price_step": 1, "price_ending": 0.49}, [4, 2.49, 1.49]),
    ],
)
def test_the_prices_on_offer(fields, ladder):
    assert sellby.daily_policy(BRIE, **fields).shelf.ladder.tolist() == ladder


@pytest.mark.parametrize(
    "morning",
    [{"stock": [1]}, {"stock": [1, -1]}, {"arriving": [2]}, {"weekday": 7}, {"prices": [0, 4]}],
)
def test_decide_refuses_what_is_no_morning(morning):
    with pytest.raises(sellby.SellbyError, match=next(iter(morning))):
        sellby.daily_policy(BRIE).decide(**{"stock": [1, 1]} | morning)


@pytest.mark.slow
def test_a_fit_supplies_the_weekdays_and_not_its_limits(root):
    fit = sellby.fit(root / "data/till.csv", factors="advert").set_index("id", drop=False)
    fields = {"id": "oysters, six", "max_age": 2}
    policy = sellby.daily_policy(fields, fit=fit.reset_index(drop=True))
    own = fit.loc[fields["id"]]
    assert policy.shelf.weekday_factors.tolist() == [*map(float, own.weekday_factors.split(","))]
    assert policy.shelf.ladder[-1] == own.current_price / 2 < own.min_price
    with pytest.warns(UserWarning, match="nothing is ordered for 5 items"):
        found = sellby.order(pd.DataFrame([fields | {"stock": 0}]), fit=fit.reset_index(drop=True))
    assert found.profit_rate[0] == policy.profit_rate

    lots = pd.DataFrame([fields | {"unit_cost": 3}, {"id": fields["id"]}])
    lots = lots.assign(stock=1, days_left=[1, 2])
    found = sellby.order(lots, fit=fit.loc[[fields["id"]]].reset_index(drop=True))
    cheaper = sellby.daily_policy(fields, fit=fit.reset_index(drop=True), unit_cost=3)
    assert found.profit_rate[0] == cheaper.profit_rate


@pytest.mark.slow
def test_the_command_in_workers_and_fed_its_own_output(sellby_command):
    lots = table("item,stock,days_left|=1+1,5,1|007,0,|=1+1,1,2|bad,1,9").assign(**BRIE)
    lots.to_csv("in.csv", index=False, sep=";", decimal=",")
    code, out, err = sellby_command(f"order in.csv --date {THURSDAY} -j 2 -o out.xlsx")
    assert (code, "mark down 1 lot" in out, "in.csv, row 5" in err) == (1, True, True)
    again = json.loads(sellby_command(f"order out.xlsx --date {THURSDAY} -j 1 --json").out)
    first = pd.read_excel("out.xlsx", dtype={"item": str}, engine="calamine")
    assert first.item.tolist() == [row["item_label"] for row in again] == lots.item.tolist()
    assert first.order_cases.fillna(-1).tolist() == [
        -1 if row["order_cases"] is None else row["order_cases"] for row in again
    ]


def test_the_command_for_one_product(sellby_command):
    Path("brie.json").write_text(json.dumps(BRIE))
    found = json.loads(sellby_command("order brie.json --discounts 30% --stock 5,1 --json").out)
    policy = sellby.daily_policy(BRIE, [0.3])
    assert found == policy.to_dict() | {"today": policy.decide([5, 1]).to_dict()}
    code, _, err = sellby_command("order brie.json --set backlog_cost=1")
    assert (code, err) == (2, "error: brie.json: daily orders cannot honour backlog_cost\n")


def test_a_plan_says_that_it_ignores_the_daily_fields(berries):
    scenario = berries.replace(lead_time=2, delivery_days=["friday", "Mon"])
    assert scenario.delivery_days == "Mon, Fri"
    [warning] = sellby.solve(scenario, solver="fast").warnings
    assert "no account of lead_time or delivery_days" in warning
    with pytest.raises(sellby.SellbyError, match="cannot honour lead_time"):
        sellby.solve_batch(pd.DataFrame([berries.numbers()]), lead_time=2)


def test_an_analysts_own_names_stay_theirs(berries):
    own = {"lead_time": 0.5, "customers": 500}
    limit = "Q <= lead_time * customers"
    scenario = berries.replace(parameters=own, constraints=limit).replace(customers=400)
    assert sellby.solve(scenario).order_quantity == pytest.approx(200)
    rows = pd.DataFrame([berries.numbers() | own | {"delivery_days": "2 or 3"}])
    assert sellby.solve_batch(rows, jobs=1, constraints=limit).order_quantity[0] == pytest.approx(
        250
    )
    lot = {"stock": 9, "age": 0, "max_age": 2, "list_price": 4, "arrives": "by van"}
    found = sellby.clear(pd.DataFrame([own | lot]), demand="customers * lead_time / price^3")
    assert found.expected_value[0] == pytest.approx(
        sellby.clear(lot | {"arrives": None}, demand="250 / price^3").expected_value
    )


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("Artikel,stock,days_left|a,1,1|a,2,2", "no column names the item"),
        ("item,stock,days_left,delivery_day|a,1,1,Mon", "did you mean delivery_days?"),
        ("item,stock,days_left,pack,po|a,1,1,6,12", "not used: 'pack', 'po'"),
        ("item,town,stock,days_left|a,Leeds,1,1|a,York,0,", "'town' are taken as one shelf"),
    ],
)
def test_no_column_is_passed_over_in_silence(lines, warning):
    assert warning in ordered(lines)[1]


def test_a_row_needs_its_item_and_a_delivery_a_sound_date():
    found, _ = ordered(
        "item,stock,expires,arrives|,1,2026-05-28,|a,2,2026-05-28,2026-05-29|"
        "b,2,2026-05-29,2026-05-29|c,2,2026-04-01,2026-05-29",
        lead_time=2,
    )
    assert found.status.tolist() == ["invalid", "invalid", "solved", "invalid"]
    causes = ["missing item", "before it arrives", "though its date gives 1", "past its date"]
    assert all(cause in message for cause, message in zip(causes, found.message, strict=True))


def test_an_items_fields_may_stand_in_one_row_and_results_are_replaced():
    lots = pd.DataFrame([BRIE, {}]).assign(item="a", stock=[5, 1], days_left=[1, 2])
    lots["lead_time (weeks)"] = 2 / 7
    lots["weekday_factors"] = "0,5 0,5 0,5 0,5 0,5 0,5 0,5"
    found = sellby.order(lots, [0.3], date=THURSDAY)
    same = sellby.daily_policy(BRIE, [0.3], lead_time=2, base_demand=1)
    assert found.profit_rate[0] == pytest.approx(same.profit_rate)
    pd.testing.assert_frame_equal(sellby.order(found, [0.3], date=THURSDAY), found)
