"""The extensions in models/ and portfolios of any product, each against brute force."""

import itertools
import json
import runpy

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from balance import integrated, maximum, simple

import sellby

pytestmark = pytest.mark.slow


def box(s):
    top = min(s.demand_intercept / s.price_slope, s.max_price or np.inf)
    return [(s.unit_cost, top), (0, 1), (s.min_cycle or 0.2, s.max_cycle)]


def test_preservation(berries, root):
    s = berries.replace(spoilage_rate=0.08, disposal_cost=0.2)
    result = sellby.solve(s, extend=root / "models/preservation.py")
    best = maximum(
        lambda x: simple(s, x[0], x[1] * x[2], x[2], 0.08 * 0.5 ** (x[3] / 3))[0] - x[3],
        [*box(s), (0, 30)],
    )
    assert result.profit_rate == pytest.approx(best, rel=1e-7)
    assert result.spoilage_scale == pytest.approx(0.5 ** (result.variables["preservation"] / 3))
    assert result.spoilage_scale < 0.5


def test_a_supplier_and_a_retailer_at_least_cost(root):
    supplier = runpy.run_path(root / "models/supplier.py")
    s = sellby.Scenario(demand=1000, c=0, h=5, A=25, objective="min cost_rate")

    def cost(lots, lot):
        return 1000 * (25 + 400 / lots) / lot + lot / 2 * (5 + 4 * (lots * 0.6875 - 0.375))

    together, apart = sellby.solve(s, extend=supplier["extend"]), supplier["apart"](s)
    assert (together.variables["lots"], together.objective) == (
        5,
        pytest.approx(1903.2866, abs=5e-5),
    )
    assert apart.objective == pytest.approx(min(cost(lots, 100) for lots in range(1, 20)))


def test_a_supplier_and_a_retailer_at_most_profit(berries, root):
    data = {
        "production_rate": 400,
        "setup_cost": 120,
        "supplier_holding": 0.02,
        "supplier_margin": 0.7,
    }

    def total(x, lots):
        profit, lot = simple(berries, x[0], x[1] * x[2], x[2])
        busy = lot / x[2] / 400
        stock = lot / 2 * (lots * (1 - busy) - 1 + 2 * busy)
        return profit + 0.7 * lot / x[2] - 120 / lots / x[2] - 0.02 * stock

    best = max(maximum(lambda x, n=n: total(x, n), box(berries)) for n in range(1, 9))
    result = sellby.solve(berries, parameters=data, extend=root / "models/supplier.py")
    assert result.profit_rate == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("cross", [(0.3, 0.5), (-0.4, -0.2)])
def test_substitutes_and_complements(root, cross):
    table = pd.read_csv(root / "data/pair.csv").assign(cross_elasticity=cross)
    pair = [
        sellby.Scenario(**row)
        for row in table.drop(columns=["source", "usual_price", "cross_elasticity"]).to_dict(
            "records"
        )
    ]

    def total(x):
        policies = [(x[0], x[1]), (x[2], x[3])]
        means = [
            p * (1 - s.discount * (1 - share)) for s, (p, share) in zip(pair, policies, strict=True)
        ]
        scales = [
            np.asarray((means[1 - k] / table.usual_price[1 - k]) ** cross[k])[..., None]
            for k in (0, 1)
        ]
        return sum(
            simple(s, p, share * x[4], x[4], scale=scale)[0]
            for s, (p, share), scale in zip(pair, policies, scales, strict=True)
        )

    plan = sellby.portfolio(table, extend=root / "models/substitutes.py")
    assert plan.profit_rate == pytest.approx(
        maximum(total, [*box(pair[0])[:2], *box(pair[1])]), rel=1e-7
    )
    assert plan.products.cycle_length[0] == pytest.approx(plan.products.cycle_length[1])
    assert (plan.upper_bound, plan.bound_proved) == (None, None)


def test_joint_replenishment(sellby_command, root):
    """Silver's heuristic, in the tests of stockpyl (Larry Snyder), reaches 218.68632."""
    table = pd.read_csv(root / "data/warehouse.csv")
    every = np.array([*itertools.product(range(1, 7), repeat=5)])
    costs = np.sqrt(
        2 * (10 + (table.order_cost.to_numpy() / every).sum(axis=1)) * 0.2 * (every @ table.rate)
    )
    flags = "--objective", "min cost_rate", "--extend", root / "models/joint_replenishment.py"
    code, out, _ = sellby_command(
        "portfolio --demand rate --json", root / "data/warehouse.csv", *flags
    )
    plan = json.loads(out)
    assert (code, plan["objective"]) == (0, pytest.approx(costs.min(), rel=1e-9))
    assert plan["objective"] == pytest.approx(218.25159, abs=5e-6)
    assert [plan["variables"][f"every[{name}]"] for name in table.id] == [1, 1, 2, 3, 3]


