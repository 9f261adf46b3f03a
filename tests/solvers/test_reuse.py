"""An extended model is translated once, and only while it is the same model."""

import pyomo.environ as pyo
import pytest

import sellby
from sellby.solvers import case


def limited(m, x):
    m.own = pyo.Constraint(expr=m.order_quantity <= 100 * x)


def by_parameter(m, x):
    m.room = pyo.Param(initialize=100 * x, mutable=True)
    m.own = pyo.Constraint(expr=m.order_quantity <= m.room)


def by_variable(m, x):
    m.room = pyo.Var(bounds=(0, 100 * x))
    m.own = pyo.Constraint(expr=m.order_quantity <= m.room)


def by_function(m, x):
    m.profit_rate.expr -= (pyo.exp if x == 1 else pyo.log)(m.price)


CHANGES = [
    limited,
    by_parameter,
    by_variable,
    by_function,
    lambda m, x: m.price.setub(2 + x),
    lambda m, x: m.cycle_length.fix(1 + x),
    lambda m, x: m.unit_cost.set_value(x),
    lambda m, x: m.demand_scale.set_value(x),
    lambda m, x: x == 1 and m.max_price.deactivate(),
    lambda m, x: setattr(m.price, "domain", pyo.Integers if x == 1 else pyo.Reals),
]


@pytest.mark.parametrize("change", CHANGES)
def test_each_extension_gets_its_own_answer(berries, change):
    found = []
    for x in (1, 2):
        change(model := sellby.build_model(berries), x)
        found.append(sellby.solve(berries, extend=lambda m, x=x: change(m, x)).profit_rate)
        assert found[-1] == pytest.approx(sellby.solve(model).profit_rate, rel=1e-9)
    assert found[0] != found[1]


def test_other_numbers_need_no_new_translation(berries, monkeypatch):
    expected = sellby.solve(berries, unit_cost=1.5, constraints="Q <= 200").profit_rate
    sellby.solve(berries, extend=lambda m: limited(m, 2))
    monkeypatch.delattr(case, "compile_model")
    result = sellby.solve(berries, unit_cost=1.5, extend=lambda m: limited(m, 2))
    assert result.profit_rate == pytest.approx(expected, rel=1e-9)
