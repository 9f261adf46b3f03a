"""A problem as a new Pyomo model, for the solvers that are reached through Pyomo.

The analyst's own model is never touched, and the solver sees just what IPOPT would.
"""

import operator
from collections import Counter
from collections.abc import Callable

import casadi
import numpy as np
import pyomo.environ as pyo

from sellby.solvers.nlp.bridge import FUNCTIONS, Translated
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import Ranges, Scaled
from sellby.types import Expression

_OPERATIONS: dict[int, Callable[..., Expression]] = {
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
    **{
        getattr(casadi, f"OP_{name.upper()}"): getattr(pyo, name)
        for name in FUNCTIONS
        if name != "log10"  # CasADi writes it as a multiple of log.
    },
}
"""By CasADi's code for an operation, the function that applies it to Pyomo expressions."""


def as_pyomo(scaled: Scaled) -> tuple[pyo.ConcreteModel, Callable[[], np.ndarray]]:
    """The scaled problem as a Pyomo model, and a function that reads z from its variables."""

    def objective_and_rows(z: casadi.SX) -> tuple[casadi.SX, casadi.SX]:
        f, g = scaled.graph.values.function(scaled.origin + z * scaled.size, scaled.p)
        return scaled.f_scale * f, scaled.g_scale * g

    box, row_ranges = (scaled.lower, scaled.upper), (scaled.row_lower, scaled.row_upper)
    model = _pyomo_model(objective_and_rows, box, row_ranges)
    for at, variable in model.z.items():
        variable.domain = pyo.Integers if at in scaled.whole else pyo.Reals
        variable.set_value(float(scaled.start[at]), skip_validation=True)

    def current_point() -> np.ndarray:
        values = scaled.start.copy()
        values[list(model.z)] = [variable.value for variable in model.z.values()]
        return values

    return model, current_point


def unboxed(problem: Problem) -> pyo.ConcreteModel:
    """The problem's constraints as a Pyomo model with no objective, unscaled and with no box.

    Prices and times must still be at least 0.
    """
    model = problem.model
    rows = casadi.Function("rows", [model.x, model.p], [model.layout.g])
    return _pyomo_model(
        lambda x: (0, rows(x, problem.p)), problem.unboxed_bounds, problem.row_ranges
    )


def _pyomo_model(
    objective_and_rows: Callable[[casadi.SX], tuple[Translated, casadi.SX]],
    box: Ranges,
    row_ranges: Ranges,
) -> pyo.ConcreteModel:
    """A model that minimises the objective within the box, with the rows in their ranges.

    Its variable `z` is indexed by the positions that the box does not fix.
    """
    lower, upper = box
    free = np.flatnonzero(lower < upper).tolist()
    model = pyo.ConcreteModel()
    model.z = pyo.Var(free, bounds=lambda _, at: (float(lower[at]), float(upper[at])))
    z = casadi.SX.sym("z", len(free))
    point = casadi.SX(lower)
    point[free] = z
    outputs = casadi.densify(casadi.vertcat(*objective_and_rows(point)))
    objective, *bodies = _expressions(casadi.Function("rebuilt", [z], [outputs]), model)
    model.objective = pyo.Objective(expr=objective)
    model.rows = pyo.ConstraintList()
    row_lower, row_upper = row_ranges
    for body, low, high in zip(bodies, row_lower.tolist(), row_upper.tolist(), strict=True):
        if pyo.is_potentially_variable(body) and (low, high) != (-np.inf, np.inf):
            model.rows.add(body == low if low == high else (low, body, high))
    return model


def _expressions(function: casadi.Function, model: pyo.ConcreteModel) -> list[Expression]:
    """The function's outputs as Pyomo expressions, by running its instructions on `model.z`.

    A result that is used more than once becomes a named expression of the model.
    """
    operands = _operands(function)
    uses = Counter(operand for group in operands for operand in group)
    variables = list(model.z.values())
    outputs: list[Expression] = [0.0] * function.nnz_out(0)
    results: dict[int, Expression] = {}
    for at in range(function.n_instructions()):
        operation = function.instruction_id(at)
        arguments = [results[operand] for operand in operands[at]]
        if operation == casadi.OP_CONST:
            results[at] = function.instruction_constant(at)
        elif operation == casadi.OP_INPUT:
            results[at] = variables[function.instruction_input(at)[1]]
        elif operation == casadi.OP_OUTPUT:
            outputs[function.instruction_output(at)[1]] = arguments[0]
        else:
            results[at] = _OPERATIONS[operation](*arguments)
            if uses[at] > 1:
                results[at] = pyo.Expression(expr=results[at])
                model.add_component(f"shared_{at}", results[at])
    return outputs


def _operands(function: casadi.Function) -> list[list[int]]:
    """For each instruction, the earlier instructions whose results it reads."""
    last_writer: dict[int, int] = {}  # By slot of the work vector, which CasADi reuses.
    operands: list[list[int]] = []
    for at in range(function.n_instructions()):
        operation = function.instruction_id(at)
        if operation in (casadi.OP_CONST, casadi.OP_INPUT):
            operands.append([])
        else:
            operands.append([last_writer[slot] for slot in function.instruction_input(at)])
        if operation != casadi.OP_OUTPUT:
            last_writer[function.instruction_output(at)[0]] = at
    return operands
