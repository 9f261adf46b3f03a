"""Integers, either-or and kinks, and the fields that are made of them."""

import math

import pieces
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunct, Disjunction

import sellby
from sellby.solvers.search import branching

SEASON = {"c": 0, "h": 0, "A": 0, "min_cycle": 3, "max_cycle": 3, "max_quantity": 400}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(len(pieces.KINDS)), 18, 22, 29])
def test_random_additions_against_brute_force_over_their_pieces(seed):
    pieces.check(seed)


def monthly(price, age):
    return 300 - pyo.Expr_if(age < 1, 1, pyo.Expr_if(age < 2, 1.3, 1.8)) * price


@pytest.mark.parametrize(
    "demand",
    [
        "300 - where(age < 1, 1, where(age < 2, 1.3, 1.8)) * price",
        "300 - (1 + 0.2*floor(age) + 0.1*floor(age)**2) * price",
        monthly,
    ],
)
def test_three_months_with_a_price_each(demand):
    result = sellby.solve(SEASON, demand=demand, markdowns=2)
    assert result.revenue == pytest.approx(51697.94, abs=0.005)
    assert [phase.start for phase in result.schedule] == [0, 1, 2]
    assert not result.warnings
    again = sellby.evaluate(result.scenario, schedule=result.schedule, cycle_length=3)
    assert again.revenue == pytest.approx(result.revenue, rel=1e-10)


def test_a_month_that_a_price_never_meets_does_not_limit_it():
    """At the first month's best price, the second month's demand would be negative."""
    demand = "300 - where(age < 1, 1, 4) * price"
    result = sellby.solve(SEASON, demand=demand, markdowns=1, max_quantity=None)
    assert [phase.price for phase in result.schedule] == pytest.approx([150, 37.5])


def test_a_kink_in_age_follows_its_parameter(berries):
    kinked = berries.replace(demand="(a - b*price) * where(age < fresh, 1, 0.3)", markdowns=0)
    model = sellby.build_model(kinked, parameters={"fresh": 3})
    model.parameter["fresh"] = 2.5
    expected = sellby.solve(kinked, parameters={"fresh": 2.5})
    assert (sellby.solve(model).profit_rate, expected.cycle_length) == (expected.profit_rate, 2.5)
    model.parameter["fresh"] = 99
    with pytest.raises(sellby.ScenarioError, match="build the model again"):
        sellby.solve(model)


def test_a_step_whose_age_moves_with_the_price(berries):
    """All 60 buy until the price exceeds what they will pay, so it is set by the last day."""
    result = sellby.solve(berries, demand="where(price <= 5*exp(-0.1*age), 60, 10)", markdowns=0)
    assert (result.price, result.order_quantity) == pytest.approx((5 * math.exp(-0.2), 120))


@pytest.mark.parametrize(("test", "bonus"), [("Q >= 300", 50), ("Q > 300", 0)])
def test_a_strict_condition_is_strict(berries, test, bonus):
    result = sellby.solve(berries, max_quantity=300, objective=f"max TP + where({test}, 50, 0)")
    assert result.objective - result.profit_rate == pytest.approx(bonus, abs=1e-9)


@pytest.mark.parametrize(
    ("condition", "price"),
    [
        ("p == 4.5", 4.5),
        ("4.2 <= p <= 4.4", 4.4),
        ("p >= 4.35 and not p > 4.45", 4.45),
        ("p <= 4.1 or Q < 1", 4.1),
        ("not p != 4.6", 4.6),
    ],
)
def test_conditions_combine(berries, condition, price):
    result = sellby.solve(berries, objective=f"max TP + where({condition}, 100, 0)")
    assert (result.price, result.objective - result.profit_rate) == pytest.approx((price, 100))


def test_a_root_of_a_max_stays_defined(berries):
    result = sellby.solve(berries, objective="max TP - 0.5 * max(0, Q - 200)**1.5 / T")
    assert (result.order_quantity, result.warnings) == (pytest.approx(200.1612, abs=1e-4), ())


