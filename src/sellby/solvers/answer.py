"""Turn finished searches into a `Result`, which claims only what they have shown."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from sellby.fields.groups import LATTICE
from sellby.models import region
from sellby.result import LocalOptimum, Policy, Result, Status, policy_fields
from sellby.scenario import Scenario
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.conflict import find_conflict, lattice_conflict
from sellby.solvers.nlp.optimality import Check, check
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.options import Options
from sellby.solvers.search import branching
from sellby.solvers.search.explore import Exploration
from sellby.solvers.search.multistart import Point, judge, optima
from sellby.solvers.search.snapping import (
    inside_boundaries,
    with_round_cycle,
    without_idle_list_price,
)
from sellby.solvers.search.starts import start_at
from sellby.solvers.search.tree import Tree


def answer(
    case: Case, found: Exploration, options: Options | None = None
) -> tuple[Result, Point | None]:
    """The result, and the point at which its policy lies."""
    result, point = _conclusion(case, found, options or Options())
    starts = tuple(run.record for run in found.marked.runs)
    return result.replace(starts=starts, warnings=(*found.warnings, *result.warnings)), point


def no_markdown_point(found: Exploration) -> Point | None:
    """The point of the best policy without a markdown, unless that policy is the answer."""
    plain, best = found.final.no_markdown.best, found.final.best
    if plain is None or plain is best:
        return None
    return _tidied(found.final, plain)


def checked(point: Point) -> Check:
    """The optimality conditions at a point, with its integer and stepped variables fixed."""
    problem = point.problem
    for steps in problem.steps:
        value = point.x[steps.column]
        problem = problem.within(steps.column, value, value)
    return check(problem, point.x)


def _conclusion(case: Case, found: Exploration, options: Options) -> tuple[Result, Point | None]:
    best = found.best
    if reason := found.why_unbounded:
        message = f"no finite optimum: {reason}"
        return Result(status="invalid", message=message, unbounded=True), None
    if found.has_failed:
        return failed(found), None
    if best is None:
        return _without_policy(case, found, options), None

    local_optima = _local_optima(found, best)
    needs_markdown = found.needs_markdown_for_optimum
    continuous_rate = None
    if stepped := found.on_lattice().stepped:
        # At an edge of the search box, the continuous problem may have no finite optimum.
        if case.marked.is_profit and not any(best.edges):
            continuous_rate = local_optima[0].profit_rate
        found, best = stepped, stepped.best
        if best is None:
            result = _without_policy_on_lattice(case, stepped, options)
            return result.replace(local_optima=local_optima), None
    tidied = _tidied(found, best)
    result = _solved(case, found, best, tidied)
    if needs_markdown and result.regime != "none":
        result = result.replace(no_markdown=None, no_markdown_status="invalid")
    return result.replace(local_optima=local_optima, continuous_profit_rate=continuous_rate), tidied


def _tidied(found: Exploration, point: Point) -> Point:
    """An equivalent point, in the form that is reported and loaded into the model."""
    point = point._replace(x=inside_boundaries(point.problem, point.x))
    if not found.marked.case.scenario.order_cost:
        point = point._replace(x=with_round_cycle(point.problem, point.x))
    if point.problem.model.marks_down:
        root = found.marked.root
        x = without_idle_list_price(root, point.x)
        if x is not None:
            return point._replace(problem=root, x=x)
    return point


def _local_optima(found: Exploration, best: Point) -> tuple[LocalOptimum, ...]:
    """The best point, then the other local optima of the root problem, but not of its branches."""
    tree = found.marked
    converged = [p for p in tree.policies if p.problem is tree.root and p.converged]
    others = [p for p in optima([best, *converged])[1:] if p.value > tree.root.model.floor]
    listed = []
    for point in (best, *others):
        conditions = checked(point)
        is_optimum = conditions.first_order and conditions.second_order != "fails"
        if point is best or (is_optimum and not any(point.edges)):
            optimum = LocalOptimum(
                **policy_fields(_tidied(found, point).policy),
                kkt_residual=conditions.residual,
                first_order=conditions.first_order,
                second_order=conditions.second_order,
            )
            listed.append(optimum)
    return tuple(listed)


def _solved(case: Case, found: Exploration, best: Point, tidied: Point) -> Result:
    model, scenario = best.problem.model, case.scenario
    binding = _binding_constraints(scenario, best)
    shadow_prices = dict.fromkeys(found.marked.root.constraints, 0.0) | binding
    policy = in_whole_cases(scenario, tidied.policy)
    warnings = doubts_about(found, best)

    plain = found.no_markdown.best
    if policy.regime == "none" and (plain is None or best.beats(plain.value)):
        plain = best
        if model.marks_down and not is_allowed(found.no_markdown.root, best):
            warnings.append(
                "this policy has no markdown, so constraints on the markdown's price do not bind "
                "it; to insist on one, add a constraint such as cycle_length - markdown_time >= 1"
            )
    no_markdown, no_markdown_status = None, status_of(found.no_markdown, plain)
    if plain and no_markdown_status == "solved":
        no_markdown = in_whole_cases(scenario, _tidied(found, plain).policy)

    sense: Literal["max", "min"] | None = None
    if not model.is_profit:
        sense = "max" if model.sense > 0 else "min"
    return Result(
        status="solved",
        **policy_fields(policy),
        no_markdown=no_markdown,
        no_markdown_status=no_markdown_status,
        sense=sense,
        binding=tuple(binding),
        shadow_prices={} if scenario.has_lattice else shadow_prices,
        warnings=tuple(warnings),
    )


def _binding_constraints(scenario: Scenario, point: Point) -> dict[str, float]:
    """The shadow price of each named constraint that binds at the point."""
    model = point.problem.model
    prices: dict[str, float] = {}
    for row, dual in checked(point).duals:
        if not row.name:
            continue
        price = dual * model.sense if row.is_equality else abs(dual)
        if row.source == "whole_cases" and scenario.case_size:
            # The price is for one more unit in each case, not in the whole order.
            price *= float(point.x[model.names.index("cases")])
        prices[row.name] = prices.get(row.name, 0.0) + price
    return prices


def in_whole_cases(scenario: Scenario, policy: Policy, tolerance: float = 1e-8) -> Policy:
    """The policy with its order rounded to whole cases, if nearly so: 240, not 239.99999999998."""
    if not scenario.case_size:
        return policy
    whole = scenario.case_size * round(policy.order_quantity / scenario.case_size)
    if whole and math.isclose(whole, policy.order_quantity, rel_tol=tolerance):
        return replace(policy, order_quantity=float(f"{whole:.14g}"))
    return policy


def is_allowed(problem: Problem, point: Point) -> bool:
    """Whether a point of another problem is feasible in this one too."""
    x = start_at(problem.model, "", point.problem.named(point.x)).x
    if problem.is_empty or judge(problem, x, converged=True) is None:
        return False
    return not problem.broken_rows(x)


def status_of(tree: Tree, best: Point | None) -> Status:
    """The status of one search, given its best point."""
    if best and best.value > tree.root.model.floor:
        return "solved"
    if tree.failures or tree.open_bound is not None:
        return "failed"
    return "unprofitable" if tree.frontier else "infeasible"


def _failures(trees: list[Tree]) -> str:
    return "; ".join(dict.fromkeys(status for tree in trees for status in tree.failures))


def doubts_about(found: Exploration, best: Point) -> list[str]:
    """Warnings that say why a better policy may exist."""
    name, doubts = found.marked.solver.profile.name, []
    if not best.converged:
        doubts.append(f"{name} did not converge at this policy, but it beats all where it did")
    if failures := _failures(found.trees):
        doubts.append(
            f"{name} failed on a part of the search, which may hold a better policy: {failures}"
        )
    if bounds := [tree.open_bound for tree in found.trees if tree.open_bound is not None]:
        gain = max(bounds) - best.value
        if gain > 0:
            how_much = f" by up to {gain:.3g}" if np.isfinite(gain) else ""
            doubts.append(f"{_why_stopped()}; another policy may beat this one{how_much}")
    return doubts


def _why_stopped() -> str:
    if clock.seconds_left() <= 0:
        return "branch and bound stopped at the time limit"
    return (
        f"branch and bound stopped at its limit of {branching.MAX_NODES} nodes or "
        f"{branching.MAX_PIECES} smooth pieces"
    )


def failed(found: Exploration) -> Result:
    """The result of a search in which the solver came to no conclusion."""
    if any(tree.open_bound is not None for tree in found.trees):
        return Result(status="failed", message=f"{_why_stopped()}, before it found a policy")
    runs = (run.record.status for tree in found.trees for run in tree.runs)
    statuses = _failures(found.trees) or "; ".join(dict.fromkeys(runs))
    message = f"{found.marked.solver.profile.name} reached no optimum from any start: {statuses}"
    return Result(status="failed", message=message)


def _without_policy(case: Case, found: Exploration, options: Options) -> Result:
    """The result when the continuous search finds no policy: unprofitable, infeasible or failed."""
    statuses = {status_of(tree, None) for tree in found.trees}
    if "failed" not in statuses and ("unprofitable" in statuses or not case.additions):
        return Result(status="unprofitable", message=region.NO_PROFIT_FOUND)
    if any(tree.frontier for tree in found.trees):
        return failed(found)
    if not options.explain and "failed" not in statuses:
        return Result(status="infeasible", message="no start found a policy (not proved)")
    models = dict.fromkeys([case.marked, case.no_markdown])
    conflict = find_conflict(
        case, [replace(found.marked.root, model=model) for model in models], options
    )
    if conflict and (conflict.conflict_proved or "failed" not in statuses):
        return conflict
    return failed(found)


def _without_policy_on_lattice(case: Case, found: Exploration, options: Options) -> Result:
    """The result when there is a continuous policy, but none on the price and time steps."""
    statuses = {status_of(tree, None) for tree in found.trees}
    if "failed" in statuses:
        return failed(found)
    scenario = case.scenario
    is_all_discrete = scenario.case_size and scenario.time_step and scenario.has_price_lattice
    must_sell_out = scenario.salvage_value is None
    if is_all_discrete and must_sell_out and not any(tree.policies for tree in found.trees):
        return _no_whole_cases(scenario, found.trees)
    if "unprofitable" in statuses:
        message = f"on its price and time steps, {region.NO_PROFIT_FOUND}"
        return Result(status="unprofitable", message=message)
    return lattice_conflict(case, [tree.root for tree in found.trees], options)


def _no_whole_cases(scenario: Scenario, trees: list[Tree]) -> Result:
    is_proved = all(tree.enumerated == "everywhere" for tree in trees)
    claim = "no policy sells" if is_proved else "no policy was found that sells"
    evidence = "proved, by trying every step" if is_proved else "not proved"
    message = (
        f"with prices and times on their steps, {claim} a whole number of cases exactly "
        f"({evidence}); set salvage_value to allow leftovers"
    )
    steps = [name for name in LATTICE if getattr(scenario, name) is not None]
    return Result(
        status="infeasible",
        message=message,
        conflict=("case_size", *steps),
        conflict_proved=is_proved,
        proved=is_proved,
    )
