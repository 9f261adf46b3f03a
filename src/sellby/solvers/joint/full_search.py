"""The method for up to 100 products of any kind: the solver for any Pyomo model, in `general`."""

from dataclasses import replace

from sellby.models.assortment import leave_out
from sellby.models.audit import Audit
from sellby.solvers.answer import checked
from sellby.solvers.audit import audit
from sellby.solvers.case import Case
from sellby.solvers.general import Guidance, case_of_blocks, solve_general
from sellby.solvers.joint.building import JointModel
from sellby.solvers.joint.solution import (
    JointSolution,
    Multiplier,
    Optimum,
    ProductOptimum,
    Sense,
    read_solution,
)
from sellby.solvers.nlp.compiled import NO_PRODUCT
from sellby.solvers.nlp.compiler import compile_products
from sellby.solvers.options import Options
from sellby.solvers.registry import find_solver
from sellby.solvers.search.branching import is_policy
from sellby.solvers.search.multistart import Point, ascend
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.snapping import inside_boundaries


def search_fully(joint: JointModel) -> JointSolution:
    """The best plan for the stocked products."""
    for block in joint.left_out.values():
        leave_out(block, keep_times_free=True)
    blocks = list(joint.stocked.values())
    starts_marked = [regime != "none" for regime in joint.starts.regime[list(joint.stocked)]]
    guidance = Guidance(
        starts_marked,
        exact={constraint.name: name for name, constraint in joint.model.capacity.items()},
        is_profit=not joint.problem.has_objective,
    )
    if not joint.problem.is_tied:
        compilation = compile_products(joint.model, blocks)
        return _polish(joint, case_of_blocks(compilation, blocks, starts_marked, guidance))

    case, _, result, point, _ = solve_general(joint.model, blocks, Options(), guidance)
    if point is None:
        return JointSolution.no_plan(result.status, f"{result.status}: {result.message}")
    return _solution_at(joint, case, point, result.warnings, Audit())


def _polish(joint: JointModel, case: Case) -> JointSolution:
    """The local optimum nearest the start, with the start's switches, integers and steps held."""
    x = case.marked.initial
    problem = replace(case.problem(case.marked), on_lattice=True).piece_at(x)
    for steps in problem.steps:
        value = steps.value(round(steps.position(x[steps.column])))
        problem = problem.within(steps.column, value, value)
    if problem.is_empty:
        return JointSolution.no_plan("failed", "its steps leave no room")
    run = ascend(problem, StartPoint("priced", x), find_solver("ipopt"))
    for point in run.points:
        if point.converged and is_policy(point):
            point = point._replace(x=inside_boundaries(problem, point.x))
            return _solution_at(joint, case, point, (), audit(case, point))
    return JointSolution.no_plan("failed", run.record.status)


def _solution_at(
    joint: JointModel, case: Case, point: Point, warnings: tuple[str, ...], found: Audit
) -> JointSolution:
    problem, x = point.problem, point.x
    compiled = problem.model
    added = {compiled.names[column]: float(x[column]) for column in compiled.added}
    products = [
        ProductOptimum(scenario, problem.policy(x, at))
        for at, scenario in enumerate(case.scenarios)
    ]

    value = problem.value(x)
    totals = problem.figures(x, NO_PRODUCT)
    sense: Sense | None = None
    profit_rate: float | None = value
    if not compiled.is_profit:
        sense = "max" if compiled.sense > 0 else "min"
        has_prices = all(box.price_ceiling for box in problem.search_boxes)
        profit_rate = totals["profit_rate"] if has_prices else None

    optimum = Optimum(
        products=products,
        multipliers=_multipliers(point),
        value=value,
        sense=sense,
        profit_rate=profit_rate,
        cost_rate=totals["cost_rate"],
        variables={name: added[name] for name in added if not _is_left_out(joint, case, name)},
        gives_advice=True,
        warnings=warnings,
    )
    return read_solution(joint, optimum, found)


def _multipliers(point: Point) -> list[Multiplier]:
    """The multipliers of the named constraints that bind."""
    sense = point.problem.model.sense
    return [
        Multiplier(row.name, dual * sense, row.is_equality)
        for row, dual in checked(point).duals
        if row.name and row.is_constraint and dual
    ]


def _is_left_out(joint: JointModel, case: Case, column: str) -> bool:
    """Whether a column stands for a variable of a product that is switched off."""
    variable = case.variables.get(column)
    if variable is None:
        return False
    block = variable.parent_block()
    return any(block is product and not product.active for product in joint.model.product.values())
