"""A problem as a new Pyomo model, for the solvers that are reached through Pyomo.

The analyst's own model is never touched, and the solver sees just what IPOPT would.
"""

import operator
from collections import Counter
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo

from sellby.solvers.nlp.bridge import FUNCTIONS
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import Scaled

_OPERATIONS: dict[int, Callable[..., Any]] = {
    getattr(casadi, f"OP_{name.upper()}"): getattr(pyo, name)
    for name in FUNCTIONS
    if name != "log10"
} | {
    casadi.OP_ADD: operator.add,
    casadi.OP_SUB: operator.sub,
    casadi.OP_MUL: operator.mul,
    casadi.OP_DIV: operator.truediv,
    casadi.OP_NEG: operator.neg,
    casadi.OP_POW: operator.pow,
    casadi.OP_CONSTPOW: operator.pow,
    casadi.OP_FABS: abs,
    casadi.OP_SQ: lambda x: x**2,
    casadi.OP_INV: lambda x: 1 / x,
    casadi.OP_TWICE: lambda x: 2 * x,
}


def as_pyomo(s: Scaled) -> tuple[pyo.ConcreteModel, Callable[[], np.ndarray]]:
    """The model, and a way to read its point."""

    def scaled(z: casadi.SX) -> tuple[casadi.SX, casadi.SX]:
        f, g = s.graph.values.function(s.origin + z * s.size, s.p)
        return s.f_scale * f, s.g_scale * g

    model = _model(scaled, (s.lower, s.upper), (s.row_lower, s.row_upper))
    for at, variable in model.z.items():
        variable.domain = pyo.Integers if at in s.whole else pyo.Reals
        variable.set_value(float(s.start[at]), skip_validation=True)

    def current_point() -> np.ndarray:
        values = s.start.copy()
        values[list(model.z)] = [variable.value for variable in model.z.values()]
        return values

    return model, current_point


def unboxed(problem: Problem) -> pyo.ConcreteModel:
    """The problem in its own units, freed of the search box but for prices and times ≥ 0."""
    model, (lower, upper) = problem.model, problem.reach
    rows = casadi.Function("rows", [model.x, model.p], [model.layout.g])
    return _model(lambda x: (0, rows(x, problem.p)), (lower, upper), problem.row_ranges)


def _model(function: Callable[[casadi.SX], Any], box: Any, rows: Any) -> pyo.ConcreteModel:
    """Minimise the function's first output, with the others in their ranges."""
    model, free = pyo.ConcreteModel(), np.flatnonzero(box[0] < box[1]).tolist()
    model.z = pyo.Var(free, bounds=lambda _, at: (float(box[0][at]), float(box[1][at])))
    z, point = casadi.SX.sym("z", len(free)), casadi.SX(box[0])
    point[free] = z
    outputs = casadi.densify(casadi.vertcat(*function(point)))
    objective, *bodies = _expressions(casadi.Function("rebuilt", [z], [outputs]), model)
    model.objective = pyo.Objective(expr=objective)
    model.rows = pyo.ConstraintList()
    for body, lower, upper in zip(bodies, rows[0].tolist(), rows[1].tolist(), strict=True):
        if pyo.is_potentially_variable(body) and (lower, upper) != (-np.inf, np.inf):
            model.rows.add(body == lower if lower == upper else (lower, body, upper))
    return model


def _expressions(function: casadi.Function, model: Any) -> list[Any]:
    """Run the function's instructions on the model's variables. Shared parts get a name."""
    steps = range(function.n_instructions())
    variables, outputs = list(model.z.values()), [0.0] * function.nnz_out(0)
    writer: dict[int, int] = {}
    sources = []
    for at in steps:
        is_leaf = function.instruction_id(at) in (casadi.OP_CONST, casadi.OP_INPUT)
        sources.append([] if is_leaf else [writer[slot] for slot in function.instruction_input(at)])
        if function.instruction_id(at) != casadi.OP_OUTPUT:
            writer[function.instruction_output(at)[0]] = at
    uses = Counter(source for group in sources for source in group)

    values: dict[int, Any] = {}
    for at in steps:
        kind, arguments = function.instruction_id(at), [values[source] for source in sources[at]]
        if kind == casadi.OP_CONST:
            values[at] = function.instruction_constant(at)
        elif kind == casadi.OP_INPUT:
            values[at] = variables[function.instruction_input(at)[1]]
        elif kind == casadi.OP_OUTPUT:
            outputs[function.instruction_output(at)[1]] = arguments[0]
        else:
            values[at] = _OPERATIONS[kind](*arguments)
            if uses[at] > 1:
                model.add_component(f"shared_{at}", shared := pyo.Expression(expr=values[at]))
                values[at] = shared
    return outputs
