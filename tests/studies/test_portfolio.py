import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from oracles import figures, within_limits

import sellby
from sellby.solvers.joint import JointSolution
from sellby.studies.portfolio import planning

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


@pytest.fixture
def pair(groceries):
    return groceries[1:3].reset_index(drop=True)


def small_orders(model):
    model.small_order = pyo.Constraint(expr=model.order_quantity <= 40)


def common_cycle(model):
    first, second = model.product.values()
    model.common_cycle = pyo.Constraint(expr=first.cycle_length == second.cycle_length)


@pytest.mark.parametrize("keyword", ["extend_each", "extend"])
def test_an_extension_for_one_product_is_run_on_each(pair, keyword):
    plan = sellby.portfolio(pair, markdowns=0, **{keyword: small_orders})
    alone = sellby.solve_batch(pair, markdowns=0, extend=small_orders, jobs=1)
    assert plan.products.order_quantity.tolist() == pytest.approx([40, 40])
    assert plan.products.profit_rate.tolist() == pytest.approx(alone.profit_rate.tolist())


def test_an_extension_for_one_product_is_recognised_whatever_its_error_says(pair):
    def reworded(model):
        try:
            small_orders(model)
        except AttributeError as error:
            error.args = ("no such part",)
            raise

    plan = sellby.portfolio(pair, extend=reworded, markdowns=0)
    assert plan.products.order_quantity.tolist() == pytest.approx([40, 40])


def test_both_kinds_of_extension_hold_together(pair):
    def by_hand(model):
        for block in model.product.values():
            small_orders(block)
        common_cycle(model)

    plan = sellby.portfolio(pair, extend=common_cycle, extend_each=small_orders, markdowns=0)
    expected = sellby.portfolio(pair, extend=by_hand, markdowns=0)
    assert plan.profit_rate == pytest.approx(expected.profit_rate)
    assert plan.profit_rate <= plan.upper_bound
    assert plan.products.cycle_length[0] == pytest.approx(plan.products.cycle_length[1])
    assert plan.products.order_quantity.max() == pytest.approx(40)


def test_beside_extend_each_extend_is_for_the_whole_model(pair):
    with pytest.raises(sellby.SellbyError, match="order_quantity"):
        sellby.portfolio(pair, extend=small_orders, extend_each=small_orders, markdowns=0)


def test_the_command_takes_both_kinds_of_extension(sellby_command, groceries):
    """Each extension may read a column of its own."""
    groceries[:2].assign(shelf=[150, 80], days=2.5).to_csv("pair.csv", index=False)
    Path("each.py").write_text(
        "def extend(model):\n    model.cycle_length.setub(model.parameter['days'].value)\n"
    )
    Path("whole.py").write_text(
        "import pyomo.environ as pyo\n"
        "def extend(model):\n"
        "    blocks = list(model.product.values())\n"
        "    room = sum(block.parameter['shelf'] for block in blocks)\n"
        "    model.shelf = pyo.Constraint(expr=sum(b.order_quantity for b in blocks) <= room)\n"
    )
    line = "portfolio pair.csv --markdowns 0 --extend-each each.py --extend whole.py --json"
    code, out, _ = sellby_command(line)
    rows = pd.DataFrame(json.loads(out)["products"])
    assert code == 0
    assert rows.order_quantity.sum() == pytest.approx(230)
    assert rows.cycle_length.max() == pytest.approx(2.5)


def test_a_tie_may_bound_a_product_that_has_no_optimum_alone(groceries):
    table = groceries[:2].assign(order_cost=[0, 20], min_cycle=[None, 1])
    plan = sellby.portfolio(table, extend=common_cycle, markdowns=0)
    assert plan.products.included.all()
    assert plan.warnings == ("no bound: a product has no finite optimum of its own",)


@pytest.mark.parametrize("count", [2, 8])
def test_ties_that_cannot_hold_are_infeasible_by_either_method(groceries, count):
    def impossible(model):
        total = sum(block.cycle_length for block in model.product.values())
        model.impossible = pyo.Constraint(expr=total <= -1)

    earning = groceries[sellby.solve_batch(groceries, solver="fast").status == "solved"]
    assert sellby.portfolio(earning[:count], extend=impossible).status == "infeasible"


def test_a_failure_is_not_judged_by_the_words_in_its_reason(groceries, monkeypatch):
    failed = JointSolution.failed_audit(["it breaks invalid_orders"])
    monkeypatch.setattr(planning, "solve_jointly", lambda problem, starts: failed)
    assert sellby.portfolio(groceries[:2], extend=common_cycle).status == "failed"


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
