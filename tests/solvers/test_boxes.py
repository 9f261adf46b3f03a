"""The proof by boxes: its enclosures hold, its bounds hold, and it finds what the starts miss."""

import json
from fractions import Fraction

import casadi
import numpy as np
import pandas as pd
import pieces
import pyomo.environ as pyo
import pytest
from scipy import optimize

import sellby
from sellby.models.quadrature import Mesh
from sellby.solvers.case import case_of_scenario
from sellby.solvers.nlp.bridge import FUNCTIONS
from sellby.solvers.proofs import relaxation
from sellby.solvers.proofs.free_price import free_price_bound
from sellby.solvers.proofs.network import Network

pytestmark = pytest.mark.boxes

OPERATORS = {
    **{name: lambda x, y, f=name: getattr(casadi, f)(x - 0.3 * y) for name in (*FUNCTIONS, "fabs")},
    **{
        f"power {k}": lambda x, y, k=k: (x + y) ** k
        for k in (2, 3, 101, -1, -2, -101, 0.6, 1.5, -2.5)
    },
    "product": lambda x, y: (x + 2 * y) * (x - y),
    "quotient": lambda x, y: (x + 1) / (y - x),
    "varying exponent": lambda x, y: x**y + 0.5**x,
    "nested": lambda x, y: casadi.exp(-x * y) * casadi.sqrt(x * x + y) / (1 + casadi.sin(y) ** 2),
}


@pytest.mark.parametrize("name", OPERATORS)
@np.errstate(all="ignore")
def test_an_enclosure_holds_every_sampled_value(name):
    random, x = np.random.default_rng(0), casadi.SX.sym("x", 2)
    output = OPERATORS[name](x[0], x[1])
    centres = random.normal(size=(2, 600)) * 10 ** random.uniform(-2, 2, 600)
    radii = np.abs(centres) * 10 ** random.uniform(-9, 1, (2, 600))
    radii[random.random((2, 600)) <= 0.1] = 0
    lower, upper = centres - radii, centres + radii
    lower[:, :30], upper[:, :30] = 0, np.abs(upper[:, :30])
    (linear, error, ends), undefined = Network(x, output).enclose(lower, upper)
    function = casadi.Function("f", [x], [output]).map(600)
    checked = 0
    for _ in range(30):
        steps = np.clip(random.uniform(-1.4, 1.4, (2, 600)), -1, 1)
        points = np.clip((lower + upper) / 2 + steps * (upper - lower) / 2, lower, upper)
        values = np.array(function(points))[0]
        off = np.abs(values - linear[0, 0] - (linear[0, 1:] * steps).sum(axis=0))
        is_outside = (values < ends[0, 0]) | (values > ends[0, 1]) | (off > error[0].sum(axis=0))
        assert not ((is_outside | undefined) & np.isfinite(values)).any()
        checked += np.isfinite(values + ends[0, 1] + off).sum()
    assert checked > 3000


def test_rounding_is_allowed_for_where_terms_cancel():
    x = casadi.SX.sym("x")
    at = np.array([[1 + 2.0**-30]])
    [(low, high)] = Network(x, (x + 1e8) * (x - 1e8) + 1e16).enclose(at, at)[0].ends[..., 0]
    assert low <= Fraction(at[0, 0]) ** 2 <= high


@np.errstate(all="ignore")
def test_the_multipliers_solve_each_linear_programme():
    random = np.random.default_rng(1)
    c, a, b = (random.normal(size=shape) for shape in ((60, 4), (60, 3, 4), (60, 3)))
    row, room = relaxation.combined(relaxation.multipliers(c, a, 2 * b)[0], a, 2 * b)
    for at, bound in enumerate(room + np.abs(c - row).sum(axis=1)):
        best = optimize.linprog(-c[at], a[at], 2 * b[at], bounds=(-1, 1))
        if best.success:
            assert bound == pytest.approx(-best.fun, abs=1e-8)
        else:
            assert bound < -100


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"case_size": 120},
        {"demand": "freshness", "λ": 0.1},
        {"constraints": "revenue - purchasing >= 0.5 * revenue"},
        {"quantity_discounts": "300: 1.6"},
        {"spoilage_rate": 0.02, "spoilage_delay": 1, "price_ending": 0.99, "time_step": 1},
        {"demand": "(a - b*price - 60*max(0, price - 3.79)) * exp(-lambda*age)"},
    ],
)
def test_an_addition_is_proved_by_default(berries, fields):
    result = sellby.solve(berries, **fields)
    assert 0 <= result.gap <= 1e-6
    assert "within the search box" in result.proof


