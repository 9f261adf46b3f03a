import io
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import integrated

import sellby

EXAMPLE = sellby.example("example1")


@pytest.mark.parametrize("decay_rate", [0, 1e-6, 1e-3, 0.98, 4])
@pytest.mark.parametrize("ramp_exponent", [0, 0.3, 1.5, 3])
@pytest.mark.parametrize("markdown_time", [0, 0.85, 4.1])
def test_figures_equal_numerical_integration(decay_rate, ramp_exponent, markdown_time):
    scenario = EXAMPLE.replace(λ=decay_rate, β=ramp_exponent, ramp_time=1.7)
    policy = sellby.evaluate(scenario, 850, markdown_time, 4.1)
    for name, expected in integrated(scenario, 850, markdown_time, 4.1).items():
        assert getattr(policy, name) == pytest.approx(expected, rel=1e-9), name


@pytest.mark.parametrize("decay_rate", [0, 1e-6, 0.98])
@pytest.mark.parametrize("ramp_exponent", [0.1, 0.5, 2.7])
def test_reported_figures_equal_numerical_integration(decay_rate, ramp_exponent):
    scenario = EXAMPLE.replace(λ=decay_rate, β=ramp_exponent, ramp_time=0.2, min_cycle=1)
    result = sellby.solve(scenario)
    assert result.regime != "none"
    decisions = result.price, result.markdown_time, result.cycle_length
    for name, expected in integrated(scenario, *decisions).items():
        assert getattr(result, name) == pytest.approx(expected, rel=1e-9), name


@pytest.mark.parametrize("seed", range(10))
def test_the_pyomo_model_and_the_closed_form_agree(seed):
    random = np.random.default_rng(seed)
    scenario = EXAMPLE.replace(
        λ=random.uniform(0, 2), β=random.uniform(1, 5), τ=random.uniform(1, 2)
    )
    price, length = random.uniform(200, 1000), random.uniform(0.1, 8)
    decisions = {"price": price, "markdown_time": random.uniform(0, length), "cycle_length": length}
    model, policy = sellby.build_model(scenario), sellby.evaluate(scenario, **decisions)
    for name, value in decisions.items():
        model.component(name).value = value
    for name in ("revenue", "purchasing", "holding", "order_quantity", "profit_rate"):
        assert pyo.value(model.component(name)) == pytest.approx(getattr(policy, name), rel=1e-9)


def test_the_printed_policy_earns_the_printed_profit():
    policy = sellby.evaluate(EXAMPLE, price=854.79, markdown_time=0.85, cycle_length=4.10)
    assert policy.profit_rate == pytest.approx(58105.40, abs=0.01)


@pytest.mark.parametrize(
    ("decisions", "complaint"),
    [
        ((850, 5, 4), "between 0 and cycle_length"),
        ((850, 1, 0), "cycle_length must be above 0"),
        ((1200, 1, 4), "demand is negative"),
        ((float("nan"), 1, 4), "a price must be at least 0"),
    ],
)
def test_a_meaningless_policy_is_refused(decisions, complaint):
    with pytest.raises(sellby.SellbyError, match=complaint):
        sellby.evaluate(EXAMPLE, *decisions)


def test_the_model_prints_like_its_mathematics():
    sellby.build_model(EXAMPLE).pprint(ostream=(text := io.StringIO()))
    assert "(revenue - purchasing - holding - order_cost)/cycle_length" in text.getvalue()
    assert len(text.getvalue()) < 10_000


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_of_a_model_stands_alone(copy):
    model = sellby.build_model(EXAMPLE, min_cycle=1)
    twin = copy(model)
    twin.shelf = pyo.Constraint(expr=twin.order_quantity <= 500)
    assert sellby.solve(twin).profit_rate == pytest.approx(54495.060, abs=5e-4)
    assert sellby.solve(model).profit_rate == pytest.approx(58105.742, abs=5e-4)


def test_an_ordinary_pyomo_solver_takes_the_model():
    pytest.importorskip("pyomo_pounce")
    model = sellby.build_model(EXAMPLE, min_cycle=1)
    assert type(model) is pyo.ConcreteModel
    assert pyo.check_optimal_termination(pyo.SolverFactory("pounce").solve(model))
    assert pyo.value(model.profit_rate) == pytest.approx(58105.742, abs=0.01)
