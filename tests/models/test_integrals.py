"""`integral`, against the ledger, against an ODE solver, and through the audit and the proof."""

import copy
import itertools
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from balance import demand, drawn, integrated
from scipy import integrate

import sellby
from sellby.models.pyomo_internals import apply_operation

E1 = sellby.example("example1").replace(min_cycle=1)
FRESH = sellby.Scenario(
    demand="freshness", a=200, b=12, λ=0.12, c=4, h=0.08, A=260, α=0.2, max_cycle=8, max_price=30
)


def value(node, known=None):
    """As `pyo.value`, which would work out each shared part of the stock balance many times."""
    known = {} if known is None else known
    if not (hasattr(node, "is_expression_type") and node.is_expression_type()):
        return pyo.value(node)
    if id(node) not in known:
        known[id(node)] = apply_operation(node, [value(part, known) for part in node.args])
    return known[id(node)]


def at_a_random_policy(seed):
    """A model with spoilage, shortages and up to three markdowns, set to some policy."""
    random = np.random.default_rng(seed)
    count = int(random.integers(0, 4))
    s = drawn(seed).replace(markdowns=count, min_discount=0.05)
    model = sellby.build_model(s)
    length = s.max_cycle * random.uniform(0.2, 0.6)
    end = length * (random.uniform(0.6, 1) if s.backlog_cost else 1)
    ages = [0.0, *np.sort(random.uniform(0, end, count)).tolist()]
    prices = s.demand_intercept / s.price_slope * np.sort(random.uniform(0.3, 0.9, count + 1))[::-1]
    left = 0.0 if s.salvage_value is None else 0.05 * s.demand_intercept * length

    model.cycle_length.value = length
    for phase, age, price in zip(model.phase.values(), ages, prices.tolist(), strict=True):
        phase.price.arg(0).value = price
        if age:
            phase.start.arg(0).value = age
    if s.backlog_cost:
        model.stockout_time.value = end
    if left:
        model.units_left.value = left
    return s, model, (list(zip(ages, prices.tolist(), strict=True)), length, end, left)


@pytest.mark.parametrize("seed", range(16))
def test_integrals_of_sales_stock_and_takings_are_the_ledgers_figures(seed):
    s, model, policy = at_a_random_policy(seed)
    sold, held, takings = (
        value(sellby.integral(model, rule))
        for rule in (lambda at: at.sales, lambda at: at.stock, lambda at: at.price * at.sales)
    )
    assert sold == pytest.approx(value(model.units_sold), rel=1e-7)
    assert s.holding_cost * held == pytest.approx(value(model.holding), rel=1e-7)
    on_the_shelf = value(model.revenue) - model.price() * value(model.units_backlogged)
    assert takings == pytest.approx(on_the_shelf, rel=1e-7)

    right = integrated(s, *policy)
    assert (sold, s.holding_cost * held) == pytest.approx(
        (right["units_sold"], right["holding"]), rel=1e-6
    )
    schedule, length, end, left = policy
    for formula, figure in [("sales", sold), ("stock", held), ("price * sales", takings)]:
        evaluated = sellby.evaluate(
            s,
            schedule=schedule,
            cycle_length=length,
            stockout_time=end,
            units_left=left,
            objective=f"max integral({formula})",
        )
        assert evaluated.objective == pytest.approx(figure, rel=1e-6)


@pytest.mark.parametrize("seed", range(16, 24))
def test_an_integral_is_the_sum_of_its_parts_and_a_step_is_a_limit(seed):
    _, model, (_, _, end, _) = at_a_random_policy(seed)
    first, second = np.sort(np.random.default_rng(seed).uniform(-0.2, 1.3, 2) * end).tolist()

    def rule(at):
        return at.stock * pyo.exp(-at.age / end) + at.age * at.sales * (1 + at.marked_down)

    parts = [
        value(sellby.integral(model, rule, *limits))
        for limits in [(0, first), (first, second), (second, None)]
    ]
    assert sum(parts) == pytest.approx(value(sellby.integral(model, rule)), rel=1e-6)
    stepped = sellby.integral(model, lambda at: pyo.Expr_if(at.age < second, 0, rule(at)))
    assert value(stepped) == pytest.approx(parts[2], rel=1e-6, abs=1e-9)
    assert value(sellby.integral(model, rule, second + 1e-3, first)) == 0


def by_ode(integrand, price, markdown_time, length, spoilage, points=()):
    """∫ integrand(age, stock, sales, price) for FRESH, integrated back from the cycle's end."""
    state, ages = [0.0, 0.0], sorted({0, markdown_time, length, *(p for p in points if p < length)})
    for start, end in reversed(list(itertools.pairwise(ages))):
        charged = price * (0.8 if start >= markdown_time else 1)

        def slopes(age, state, charged=charged, start=start, end=end):
            age = min(max(age, start + 1e-13), end - 1e-13)
            sales = demand(FRESH, charged, age, False)
            return [-sales - spoilage(age) * state[0], -integrand(age, state[0], sales, charged)]

        state = integrate.solve_ivp(slopes, (end, start), state, "DOP853", rtol=1e-12, atol=1e-12)
        state = state.y[:, -1]
    return state[1]


