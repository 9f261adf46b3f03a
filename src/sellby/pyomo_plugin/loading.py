"""A solution in Pyomo's terms: variables' values, and the `dual` and `rc` suffixes."""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus

from sellby.solvers.answer import checked
from sellby.solvers.nlp.components import name_in
from sellby.solvers.solve import Solution


def load_now(model: Any, results: SolverResults) -> None:
    """Move the solution from `results` into the model, as Pyomo's own solvers do."""
    # Pyomo would log a warning about a solve that was stopped.
    status, results.solver.status = results.solver.status, SolverStatus.ok
    model.solutions.load_from(results)
    results.solver.status = status
    results.solution.clear()


def record(model: Any, solution: Solution, results: SolverResults, status: SolutionStatus) -> None:
    """Put into `results` what `model.solutions.load_from` takes, and leave the model as it is."""
    everything = [*model.component_data_objects(pyo.Var), *solution.case.variables.values()]
    before = ComponentMap((variable, variable.value) for variable in everything)
    solution.load_into(model)
    values = ComponentMap((v, v.value) for v in before if v.value is not None and not v.fixed)
    for variable, value in before.items():
        variable.set_value(value, skip_validation=True)

    # A symbol map finds a component wherever it lives; a name alone does not.
    symbols, (duals, reduced_costs) = SymbolMap(), _sensitivities(model, solution)
    kept = results.solution.add()
    kept.status, kept._cuid, results._smap = status, False, symbols
    for variable, value in values.items():
        entry = {"Value": value, "Rc": reduced_costs.get(variable, 0.0)}
        kept.variable[symbols.getSymbol(variable, str)] = entry
    for constraint, dual in duals.items():
        kept.constraint[symbols.getSymbol(constraint, str)] = {"Dual": dual}
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    kept.objective[symbols.getSymbol(objective, str)] = {"Value": solution.result.objective}


def _sensitivities(model: Any, solution: Solution) -> tuple[ComponentMap, ComponentMap]:
    """Duals and reduced costs: the change in the objective as a right-hand side or bound rises."""
    assert solution.point is not None
    by_constraint: dict[str, float] = {}
    by_bound: dict[str, float] = {}
    for row, dual in checked(solution.point).duals:
        found = by_constraint if row.is_constraint else by_bound
        found[row.source] = found.get(row.source, 0.0) + solution.point.problem.model.sense * dual
    constraints = model.component_data_objects(pyo.Constraint, active=True)
    variables = solution.case.variables.items()
    return (
        ComponentMap((row, by_constraint.get(name_in(model, row), 0.0)) for row in constraints),
        ComponentMap(
            (v, by_bound.get(name, 0.0)) for name, v in variables if not v.is_logical_type()
        ),
    )
