import subprocess
import sys

import pyomo.environ as pyo
import pytest

import sellby


@pytest.fixture
def model():
    model = sellby.build_model("example1", min_cycle=1)
    model.shelf = pyo.Constraint(expr=model.order_quantity <= 500)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    "imports", ["sellby, pyomo.environ as pyo", "pyomo.environ as pyo, sellby"]
)
def test_it_is_registered_whichever_is_imported_first(imports):
    script = f"import {imports}; print(type(pyo.SolverFactory('sellby')).__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "SellbySolver\n"


def test_the_usual_idiom(model, capsys):
    results = pyo.SolverFactory("sellby").solve(model, tee=True)
    assert pyo.check_optimal_termination(results)
    assert model.objective() == pytest.approx(54495.060, abs=5e-4)
    assert results.problem.upper_bound == pytest.approx(54495.060, rel=1e-6)
    assert (model.dual[model.shelf], model.dual[model.min_cycle]) == pytest.approx(
        (27.67, 0), abs=5e-3
    )
    assert "Starts" in capsys.readouterr().out


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("relation", ["__ge__", "__eq__"])
def test_a_dual_is_the_slope_of_the_objective_in_the_right_hand_side(model, sense, relation):
    model.objective.expr, model.objective.sense = -sense * model.profit_rate, sense
    model.side = pyo.Param(initialize=900, mutable=True)
    model.rule = pyo.Constraint(expr=getattr(2 * model.price, relation)(2 * model.side + 0))
    solver, values = pyo.SolverFactory("sellby"), []
    for model.side in (899.9, 900.1, 900):
        solver.solve(model)
        values.append(model.objective())
    assert model.dual[model.rule] == pytest.approx((values[1] - values[0]) / 0.4, rel=1e-4)


def test_a_solution_can_be_loaded_later(model):
    before = model.price.value
    results = pyo.SolverFactory("sellby").solve(model, load_solutions=False, options={"starts": 9})
    assert model.price.value == before
    model.solutions.load_from(results)
    assert (model.price.value, model.dual[model.shelf]) == pytest.approx((874.161, 27.67), abs=5e-3)


@pytest.mark.parametrize(
    ("fields", "ending"),
    [({"max_price": 100}, "infeasible"), ({"A": 0}, "unbounded"), ({"A": 1e7}, "noSolution")],
)
def test_no_policy_is_no_optimum(fields, ending):
    results = pyo.SolverFactory("sellby").solve(sellby.build_model("example1", **fields))
    assert not pyo.check_optimal_termination(results)
    assert results.solver.termination_condition == ending


def test_what_it_cannot_honour_is_refused(model):
    with pytest.raises(sellby.SellbyError, match="not made by"):
        pyo.SolverFactory("sellby").solve(pyo.ConcreteModel())
    with pytest.raises(sellby.SellbyError, match="logfile"):
        pyo.SolverFactory("sellby").solve(model, logfile="run.log")
