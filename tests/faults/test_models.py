"""Generated inputs on which the first release was wrong. The right values are by brute force."""

import json
import os
import signal
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import sellby
from sellby.solvers.options import Profile

HERE = Path(__file__).parent / "models"
BERRIES = sellby.read_scenario(HERE / "berries.toml")
E1 = sellby.example("example1").replace(min_cycle=1)
FADE = " * exp(-lambda*age)"


def digits(text):
    return pytest.approx(float(text), abs=0.5 * 10 ** -len(text.partition(".")[2]))


@pytest.mark.parametrize(
    ("scenario", "changes", "profit_rate", "where"),
    [
        (BERRIES, {"extend": HERE / "overflow.py"}, "67.985497", {"order_quantity": 200}),
        (
            BERRIES,
            {"demand": "(a - b*price - 60*max(0, price - 3.79))" + FADE},
            "59.085846",
            {"price": 3.79},
        ),
        (BERRIES, {"markdowns": 0, "c": 1, "demand": "min(60, a - b*price)" + FADE}, "94.27", {}),
        (E1, {"constraints": "max(p, Q) <= 800"}, "57361.897", {}),
        (BERRIES, {"extend": HERE / "allunits.py"}, "82.583604", {"order_quantity": 300}),
        (BERRIES, {"extend": HERE / "trucks.py"}, "63.156468", {"variables": {"trucks": 2}}),
        (BERRIES, {"extend": HERE / "either.py"}, "65.966887", {"order_quantity": 320}),
        (BERRIES, {"case_size": 120}, "70.589137", {"order_quantity": 240}),
        (
            BERRIES,
            {"c": 2.6, "α": 0.5, "constraints": "markdown_price >= unit_cost"},
            "38.740506",
            {"regime": "none"},
        ),
        ("example1", {"constraints": "p - markdown_price <= 100"}, "73517.477", {"regime": "none"}),
        (sellby.read_scenario(HERE / "four_markdowns.toml"), {}, "29495.41", {}),
    ],
)
def test_the_right_answer(scenario, changes, profit_rate, where):
    result = sellby.solve(scenario, **changes)
    assert (result.status, result.warnings) == ("solved", ())
    assert result.profit_rate == digits(profit_rate)
    for name, expected in where.items():
        assert getattr(result, name) == (
            expected if name == "regime" else pytest.approx(expected, 1e-9)
        )
    assert (result.upper_bound or np.inf) >= result.profit_rate
    assert result.local_optima[0].first_order
    assert result.local_optima[0].second_order != "fails"


def test_a_floor_on_the_lowest_price_holds_for_every_markdown():
    staged = BERRIES.replace(markdowns=3, demand="freshness", decay_rate=0.2, order_cost=150, c=0.9)
    free = sellby.solve(staged)
    floor = (free.schedule[1].price + free.lowest_price) / 2
    result = sellby.solve(staged, constraints=f"floor: lowest_price >= {floor}")
    assert result.lowest_price == result.schedule[-1].price == pytest.approx(floor)
    assert "floor" in result.binding
    assert result.profit_rate < free.profit_rate


@pytest.mark.parametrize(
    "limit", ["p <= 100*sqrt(c - a)", "Q * log(c - a) <= 5", "T >= (c - a)**0.5"]
)
def test_a_limit_that_is_not_a_number_is_named(limit):
    result = sellby.solve(E1, constraints=f"odd: {limit}")
    assert (result.status, result.proof) == ("invalid", None)
    assert "odd" in result.message


def test_a_reused_model_answers_as_a_fresh_one():
    model = sellby.build_model(E1)
    model.lift = pyo.Param(mutable=True, initialize=0.4, within=pyo.Reals)
    model.spend = pyo.Var(within=pyo.NonNegativeReals, initialize=2000)
    model.demand_scale.expr = 1 + model.lift * model.spend**2 / (model.spend**2 + 3000**2)
    model.profit_rate.expr -= model.spend
    results = []
    for model.lift in (0.4, 0, 0.4):
        results.append(sellby.solve(model))
    assert [round(result.profit_rate) for result in results] == [70788, 58106, 70788]
    assert results[2] == results[0]


def test_a_limit_that_is_switched_off_leaves_no_trace():
    model = sellby.build_model("example1", max_cycle=0.01)
    model.max_cycle.deactivate()
    model.large = pyo.Constraint(expr=model.order_quantity >= 600)
    assert sellby.solve(model).profit_rate == digits("58105.742")


