"""Local optimisation from given policies, with no global search."""

import math
from collections.abc import Sequence

import numpy as np

from sellby.errors import ScenarioError
from sellby.models.extension import Extend
from sellby.models.mesh import first_mesh
from sellby.result import Policy
from sellby.scenario import Scenario
from sellby.solvers.case import Case, case_of_scenario, solving
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.registry import find_solver
from sellby.solvers.search import branching
from sellby.solvers.search.multistart import Point, ascend_all, optima
from sellby.solvers.search.nodes import Root
from sellby.solvers.search.starts import start_from


@solving()
def best_ascent(
    scenario: Scenario,
    policies: Sequence[Policy],
    extend: Extend | None = None,
    never_mark_down: bool = False,
) -> Policy | None:
    """The best local optimum that IPOPT reaches from these policies alone, even at a loss.

    Returns None if no run converges, or if the scenario makes no valid model.
    """
    try:
        case = case_of_scenario(scenario, extend, first_mesh(scenario))
    except ScenarioError:
        return None

    models = [] if never_mark_down else [case.marked]
    if never_mark_down or (case.additions and any(p.regime == "none" for p in policies)):
        models.append(case.no_markdown)
    [box] = case.search_boxes
    for policy in policies:
        box = box.holding(np.nan_to_num(policy.price), policy.cycle_length, policy.units_left)

    points = []
    for model in dict.fromkeys(models):
        points += _local_optima(case, case.problem(model, (box,)).settled(), policies)
    ranked = optima(points)
    return ranked[0].policy if ranked else None


def _local_optima(case: Case, problem: Problem, policies: Sequence[Policy]) -> list[Point]:
    """A problem with integers or kinks has no gradient to follow, so it is searched in full."""
    ipopt = find_solver("ipopt")
    if problem.steps or problem.model.switches:
        return branching.search(case, Root(problem), ipopt, -math.inf).policies
    starts = [start_from(problem.model, "given", policy) for policy in policies]
    runs = ascend_all(problem, starts, ipopt)
    return [point for run in runs for point in run.points if point.converged]
