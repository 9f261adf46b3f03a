"""Constraints, extensions and edited models."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from oracles import brute_force, drawn

import sellby

EXAMPLE = sellby.example("example1").replace(min_cycle=1)


def test_a_shelf_constraint_however_it_is_added(root):
    def shelf(model):
        model.shelf = pyo.Constraint(expr=model.order_quantity <= 500)

    shelf(model := sellby.build_model(EXAMPLE))
    for result in (
        sellby.solve(model),
        sellby.solve(EXAMPLE, extend=shelf),
        sellby.solve(EXAMPLE, constraints=["shelf: order_quantity <= 500"]),
        sellby.solve(sellby.read_scenario(root / "data/shelf.toml")),
    ):
        assert result.profit_rate == pytest.approx(54495.060, abs=5e-4)
        assert result.binding == ("shelf",)
        assert result.shadow_prices == {"min_cycle": 0, "shelf": pytest.approx(27.67, abs=5e-3)}
        assert result.gap <= 1e-6
    assert model.price.value == pytest.approx(874.161, abs=5e-4)


@pytest.mark.parametrize(
    ("form", "limit", "looser"),
    [
        ("Q <= {}", 500, 1),
        ("{} >= T", 3, 1),
        ("p >= {}", 900, -1),
        ("t1 >= {}", 1.5, -1),
        ("revenue / Q >= {}", 680, -1),
        ("p * T**2 <= {}", 9000, 1),
    ],
)
def test_shadow_prices_equal_finite_differences(form, limit, looser):
    def solved(value):
        return sellby.solve(EXAMPLE, constraints=["rule: " + form.format(value)], certify=False)

    step = 1e-4 * limit
    gain = solved(limit + looser * step).profit_rate - solved(limit - looser * step).profit_rate
    assert gain > 0
    assert solved(limit).shadow_prices["rule"] == pytest.approx(gain / (2 * step), rel=1e-4)


@pytest.mark.parametrize("solver", ["ipopt", "fast"])
@pytest.mark.parametrize(
    ("name", "limit", "looser"),
    [
        ("min_cycle", 5, -1),
        ("max_cycle", 3, 1),
        ("min_price", 900, -1),
        ("max_price", 800, 1),
        ("max_quantity", 500, 1),
    ],
)
def test_shadow_prices_of_limits_equal_finite_differences(solver, name, limit, looser):
    less, at, more = (
        sellby.solve(EXAMPLE, solver=solver, certify=False, **{name: limit * (1 + looser * step)})
        for step in (-1e-4, 0, 1e-4)
    )
    slope = (more.profit_rate - less.profit_rate) / (2e-4 * limit)
    assert at.shadow_prices[name] == pytest.approx(slope, rel=1e-4)


def random_constraint(s, random):
    """Text that cuts off the free optimum, and the same test for brute force."""
    free = sellby.solve(s, solver="fast", certify=False)
    p, t1, length, quantity = free.price, free.markdown_time, free.cycle_length, free.order_quantity
    x, y = random.uniform(0.4, 0.9), random.uniform(1.2, 4)
    forms = [
        (f"Q * p <= {x * quantity * p}", lambda P, t, T, Q: x * quantity * p >= Q * P),
        (f"Q >= {y * quantity}", lambda P, t, T, Q: y * quantity <= Q),
        (f"T - t1 >= {y * length / 2}", lambda P, t, T, Q: T - t >= y * length / 2),
        (f"t1 <= {x} * T - {t1 / 9}", lambda P, t, T, Q: t <= x * T - t1 / 9),
        (f"p * T**2 >= {y * p * length**2}", lambda P, t, T, Q: y * p * length**2 <= P * T**2),
        (f"(T/{length} - 1)**2 >= {x}", lambda P, t, T, Q: (T / length - 1) ** 2 >= x),
    ]
    return forms[random.integers(len(forms))]


@pytest.mark.parametrize("seed", range(24))
def test_random_constraints_against_brute_force(seed):
    [s] = drawn(1, seed=100 + seed, limits=False)
    s = s.replace(order_cost=s.order_cost / 5)
    text, allowed = random_constraint(s, np.random.default_rng(seed))
    result = sellby.solve(s, constraints=[text], certify=False)
    assert (result.profit_rate or 0) >= brute_force(s, allowed) * (1 - 1e-8)
    if result.policy:  # It may rest on the constraint, so a point within rounding must meet it.
        point = [result.price, result.markdown_time, result.cycle_length, result.order_quantity]
        nearby = point * (1 + 1e-7 * np.array([*product([-1, 1], repeat=4)]))
        assert allowed(*nearby.T).any()


@pytest.mark.parametrize(
    ("constraints", "conflict", "proved"),
    [
        (["spare: p <= 990", "short: T <= 0.5"], {"min_cycle", "short"}, True),
        (["long: T >= 2", "few: Q <= 10", "cheap: p <= 700"], {"min_cycle", "few", "cheap"}, True),
        (["spare: T <= 9", "greedy: TP >= 60000"], {"min_cycle", "greedy"}, False),
    ],
)
def test_an_infeasible_model_names_a_smallest_conflict(constraints, conflict, proved):
    result = sellby.solve(EXAMPLE, constraints=constraints)
    assert result.status == "infeasible"
    assert len(result.conflict) == len(conflict)
    assert conflict - {"min_cycle"} <= set(result.conflict)
    assert result.conflict_proved is proved
    assert ("not proved" in result.message) is not proved


@pytest.mark.parametrize("solver", ["fast", "heuristic"])
@pytest.mark.parametrize(
    "addition",
    [
        {"constraints": ["Q <= 500"]},
        {"extend": lambda model: None},
        {"demand": "freshness"},
        {"time_step": 1},
        {"markdowns": 2, "min_discount": 0.1},
    ],
)
def test_a_solver_that_cannot_honour_an_addition_says_so(solver, addition):
    with pytest.raises(sellby.SellbyError, match="cannot honour"):
        sellby.solve(EXAMPLE, solver=solver, **addition)


def test_what_the_bridge_cannot_translate_is_refused_by_name():
    model = sellby.build_model(EXAMPLE)
    model.sizes = pyo.Set(initialize=[1, 2, 5])
    model.pallets = pyo.Var(within=model.sizes)
    model.whole = pyo.Constraint(expr=model.order_quantity == 100 * model.pallets)
    with pytest.raises(sellby.ScenarioError, match="pallets"):
        sellby.solve(model)
    model = sellby.build_model(EXAMPLE)
    model.black_box = pyo.ExternalFunction(math.ceil)
    model.rounded = pyo.Constraint(expr=model.black_box(model.cycle_length) <= 3)
    with pytest.raises(sellby.ScenarioError, match="black_box"):
        sellby.solve(model)


def test_edits_to_a_model_are_honoured():
    model = sellby.build_model(EXAMPLE)
    model.min_cycle.deactivate()
    assert sellby.solve(model).profit_rate == pytest.approx(73517.477, abs=5e-4)
    model.order_cost.value = 4000
    expected = sellby.solve("example1", order_cost=4000).profit_rate
    assert sellby.solve(model).profit_rate == pytest.approx(expected, rel=1e-9)
    model.price.fix(800)
    expected = sellby.solve("example1", order_cost=4000, max_price=800).profit_rate
    assert sellby.solve(model).profit_rate == pytest.approx(expected, rel=1e-9)


def test_shelf_life_and_margin_floor_hold(root):
    result = sellby.solve(EXAMPLE, extend=root / "models/shelf_life.py")
    assert (result.cycle_length, result.order_quantity) == pytest.approx((3, 550))
    assert set(result.binding) == {"shelf_life", "minimum_order"}
    result = sellby.solve(EXAMPLE, extend=root / "models/margin_floor.py")
    assert 1 - result.purchasing / result.revenue == pytest.approx(0.7)
    assert result.profit_rate < result.upper_bound < 58105.75


@pytest.mark.boxes
def test_advertising_reports_the_extended_figures(root):
    result = sellby.solve(EXAMPLE, extend=root / "models/advertising.py", proof_boxes=2000)
    spend = result.variables["advertising"]
    lift = 1 + 0.4 * spend / (spend + 2000)
    same_shop = sellby.solve(EXAMPLE, a=500 * lift, b=0.5 * lift)
    assert result.profit_rate == pytest.approx(same_shop.profit_rate - spend, rel=1e-9)
    assert result.order_quantity == pytest.approx(same_shop.order_quantity, rel=1e-6)
    assert result.upper_bound > result.profit_rate
    assert result.proof.endswith("it stopped after 2,000 boxes")


def test_delayed_payment_is_a_lower_unit_cost(root):
    result = sellby.solve(EXAMPLE, extend=root / "models/delayed_payment.py")
    assert result.variables["payment_delay"] == pytest.approx(2)
    cheaper = sellby.solve(EXAMPLE, unit_cost=200 * (1 - 0.08))
    assert result.profit_rate == pytest.approx(cheaper.profit_rate, rel=1e-9)


def test_an_extension_reads_each_rows_columns_on_workers(root):
    table = pd.DataFrame({"shelf_life": [3.0, 3.5]}).assign(**EXAMPLE.numbers())
    results = sellby.solve_batch(table, extend=root / "models/shelf_life.py", jobs=2)
    assert results.cycle_length.tolist() == pytest.approx([3.0, 3.5])


def test_a_broken_extension_is_located(tmp_path):
    (tmp_path / "broken.py").write_text("def extend(model):\n    model.prise\n")
    with pytest.raises(sellby.ScenarioError, match=r"broken\.py, line 2: AttributeError"):
        sellby.solve(EXAMPLE, extend=tmp_path / "broken.py")


def test_maingo_bounds_what_the_certificate_cannot(root):
    pytest.importorskip("maingopy")
    result = sellby.solve(
        EXAMPLE, model="no-markdown", demand="freshness", solver=root / "solvers/maingo-loose.toml"
    )
    assert result.profit_rate == pytest.approx(21130.44, abs=0.01)
    assert 0 <= result.gap <= 0.0102
