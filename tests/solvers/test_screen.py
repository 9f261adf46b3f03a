"""The screen loses no optimum, spares IPOPT its runs, and treats each row on its own."""

import casadi
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import sellby
from sellby.solvers.api import run_trial
from sellby.solvers.case import case_of_model
from sellby.solvers.nlp.graph import Kernel
from sellby.solvers.nlp.tape import Tape
from sellby.solvers.options import Options
from sellby.solvers.rows import solve_rows
from sellby.solvers.search import interior, multistart


def margin_floor(model):
    model.floor = pyo.Constraint(expr=model.revenue - model.purchasing >= 0.6 * model.revenue)


ADDITIONS = {
    "none": {},
    "freshness": {"demand": "freshness"},
    "spoilage": {"spoilage_rate": 0.1},
    "a late markdown": {"constraints": "t1 >= 0.3 * T"},
    "an equality": {"constraints": "Q == 0.3 * a / lambda"},
    "an extension": {"extend": margin_floor},
    "a chosen depth": {"markdowns": 1, "min_discount": 0.1},
}


@pytest.fixture
def ipopt_runs(monkeypatch):
    runs, attempt = [], multistart._attempt

    def counted(*arguments):
        runs.append(attempt(*arguments))
        return runs[-1]

    monkeypatch.setattr(multistart, "_attempt", counted)
    return runs


@pytest.mark.slow
@pytest.mark.parametrize("name", ADDITIONS)
def test_the_screen_finds_what_independent_runs_find(name):
    table = sellby.generate(8, seed=21)
    screened, thorough = (
        sellby.solve_batch(table, **ADDITIONS[name], starts=n, jobs=1) for n in (None, 18)
    )
    assert (screened.profit_rate.fillna(0) >= thorough.profit_rate.fillna(0) * (1 - 1e-9)).all()
    assert thorough.profit_rate.count() >= 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ADDITIONS)
def test_a_rows_result_does_not_depend_on_its_chunk(name):
    """Sixty rows are enough for the tape, which one row alone does not use."""
    table = sellby.generate(60, seed=22)

    def solved(rows):
        return sellby.solve_batch(table.iloc[rows], **ADDITIONS[name], jobs=1)

    whole = solved(range(len(table)))
    for rows in ([59], [40, 7, 21, 3], [12]):
        pd.testing.assert_frame_equal(
            solved(rows).dropna(axis=1), whole.iloc[rows].dropna(axis=1), check_exact=True
        )


def test_ipopt_runs_once_for_each_basin_that_could_win(ipopt_runs, scenarios):
    rows = scenarios.head(20).drop(columns="id").assign(spoilage_rate=0.05)
    results = solve_rows({name: rows[name].to_numpy(float) for name in rows}, {}, Options())
    assert results["status"].to_pylist().count("solved") > 15
    assert len(rows) <= len(ipopt_runs) <= 2 * len(rows)
    assert np.median([outcome.iterations for outcome, _ in ipopt_runs]) <= 1


def test_a_single_solve_lists_every_local_optimum_and_where_its_start_was():
    result = sellby.solve("example1", constraints="p <= 5000", certify=False)
    found = {optimum.regime: optimum.profit_rate for optimum in result.local_optima}
    assert found["none"] == pytest.approx(73517.477, abs=5e-4)
    assert found["timed"] == pytest.approx(58105.742, abs=5e-4)
    assert len(result.starts) == len(found)
    assert all(start.start_point != start.end_point for start in result.starts)


def test_a_number_of_starts_means_so_many_runs():
    result = sellby.solve("example1", spoilage_rate=0.05, starts=7, certify=False)
    assert len(result.starts) == 7
    assert all(start.iterations > 2 for start in result.starts)


def test_compare_judges_a_solver_without_the_screen(monkeypatch, scenarios):
    monkeypatch.delattr(interior, "climb")
    monkeypatch.setattr("sellby.solvers.search.enumeration.lattice_points", None)
    scenario = sellby.example("example2").replace(price_step=1, time_step=1)
    trial = run_trial(scenario, Options())
    assert (trial.status, trial.iterations > 10) == ("solved", True)


def test_ipopt_takes_over_where_the_screen_does_not_converge(monkeypatch):
    monkeypatch.setattr(interior, "MAX_STEPS", 1)
    result = sellby.solve("example1", min_cycle=1, constraints="Q <= 500", certify=False)
    exact = sellby.solve("example1", min_cycle=1, max_quantity=500, solver="fast")
    assert result.profit_rate == pytest.approx(exact.profit_rate, rel=1e-8)


def test_the_tape_agrees_with_casadi_to_the_last_bit():
    x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
    a, b = x[0], x[1]
    smooth = [
        a**p,
        2.0**b,
        -a * a / b + 2 * b,
        1 / a,
        casadi.sqrt(a),
        casadi.exp(a) * casadi.log(b),
    ]
    others = [casadi.tanh(a - p), casadi.atan(b), casadi.if_else(a < b, casadi.fabs(a), 3), p, 7]
    kernel = Kernel("mixed", [x, p], [casadi.vertcat(*smooth), casadi.vertcat(*others)])
    random = np.random.default_rng(0)
    points, numbers = random.normal(size=(5000, 2)), random.normal(size=(5000, 1))
    points[:3] = [[0, 0], [np.inf, 1], [np.nan, -0.0]]
    outputs = [np.zeros((len(points), len(part))) for part in (smooth, others)]
    Tape(kernel.function).run([points, numbers], outputs)
    expected = zip(*map(kernel, points, numbers), strict=True)
    for found, one_by_one in zip(outputs, expected, strict=True):
        np.testing.assert_array_equal(found, one_by_one)


@pytest.mark.parametrize(
    ("constraint", "is_plain"),
    [
        ("revenue - purchasing >= 0.5 * revenue", True),
        ("t1 <= T / lambda", True),
        ("(T - 1) * (T - 3) >= 0", False),
        ("Q / T <= 200", False),
    ],
)
def test_a_constraint_that_may_split_the_feasible_set_is_told_apart(constraint, is_plain):
    case = case_of_model(sellby.build_model("example1", constraints=constraint))
    assert case.marked.has_plain_constraints == is_plain


def test_the_best_of_many_feasible_parts_is_found():
    """Each part of the feasible set is a range of T, so limits on T give its optimum."""
    fields = sellby.generate(300, seed=77).iloc[107].dropna().to_dict()
    s = sellby.Scenario(**fields, backlog_cost=5 * fields["holding_cost"])
    found = sellby.solve(s, constraints="sin(6 * lambda * T) >= 0.8", certify=False)
    first, last = np.arcsin(0.8), np.pi - np.arcsin(0.8)
    parts = (np.array([first, last]) + 2 * np.pi * np.arange(6)[:, None]) / (6 * s.decay_rate)
    parts = np.clip(parts, s.min_cycle or 0, s.max_cycle or np.inf)
    within = [sellby.solve(s, min_cycle=a, max_cycle=b, certify=False) for a, b in parts if a < b]
    assert found.profit_rate == pytest.approx(max(each.profit_rate or 0 for each in within))
