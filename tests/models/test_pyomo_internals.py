"""What sellby relies on of Pyomo's private interface, and that it leaves a user's process alone."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolverResults

import sellby
from sellby.models import pyomo_internals as internals


def printed(component):
    component.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


def test_named_expressions_print_in_short():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3))
    model.total = internals.named_sum((x**2 for x in model.x.values()), doc="squares")
    model.balance = internals.outlined(model.total**3, "the equation")
    model.twice = internals.named(2 * model.total)
    assert "x[0]**2 + ... (2 more terms)" in printed(model.total)
    assert "the equation" in printed(model.balance)
    assert "2*total" in printed(model.twice)


def doubled(block):
    return {"low": 2 * block.source.value, "high": 20 * block.source.value}


@pytest.mark.parametrize(
    "copy", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_derived_parameter_follows_until_it_is_set(copy):
    model = pyo.ConcreteModel()
    model.source = pyo.Param(initialize=1, mutable=True)
    model.box = internals.DerivedParam({"low": 5, "high": 6}, doc="")
    model.x = pyo.Var(bounds=(model.box["low"], model.box["high"]))
    assert model.x.bounds == (5, 6)
    model.box.follow(doubled)
    model = copy(model)
    model.source = 3
    assert model.x.bounds == (6, 60)
    model.box["high"] = 7
    model.source = 2
    assert model.x.bounds == (4, 7)


def test_an_operation_applies_to_arrays():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    assert internals.apply_operation(model.x**2, [np.array([2, 3]), 2]).tolist() == [4, 9]


def test_a_solution_is_loaded_by_its_symbols():
    model, results, symbols = pyo.ConcreteModel(), SolverResults(), SymbolMap()
    model.x = pyo.Var()
    solution = results.solution.add()
    solution.variable[symbols.getSymbol(model.x, lambda _: "not its name")] = {"Value": 3.0}
    internals.identify_by_symbols(results, solution, symbols)
    model.solutions.load_from(results)
    assert model.x.value == 3


def test_a_copy_of_a_model_still_lets_the_analyst_take_a_name():
    model = sellby.build_model("example1")
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        copy.add_component("waste_share", pyo.Var())
        assert copy.waste_share.is_variable_type()
    assert model.waste_share.is_named_expression_type()


def test_using_sellby_leaves_no_hook_or_filter_in_the_process():
    program = """
import logging, sys
import pyomo.environ as pyo
finders = list(sys.meta_path)
import sellby
pyo.SolverFactory("sellby").solve(sellby.build_model("example1", extend=lambda model: None))
assert not [f for f in sys.meta_path if f not in finders and "sellby" in type(f).__module__]
loggers = [logging.getLogger(name) for name in (None, *logging.root.manager.loggerDict)]
assert not [logger.name for logger in loggers if logger.filters]
import scipy.stats
assert type(sys.modules["scipy.stats"]) is type(sys)
model = pyo.ConcreteModel()
model.cost_rate = pyo.Expression(expr=1)
model.cost_rate = pyo.Var()
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "Implicitly replacing" in run.stdout + run.stderr
