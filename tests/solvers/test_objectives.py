"""Objectives other than profit. The EOQ figures are from the tests of stockpyl (Larry Snyder)."""

import json
import math

import pandas as pd
import pyomo.environ as pyo
import pytest

import sellby

STEADY = {"demand": 1300, "c": 0, "h": 0.225, "A": 8}
EOQ = math.sqrt(2 * 8 * 1300 / 0.225)


def test_the_least_cost_needs_no_price():
    result = sellby.solve(STEADY, objective="min cost_rate")
    assert (result.status, result.price, result.profit_rate) == ("solved", None, None)
    assert result.order_quantity == pytest.approx(EOQ)
    assert result.objective == result.cost_rate == pytest.approx(0.225 * EOQ)


def test_a_models_own_objective():
    model = sellby.build_model(STEADY)
    model.cost = pyo.Objective(expr=(model.holding + model.order_cost) / model.cycle_length)
    with pytest.raises(sellby.ScenarioError, match="objective and cost; deactivate"):
        sellby.solve(model)
    model.objective.deactivate()
    assert sellby.solve(model).objective == pytest.approx(model.cost()) == 0.225 * EOQ


def test_all_units_discounts_with_holding_as_a_share_of_the_cost_paid():
    tiers, goal = {400: 0.72, 800: 0.68}, "min cost_rate + 0.3 * purchasing / 2"
    result = sellby.solve(STEADY, c=0.75, h=0, quantity_discounts=tiers, objective=goal)
    assert (result.order_quantity, result.objective) == pytest.approx((800, 978.60))


@pytest.mark.parametrize("objective", [None, "max revenue / T"])
def test_a_goal_that_needs_a_price_asks_for_its_limit(objective):
    with pytest.raises(sellby.ScenarioError, match="set max_price"):
        sellby.solve(STEADY, objective=objective)


def test_a_loss_is_an_answer_under_another_objective(berries):
    assert sellby.solve(berries, A=1e5).status == "unprofitable"
    result = sellby.solve(berries, A=1e5, objective="min cost_rate")
    assert (result.status, result.cycle_length, result.upper_bound) == ("solved", 5, None)
    assert result.profit_rate < 0


def test_an_objective_without_end_names_the_limit():
    result = sellby.solve("example1", objective="max T")
    assert (result.status, "set max_cycle" in result.message) == ("invalid", True)


def test_the_usual_objective_keeps_its_proof():
    assert sellby.solve("example1", objective="max profit_rate").gap <= 1e-6


@pytest.mark.parametrize(
    ("objective", "complaint"),
    [("cost_rate", "start with max or min"), ("min 3", "no decision"), ("max Q > 1", "a number")],
)
def test_a_bad_objective_is_refused(objective, complaint):
    with pytest.raises(sellby.ScenarioError, match=complaint):
        sellby.solve("example1", objective=objective)


@pytest.mark.slow
def test_the_flag_goes_wherever_a_constraint_does(sellby_command):
    table = pd.DataFrame({"unit_cost": [0, 1], "holding_cost": 0.225, "order_cost": 8})
    table.to_csv("in.csv", index=False)
    table.head(1).assign(demand="1300").to_json("one.json", orient="records")
    goal = "--objective", "min cost_rate"
    assert sellby_command("batch in.csv -o out.csv --demand 1300", *goal).code == 0
    assert pd.read_csv("out.csv").objective.tolist() == pytest.approx(
        [0.225 * EOQ, 0.225 * EOQ + 1300]
    )
    assert (
        sellby_command(
            "compare in.csv -o c.csv --demand 1300 --solver ipopt --solver slsqp", *goal
        ).code
        == 0
    )
    assert pd.read_csv("c.csv").shortfall.max() < 1e-9
    assert "at a cost of 68.41" in sellby_command("solve one.json", *goal).out
    study = json.loads(sellby_command("sensitivity one.json --vary A=32 --json", *goal).out)
    assert study["table"][0]["order_quantity"] == pytest.approx(2 * EOQ)
    assert study["elasticities"][0]["objective"] == pytest.approx(0.5, abs=1e-4)
    for line in ("export one.json -o one.nl", "report out.csv -o table.html"):
        assert sellby_command(line, *goal * ("export" in line)).code == 0


def test_a_loss_that_fades_with_longer_cycles_has_no_optimum_though_the_order_rounds_below_0():
    """At the price where demand ends, a - b·p is -2e-13."""
    scenario = sellby.Scenario(
        demand_intercept=1843.19,
        price_slope=1560.29,
        decay_rate=0.134693,
        ramp_exponent=2,
        unit_cost=0.66949,
        holding_cost=0.0733259,
        order_cost=372.655,
        discount=0.15,
        min_cycle=6.85309,
    )
    result = sellby.solve(scenario, objective="max profit_rate - 0.05*revenue/T")
    assert result.message == "no finite optimum: ever longer cycles do better; set max_cycle"
