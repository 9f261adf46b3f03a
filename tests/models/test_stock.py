"""Spoilage, leftovers, shortages and the display, against reference values and an ODE solver."""

import io
import math

import balance
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import sellby

NAMES = ("price", "markdown_time", "stockout_time", "cycle_length", "order_quantity", "profit_rate")
SHORT = {"backlog_cost": 1, "backlog_decay": 2, "lost_sale_cost": 0.5, "min_cycle": 4, "max_age": 3}
TEXTBOOK = {"model": "no-markdown", "A": 250, "backlog_cost": 5}


def assert_digits(result, expected):
    for name, text in zip(NAMES, expected.split(), strict=True):
        places = len(text.partition(".")[2]) or 6
        assert getattr(result, name) == pytest.approx(float(text), abs=0.51 * 10**-places), name


def assert_balanced(s, policy):
    expected = balance.integrated(
        s, policy.schedule, policy.cycle_length, policy.stockout_time, policy.units_left
    )
    for name, value in expected.items():
        size = (
            policy.revenue / policy.cycle_length if name == "profit_rate" else policy.order_quantity
        )
        tolerance = 1e-10 * size * name.startswith(("units", "profit"))
        assert getattr(policy, name) == pytest.approx(value, rel=1e-8, abs=tolerance), name
    units = policy.units_sold + policy.units_spoiled + policy.units_left + policy.units_backlogged
    assert units == pytest.approx(policy.order_quantity, rel=1e-9)
    assert policy.waste_share == pytest.approx((policy.units_spoiled + policy.units_left) / units)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "4.99 1.5023 5 5 285.964 72.664691"),
        ({"spoilage_rate": 0.02}, "4.99 1.5247 5 5 303.971 65.232754"),
        ({"spoilage_rate": 0.08, "disposal_cost": 0.2}, "4.1771 2 2 2 70.307 55.498885"),
        (
            {"spoilage_rate": 0.01, "spoilage_delay": 1, "spoilage_shape": 2},
            "4.99 1.5041 4.6541 4.6541 270.130 65.328485",
        ),
        ({"spoilage_rate": 0.02, "display_effect": 0.05}, "4.99 1.7955 5 5 348.240 86.158802"),
        ({"spoilage_rate": 0.02, **SHORT}, "4.6935 1.7115 3 4 153.275 53.120844"),
        (
            {"spoilage_rate": 0.02, "salvage_value": 0.5, "case_size": 120},
            "4.99 1.590 4.3344 4.3344 240 63.893201",
        ),
        (
            {"max_cycle": 2, "salvage_value": 1.5, "min_quantity": 200},
            "3.9345 1.7965 2 2 200 27.887760",
        ),
    ],
)
def test_the_berries(berries, changes, expected):
    result = sellby.solve(berries, **changes)
    assert_digits(result, expected)
    assert_balanced(result.scenario, result.policy)
    assert not result.warnings


def test_a_plan_that_ignores_spoilage_earns_half_its_promise(berries):
    plan = sellby.solve(berries)
    decisions = plan.price, plan.markdown_time, plan.cycle_length
    earned = sellby.evaluate(berries, *decisions, spoilage_rate=0.08, disposal_cost=0.2)
    assert earned.profit_rate == pytest.approx(36.09, abs=0.005)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (
            {"a": 200, "b": 4, "λ": 0, "c": 20, "h": 1, "spoilage_rate": 0.08}
            | {"spoilage_delay": 1 / 12, "backlog_decay": 0.1, "lost_sale_cost": 25},
            "35.9722 1.56831 1.56831 2.05155 119.632 660.917553",
        ),
        (
            {"demand": "elastic", "base_demand": 1.6e8, "reference_price": 1, "elasticity": 3.21}
            | {"c": 40, "h": 1.5, "spoilage_rate": 0.05, "spoilage_shape": 1.5}
            | {"backlog_curve": "exponential", "backlog_decay": 0.2, "lost_sale_cost": 5},
            "59.1936 0.59049 0.59049 0.78039 256.125 5690.015565",
        ),
    ],
)
def test_two_textbook_cases(fields, expected):
    result = sellby.solve(TEXTBOOK | fields)
    assert_digits(result, expected)
    assert_balanced(result.scenario, result.policy)


def test_the_eoq_with_backorders():
    """The figures are from the tests of stockpyl (Larry Snyder)."""
    fields = {"demand": 1300, "c": 0, "h": 0.225, "A": 8, "backlog_cost": 5}
    result = sellby.solve(fields, objective="min cost_rate")
    assert (result.order_quantity, result.objective) == pytest.approx((310.81256, 66.921364), 2e-8)