def best_by_cases(s):
    """For each number of cases, the most that the product earns. The price follows from Q."""
    (lowest, top), _, lengths = box(s)
    values = [0.0]
    for quantity in s.case_size * np.arange(1, 9):

        def price(x, quantity=quantity):
            free, dear = (simple(s, p, x[0] * x[1], x[1])[1] for p in (0.0, top))
            return top * (free - quantity) / (free - dear)

        def profit(x):
            allowed = np.clip(price(x), lowest, top)
            return simple(s, allowed, x[0] * x[1], x[1])[0] - 1e4 * np.abs(price(x) - allowed)

        limits = [lambda x: price(x) - lowest, lambda x: top - price(x)]
        values.append(
            max(maximum(profit, [(0, 1), lengths], limits), 0)
            if profit(np.stack(np.meshgrid(np.linspace(0, 1, 30), np.linspace(*lengths, 30)))).max()
            > 0
            else 0
        )
    return values


@pytest.mark.parametrize("seed", range(2))
def test_three_products_with_cases_and_spoilage(root, seed):
    random = np.random.default_rng(seed)
    three = (
        pd.read_csv(root / "data/groceries.csv", dtype={"id": str})
        .iloc[[0, 3, 4, 6, 7, 9]]
        .sample(3, random_state=random)
    )
    three = three.assign(spoilage_rate=random.uniform(0.005, 0.04, 3))
    wanted = sellby.solve_batch(three, jobs=1).order_quantity
    three = three.assign(case_size=(wanted / random.uniform(2, 5, 3)).round())
    room = float(wanted @ three.volume * random.uniform(0.3, 0.8))
    plan = sellby.portfolio(three, {"volume": room})

    scenarios = [
        sellby.Scenario(**row.drop(["product", "source", "volume"]).dropna())
        for _, row in three.iterrows()
    ]
    values, counts = (
        [best_by_cases(s) for s in scenarios],
        np.array([*itertools.product(range(9), repeat=3)]),
    )
    fits = counts @ (three.case_size * three.volume).to_numpy() <= room
    best = max(sum(v[n] for v, n in zip(values, each, strict=True)) for each in counts[fits])
    assert plan.profit_rate == pytest.approx(best, rel=1e-6)
    assert (plan.used["volume"] <= room, plan.upper_bound >= best, plan.bound_proved) == (
        True,
        True,
        False,
    )
    for s, (_, row) in zip(scenarios, plan.products.iterrows(), strict=True):
        if row.included:
            schedule = [(0, row.price), (row.markdown_time, row.price * (1 - s.discount))]
            figures = integrated(s, schedule, row.cycle_length)
            assert (figures["profit_rate"], figures["units_spoiled"]) == pytest.approx(
                (row.profit_rate, row.units_spoiled)
            )
            assert row.order_quantity % s.case_size == 0


def test_products_that_spoil_share_room_as_brute_force_would(berries):
    pair = [
        berries.replace(spoilage_rate=0.02),
        berries.replace(spoilage_rate=0.04, a=190, max_cycle=4),
    ]
    plan = sellby.portfolio(pd.DataFrame([s.numbers() for s in pair]), {"Q": 380})

    def both(x):
        return np.sum(
            [
                simple(s, x[k], x[k + 1] * x[k + 2], x[k + 2])
                for s, k in zip(pair, (0, 3), strict=True)
            ],
            axis=0,
        )

    best = maximum(
        lambda x: both(x)[0], [*box(pair[0]), *box(pair[1])], [lambda x: 1 - both(x)[1] / 380]
    )
    assert plan.profit_rate == pytest.approx(best, rel=1e-6)
    assert plan.used["Q"] <= 380
    assert plan.shadow_prices["Q"] > 0


def test_an_extension_for_one_product_applies_to_each(berries, root):
    table = pd.DataFrame([berries.numbers()] * 2).assign(shelf_life=[4, 4.5], minimum_order=0)
    extend = root / "models/shelf_life.py"
    plan, alone = (
        sellby.portfolio(table, {"Q": 1e4}, extend=extend),
        sellby.solve_batch(table, extend=extend, jobs=1),
    )
    assert plan.products.profit_rate.tolist() == pytest.approx(alone.profit_rate.tolist())
    assert plan.products.cycle_length.tolist() == [4, 4.5]


def test_a_capacity_that_whole_cases_fill_exactly_is_filled(berries):
    plan = sellby.portfolio(
        pd.DataFrame([berries.numbers()] * 2).assign(case_size=120), {"Q": 480 - 120}
    )
    assert sorted(plan.products.order_quantity) == [120, 240]
    assert plan.bound_proved


@pytest.mark.parametrize("steps", [(1, 1), (None, 1)])
def test_tied_products_keep_to_their_steps(berries, steps):
    def common_cycle(model):
        first, second = model.product.values()
        model.common = pyo.Constraint(expr=first.cycle_length == second.cycle_length)

    pair = [berries.replace(markdowns=0, A=cost) for cost in (60, 70)]
    table = pd.DataFrame([s.numbers() for s in pair]).assign(time_step=steps)
    plan = sellby.portfolio(table, extend=common_cycle, markdowns=0)
    totals = {
        days: sum(sellby.solve(s, min_cycle=days, max_cycle=days).profit_rate or 0 for s in pair)
        for days in (2, 3, 4, 5)
    }
    best = max(totals, key=totals.get)
    assert plan.products.cycle_length.tolist() == pytest.approx([best, best])
    assert plan.profit_rate == pytest.approx(totals[best], rel=1e-7)
