"""The method for up to 100 products of any kind: the search that `solve` makes, on all of them."""

from dataclasses import replace

import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData

from sellby.features import Feature
from sellby.models.assortment import leave_out
from sellby.models.blueprint import scenario_of
from sellby.models.forms import has_arguments
from sellby.models.search_box import SearchBox, search_box
from sellby.solvers.answer import checked, doubts_about, status_of
from sellby.solvers.audit import audit
from sellby.solvers.case import Case
from sellby.solvers.joint.building import JointModel
from sellby.solvers.joint.problem import FEW
from sellby.solvers.joint.solution import (
    JointSolution,
    Multiplier,
    Optimum,
    ProductOptimum,
    Sense,
    read_solution,
)
from sellby.solvers.nlp.compiler import Compilation, compile_products
from sellby.solvers.registry import find_solver
from sellby.solvers.search.branching import is_policy
from sellby.solvers.search.explore import explore
from sellby.solvers.search.multistart import Point, ascend
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.snapping import inside_boundaries
from sellby.types import ProductBlock

MAX_SWITCHES = 7
"""The most steps and kinks in the objective whose sides are all searched."""


def search_fully(joint: JointModel) -> JointSolution:
    """The best plan for the stocked products."""
    for block in joint.left_out.values():
        leave_out(block, keep_times_free=True)
    blocks = list(joint.stocked.values())
    compilation = compile_products(joint.model, blocks)
    starts_marked = [regime != "none" for regime in joint.starts.regime[list(joint.stocked)]]
    if not joint.problem.is_tied:
        return _polish(joint, _case(joint, compilation, starts_marked))

    # A product's model with a markdown includes the policies without one, unless a constraint
    # tells the two apart. Only then must both models be tried.
    choices = [at for at, block in enumerate(blocks) if _constrains_the_markdown(joint, block)]
    marked = [starts_marked[at] or at not in choices for at in range(len(blocks))]
    best = _search(joint, _case(joint, compilation, marked))
    if len(choices) > FEW:
        return best
    for at in choices:
        flipped = marked.copy()
        flipped[at] = not marked[at]
        rival = _search(joint, _case(joint, compilation, flipped))
        if rival.value > best.value:
            best = rival
            marked = flipped
    return best


def _constrains_the_markdown(joint: JointModel, block: ProductBlock) -> bool:
    """Whether some constraint on this product applies only to a policy with a markdown."""
    scenario = block.blueprint.scenario
    if len(block.phase) == 1:
        return False
    if scenario.min_markdown_time:
        return True
    constraints = joint.added_constraints()
    if scenario.constraints:
        constraints += block.added.values()
    marked_prices = {id(block.markdown_price), id(block.blueprint.replaceable["lowest_price"])}
    return any(_mentions(constraint, marked_prices) for constraint in constraints)


def _mentions(constraint: ConstraintData, ids: set[int]) -> bool:
    """Whether one of these components appears in the constraint, outside any named expression."""
    waiting = [constraint.expr]
    while waiting:
        part = waiting.pop()
        if id(part) in ids:
            return True
        is_expression = has_arguments(part)
        if is_expression and not part.is_named_expression_type():
            waiting += part.args
    return False


def _case(joint: JointModel, compilation: Compilation, marked: list[bool]) -> Case:
    """The compiled problem in which each product has its markdowns, or has none."""
    compiled = compilation.variant(marked)
    capacities = {constraint.name: name for name, constraint in joint.model.capacity.items()}
    rows = []
    for row in compiled.rows:
        if row.source in capacities:
            # A row that `jumps` is met exactly, and not merely within the solver's tolerance.
            row = row._replace(name=capacities[row.source], jumps=True)
        rows.append(row)
    is_profit = compiled.is_profit and not joint.problem.has_objective
    compiled = replace(compiled, rows=tuple(rows), is_profit=is_profit)

    blocks = joint.stocked.values()
    scenarios = tuple(map(scenario_of, blocks))
    boxes = tuple(map(_widened_to_start, map(search_box, scenarios), blocks))
    if joint.problem.is_tied:
        boxes = tuple(box.for_any_objective() for box in boxes)
    features = joint.problem.features | {Feature.PORTFOLIO}
    numbers = compiled.numbers({})
    return Case(scenarios, features, compiled, compiled, numbers, boxes, compilation.variables)


def _widened_to_start(box: SearchBox, block: ProductBlock) -> SearchBox:
    units_left = pyo.value(block.blueprint.figures.get("units_left", 0.0))
    start = (block.price.value, block.cycle_length.value, units_left)
    return box.holding(*start) if box.edge_near(*start) else box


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
            return _solution_at(joint, case, point, [])
    return JointSolution.no_plan("failed", run.record.status)


def _search(joint: JointModel, case: Case) -> JointSolution:
    """The best optimum that many starts, and branch and bound, can find."""
    problem = case.problem(case.marked).settled()
    if name := case.marked.undefined(case.p):
        return JointSolution.no_plan("invalid", f"invalid: {name} has a part that is not a number")
    searched = case
    warnings = []
    if len(problem.model.objective_switches) > MAX_SWITCHES:
        piece = problem.piece_at(case.marked.initial).model
        searched = replace(case, marked=piece, no_markdown=piece)
        warnings.append(
            f"with over {MAX_SWITCHES} steps and kinks in profit, each stays on the side that its "
            "product chose alone, so a better plan may exist"
        )
    found = explore(searched, find_solver("ipopt"))
    if found.why_unbounded:
        return JointSolution.no_plan(
            "invalid", f"invalid: no finite optimum: {found.why_unbounded}"
        )
    found = found.on_lattice().final
    if found.best is None or found.has_failed:
        status = status_of(found.marked, None)
        reason = "; ".join(dict.fromkeys([status, *found.marked.failures]))
        return JointSolution.no_plan(status, reason)
    return _solution_at(joint, case, found.best, [*warnings, *doubts_about(found, found.best)])


def _solution_at(joint: JointModel, case: Case, point: Point, warnings: list[str]) -> JointSolution:
    problem = point.problem
    compiled = problem.model
    x = inside_boundaries(problem, point.x)
    added = {compiled.names[column]: float(x[column]) for column in compiled.added}

    products = [
        ProductOptimum(scenario, problem.policy(x, at))
        for at, scenario in enumerate(case.scenarios)
    ]

    value = problem.value(x)
    totals = problem.figures(x, -1)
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
        warnings=tuple(warnings),
    )
    return read_solution(joint, optimum, audit(case, point._replace(x=x)))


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
