"""Pyomo's contract for a solver, where a release broke it."""

import datetime
import enum
import logging
import subprocess
import sysconfig
from pathlib import Path

import casadi
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import sellby
from sellby.solvers.proofs.network import Network

Channel = enum.Enum("Channel", "radio")


@pytest.fixture
def model():
    return sellby.build_model("example1", min_cycle=1)


@pytest.fixture(params=["at once", "later"])
def solve(request):
    def solve(model):
        is_now = request.param == "at once"
        results = pyo.SolverFactory("sellby", certify=False).solve(model, load_solutions=is_now)
        assert pyo.check_optimal_termination(results)
        if not is_now:
            model.solutions.load_from(results)

    return solve


def test_a_block_is_loaded_with_the_variables_outside_it(model, solve):
    shop = pyo.ConcreteModel()
    shop.milk, shop.price = model, pyo.Var(bounds=(0, 10))
    model.profit_rate.expr -= (shop.price - 3) ** 2
    solve(shop.milk)
    assert (model.price.value, shop.price.value) == pytest.approx((855.166, 3), abs=1e-3)
    assert model.profit_rate() == pytest.approx(58105.742)


@pytest.mark.parametrize(
    "key",
    [
        datetime.date(2026, 3, 2),
        pd.Timestamp("2026-03-02"),
        np.str_("radio"),
        Channel.radio,
        "a(b)",
    ],
    ids=lambda key: type(key).__name__,
)
def test_a_variable_is_loaded_under_any_index(model, solve, key):
    model.ads = pyo.Var([key], bounds=(0, 10), initialize=0)
    model.profit_rate.expr += 100 * model.ads[key] - 10 * model.ads[key] ** 2
    solve(model)
    assert model.ads[key].value == pytest.approx(5)


def test_variables_in_a_disjunct_and_booleans_are_loaded(model, solve):
    model.fee = pyo.Var(bounds=(0, 1e4), initialize=0)
    model.own, model.hire, model.is_large = Disjunct(), Disjunct(), pyo.BooleanVar()
    model.own.fits = pyo.Constraint(expr=model.order_quantity <= 300)
    model.hire.room = pyo.Var(bounds=(0, 1000), initialize=0)
    model.hire.fits = pyo.Constraint(expr=model.order_quantity <= 300 + model.hire.room)
    model.hire.costs = pyo.Constraint(expr=model.fee >= 2 * model.hire.room)
    model.store = Disjunction(expr=[model.own, model.hire])
    model.says = pyo.LogicalConstraint(expr=model.is_large.equivalent_to(model.hire.indicator_var))
    model.profit_rate.expr -= model.fee
    solve(model)
    chosen = model.own.indicator_var.value, model.hire.indicator_var.value, model.is_large.value
    assert chosen == (False, True, True)
    assert model.hire.room.value == pytest.approx(452.04, abs=0.01)


def test_a_fixed_count_of_steps_stays_fixed_and_holds(solve):
    model = sellby.build_model("example1", min_cycle=1, price_step=100)
    model.lattice.steps[0].fix(7)
    solve(model)
    assert (model.price.value, model.lattice.steps[0].value) == (700, 7)


def test_a_scaled_model_is_refused(model):
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.price] = 0.01
    with pytest.raises(sellby.ScenarioError, match="scale_model"):
        sellby.solve(pyo.TransformationFactory("core.scale_model").create_using(model))


def test_a_fixed_variable_under_a_root_leaves_the_duals_alone(model, solve):
    model.ads = pyo.Var(bounds=(0, 1e4))
    model.demand_scale.expr = 1 + 0.01 * pyo.sqrt(model.ads)
    model.profit_rate.expr -= model.ads
    model.shelf = pyo.Constraint(expr=model.order_quantity <= 500)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.ads.fix(0)
    solve(model)
    assert model.dual[model.shelf] == pytest.approx(27.67, abs=5e-3)


def test_a_negative_base_takes_an_integer_exponent(model):
    model.x = pyo.Var(bounds=(-2, 2), initialize=1)
    model.n = pyo.Var(within=pyo.Integers, bounds=(2, 3), initialize=2)
    model.profit_rate.expr -= 100 * model.x**model.n
    result = sellby.solve(model, certify=False)
    assert result.profit_rate == pytest.approx(58905.742)
    assert result.variables == pytest.approx({"x": -2, "n": 3})


@np.errstate(all="ignore")
def test_an_enclosure_holds_where_a_slope_underflows():
    x = casadi.SX.sym("x")
    network = Network(x, casadi.log(1 / casadi.cosh(x)))
    low, high = network.enclose(np.array([[535.0]]), np.array([[540.0]]))[0].ends.ravel()
    assert low <= np.log(2) - 540 < np.log(2) - 535 <= high


def test_nothing_is_logged_unasked(caplog, root):
    model = sellby.build_model(root / "tests/faults/models/milk.toml", constraints="Q <= 14000")
    with caplog.at_level(logging.INFO):
        sellby.solve("example1", min_cycle=1, price_step=10, constraints=["Q <= 500"])
        results = pyo.SolverFactory("sellby").solve(model, timelimit=1e-9)
    assert not caplog.records
    assert "ramp_time" in results.solver.message


def test_options_come_in_each_of_pyomos_forms(model):
    solver = pyo.SolverFactory("sellby", certify=False)
    solver.set_options("starts=5 tol=1e-9")
    solver.solve(model)
    assert len(solver.result.starts) == 5
    solver.solve(model, options={"tol": np.logspace(-8, -6, 3)[0], "starts": np.int64(4)})
    assert len(solver.result.starts) == 4
    solver.solve(model, options_string="starts=6 certify=true")
    assert (len(solver.result.starts), solver.result.proved) == (6, True)


def test_a_time_limit_loads_the_best_policy_so_far(model):
    solver = pyo.SolverFactory("sellby")
    assert solver.solve(model, timelimit=1e6).solver.termination_condition == "optimal"
    model.price.value = 1
    assert solver.solve(model, timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    assert model.profit_rate() == pytest.approx(solver.result.profit_rate)


def test_reduced_costs(model, solve):
    model.price.setub(800)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(model)
    assert (model.rc[model.price], model.rc[model.cycle_length]) == pytest.approx(
        (26.79, 0), abs=5e-3
    )


def test_a_disjunction_may_stand_in_a_block_of_a_disjunct(model):
    order = model.order_quantity
    model.a, model.b = Disjunct(), Disjunct()
    model.a.part = pyo.Block()
    model.a.part.size = Disjunction(expr=[[order <= 200], [order >= 1500]])
    model.b.size = pyo.Constraint(expr=pyo.inequality(400, order, 500))
    model.choice = Disjunction(expr=[model.a, model.b])
    assert sellby.solve(model, certify=False).profit_rate == pytest.approx(54495.06)


@pytest.mark.slow
def test_pyomos_own_command(tmp_path):
    (tmp_path / "model.py").write_text(
        'import sellby\nmodel = sellby.build_model("example1", min_cycle=1)\n'
    )
    command = [Path(sysconfig.get_path("scripts"), "pyomo"), "solve", "--solver=sellby", "model.py"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Function Value: 58105.74" in run.stdout