def test_another_solver_sees_no_stale_bound():
    pytest.importorskip("pyomo_pounce")
    model = sellby.build_model(BERRIES)
    model.unit_cost, model.order_cost = 3, 1
    model.limit["max_price"], model.limit["min_cycle"] = 6, 0.01
    assert pyo.check_optimal_termination(pyo.SolverFactory("pounce").solve(model))
    assert model.profit_rate() == digits("55.68")


def test_no_phase_is_empty_or_repeats_a_price():
    fields = {"a": 217, "b": 53.8, "λ": 0.0647, "c": 0.693, "h": 0.0209, "A": 5.49, "max_cycle": 5}
    result = sellby.solve(fields, demand="freshness", markdowns=3, price_step=0.05)
    starts, prices = np.array(result.schedule).T
    assert result.regime == "timed"
    assert (np.diff([*starts, result.cycle_length]) > 0).all()
    assert (np.diff(prices) < -0.049).all()


@pytest.mark.parametrize(("solver", "error"), [(HERE / "ma57.toml", "ma57"), ("cyipopt", "error")])
def test_a_solver_that_cannot_run_claims_nothing(sellby_command, solver, error):
    pytest.importorskip("cyipopt")
    code, out, err = sellby_command("solve example1 --set min_cycle=1 --solver", solver)
    assert code == 1
    assert error in out
    assert "earns" not in out
    assert "Traceback" not in err


def test_pounce_keeps_to_price_steps():
    pytest.importorskip("pyomo_pounce")
    ours, theirs = (sellby.solve(E1, price_step=10, solver=name) for name in ("ipopt", "pounce"))
    assert theirs.profit_rate == pytest.approx(ours.profit_rate, rel=1e-9)


def test_an_options_file_in_the_folder_is_ignored(tmp_path, monkeypatch):
    """POUNCE reads IPOPT's options file, so it stands in for the executable."""
    pytest.importorskip("pyomo_pounce")
    (tmp_path / "ipopt").symlink_to(pyo.SolverFactory("pounce").executable())
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nmax_cpu_time 1e-9\n")
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.chdir(tmp_path)
    result = sellby.solve(E1, solver="ipopt-executable", certify=False)
    assert result.profit_rate == digits("58105.742")


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-casadi"])
def test_a_whole_number_will_do_for_a_real_option(solver, capfd):
    profile = Profile(name="brisk", solver=solver, options={"max_cpu_time": 10, "max_iter": 200})
    assert sellby.solve(E1, solver=profile).profit_rate == digits("58105.742")
    assert capfd.readouterr() == ("", "")


def test_a_whole_price():
    model = sellby.build_model(E1)
    model.price.domain = pyo.Integers
    best = max(sellby.solve(E1, min_price=p, max_price=p).profit_rate for p in (854, 855, 856))
    result = sellby.solve(model)
    assert (result.price, result.profit_rate) == (855, pytest.approx(best, rel=1e-9))


def test_a_range_with_a_variable_end():
    model = sellby.build_model(E1)
    model.band = pyo.Constraint(
        expr=pyo.inequality(100, model.order_quantity, 150 * model.cycle_length)
    )
    expected = sellby.solve(E1, constraints="100 <= Q <= 150*T").profit_rate
    assert sellby.solve(model).profit_rate == pytest.approx(expected, rel=1e-9)


def test_a_variable_fixed_without_a_value_is_named():
    model = sellby.build_model(E1)
    model.fee = pyo.Var()
    model.profit_rate.expr -= model.fee
    model.fee.fix()
    with pytest.raises(sellby.ScenarioError, match="fee is fixed, but has no value"):
        sellby.solve(model)


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-casadi"])
def test_ctrl_c_always_stops_a_loop(solver):
    for delay in np.linspace(0.01, 0.08, 8):
        pressed = threading.Timer(delay, os.kill, [os.getpid(), signal.SIGINT])
        with pytest.raises(KeyboardInterrupt):
            pressed.start()
            for _ in range(300):
                sellby.solve(E1, solver=solver, starts=12, certify=False)


