import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from oracles import figures, within_limits

import sellby

pytestmark = pytest.mark.slow


@pytest.fixture
def groceries(root):
    return pd.read_csv(root / "data/groceries.csv", dtype={"id": str})


def test_with_slack_capacity_it_equals_the_batch(groceries):
    plan = sellby.portfolio(groceries, {"volume": 1e6})
    alone = sellby.solve_batch(groceries, jobs=1)
    for name in ("profit_rate", "order_quantity"):
        assert plan.products[name].tolist() == pytest.approx(alone[name].fillna(0).tolist())
    assert plan.shadow_prices == {"volume": 0}
    assert plan.gap <= 1e-6


def scenario_of(row):
    return sellby.Scenario(**row.drop(["product", "source", "volume"]).dropna())


def best_by_room(row, rooms):
    """On a grid of policies, the most that one product earns in each amount of room."""
    s = scenario_of(row)
    top = min(s.demand_intercept / s.price_slope, s.max_price or np.inf)
    length = np.geomspace(s.min_cycle, s.max_cycle, 60)
    time = np.linspace(0, 1, 41)[:, None] * length
    free, dear = (figures(s, price, time, length)[1] for price in (0, top))
    filling = top * (free - rooms[:, None, None] / row.volume) / (free - dear)  # Q is linear in p.
    profit, quantity = figures(s, filling, time, length)
    best = np.where(within_limits(s, filling, length, quantity), profit, 0).max(axis=(1, 2))
    return np.maximum.accumulate(np.maximum(best, 0))


@pytest.mark.parametrize("seed", range(8))
def test_three_products_equal_brute_force(groceries, seed):
    random = np.random.default_rng(seed)
    three = groceries.sample(3, random_state=random)
    wanted = sellby.solve_batch(three, solver="fast").order_quantity.fillna(0) @ three.volume
    room = wanted * random.uniform(0.05, 0.8)
    plan = sellby.portfolio(three, {"volume": room})

    steps = np.arange(1501)
    a, b, c = (best_by_room(row, room * steps / 1500) for _, row in three.iterrows())
    left = 1500 - steps[:, None] - steps
    brute_force = np.where(left >= 0, a[:, None] + b + c[np.maximum(left, 0)], 0).max()
    assert brute_force * (1 - 1e-7) <= plan.profit_rate <= plan.upper_bound

    earned = 0  # The plan may beat the grid, so the same formulas must confirm it.
    for at, row in plan.products[plan.products.included].iterrows():
        s = scenario_of(three.loc[at])
        profit, quantity = figures(s, row.price, row.markdown_time, row.cycle_length)
        assert within_limits(s, row.price, row.cycle_length, quantity)
        assert quantity == pytest.approx(row.order_quantity)
        earned += profit
    assert earned == pytest.approx(plan.profit_rate)
    assert plan.products.order_quantity @ three.volume <= room


@pytest.mark.parametrize("share", [0.02, 0.3, 0.8])
def test_every_capacity_is_respected_and_every_row_earns_what_it_says(share):
    table = sellby.generate(30, seed=5).assign(volume=np.linspace(0.5, 3, 30))
    wanted = sellby.solve_batch(table, solver="fast").order_quantity.fillna(0)
    capacity = {name: share * (wanted @ table[name]) for name in ("volume", "unit_cost")}
    plan = sellby.portfolio(table, capacity)
    for name, limit in capacity.items():
        assert plan.products.order_quantity @ table[name] <= limit
    assert plan.profit_rate == pytest.approx(plan.products.profit_rate.sum())
    for at, row in plan.products[plan.products.included].iterrows():
        scenario = table.loc[at].drop("volume").dropna().to_dict()
        policy = sellby.evaluate(scenario, row.price, row.markdown_time, row.cycle_length)
        assert (policy.profit_rate, policy.order_quantity) == pytest.approx(
            (row.profit_rate, row.order_quantity)
        )


def test_the_shadow_price_is_the_gain_from_more_room(groceries):
    less, plan, more = (sellby.portfolio(groceries, {"volume": room}) for room in (599, 600, 601))
    slope = (more.profit_rate - less.profit_rate) / 2
    assert plan.shadow_prices["volume"] == pytest.approx(slope, rel=1e-3)


def test_the_joint_model_is_open_to_extension(groceries):
    def extend(model):
        milk, yoghurt = model.product["0101"], model.product["0102"]
        model.same_van = pyo.Constraint(expr=milk.cycle_length == yoghurt.cycle_length)

    free, tied = (sellby.portfolio(groceries, {"volume": 800}, extend=e) for e in (None, extend))
    assert tied.products.cycle_length[0] == pytest.approx(tied.products.cycle_length[1])
    assert tied.profit_rate < free.profit_rate <= tied.upper_bound


def test_the_command_writes_a_row_for_each_product(sellby_command, root):
    line = "portfolio --capacity volume=150 --capacity unit_cost=200 --json -o plan.csv"
    code, out, _ = sellby_command(line, root / "data/groceries.csv")
    totals, rows = json.loads(out), pd.read_csv("plan.csv")
    assert code == 0
    assert totals["profit_rate"] == pytest.approx(rows.profit_rate.sum())
    assert totals["gap"] == pytest.approx(totals["upper_bound"] / totals["profit_rate"] - 1)
    assert set(totals["shadow_prices"]) == {"volume", "unit_cost"}
    assert len(rows) == 12
    assert (rows.order_quantity[~rows.included] == 0).sum() >= 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [("volme=5", "volume"), ("volume=-1", "from 0 up"), ("volume=5 --demand fresh", "freshness")],
)
def test_a_wrong_call_is_explained(sellby_command, root, flags, message):
    code, _, err = sellby_command(f"portfolio --capacity {flags}", root / "data/groceries.csv")
    assert code == 2
    assert message in err