@pytest.mark.slow
def test_every_reference_scenario(root):
    table, optima = (
        pd.read_csv(root / f"tests/reference/stock_{n}.csv") for n in ("scenarios", "optima")
    )
    results = sellby.solve_batch(table, jobs=1)
    assert results.profit_rate.fillna(0).tolist() == pytest.approx(
        optima.profit_rate.fillna(0).tolist(), rel=1e-6
    )
    assert results.units_spoiled.tolist() == pytest.approx(
        optima.units_spoiled.tolist(), rel=1e-3, abs=1e-6, nan_ok=True
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_any_policy_has_the_figures_of_the_ode(seed):
    s, r = balance.drawn(seed).replace(markdowns=2, min_discount=0.1), np.random.default_rng(seed)
    length = s.max_cycle * r.uniform(0.2, 1)
    end = length * (1 if s.backlog_cost is None else r.uniform(0.3, 1))
    prices = s.demand_intercept / s.price_slope * np.sort(r.uniform(0.3, 0.95, 3))[::-1]
    schedule = list(zip([0, *np.sort(r.uniform(0, end, 2))], prices, strict=True))
    left = 0 if s.salvage_value is None else s.demand_intercept * length * r.random()
    policy = sellby.evaluate(
        s, cycle_length=length, schedule=schedule, stockout_time=end, units_left=left
    )
    assert_balanced(s, policy)

    model = sellby.build_model(s, nodes=32)
    times, prices = (
        [model.markdown_time, model.later_markdown_time[2]],
        [model.price, model.markdown_price, model.later_markdown_price[2]],
    )
    values = [
        *(start for start, _ in schedule[1:]),
        *(price for _, price in schedule),
        length,
        end,
        left,
    ]
    for part, value in zip(
        [*times, *prices, model.cycle_length, model.stockout_time, model.units_left],
        values,
        strict=True,
    ):
        if part.is_variable_type():
            part.set_value(float(value), skip_validation=True)
    assert value_of(model.profit_rate, {}) == pytest.approx(policy.profit_rate, rel=1e-8)
    assert value_of(model.order_quantity, {}) == pytest.approx(policy.order_quantity, rel=1e-8)


def value_of(node, known):
    """As `pyo.value`, which takes seconds here, since it evaluates a shared part at each use."""
    if not getattr(node, "is_expression_type", bool)():
        return pyo.value(node)
    if id(node) not in known:
        known[id(node)] = node, node._apply_operation([value_of(arg, known) for arg in node.args])
    return known[id(node)][1]


PRICE, TIME, PER_TIME, CARRYING = (1, -1, 0), (0, 0, 1), (0, 0, -1), (1, -1, -1)
POWERS = {  # of money, quantity and time
    "demand_intercept": (0, 1, -1),
    "price_slope": (-1, 2, -1),
    "order_cost": (1, 0, 0),
    "max_quantity": (0, 1, 0),
    "profit_rate": (1, 0, -1),
    **dict.fromkeys(["holding_cost", "backlog_cost"], CARRYING),
    **dict.fromkeys(["decay_rate", "display_effect", "backlog_decay"], PER_TIME),
    **dict.fromkeys(
        ["unit_cost", "disposal_cost", "salvage_value", "lost_sale_cost", "price"], PRICE
    ),
    **dict.fromkeys(["ramp_time", "max_cycle", "max_age", "spoilage_delay"], TIME),
    **dict.fromkeys(["stockout_time", "cycle_length"], TIME),
}


def earned(scenario, **fields):
    return sellby.solve(scenario, **fields).profit_rate or 0.0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_units_change_no_decision(seed):
    s, factors = balance.drawn(seed), [(1e5, 1e-3, 1440), (1e-3, 1e4, 1 / 365)][seed % 2]
    s = s.replace(max_quantity=50 * s.demand_intercept * s.max_cycle)
    powers = POWERS | {"spoilage_rate": (0, 0, -(s.spoilage_shape or 1))}

    def converted(name, value):
        return value * math.prod(map(pow, factors, powers.get(name, (0, 0, 0))))

    before, after = (
        sellby.solve(s),
        sellby.solve(s, **{n: converted(n, v) for n, v in s.numbers().items()}),
    )
    assert (after.status, after.regime) == (before.status, before.regime)
    assert_balanced(after.scenario, after.policy)
    for name in ("price", "stockout_time", "cycle_length", "profit_rate"):
        assert getattr(after, name) == pytest.approx(converted(name, getattr(before, name)), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6, 12))
