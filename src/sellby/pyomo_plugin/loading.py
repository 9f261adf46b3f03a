"""A solution in Pyomo's terms: variables' values, and the `dual` and `rc` suffixes."""

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus

from sellby.models.pyomo_internals import identify_by_symbols
from sellby.pyomo_plugin.running import AnySolution
from sellby.solvers.answer import checked
from sellby.solvers.nlp.components import name_in
from sellby.solvers.solve import Solution


def load_now(model: BlockData, results: SolverResults) -> None:
    """Move the solution from `results` into the model, as Pyomo's own solvers do."""
    # Pyomo would log a warning about a solve that was stopped.
    status = results.solver.status
    results.solver.status = SolverStatus.ok
    model.solutions.load_from(results)
    results.solver.status = status
    results.solution.clear()


def values_of(model: BlockData, solution: AnySolution) -> ComponentMap:
    """The value that loading would give each free variable. The model is left as it is."""
    everything = [*model.component_data_objects(pyo.Var), *solution.case.variables.values()]
    before = ComponentMap((variable, variable.value) for variable in everything)
    solution.load_into(model)
    values = ComponentMap((v, v.value) for v in before if v.value is not None and not v.fixed)
    for variable, value in before.items():
        variable.set_value(value, skip_validation=True)
    return values


def record(
    model: BlockData,
    solution: AnySolution,
    results: SolverResults,
    status: SolutionStatus,
    wants_duals: bool,
) -> None:
    """Put into `results` what `model.solutions.load_from` takes, and leave the model as it is."""
    values = values_of(model, solution)
    duals, reduced_costs = ComponentMap(), ComponentMap()
    # A large model's multipliers take long to work out, and one product's are known already.
    if wants_duals or isinstance(solution, Solution) or any(active_import_suffix_generator(model)):
        duals, reduced_costs = sensitivities(model, solution)
    kept = results.solution.add()
    kept.status = status
    symbols = SymbolMap()
    identify_by_symbols(results, kept, symbols)
    for variable, value in values.items():
        entry = {"Value": value, "Rc": reduced_costs.get(variable, 0.0)}
        kept.variable[symbols.getSymbol(variable, str)] = entry
    for constraint, dual in duals.items():
        kept.constraint[symbols.getSymbol(constraint, str)] = {"Dual": dual}
    for objective in model.component_data_objects(pyo.Objective, active=True):
        kept.objective[symbols.getSymbol(objective, str)] = {"Value": solution.result.objective}


def sensitivities(model: BlockData, solution: AnySolution) -> tuple[ComponentMap, ComponentMap]:
    """Duals and reduced costs: the change in the objective as a right-hand side or bound rises."""
    assert solution.point is not None
    sense = solution.point.problem.model.sense
    by_constraint: dict[str, float] = {}
    by_bound: dict[str, float] = {}
    for row, dual in checked(solution.point).duals:
        found = by_constraint if row.is_constraint else by_bound
        found[row.source] = found.get(row.source, 0.0) + sense * dual
    duals, reduced_costs = ComponentMap(), ComponentMap()
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        duals[constraint] = by_constraint.get(name_in(model, constraint), 0.0)
    for name, variable in solution.case.variables.items():
        if not variable.is_logical_type():
            reduced_costs[variable] = by_bound.get(name, 0.0)
    return duals, reduced_costs