def test_nested_disjunctions_and_logic(berries):
    model = sellby.build_model(berries)
    model.small, model.large, model.bulk = Disjunct(), Disjunct(), pyo.BooleanVar()
    model.small.size = pyo.Constraint(expr=model.order_quantity <= 100)
    model.large.size = pyo.Constraint(expr=model.order_quantity >= 350)
    model.large.how = Disjunction(expr=[[model.price <= 4], [model.cycle_length <= 4.5]])
    model.size = Disjunction(expr=[model.small, model.large])
    model.rule = pyo.LogicalConstraint(expr=model.bulk.equivalent_to(model.large.indicator_var))
    model.profit_rate.expr += 30 * model.large.binary_indicator_var
    ways = (
        sellby.solve(berries, min_quantity=350, **k) for k in ({"max_price": 4}, {"max_cycle": 4.5})
    )
    result = sellby.solve(model)
    assert result.profit_rate == pytest.approx(30 + max(way.profit_rate for way in ways))
    assert (model.bulk.value, model.large.indicator_var.value, model.size.active) == (True,) * 3


def test_a_piecewise_linear_function(berries):
    model = sellby.build_model(berries)
    model.units = pyo.Var(bounds=(0, 600))
    model.all_units = pyo.Constraint(expr=model.units == model.order_quantity)
    model.rent = PiecewiseLinearFunction(
        points=[0, 200, 600], function=lambda q: max(q - 200, 0) / 2
    )
    model.profit_rate.expr -= model.rent(model.units) / model.cycle_length
    assert sellby.solve(model).profit_rate == pytest.approx(67.985497, abs=1e-6)


@pytest.mark.parametrize("solver", ["bonmin", "slsqp"])
def test_other_solvers_take_integers(berries, solver, capfd):
    result = sellby.solve(berries, case_size=120, solver=solver)
    assert (result.order_quantity, result.profit_rate) == (240, pytest.approx(70.589137, abs=1e-6))
    assert capfd.readouterr() == ("", "")


def test_a_discount_that_starts_on_a_whole_case_is_earned(berries):
    model = sellby.build_model(berries, case_size=100, quantity_discounts="300: 1.7")
    result = sellby.solve(model)
    assert (result.order_quantity, result.purchasing) == (300, pytest.approx(510))
    assert model.profit_rate() == pytest.approx(result.profit_rate, rel=1e-12)


def test_an_earliest_markdown_does_not_lengthen_a_cycle_without_one(berries):
    assert sellby.solve(berries, min_markdown_time=3).markdown_time == 3
    model = sellby.build_model(berries, min_markdown_time=9)
    assert (sellby.solve(model).cycle_length, model.min_markdown_time.slack()) == (2, 0)


@pytest.mark.slow
def test_no_whole_case_fits(berries):
    result = sellby.solve(berries, case_size=120, min_quantity=250, max_quantity=260)
    assert set(result.conflict) == {"case_size", "min_quantity", "max_quantity"}


def test_a_search_that_is_cut_short_says_so(berries, monkeypatch):
    monkeypatch.setattr(branching, "MAX_NODES", 1)
    [warning] = sellby.solve(berries, price_step=0.25).warnings
    assert "stopped at its limit" in warning


def test_a_variable_that_runs_away_is_named(berries):
    model = sellby.build_model(berries)
    model.subsidy = pyo.Var()
    model.profit_rate.expr += model.subsidy
    result = sellby.solve(model)
    assert (result.status, "subsidy" in result.message) == ("invalid", True)


@pytest.mark.parametrize(
    "tiers",
    [
        "400: 0.72; 800: 0.68",
        "800:0,68;400:0,72",
        "400: 0.72, 800: 0.68",
        '{"400":0.72,"800":0.68}',
    ],
)
def test_spellings_of_discounts(berries, tiers):
    assert berries.replace(quantity_discounts=tiers).quantity_discounts == {400: 0.72, 800: 0.68}


@pytest.mark.parametrize("tiers", ["400", "1,000: 0.5", "400: -1", "400: 1; 400: 2", "400: 5%", 7])
def test_bad_discounts_are_refused(berries, tiers):
    with pytest.raises(sellby.ScenarioError, match="quantity_discounts"):
        berries.replace(quantity_discounts=tiers)
