"""Optima that cost less than a solve: by the screen alone, or by ascents from given policies.

They are for studies that only compare many variants of one scenario, and are not audited.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellby.errors import ScenarioError
from sellby.models.extension import Extend
from sellby.result import Policy
from sellby.scenario import Scenario
from sellby.solvers.case import Case, solving
from sellby.solvers.head_start import first_case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import FEASIBLE
from sellby.solvers.registry import find_solver
from sellby.solvers.search import branching
from sellby.solvers.search.far_probes import FORESEEN
from sellby.solvers.search.multistart import Point, ascend_all, judge, optima
from sellby.solvers.search.nodes import Root
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.screen import CLOSE, Basin, can_screen, screen
from sellby.solvers.search.starts import start_from, starting_points_together


class Estimate(NamedTuple):
    """The best local optimum that was reached, even at a loss.

    policy: None if there was none.
    runner_up: the objective, with more being better, of the next local optimum, if one was reached.
    seems_infeasible: whether no start came to a feasible point. That proves nothing.
    """

    policy: Policy | None = None
    runner_up: float | None = None
    seems_infeasible: bool = False


def best_ascent(
    scenario: Scenario,
    policies: Sequence[Policy],
    extend: Extend | None = None,
    never_mark_down: bool = False,
) -> Policy | None:
    """The best local optimum that is reached from these policies alone, even at a loss.

    Returns None if no ascent converges, or if the scenario makes no valid model.
    """
    [estimate] = best_ascents([scenario], [policies], extend, never_mark_down)
    return estimate.policy


@solving()
def best_ascents(
    scenarios: Sequence[Scenario],
    policies: Sequence[Sequence[Policy]],
    extend: Extend | None = None,
    never_mark_down: bool = False,
) -> list[Estimate]:
    """`best_ascent` for each scenario from its own policies, with one screen for them all."""
    cases = [_case_or_none(scenario, extend) for scenario in scenarios]
    problems: dict[int, list[Problem]] = {}
    starts: dict[Problem, list[StartPoint]] = {}
    for at, (case, own) in enumerate(zip(cases, policies, strict=True)):
        if case and own:
            problems[at] = _problems_around(case, own, never_mark_down)
            starts |= {
                p: [start_from(p.model, "given", each) for each in own] for p in problems[at]
            }
    smooth = list(filter(_is_for_the_screen, starts))
    basins = dict(zip(smooth, screen(smooth, [starts[each] for each in smooth]), strict=True))

    estimates = []
    for at, case in enumerate(cases):
        estimate = _by_the_screen(problems[at], basins) if at in problems else Estimate()
        if estimate is None:
            assert case is not None
            points = [
                point for each in problems[at] for point in _by_ipopt(case, each, starts[each])
            ]
            estimate = Estimate(next((point.policy for point in optima(points)), None))
        estimates.append(estimate)
    return estimates


@solving()
def screened_optima(
    scenarios: Sequence[Scenario],
    policies: Sequence[Sequence[Policy]],
    extend: Extend | None,
    seed: int,
) -> list[Estimate]:
    """Each scenario's global optimum, as far as the screen can tell it.

    The starts are the peaks of a small sample, and the scenario's own `policies`. The screen cannot
    tell for a model that is not smooth, or whose optimum may lie outside the search box.
    """
    cases = [_case_or_none(scenario, extend) for scenario in scenarios]
    problems: dict[int, list[Problem]] = {}
    owners: dict[Problem, Case] = {}
    for at, case in enumerate(cases):
        if case and case.features <= FORESEEN and not case.verdict:
            models = dict.fromkeys([case.no_markdown, case.marked])
            own = [case.problem(model).settled() for model in models]
            if all(map(_is_for_the_screen, own)):
                problems[at] = own
                owners |= dict.fromkeys(own, case)
    sampled = starting_points_together([*owners.values()], [*owners], None, seed, sparingly=True)
    starts = dict(zip(owners, sampled, strict=True))
    for at, own in problems.items():
        for problem in own:
            starts[problem] += [start_from(problem.model, "given", each) for each in policies[at]]
    basins = dict(zip(starts, screen([*starts], [*starts.values()]), strict=True))

    estimates = [Estimate()] * len(cases)
    for at, own in problems.items():
        if not any(_gains_at_an_edge(problem, basins[problem]) for problem in own):
            estimates[at] = _by_the_screen(own, basins) or Estimate()
    return estimates


def _case_or_none(scenario: Scenario, extend: Extend | None) -> Case | None:
    try:
        return first_case(scenario, extend).case
    except ScenarioError:
        return None


def _problems_around(
    case: Case, policies: Sequence[Policy], never_mark_down: bool
) -> list[Problem]:
    """The problems in which to ascend, in a search box that holds the policies."""
    models = [] if never_mark_down else [case.marked]
    if never_mark_down or (case.additions and any(p.regime == "none" for p in policies)):
        models.append(case.no_markdown)
    [box] = case.search_boxes
    for policy in policies:
        box = box.holding(np.nan_to_num(policy.price), policy.cycle_length, policy.units_left)
    return [case.problem(model, (box,)).settled() for model in dict.fromkeys(models)]


def _is_for_the_screen(problem: Problem) -> bool:
    is_smooth = not (problem.steps or problem.model.switches)
    return is_smooth and not problem.is_empty and can_screen(problem, find_solver("ipopt"))


def _gains_at_an_edge(problem: Problem, basins: list[Basin]) -> bool:
    gaining = (basin for basin in basins if basin.value > problem.model.floor)
    return any(basin.is_feasible and basin.is_at_an_edge(problem) for basin in gaining)


def _by_the_screen(problems: list[Problem], basins: dict[Problem, list[Basin]]) -> Estimate | None:
    """What the problems' basins show, or None if a solver is needed."""
    if not all(problem in basins for problem in problems):
        return None
    ends = [(problem, basin) for problem in problems for basin in basins[problem]]
    ends = [(problem, basin) for problem, basin in ends if basin.violation <= FEASIBLE]
    if not ends:
        return Estimate(seems_infeasible=True)
    best = max(basin.value for _, basin in ends)
    points = [
        judge(problem, problem.clip(basin.x), converged=True)
        for problem, basin in ends
        if basin.converged and basin.value >= best - CLOSE * abs(best)
    ]
    ranked = optima(filter(None, points))
    lesser = (basin.value for _, basin in ends if ranked and ranked[0].beats(basin.value))
    return Estimate(ranked[0].policy, max(lesser, default=None)) if ranked else None


def _by_ipopt(case: Case, problem: Problem, starts: list[StartPoint]) -> list[Point]:
    """A problem with integers or kinks has no gradient to follow, so it is searched in full."""
    ipopt = find_solver("ipopt")
    if problem.steps or problem.model.switches:
        return branching.search(case, Root(problem), ipopt, -math.inf).policies
    runs = ascend_all(problem, starts, ipopt)
    return [point for run in runs for point in run.points if point.converged]
