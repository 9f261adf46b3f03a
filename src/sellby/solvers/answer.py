"""Turn finished searches into a `Result`, which claims only what they have shown."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sellby.models import region
from sellby.result import LocalOptimum, Policy, Result, Status, policy_fields
from sellby.scenario import LATTICE, Scenario
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.conflict import find_conflict, lattice_conflict
from sellby.solvers.nlp.extent import Extent
from sellby.solvers.nlp.optimality import Check, check
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.options import Options
from sellby.solvers.search import branching
from sellby.solvers.search.branching import Tree
from sellby.solvers.search.explore import Exploration
from sellby.solvers.search.multistart import Point, judge, optima
from sellby.solvers.search.snapping import (
    inside_its_walls,
    with_round_cycle,
    without_idle_list_price,
)
from sellby.solvers.search.starts import start_at


def answer(
    case: Case, found: Exploration, options: Options | None = None
) -> tuple[Result, Point | None]:
    """The result, and the point at which its policy lies."""
    result, point = _verdict(case, found, options or Options())
    starts = tuple(run.record for run in found.marked.runs)
    return result.replace(starts=starts, warnings=(*found.warnings, *result.warnings)), point


def no_markdown_point(found: Exploration) -> Point | None:
    """The point behind a result's `no_markdown`, if that is not the answer itself."""
    plain, best = found.final.no_markdown.best, found.final.best
    return None if plain is None or plain is best else _shown(found.final, plain)


def checked(point: Point) -> Check:
    """With the integers and steps held where they are."""
    problem = point.problem
    for steps in problem.steps:
        problem = problem.within(steps.column, *[point.x[steps.column]] * 2)
    return check(problem, point.x)


def _verdict(case: Case, found: Exploration, options: Options) -> tuple[Result, Point | None]:
    best = found.best
    if endless := found.endless:
        return Result(
            status="invalid", message=f"no finite optimum: {endless}", unbounded=True
        ), None
    if found.has_failed:
        return _failed(found), None
    if best is None:
        return _without_policy(case, found, options), None
    local = _local_optima(found, best)
    continuous, needs_markdown = None, found.needs_markdown_for_optimum
    if stepped := found.on_lattice().stepped:
        if case.marked.is_profit and not any(best.edges):  # Only the steps may keep it finite.
            continuous = local[0].profit_rate
        if (best := stepped.best) is None:
            return _off_the_lattice(case, stepped, options).replace(local_optima=local), None
        found = stepped
    shown = _shown(found, best)
    result = _solved(case, found, best, shown)
    if needs_markdown and result.regime != "none":
        result = result.replace(no_markdown=None, no_markdown_status="invalid")
    return result.replace(local_optima=local, continuous_profit_rate=continuous), shown


def _shown(found: Exploration, point: Point) -> Point:
    """The same policy as it should be reported and loaded into the model."""
    point = point._replace(x=inside_its_walls(point.problem, point.x))
    root = found.marked.root
    if not found.marked.case.scenario.order_cost:
        point = point._replace(x=with_round_cycle(point.problem, point.x))
    if point.problem.model.marks_down and (x := without_idle_list_price(root, point.x)) is not None:
        return point._replace(problem=root, x=x)
    return point


def _local_optima(found: Exploration, best: Point) -> tuple[LocalOptimum, ...]:
    """The best, and the other peaks of the whole problem. Those of a mere branch are left out."""
    tree = found.marked
    peaks = [p for p in tree.policies if p.problem is tree.root and p.converged]
    rivals = [p for p in optima([best, *peaks])[1:] if p.value > tree.root.model.floor]
    listed = []
    for point in (best, *rivals):
        at = checked(point)
        if point is best or (
            not any(point.edges) and at.first_order and at.second_order != "fails"
        ):
            order: dict[str, Any] = {"first_order": at.first_order, "second_order": at.second_order}
            figures = policy_fields(_shown(found, point).policy)
            listed.append(LocalOptimum(**figures, kkt_residual=at.residual, **order))
    return tuple(listed)


def _solved(case: Case, found: Exploration, best: Point, shown: Point) -> Result:
    model = best.problem.model
    prices, binding = dict.fromkeys(found.marked.root.constraints, 0.0), []
    for row, dual in checked(best).duals:
        if row.name:
            binding.append(row.name)
            gain = dual * model.sense if row.is_equality else abs(dual)
            if row.source == "whole_cases" and case.scenario.case_size:
                # For one more unit in each case, and not in the whole order.
                gain *= float(best.x[model.names.index("cases")])
            prices[row.name] = prices.get(row.name, 0.0) + gain

    policy, plain = in_whole_cases(case.scenario, shown.policy), found.no_markdown.best
    warnings = doubts_about(found, best)
    if policy.regime == "none" and (plain is None or best.beats(plain.value)):
        plain = best
        if model.marks_down and not is_allowed(found.no_markdown.root, best):
            warnings.append(
                "this policy has no markdown, so constraints on the markdown's price do not bind "
                "it; to insist on one, add a constraint such as cycle_length - markdown_time >= 1"
            )
    status = status_of(found.no_markdown, plain)
    return Result(
        status="solved",
        **policy_fields(policy),
        variables={model.names[column]: float(shown.x[column]) for column in model.added},
        no_markdown=in_whole_cases(case.scenario, _shown(found, plain).policy)
        if plain and status == "solved"
        else None,
        no_markdown_status=status,
        sense=None if model.is_profit else "max" if model.sense > 0 else "min",
        binding=tuple(dict.fromkeys(binding)),
        shadow_prices={} if case.scenario.has_lattice else prices,
        warnings=tuple(warnings),
    )


