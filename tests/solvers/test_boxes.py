"""The proof by boxes: its enclosures hold, its bounds hold, and it finds what the starts miss."""

import json
from fractions import Fraction

import casadi
import numpy as np
import pandas as pd
import pieces
import pyomo.environ as pyo
import pytest
from random_graphs import random_expression
from scipy import optimize

import sellby
from sellby.solvers.nlp.bridge import FUNCTIONS
from sellby.solvers.proofs import quadratic, relaxation
from sellby.solvers.proofs.atoms import Floor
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
    "stock held": lambda x, y: casadi.tanh(x * y / 2) * (casadi.exp(x * y) + 1) / x,
    "cancelled divisor": lambda x, y: casadi.exp(x) / (x + y) * (x + y),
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


@pytest.mark.parametrize("count", [3, 9])
@np.errstate(all="ignore")
def test_enclosures_of_random_expressions_hold_every_sampled_value(count):
    """With nine variables, the products of two different ones count as error."""
    random, x = np.random.default_rng(count), casadi.SX.sym("x", count)
    outputs = casadi.vertcat(
        *(random_expression(random, casadi.vertsplit(x), 3) for _ in range(200))
    )
    centres = random.uniform(-1, 3, (count, 100))
    radii = 10 ** random.uniform(-4, 0, 100) * random.random((count, 100))
    (linear, error, ends), _ = Network(x, outputs).enclose(centres - radii, centres + radii)
    function = casadi.Function("f", [x], [outputs]).map(100)
    for _ in range(20):
        steps = np.clip(random.uniform(-2, 2, (count, 100)), -1, 1)
        values = np.array(function(centres + steps * radii))
        off = np.abs(values - linear[:, 0] - (linear[:, 1:] * steps).sum(axis=1))
        is_outside = (values < ends[:, 0]) | (values > ends[:, 1]) | (off > error.sum(axis=1))
        assert not (is_outside & np.isfinite(values)).any()
    assert np.isfinite(off + error.sum(axis=1)).mean() > 0.4


@np.errstate(all="ignore")
def test_a_floor_keeps_the_sign_of_a_divisor():
    x = casadi.SX.sym("x", 2)
    box, ratio = (np.zeros((2, 1)), np.ones((2, 1))), -1 / (3 * (x[0] - x[1]))
    assert Network(x, ratio).enclose(*box)[0].ends[0, 1] == np.inf
    floored = Network(x, ratio, [Floor(x[0] - x[1], 0.0)])
    assert -1 / 3 <= floored.enclose(*box)[0].ends[0, 1, 0] <= -0.333


def test_a_plane_is_above_its_quadratic():
    random = np.random.default_rng(2)
    terms = random.normal(size=(300, 10))
    x, y, z = random.uniform(-1.3, 1.3, (3, 500)).clip(-1, 1)
    terms[:150, 4:7] -= 3  # These are concave.
    basis = [x**0, x, y, z, 2 * x * x - 1, 2 * y * y - 1, 2 * z * z - 1, x * y, x * z, y * z]
    intercept, slopes = quadratic.plane_above(terms, 3)
    room = intercept[:, None] + slopes @ np.array([x, y, z]) - terms @ np.array(basis)
    assert room.min() >= 0
    assert np.median(room[:150].min(axis=1)) < 0.5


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

    assert gap("--proof-boxes 200") == gap("--proof-boxes 200") > 1e-2 >= gap("--proof-gap 0.01")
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
