"""The first stage of a solve, which many scenarios take together: the screen and the heuristic."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import NamedTuple

from sellby.features import Feature, in_words
from sellby.fields.groups import LATTICE
from sellby.models import region
from sellby.models.extension import Extend, load_extension
from sellby.models.mesh import first_mesh
from sellby.models.quadrature import Mesh
from sellby.result import HeuristicRun
from sellby.scenario import Scenario
from sellby.solvers.case import Case, case_of_scenario, solving
from sellby.solvers.options import Options
from sellby.solvers.paper.heuristic import run_heuristics
from sellby.solvers.paper.verdicts import products_of
from sellby.solvers.registry import Solver, solver_for
from sellby.solvers.search.explore import roots_of
from sellby.solvers.search.nodes import Root


class HeadStart(NamedTuple):
    """The roots of a case's searches, and the heuristic's run. If it did not run, it says why."""

    roots: list[Root]
    heuristic: HeuristicRun


class FirstCase(NamedTuple):
    """A scenario's case on its first mesh, and its head start if that has been worked out."""

    mesh: Mesh
    case: Case
    start: HeadStart | None = None


Prepared = Mapping[Scenario, FirstCase]

NOTHING: Prepared = MappingProxyType({})


def head_starts(cases: Sequence[Case], solver: Solver) -> list[HeadStart]:
    """The head start of each case. None of them has a verdict."""
    excuses = list(map(_why_no_heuristic, cases))
    pairs = zip(cases, excuses, strict=True)
    runs = iter(run_heuristics([case.scenario for case, excuse in pairs if not excuse]))
    heuristics = [HeuristicRun(message=excuse) if excuse else next(runs) for excuse in excuses]
    return list(map(HeadStart, roots_of(cases, solver), heuristics))


def first_case(scenario: Scenario, extend: Extend | None) -> FirstCase:
    mesh = first_mesh(scenario)
    return FirstCase(mesh, case_of_scenario(scenario, extend, mesh))


@solving()
def prepare(scenarios: Sequence[Scenario], options: Options) -> Prepared:
    """Build each scenario's case, and give them their head starts together.

    An error is left for the solve of the scenario at fault to meet again, and to report.
    """
    solver, extend = solver_for(options), load_extension(options.extend)
    # A time limit is each scenario's own, so it cannot cover work that they share.
    if options.time_limit or not solver.backend.solves_the_model:
        return NOTHING
    wanted = list(scenarios)
    if options.explain:
        wanted += [without_steps(s) for s in scenarios if Feature.ROUNDED_MARKDOWN in s.features]
    prepared = {}
    for scenario in dict.fromkeys(wanted):
        with suppress(Exception):
            prepared[scenario] = first_case(scenario, extend)
    with suppress(Exception):
        open_cases = {s: each.case for s, each in prepared.items() if not each.case.verdict}
        for s, start in zip(open_cases, head_starts([*open_cases.values()], solver), strict=True):
            prepared[s] = prepared[s]._replace(start=start)
    return prepared


def without_steps(scenario: Scenario) -> Scenario:
    """The scenario whose optimum shows what the price and time steps cost."""
    return scenario.replace(**dict.fromkeys(LATTICE))


def _why_no_heuristic(case: Case) -> str | None:
    if case.additions:
        return f"it cannot honour {in_words(case.additions)}"
    if region.has_no_range_of_cycles(products_of(case.scenario)):
        return "the costs put no bound on the cycle"
    return None