def in_whole_cases(scenario: Scenario, policy: Policy, tolerance: float = 1e-8) -> Policy:
    """240, not the 239.99999999998 that the integrals come to."""
    size = scenario.case_size
    whole = size and size * round(policy.order_quantity / size)
    is_whole = whole and math.isclose(whole, policy.order_quantity, rel_tol=tolerance)
    return replace(policy, order_quantity=float(f"{whole:.14g}")) if is_whole else policy


def is_allowed(problem: Problem, point: Point) -> bool:
    """Whether the point's policy is also one of this other problem's."""
    x = start_at(problem.model, "", point.problem.named(point.x)).x
    return not problem.is_empty and bool(judge(problem, x, True)) and not problem.broken_rows(x)


def status_of(tree: Tree, best: Point | None) -> Status:
    if best and best.value > tree.root.model.floor:
        return "solved"
    if tree.failures or tree.open_bound is not None:
        return "failed"
    return "unprofitable" if tree.frontier else "infeasible"


def _failures(trees: list[Tree]) -> str:
    return "; ".join(dict.fromkeys(status for tree in trees for status in tree.failures))


def doubts_about(found: Exploration, best: Point) -> list[str]:
    """Why a better policy may exist."""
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
            doubts.append(f"{_stopped()}; another policy may beat this one{how_much}")
    return doubts


def _stopped() -> str:
    if clock.seconds_left() <= 0:
        return "branch and bound stopped at the time limit"
    return (
        f"branch and bound stopped at its limit of {branching.MAX_NODES} nodes or "
        f"{branching.MAX_PIECES} smooth pieces"
    )


def _failed(found: Exploration) -> Result:
    if any(tree.open_bound is not None for tree in found.trees):
        return Result(status="failed", message=f"{_stopped()}, before it found a policy")
    runs = (run.record.status for tree in found.trees for run in tree.runs)
    statuses = _failures(found.trees) or "; ".join(dict.fromkeys(runs))
    message = f"{found.marked.solver.profile.name} reached no optimum from any start: {statuses}"
    return Result(status="failed", message=message)


def _without_policy(case: Case, found: Exploration, options: Options) -> Result:
    statuses = {status_of(tree, None) for tree in found.trees}
    if "failed" not in statuses and ("unprofitable" in statuses or not case.additions):
        return Result(status="unprofitable", message=region.NO_PROFIT_FOUND)
    if any(tree.frontier for tree in found.trees):
        return _failed(found)
    if not options.explain and "failed" not in statuses:
        return Result(status="infeasible", message="no start found a policy (not proved)")
    models = dict.fromkeys([case.marked, case.no_markdown])
    conflict = find_conflict(
        case, [replace(found.marked.root, model=model) for model in models], options
    )
    if conflict and (conflict.conflict_proved or "failed" not in statuses):
        return conflict
    return _failed(found)


def _off_the_lattice(case: Case, found: Exploration, options: Options) -> Result:
    statuses = {status_of(tree, None) for tree in found.trees}
    if "failed" in statuses:
        return _failed(found)
    s = case.scenario
    if (
        s.case_size
        and s.time_step
        and s.has_price_lattice
        and s.salvage_value is None
        and not any(t.policies for t in found.trees)
    ):
        is_exhausted = all(tree.is_enumerated for tree in found.trees)
        is_proved = is_exhausted and not any(_leaves_its_box(tree) for tree in found.trees)
        claim = "no policy sells" if is_proved else "no policy was found that sells"
        evidence = "proved, by trying every step" if is_proved else "not proved"
        message = (
            f"with prices and times on their steps, {claim} a whole number of cases exactly "
            f"({evidence}); set salvage_value to allow leftovers"
        )
        names = ("case_size", *(name for name in LATTICE if getattr(s, name) is not None))
        return Result(
            status="infeasible",
            message=message,
            conflict=names,
            conflict_proved=is_proved,
            proved=is_proved,
        )
    if "unprofitable" in statuses:
        message = f"on its price and time steps, {region.NO_PROFIT_FOUND}"
        return Result(status="unprofitable", message=message)
    return lattice_conflict(case, [tree.root for tree in found.trees], options)


def _leaves_its_box(tree: Tree) -> bool:
    """Whether a price or a time may lie outside the search box."""
    root = replace(tree.root, on_lattice=True)
    sides = Extent.of(root, root.model.resting, far=1.0).sides
    return any(side.column not in root.model.of_kind("added", "implied") for side in sides)
