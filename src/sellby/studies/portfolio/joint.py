"""The joint solve for products of any kind: the search that `solve` makes, on all their blocks."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from sellby.features import PORTFOLIO
from sellby.models.advice import with_advice
from sellby.models.assortment import leave_out
from sellby.models.blueprint import scenario_of
from sellby.models.search_box import SearchBox, search_box
from sellby.result import Result, policy_fields
from sellby.solvers.answer import checked, doubts_about, in_whole_cases, status_of
from sellby.solvers.audit import audit
from sellby.solvers.case import Case, solving
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.compiler import compile_products
from sellby.solvers.registry import find_solver
from sellby.solvers.search.branching import is_policy
from sellby.solvers.search.explore import explore
from sellby.solvers.search.multistart import Point, ascend
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.snapping import inside_its_walls
from sellby.studies.portfolio.products import Assortment
from sellby.studies.portfolio.whole import (
    Joint,
    added_constraints,
    extended,
    model_at,
    without_windfall,
)

FEW = 5
"""With no more products than this, each is tried both stocked and left out."""

MAX_PRODUCTS = 100
MAX_SWITCHES = 7


def search_jointly(
    assortment: Assortment, candidates: pd.DataFrame, included: pd.Index, limits: dict[str, float]
) -> Joint:
    """`candidates` has a starting policy for every product that could be stocked.

    Pricing knows nothing of an extension, which may need a left-out product or spoil another.
    """

    def attempt(stocked: pd.Index) -> Joint:
        tried.add(frozenset(stocked))
        with solving():
            return without_windfall(partial(_attempt, assortment, limits), candidates, stocked)

    tried: set[frozenset[int]] = set()
    best = attempt(included if len(included) else candidates.index)
    if not (assortment.whole or assortment.at_cost_paid):
        return best
    may_need_all = best.policies is None or best.sense or not best.only_restricts
    if may_need_all and frozenset(candidates.index) not in tried:
        everyone = attempt(candidates.index)
        best = (
            everyone if best.policies is None or best.sense or everyone.value > best.value else best
        )
    while not best.sense:
        stocked = candidates.index if best.policies is None else best.policies.index
        losing = stocked[:0] if best.policies is None else stocked[best.policies.profit_rate <= 0]
        doubtful = candidates.index if len(candidates) <= FEW else losing
        others = (stocked.symmetric_difference([at]) for at in doubtful)
        plans = [attempt(each) for each in others if len(each) and frozenset(each) not in tried]
        rival = max(plans, key=lambda plan: plan.value, default=best)
        if rival.value <= best.value * (1 + 1e-9):
            break
        best = rival
    return best


def _attempt(
    assortment: Assortment, limits: dict[str, float], candidates: pd.DataFrame, stocked: pd.Index
) -> Joint:
    model = model_at(assortment, candidates, limits)
    blocks = dict(zip(candidates.index, model.product.values(), strict=True))
    for at, block in blocks.items():
        _start_at(block, candidates.loc[at])
    only_restricts, warnings = extended(model, assortment.whole)
    for at in candidates.index.difference(stocked):
        leave_out(blocks.pop(at), keep_times_free=True)
    variant, variables = compile_products(model, list(blocks.values()))
    is_tied = assortment.is_tied

    def solved(marked: list[bool]) -> Joint:
        case = _case(assortment, variant(marked), model, list(blocks.values()))
        case = replace(case, variables=variables)
        found = _searched(case) if is_tied else _polished(case)
        return found if isinstance(found, Joint) else _plan(case, *found, list(blocks), model)

    # With a markdown a product can also do without, unless a constraint tells the two apart.
    choices = [k for k, block in enumerate(blocks.values()) if not is_tied or _must_choose(block)]
    regimes = candidates.regime[list(blocks)].tolist()
    marked = [k not in choices or regime != "none" for k, regime in enumerate(regimes)]
    best = solved(marked)
    for k in choices if is_tied and len(choices) <= FEW else ():
        flipped = [flag != (j == k) for j, flag in enumerate(marked)]
        if (rival := solved(flipped)).value > best.value:
            best, marked = rival, flipped
    return replace(best, only_restricts=only_restricts, warnings=(*warnings, *best.warnings))


def _start_at(block: Any, row: pd.Series) -> None:
    if pd.isna(row.cycle_length):
        return
    values = {"stockout_time": row.stockout_time, "units_left": row.units_left}
    values |= json.loads(row.variables) if isinstance(row.variables, str) else {}
    if size := block.blueprint.scenario.case_size:
        values["cases"] = round(row.order_quantity / size)
    for name, value in values.items():
        if (part := block.find_component(name)) is not None and part.is_variable_type():
            part.set_value(value, skip_validation=True)
    phases = json.loads(row.schedule)[1:] if isinstance(row.schedule, str) else []
    for k, phase in list(block.phase.items())[1:] if isinstance(row.schedule, str) else ():
        start, price = (
            phases[k - 1].values() if k <= len(phases) else (row.stockout_time, row.lowest_price)
        )
        for part, value in ((phase.start.arg(0), start), (phase.price.arg(0), price)):
            if part.is_variable_type():
                part.set_value(value, skip_validation=True)


def _must_choose(block: Any) -> bool:
    if len(block.phase) == 1 or block.blueprint.scenario.min_markdown_time:
        return len(block.phase) > 1
    names = {id(block.markdown_price), id(block.blueprint.yielding["lowest_price"])}
    rows = [
        *added_constraints(block.model()),
        *(block.added.values() if block.blueprint.scenario.constraints else ()),
    ]
    parts = [row.expr for row in rows]
    while parts and id(part := parts.pop()) not in names:
        if getattr(part, "is_expression_type", bool)() and not part.is_named_expression_type():
            parts += part.args
    return bool(rows) and id(part) in names


def _case(assortment: Assortment, compiled: CompiledModel, model: Any, blocks: list[Any]) -> Case:
    """A capacity's row is marked as one to meet to the last digit."""
    capacities = {row.name: name for name, row in model.capacity.items()}
    rows = tuple(
        row._replace(name=capacities[row.source], jumps=True) if row.source in capacities else row
        for row in compiled.rows
    )
    is_profit = compiled.is_profit and not assortment.settings.get("objective")
    compiled = replace(compiled, rows=rows, is_profit=is_profit)
    scenarios = tuple(map(scenario_of, blocks))
    boxes = tuple(
        _box_around(search_box(s), block) for s, block in zip(scenarios, blocks, strict=True)
    )
    boxes = tuple(box.for_any_objective() for box in boxes) if assortment.is_tied else boxes
    features = assortment.features | {PORTFOLIO}
    return Case(scenarios, features, compiled, compiled, compiled.numbers({}), boxes)


