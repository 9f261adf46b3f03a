"""Bounds beyond the search box, and the words that each kind of bound allows."""

import casadi
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from random_graphs import random_expression

import sellby
from sellby.reports.text import describe
from sellby.solvers.proofs import growth
from sellby.solvers.proofs.growth import Monomials, Range
from sellby.solvers.proofs.network import Network

pytestmark = pytest.mark.boxes


@pytest.mark.parametrize("seed", range(4))
@np.errstate(all="ignore")
def test_a_bound_on_growth_holds_every_sampled_value(seed):
    """The variables run from 2 to infinity, from 0.5 down to 0, and over [-1, 3]."""
    random, x = np.random.default_rng(seed), casadi.SX.sym("x", 3)
    outputs = casadi.vertcat(
        *(random_expression(random, casadi.vertsplit(x), 3) for _ in range(300))
    )
    powers = np.array([[[1.0, 0.0]], [[0.0, -1.0]], [[0.0, 0.0]]])
    highest, lowest = np.array([[2.0], [0.5], [3.0]]), np.array([[2.0], [0.5], [-1.0]])
    variables = Range(Monomials(highest, powers), Monomials(-lowest, powers))
    least, most = growth.enclose(Network(x, outputs), variables)

    far = 10 ** (6 * random.random((2, 400)) ** 3)
    points = np.array([2 * far[0], 0.5 / far[1], random.uniform(-1, 3, 400)])
    values = np.array(casadi.Function("f", [x], [outputs]).map(400)(points))
    slack = 1e-6 * (np.abs(values) + 1)
    assert not (((values > most + slack) | (values < least - slack)) & np.isfinite(values)).any()
    assert np.isfinite(most).sum() > 40


def test_the_proof_finds_a_narrow_peak_beyond_the_box():
    model = sellby.build_model(
        {"demand": 1300, "c": 0, "h": 0.225, "A": 8}, objective="min cost_rate"
    )
    model.objective.expr -= 2e4 * pyo.exp(-((model.cycle_length - 91.7) ** 2) / 1e-6)
    assert sellby.solve(model, certify=False).cycle_length < 1
    assert sellby.solve(model).cycle_length == pytest.approx(91.7, abs=1e-3)


def test_a_bound_within_a_box_says_so_everywhere(tmp_path):
    """The proof cannot tell that this term fades as cycles grow, since both its parts grow."""

    def extend(model):
        length = model.cycle_length
        model.profit_rate.expr += 1e-9 * pyo.exp(length) / pyo.exp(2 * length)

    scenario = sellby.example("example1").replace(model="no-markdown", min_cycle=1)
    result = sellby.solve(scenario, extend=extend)
    assert (result.proved, result.bound_scope, result.gap <= 1e-6) == (False, "box", True)
    assert result.proof.startswith("best for prices up to 1000 and cycles up to ")
    assert result.proof.endswith("set max_cycle")
    assert "globally" not in describe(result)
    assert "no policy earns" not in describe(result)

    results = pyo.SolverFactory("sellby").solve(sellby.build_model(scenario, extend=extend))
    assert results.solver.termination_condition == "locallyOptimal"
    assert results.problem.upper_bound == np.inf

    table = pd.DataFrame([scenario.numbers()] * 2).assign(max_cycle=[None, 5])
    rows = sellby.solve_batch(table, model="no-markdown", extend=extend, certify=True, jobs=1)
    assert rows.bound_scope.tolist() == ["box", "everywhere"]
    sellby.report(rows, tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<b>1</b>proved optimal" in text
    assert "<b>1</b>proved best within a box" in text


def test_a_gap_above_100_percent_is_no_proof():
    result = sellby.solve("example1", min_cycle=1, spoilage_rate=0.05, proof_boxes=600)
    assert result.gap is None or result.gap > 1
    assert result.proof.startswith("not proved")
    assert "--proof-boxes" in result.proof


@pytest.mark.parametrize("solver", ["ipopt", "fast"])
def test_unprofitable_is_claimed_only_with_a_bound(solver):
    proved, found = (
        sellby.solve("example1", A=1e7, solver=solver, certify=certify) for certify in (True, False)
    )
    assert (proved.proved, found.proved) == (True, False)
    assert describe(proved).startswith("example1: Unprofitable")
    assert describe(found).startswith("example1: No profit found")
    table = pd.DataFrame([proved.scenario.numbers()])
    for certify in (True, False):
        [message] = sellby.solve_batch(table, solver=solver, certify=certify).message
        assert ("not proved" in message) is not certify
