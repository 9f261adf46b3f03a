import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate

import sellby
from sellby.curves import CURVES
from sellby.curves.base import Curve

EXAMPLE = sellby.example("example1")
COSTS = {"c": 200, "h": 40, "A": 250}
ONE_UNIT_OF_TIME = {"demand": "freshness", "min_cycle": 1, "max_cycle": 1}


@pytest.mark.parametrize(
    ("markdowns", "profit_rate"),
    [(0, 21130.44), (1, 25194.97), (2, 25677.59), (3, 25846.02), (10, 26033.65)],
)
def test_staged_markdowns_approach_the_continuous_limit(markdowns, profit_rate):
    def earning(age):
        return 0.5 * ((1000 * math.exp(-0.98 * age) - 200 - 40 * age) / 2) ** 2

    result = sellby.solve(EXAMPLE, markdowns=markdowns, **ONE_UNIT_OF_TIME)
    assert result.profit_rate == pytest.approx(profit_rate, abs=0.01)
    assert result.profit_rate < integrate.quad(earning, 0, 1)[0] - 250
    starts, prices = np.array(result.schedule).T
    assert len(prices) == markdowns + 1
    assert (np.diff(starts) > 0).all()
    assert (np.diff(prices) < 0).all()


def test_depths_stay_within_their_limits():
    limits = {"min_discount": 0.25, "max_discount": 0.35}
    result = sellby.solve(EXAMPLE, markdowns=3, **limits, **ONE_UNIT_OF_TIME)
    depths = [1 - phase.price / result.price for phase in result.schedule[1:]]
    assert (depths[0], depths[-1]) == pytest.approx((0.25, 0.35), abs=1e-7)
    assert {"min_discount", "max_discount"} <= set(result.binding)


def test_under_the_ramp_a_chosen_depth_rests_on_its_floor():
    chosen = sellby.solve(EXAMPLE, min_cycle=1, markdowns=1, min_discount=0.3)
    assert chosen.profit_rate == pytest.approx(58105.742, abs=5e-4)
    staged = sellby.solve(EXAMPLE, min_cycle=1, markdowns=2, min_discount=0.3)
    assert staged.profit_rate >= chosen.profit_rate * (1 - 1e-9)
    assert not staged.proved  # The certificate does not cover chosen depths.


def papers_demand(price, age, a, b, decay_rate):
    return (a - b * price) * pyo.exp(-decay_rate * age)


@pytest.mark.parametrize("demand", ["(a - b*price) * exp(-lambda*age)", papers_demand])
def test_the_papers_demand_typed_in_gives_the_built_in_result(demand):
    typed = sellby.solve(EXAMPLE, model="no-markdown", demand=demand)
    built_in = sellby.solve(EXAMPLE, model="no-markdown")
    assert typed.profit_rate == pytest.approx(built_in.profit_rate, rel=1e-9)
    assert (typed.price, typed.cycle_length) == pytest.approx(
        (built_in.price, built_in.cycle_length), rel=1e-6
    )


def test_a_function_that_overflows_at_absurd_prices_solves_as_its_formula_does():
    def logit(price, age):
        return 300 / (1 + pyo.exp(1.5 * (price - 2) + 0.3 * age))

    fields = {"c": 1, "h": 0.05, "A": 20, "α": 0.2, "max_price": 6, "max_cycle": 7}
    typed = sellby.solve(fields, demand="300 / (1 + exp(1.5 * (price - 2) + 0.3 * age))")
    assert sellby.solve(fields, demand=logit).profit_rate == pytest.approx(typed.profit_rate)


def test_the_lift_can_be_typed_in_too():
    demand = "(a - b*p) * exp(-λ*t) * (1 + marked_down * (t**3 - 1))"
    result = sellby.solve(EXAMPLE, demand=demand, min_cycle=1)
    assert result.profit_rate == pytest.approx(58105.742, abs=5e-4)


def test_a_curve_needs_only_its_own_fields_and_asks_for_bounds():
    scenario = sellby.Scenario(**COSTS, demand="1e8 * price**-2", model="no-markdown")
    with pytest.raises(sellby.ScenarioError, match="set max_price and max_cycle"):
        sellby.solve(scenario)
    result = sellby.solve(scenario, max_price=2000, max_cycle=5)
    # With constant elasticity 2, the price is twice the cost of buying and holding a unit.
    assert result.price == pytest.approx(2 * (200 + 40 * result.cycle_length / 2), rel=1e-6)


def test_demand_stays_non_negative_between_the_ages_first_checked():
    demand = "500 - 0.5*price - 260 * exp(-((age - 0.44) / 0.04)**2)"
    limits = {"min_cycle": 1, "max_cycle": 1}
    result = sellby.solve(sellby.Scenario(**COSTS, **limits, demand=demand, model="no-markdown"))
    assert result.price == pytest.approx(480, rel=1e-5)
    assert not result.warnings


def test_quadrature_is_refined_for_a_sharp_curve():
    demand = "(500 - 0.5*price) * (0.1 + exp(-((age - 1.5) / 0.05)**2))"
    scenario = sellby.Scenario(
        **COSTS, demand=demand, model="no-markdown", min_cycle=2, max_cycle=2
    )
    bump = 0.05 * math.sqrt(math.pi)
    mean_age = (0.2 * 1 + bump * 1.5) / (0.2 + bump)
    assert sellby.solve(scenario).price == pytest.approx((1200 + 40 * mean_age) / 2, rel=1e-8)
    assert "quadrature" in sellby.solve(sellby.build_model(scenario)).warnings[0]


def test_a_declared_curve_that_divides_by_zero_is_refused(berries, monkeypatch):
    class Scaled(Curve):
        name, fields = "scaled", ("worth",)

        def rate(self, fields, price, age, marked_down):
            return 100 / fields["worth"] - price

    monkeypatch.setitem(CURVES, "scaled", Scaled())
    with pytest.raises(sellby.ScenarioError, match="the scaled curve has a part"):
        sellby.solve(berries, demand="scaled", parameters={"worth": 0})