@pytest.mark.parametrize(
    ("formula", "integrand"),
    [
        ("integral(max(age - M, 0) ** 1.5 * stock)", lambda t, i, d, p: max(t - 2, 0) ** 1.5 * i),
        ("integral(ceil(age) * stock)", lambda t, i, d, p: math.ceil(t) * i),
        (
            "integral(where(age / T > 0.5, p, 1) * sales)",
            lambda t, i, d, p: (p if t > 2 else 1) * d,
        ),
        (
            "integral(min(exp(age / M), exp(1)) * stock)",
            lambda t, i, d, p: min(math.e ** (t / 2), math.e) * i,
        ),
        ("integral(abs(age - t1) * stock**2)", lambda t, i, d, p: abs(t - 1.5) * i**2),
        ("integral((list_price - price) * sales, t1, 3)", lambda t, i, d, p: (9 - p) * d * (t < 3)),
        ("integral(sqrt(age - M) * sales, M)", lambda t, i, d, p: max(t - 2, 0) ** 0.5 * d),
        (
            "integral(100 * exp(-((age - 3) / 0.01) ** 2) * sales)",
            lambda t, i, d, p: 100 * math.exp(-(((t - 3) / 0.01) ** 2)) * d,
        ),
    ],
)
def test_an_integral_in_the_model_and_in_evaluate_agrees_with_an_ode_solver(formula, integrand):
    s = FRESH.replace(
        spoilage_curve="where(age < 1, 0, 0.05 * (age - 1))",
        parameters={"M": 2},
        objective=f"max {formula}",
    )
    points = [1, 2, 2.95, 3, 3.05]
    right = by_ode(integrand, 9, 1.5, 4, lambda age: 0.05 * max(age - 1, 0), points)
    assert sellby.evaluate(s, 9, 1.5, 4).objective == pytest.approx(right, rel=1e-8)
    model = sellby.build_model(s)
    model.price, model.markdown_time, model.cycle_length = 9, 1.5, 4
    assert value(model.objective) == pytest.approx(right, rel=1e-6)


def test_a_threshold_follows_its_parameter_in_a_built_model():
    objective = "max profit_rate - integral(max(age - M, 0) * stock) / T"
    model = sellby.build_model(FRESH, objective=objective, parameters={"M": 1})
    model.parameter["M"] = 0.4
    fresh = sellby.solve(FRESH, objective=objective, parameters={"M": 0.4})
    assert sellby.solve(model).objective == pytest.approx(fresh.objective, rel=1e-9)


@pytest.mark.parametrize(
    "duplicate", [lambda m: m.clone(), copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_of_a_model_has_integrals_of_its_own(duplicate):
    original = sellby.build_model(E1, objective="max profit_rate - integral(10*age*stock) / T")
    model = duplicate(original)
    original.holding_cost = 0
    model.objective.expr -= (
        sellby.integral(model, lambda at: 20 * at.age * at.stock) / model.cycle_length
    )
    assert sellby.solve(model).objective == pytest.approx(48150.3778, rel=1e-6)


@pytest.mark.slow
def test_the_audit_refines_an_integral_or_fails_it():
    def extend(model):
        model.profit_rate.expr -= (
            sellby.integral(model, lambda at: at.stock**0.75) / model.cycle_length
        )

    result = sellby.solve(FRESH, extend=extend)
    policy = result.price, result.markdown_time, result.cycle_length
    cost = by_ode(lambda t, i, d, p: max(i, 0) ** 0.75, *policy, lambda age: 0) / policy[2]
    assert result.profit_rate == pytest.approx(sellby.evaluate(FRESH, *policy).profit_rate - cost)

    coarse = sellby.solve(sellby.build_model(FRESH, extend=extend, nodes=12))
    assert coarse.status == "failed"
    assert "integral in integral_1" in coarse.message


def test_a_narrow_peak_in_an_integrand_is_not_stepped_over():
    bonus = "integral(30000 * exp(-((age - 6) / 0.02) ** 2))"
    result = sellby.solve(FRESH, model="no-markdown", objective=f"max profit_rate + {bonus} / T")
    assert 6.02 < result.cycle_length < 6.1


@pytest.mark.boxes
def test_the_proof_covers_an_integral():
    objective = "max profit_rate - integral(0.3 * age * stock, 0.5) / T"
    result = sellby.solve(FRESH, model="no-markdown", objective=objective)
    assert result.proved
    assert result.objective <= result.objective_bound <= result.objective * (1 + 1e-6)


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (lambda at: math.exp(at.age), "pyomo.environ.exp"),
        (lambda at: max(at.age, 1), "Expr_if"),
        (lambda at: None, "must give a number"),
        (lambda at: abs(at.stock - 5), "kink in stock"),
        (3, "needs a function"),
    ],
)
def test_a_rule_that_cannot_be_traced_is_refused(rule, advice):
    with pytest.raises(sellby.SellbyError, match=advice):
        sellby.integral(sellby.build_model(E1), rule)