@pytest.mark.slow
def test_a_stock_scenario_with_shortages_is_proved(root):
    row, best = (
        pd.read_csv(root / f"tests/reference/stock_{name}.csv").iloc[1]
        for name in ("scenarios", "optima")
    )
    result = sellby.solve(row.dropna().to_dict(), proof_gap=1e-4)
    assert best.profit_rate <= result.upper_bound <= best.profit_rate * (1 + 1e-4)


def test_another_objective_is_proved():
    result = sellby.solve({"demand": 1300, "c": 0, "h": 0.225, "A": 8}, objective="min cost_rate")
    bound = float(result.proof.split()[7])
    assert result.proof.startswith("globally optimal: no policy does better than")
    assert 1 - 1e-6 <= bound / (2 * 1300 * 8 * 0.225) ** 0.5 <= 1


def test_an_objective_of_0_can_be_proved(berries):
    proof = sellby.solve(berries, objective="min waste_share").proof
    assert proof.startswith("globally optimal: no policy does better than 0 ")


def test_many_markdowns_are_bounded_by_a_continuous_price():
    cycle = {"min_cycle": 1, "max_cycle": 1}
    result = sellby.solve("example1", demand="freshness", markdowns=4, proof_boxes=1, **cycle)
    assert 26062.22 <= result.upper_bound <= 26062.22 * 1.005


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_schedule_beats_a_free_price(seed):
    fields = sellby.generate(1, seed=seed).iloc[0].dropna().to_dict()
    s = sellby.Scenario(
        **fields, demand=["freshness", "ramp"][seed % 2], markdowns=3, min_discount=0.1
    )
    case = case_of_scenario(s, None, Mesh())
    with np.errstate(all="ignore"):
        bound = free_price_bound(s, [case.problem(case.marked)])
    assert (sellby.solve(s, certify=False).profit_rate or 0) <= bound < np.inf


def spiked(scenario, price, length):
    """The scenario's model, with a very narrow peak in profit at this price and cycle length."""
    model = sellby.build_model(scenario)
    distance = (model.price - price) ** 2 + (model.cycle_length - length) ** 2
    model.profit_rate.expr += 60 * pyo.exp(-distance / 1e-6)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "price", "length"),
    [({}, 3.313, 2.771), ({"time_step": 1}, 4.517, 3), ({"case_size": 0.001}, 3.9, 3.1)],
)
def test_a_narrow_peak_that_the_starts_miss_is_found(berries, fields, price, length):
    scenario = berries.replace(markdowns=0, **fields)
    missed = sellby.solve(spiked(scenario, price, length), certify=False)
    model = spiked(scenario, price, length)
    result = sellby.solve(model)
    at_peak = sellby.evaluate(scenario, price, cycle_length=length).profit_rate + 60
    assert missed.profit_rate < at_peak * (1 - 1e-3) < result.profit_rate <= result.upper_bound
    assert pyo.value(model.profit_rate) == pytest.approx(result.profit_rate)
    assert "the proof found a better policy" in result.warnings[0]


def test_a_policy_that_no_start_could_reach_is_not_called_infeasible(berries):
    needle = "exp(-((p - 3.313)^2 + (T - 2.771)^2) / 1e-8) >= 0.5"
    assert sellby.solve(berries, markdowns=0, constraints=needle, certify=False).price is None
    result = sellby.solve(berries, markdowns=0, constraints=needle)
    assert (result.price, result.cycle_length) == pytest.approx((3.313, 2.771), abs=1e-4)


def test_a_budget_gives_the_same_gap_each_time(sellby_command):
    def gap(flags):
        _, out, _ = sellby_command(f"solve example1 --demand freshness --json {flags}")
        return json.loads(out)["gap"]

    assert gap("--proof-boxes 900") == gap("--proof-boxes 900") > 1e-2 >= gap("--proof-gap 0.01")
    assert gap("--proof-boxes 0") is None
    assert sellby_command("solve example1 --proof-gap 0").code == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(500, 502))
def test_no_brute_force_point_exceeds_the_bound(seed):
    assert "no policy" in pieces.check(seed)


@pytest.mark.parametrize(
    ("fields", "conflict"),
    [
        ({"constraints": "TP >= 73"}, {"max_cycle", "max_price", "constraint_1"}),
        ({"demand": "freshness", "constraints": "Q >= 300"}, {"constraint_1"}),
    ],
)
def test_boxes_prove_a_conflict(berries, fields, conflict):
    result = sellby.solve(berries, **fields)
    assert (result.status, set(result.conflict)) == ("infeasible", conflict)
    assert result.conflict_proved
    assert "within the search box" in result.message
    assert not sellby.solve(berries, **fields, proof_boxes=1).conflict_proved