def _box_around(box: SearchBox, block: Any) -> SearchBox:
    """With room for the policy from which the product starts."""
    policy = (
        block.price.value,
        block.cycle_length.value,
        pyo.value(block.blueprint.figures.get("units_left", 0.0)),
    )
    return box.holding(*policy) if box.edge_near(*policy) else box


def _polished(case: Case) -> tuple[Point, list[str]] | Joint:
    """The start, with its switches, integers and steps held, moved to the top of its peak."""
    x = case.marked.resting
    problem = replace(case.problem(case.marked), on_lattice=True).piece_at(x)
    for steps in problem.steps:
        value = steps.value(round(steps.position(x[steps.column])))
        problem = problem.within(steps.column, value, value)
    if problem.is_empty:
        return Joint(None, "its steps leave no room")
    run = ascend(problem, StartPoint("priced", x), find_solver("ipopt"))
    ends = [point for point in run.points if point.converged and is_policy(point)]
    return (ends[0], []) if ends else Joint(None, run.record.status)


def _searched(case: Case) -> tuple[Point, list[str]] | Joint:
    warnings, problem = [], case.problem(case.marked).settled()
    if name := case.marked.undefined(case.p):
        return Joint(None, f"invalid: {name} has a part that is not a number")
    if len(problem.model.objective_switches) > MAX_SWITCHES:
        held = problem.piece_at(case.marked.resting).model
        case = replace(case, marked=held, no_markdown=held)
        warnings.append(
            f"with over {MAX_SWITCHES} steps and kinks in profit, each stays on the side that its "
            "product chose alone, so a better plan may exist"
        )
    found = explore(case, find_solver("ipopt"))
    if found.endless:
        return Joint(None, f"invalid: no finite optimum: {found.endless}")
    found = found.on_lattice().final
    if found.best is None or found.has_failed:
        return Joint(
            None, "; ".join(dict.fromkeys([status_of(found.marked, None), *found.marked.failures]))
        )
    return found.best, [*warnings, *doubts_about(found, found.best)]


def _plan(case: Case, point: Point, warnings: list[str], stocked: list[int], model: Any) -> Joint:
    problem, compiled = point.problem, point.problem.model
    x, rows = inside_its_walls(problem, point.x), []
    found = audit(case, point._replace(x=x))
    if found.faults:
        return Joint(None, f"its best plan failed the audit: {'; '.join(found.faults)}")
    warnings = [*warnings, *found.doubts]
    added = {compiled.names[at]: float(x[at]) for at in compiled.added}
    owners = {name: variable.parent_block() for name, variable in case.variables.items()}
    for k, scenario in enumerate(case.scenarios):
        prefix = compiled.names[compiled.products[k].price].removesuffix("price")
        own = {n.removeprefix(prefix): v for n, v in added.items() if n.startswith(prefix)}
        policy = in_whole_cases(scenario, problem.policy(x, k))
        result = with_advice(
            Result(status="solved", scenario=scenario, variables=own, **policy_fields(policy))
        )
        rows.append(result.to_row())

    prices = dict.fromkeys(model.capacity, 0.0)
    for row, dual in checked(point).duals:
        if row.name and row.is_constraint and (dual or row.name in prices):
            prices[row.name] = prices.get(row.name, 0.0) + (
                dual * compiled.sense if row.is_equality else abs(dual)
            )
    totals, value = problem.figures(x, -1), problem.value(x)
    is_priced = all(box.price_ceiling for box in problem.search_boxes)
    left_out = {id(block) for block in model.product.values() if not block.active}
    return Joint(
        pd.DataFrame(rows, stocked),
        value=value,
        sense=None if compiled.is_profit else "max" if compiled.sense > 0 else "min",
        profit_rate=value if compiled.is_profit else totals["profit_rate"] if is_priced else None,
        cost_rate=totals["cost_rate"],
        shadow_prices=prices,
        variables={n: v for n, v in added.items() if id(owners.get(n)) not in left_out},
        warnings=tuple(dict.fromkeys(warnings)),
    )