def test_a_portfolio_of_invalid_rows_says_so(sellby_command, root):
    pd.read_csv(root / "data/groceries.csv").assign(unit_cost=-1).to_csv("bad.csv", index=False)
    code, out, _ = sellby_command("portfolio bad.csv --capacity volume=800 --json")
    plan = json.loads(out)
    assert (code, plan["status"], plan["upper_bound"]) == (1, "invalid", None)
    assert plan["message"] == "every row is invalid"


def test_a_lift_beyond_belief_draws_a_warning(sellby_command):
    code, out, err = sellby_command("solve --json", HERE / "milk.toml")
    assert (code, round(json.loads(out)["order_quantity"])) == (0, 14236)
    assert "ramp_time" in err


def test_terms_that_cancel_never_swap_one_variable_for_another():
    model = sellby.build_model(E1)
    p, length = model.price, model.cycle_length
    a, b = (pyo.sin(pyo.sin(pyo.sin(pyo.sin(total)))) for total in (p + length, abs(p) + length))
    model.profit_rate.expr -= p * pyo.exp(a - b) + length * pyo.exp(b - a)
    plain = sellby.build_model(E1)
    plain.profit_rate.expr -= plain.price + plain.cycle_length
    assert sellby.solve(model).profit_rate == pytest.approx(sellby.solve(plain).profit_rate)


FADING = {"demand": "freshness", "a": 300, "b": 20, "lambda": 0.05, "c": 4, "h": 0.15, "A": 120}


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"discount": 0.2, "objective": "max profit_rate / Q"},
        {"discount": 0.2, "objective": "max profit_rate * T / purchasing"},
        {"markdowns": 2, "spoilage_rate": 0.05},
    ],
)
def test_demand_that_is_negative_by_a_rounding_error_makes_no_model_unbounded(fields):
    limited = sellby.solve(FADING | fields, min_cycle=0.01, max_cycle=30, certify=False)
    free = sellby.solve(FADING | fields, certify=False)
    assert free.objective == pytest.approx(limited.objective, rel=1e-7)


BARGAIN = {"demand": "freshness", "a": 150, "b": 24, "lambda": 0.09, "c": 1.9, "h": 0.03, "A": 40}


def test_an_objective_never_counts_the_price_of_a_markdown_that_lasts_no_time():
    goal = "max profit_rate + where(lowest_price <= 3.2, 12, 0)"
    s = sellby.Scenario(**BARGAIN, discount=0.2, max_cycle=2, max_price=5, objective=goal)
    stepped = sellby.solve(s, price_step=0.1, time_step=1, min_markdown_time=1)
    assert (stepped.objective, stepped.lowest_price) == pytest.approx((75.56972, 3.2))
    assert stepped.proved
    # With no steps, ever shorter markdowns do better, and none is best.
    continuous = sellby.solve(s, certify=False)
    assert (continuous.status, "lasts no time" in continuous.message) == ("failed", True)


@pytest.mark.slow
def test_the_quadrature_of_a_vast_cycle_makes_no_ratio_unbounded():
    curve = {"demand": "elastic", "base_demand": 25.9, "reference_price": 2.52, "elasticity": 2.62}
    costs = {"decay_rate": 0.132, "c": 1.26, "h": 0.0363, "A": 37.4, "discount": 0.351}
    goal = "max profit_rate * T / revenue"
    found = sellby.solve(curve | costs, max_price=3.21, min_cycle=1, objective=goal, certify=False)
    assert (found.objective, found.cycle_length) == pytest.approx((0.419395, 16.632), rel=1e-5)


@pytest.mark.slow
def test_the_steep_slope_of_an_unused_markdown_excuses_no_broken_constraint():
    curve = {"demand": "elastic", "base_demand": 48.7, "reference_price": 5.42, "elasticity": 1.51}
    costs = {"decay_rate": 0.0339, "c": 2.71, "h": 0.164, "A": 27.2, "salvage_value": 1.23}
    waits = {"backlog_cost": 0.79, "backlog_decay": 1.96, "lost_sale_cost": 0.27}
    steps = {"time_step": 1, "price_step": 0.5, "case_size": 60, "markdowns": 2}
    limits = {"max_price": 10.4, "max_cycle": 4, "max_quantity": 184, "min_discount": 0.1}
    goal = "max profit_rate * T / purchasing"
    found = sellby.solve(curve | costs | waits | steps | limits, objective=goal, certify=False)
    assert (found.objective, found.order_quantity) == pytest.approx((2.224345, 60))
