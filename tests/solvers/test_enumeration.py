"""Steps and cases by enumeration, against a brute force that shares no code with it."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from balance import demand

import sellby
from sellby.solvers.search import enumeration

SHOP = Path(__file__).parents[2] / "data/shop.csv"
ROOTS, WEIGHTS = np.polynomial.legendre.leggauss(24)


def shop_product(row, seed):
    random = np.random.default_rng([seed, row])
    fields = pd.read_csv(SHOP).iloc[row].dropna().drop(["id", "product", "source"])
    for name in ("decay_rate", "order_cost", "spoilage_rate"):
        fields[name] *= 2 ** random.uniform(-1, 1)
    fields["salvage_value"] = fields["unit_cost"] * random.uniform(0, 0.7)
    return sellby.Scenario(**fields)


def brute_force(s, added=lambda order, cases: 0.0):
    """The best profit rate. `added` is a further profit for each cycle; -inf rules one out."""
    theta, best = s.spoilage_rate, -np.inf
    top = s.max_price or s.demand_intercept / s.price_slope
    prices = np.arange(s.price_ending, top + 1e-9, s.price_step)
    lengths = range(int(s.min_cycle), int(s.max_age) + 1)
    for price, length in itertools.product(prices, lengths):
        steps_down = np.floor((price * (1 - s.discount) - s.price_ending) / s.price_step + 1e-9)
        marked = s.price_ending + s.price_step * steps_down
        for time in range(int(min(s.min_markdown_time, length)), length + 1):
            phases = [(0, time, price), (time, length, marked)][: 1 + (time < length)]
            if any(p <= 0 or demand(s, p, end, False) < 0 for _, end, p in phases):
                continue
            sold = revenue = needed = 0.0
            for start, end, charged in phases:
                ages = start + (end - start) * (ROOTS + 1) / 2
                units = (end - start) * WEIGHTS / 2 * demand(s, charged, ages, False)
                sold, revenue = sold + units.sum(), revenue + charged * units.sum()
                needed += units @ np.exp(theta * ages)
            cases = np.ceil(needed / s.case_size - 1e-12) + np.arange(60)
            order = s.case_size * cases
            left = (order - needed) * np.exp(-theta * length)
            spoiled = order - sold - left
            unit_cost = np.full(len(order), s.unit_cost)
            for least, cost in (s.quantity_discounts or {}).items():
                unit_cost[order >= least] = cost
            profit = revenue + s.salvage_value * left - unit_cost * order - s.order_cost
            profit += added(order, cases) - (s.disposal_cost + s.holding_cost / theta) * spoiled
            allowed = (price >= unit_cost) & (cases >= 1) & (order <= (s.max_quantity or np.inf))
            best = max(best, profit[allowed].max(initial=-np.inf) / length)
    return best


@pytest.fixture
def enumerations(monkeypatch):
    """What each call of `enumerated` gave."""
    found = []

    def recorded(*arguments):
        found.append(enumeration.enumerated(*arguments))
        return found[-1]

    monkeypatch.setattr("sellby.solvers.search.branching.enumerated", recorded)
    return found


@pytest.mark.parametrize("row", range(6))
def test_a_shops_product_is_enumerated(row, enumerations):
    s = shop_product(row, seed=1)
    result = sellby.solve(s, certify=False)
    assert result.profit_rate == pytest.approx(brute_force(s), rel=1e-9)
    assert enumerations and all(enumerations)
    assert result.order_quantity % s.case_size == 0


@pytest.mark.parametrize("row", [0, 2, 4])
def test_a_discount_for_more_cases_is_taken_only_if_it_pays(row, enumerations):
    s = shop_product(row, seed=2)
    usual = sellby.solve(s, certify=False).order_quantity
    for more in (1.3, 5):
        tiered = s.replace(quantity_discounts={more * usual: 0.85 * s.unit_cost})
        found = sellby.solve(tiered, certify=False).profit_rate
        assert found == pytest.approx(brute_force(tiered), rel=1e-9)
    assert all(enumerations)


def test_where_leftovers_pay_the_order_is_as_large_as_is_allowed(enumerations):
    s = shop_product(2, seed=3)
    s = s.replace(salvage_value=1.5 * s.unit_cost, max_quantity=500)
    result = sellby.solve(s, certify=False)
    assert (result.order_quantity, all(enumerations)) == (496, True)
    assert result.profit_rate == pytest.approx(brute_force(s), rel=1e-9)


def test_an_extensions_own_integer_joins_the_grid(enumerations):
    def trucks(model):
        model.trucks = pyo.Var(within=pyo.Integers, bounds=(1, 4))
        model.loaded = pyo.Constraint(expr=model.order_quantity <= 50 * model.trucks)
        model.profit_rate.expr -= 9 * model.trucks / model.cycle_length

    s = shop_product(2, seed=4)
    expected = brute_force(
        s, lambda order, _: np.where(order <= 200, -9 * np.ceil(order / 50), -1e9)
    )
    assert sellby.solve(s, extend=trucks, certify=False).profit_rate == pytest.approx(
        expected, rel=1e-9
    )
    assert all(enumerations)


def test_a_cost_that_is_not_linear_in_the_cases_is_left_to_branch_and_bound(enumerations):
    def handling(model):
        model.profit_rate.expr -= 3 * pyo.sqrt(model.cases) / model.cycle_length

    s = shop_product(5, seed=5)
    expected = brute_force(s, lambda _, cases: -3 * np.sqrt(cases))
    found = sellby.solve(s, extend=handling, certify=False).profit_rate
    assert (found, any(enumerations)) == (pytest.approx(expected, rel=1e-7), False)


def test_a_small_integer_programme_is_enumerated(enumerations):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), within=pyo.Integers, bounds=(-8, 8))
    x, y, z = model.x.values()
    model.ring = pyo.Constraint(expr=x**2 + y**2 + z**2 >= 30)
    model.objective = pyo.Objective(expr=pyo.sin(x * y) + pyo.cos(3 * z + x) + 0.01 * y**2)
    pyo.SolverFactory("sellby").solve(model)
    x, y, z = np.meshgrid(*[np.arange(-8, 9)] * 3)
    values = np.sin(x * y) + np.cos(3 * z + x) + 0.01 * y**2
    assert pyo.value(model.objective) == pytest.approx(values[x**2 + y**2 + z**2 >= 30].min())
    assert enumerations and all(enumerations)


def test_enumeration_is_a_proof_that_needs_no_boxes():
    result = sellby.solve(shop_product(0, seed=6), proof_boxes=0)
    assert (result.proved, result.gap) == (True, pytest.approx(0, abs=1e-9))
    assert "by trying every step" in result.proof


@pytest.mark.boxes
def test_with_no_limit_on_the_price_it_proves_only_the_search_box():
    s = shop_product(5, seed=6)
    within = sellby.solve(s, proof_boxes=0)
    assert (within.proved, within.bound_scope) == (False, "box")
    assert sellby.solve(s).proved


def test_a_batch_row_that_is_only_enumerated_agrees_with_a_full_solve(root):
    table = pd.read_csv(root / "data/shop.csv", dtype={"id": str}).iloc[[2]]
    [row] = sellby.solve_batch(table, jobs=1).itertuples()
    fields = table.drop(columns=["product", "source"]).iloc[0].dropna().to_dict()
    full = sellby.solve(sellby.Scenario(**fields), certify=False)
    for name in ("price", "profit_rate", "no_markdown_profit_rate", "continuous_profit_rate"):
        assert getattr(row, name) == pytest.approx(getattr(full, name), rel=1e-9)