def test_spoilage_never_gains_and_an_option_never_costs(seed):
    """Spoilage fills the shelf, and so could gain from a display. There is none here."""
    s = balance.drawn(seed).replace(backlog_cost=None, salvage_value=None, display_effect=None)
    s = s.replace(min_quantity=s.demand_intercept / s.decay_rate * 0.2) if seed % 2 else s
    base, unforced = earned(s), s.replace(min_quantity=None)
    assert earned(unforced, spoilage_rate=2 * (s.spoilage_rate or s.decay_rate)) <= earned(
        unforced
    ) * (1 + 1e-9)
    assert earned(s, backlog_cost=s.unit_cost * s.decay_rate) >= base * (1 - 1e-9)
    assert earned(s, salvage_value=0.3 * s.unit_cost) >= base * (1 - 1e-9)


def test_with_nothing_set_the_model_is_the_papers(berries):
    model = sellby.build_model(berries)
    assert [v.name for v in model.component_data_objects(pyo.Var)] == [
        "price",
        "cycle_length",
        "markdown_time",
    ]
    result = sellby.solve(model, solver="fast")
    assert (model.units_sold(), model.waste_share(), result.units_spoiled) == (
        pytest.approx(result.order_quantity),
        0,
        0,
    )
    assert sellby.solve(berries, spoilage_rate=0, time_unit="day").gap <= 1e-6


def test_the_balance_prints_like_its_equations(berries):
    sellby.build_model(berries, spoilage_rate=0.02, display_effect=0.1).pprint(
        ostream=(text := io.StringIO())
    )
    assert "∫ (D + σ·I) dt" in text.getvalue()
    assert "purchasing - holding - order_cost - disposal" in text.getvalue()
    assert len(text.getvalue()) < 12_000


@pytest.mark.slow
def test_it_combines_with_staged_markdowns_steps_cases_and_a_cap_on_waste(berries):
    s = berries.replace(
        demand="freshness", λ=0.1, spoilage_rate=0.03, salvage_value=0, max_cycle=3, min_cycle=3
    )
    s = s.replace(min_price=2.5, max_price=4)
    result = sellby.solve(
        s, markdowns=2, price_step=0.5, time_step=1, case_size=20, constraints="waste_share <= 0.06"
    )
    assert_balanced(s, result.policy)
    best = -math.inf
    for prices in np.stack(np.meshgrid(*[np.arange(2, 4.6, 0.5)] * 3), -1).reshape(-1, 3):
        if (np.diff(prices) <= 0).all() and 2.5 <= prices[0] <= 4:
            schedule = list(enumerate(prices))
            needed = sellby.evaluate(s, schedule=schedule, cycle_length=3).order_quantity
            left = (20 * math.ceil(needed / 20) - needed) * math.exp(-0.03 * 3)
            policy = sellby.evaluate(s, schedule=schedule, cycle_length=3, units_left=left)
            best = max(best, policy.profit_rate if policy.waste_share <= 0.06 else -math.inf)
    assert result.profit_rate == pytest.approx(best, rel=1e-8)


def test_a_display_that_pays_for_endless_leftovers_has_no_best_order():
    s = balance.drawn(0)
    small, large = (sellby.evaluate(s, 100, cycle_length=4, units_left=n) for n in (1e6, 1e7))
    assert large.profit_rate > small.profit_rate > 0
    assert sellby.solve(s).message.endswith("set max_quantity")


ELASTIC = {
    "demand": "elastic",
    "base_demand": 40,
    "reference_price": 4,
    "c": 2,
    "h": 0.1,
    "A": 25,
    "markdowns": 0,
}


@pytest.mark.parametrize("elasticity", [1.02, 1.5, 3, 8])
def test_the_elastic_price_is_a_markup_on_buying_and_holding(elasticity):
    result = sellby.solve(ELASTIC, elasticity=elasticity)
    cost = 2 + 0.1 * result.cycle_length / 2
    assert result.price == pytest.approx(cost * elasticity / (elasticity - 1), rel=1e-6)


@pytest.mark.parametrize(
    ("fields", "limit"),
    [
        ({"elasticity": 0.9}, "max_price"),
        ({"elasticity": 1}, "max_price"),
        ({"elasticity": 0.9, "constraints": "T <= 5"}, "max_price"),
        ({"elasticity": 2, "c": 0, "h": 0, "λ": 0.1}, "min_price"),
        ({"elasticity": 2, "salvage_value": 3}, "max_quantity"),
    ],
)
def test_where_there_is_no_best_the_missing_limit_is_named(fields, limit):
    result = sellby.solve(ELASTIC | fields)
    assert (result.status, result.message.endswith(f"set {limit}")) == ("invalid", True)
    assert (
        sellby.solve(
            ELASTIC | fields, **{limit: {"max_price": 9, "min_price": 1, "max_quantity": 20}[limit]}
        ).status
        == "solved"
    )
