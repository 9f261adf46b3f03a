"""The studies behind the page for one scenario."""

import math

from sellby.errors import SellbyError
from sellby.models.extension import Extend
from sellby.reports.html.scenario import Studies, result_page
from sellby.result import Result
from sellby.shop.simulation import Simulation, simulate
from sellby.studies.sensitivity import Sensitivity, sensitivity
from sellby.studies.waste import matching_frontier
from sellby.types import FilePath


def scenario_page(result: Result, extend: Extend | FilePath | None = None) -> str:
    """Run the studies that apply to a result, and return the page that shows them."""
    frontier = matching_frontier(result, extend)
    study = _sensitivity(result, extend)
    break_evens = study.break_evens if study else None
    simulation, left_out = _simulation(result)
    if result.policy and result.extended and extend is None:
        left_out.append(
            "the charts that solve the model again are left out: they need the extension that the "
            "result was solved with"
        )
    if result.policy and result.sense:
        left_out.append(
            "break-evens and the tornado chart are left out, since the objective is not profit; "
            "sellby sensitivity gives both"
        )
    return result_page(result, Studies(frontier, study, break_evens, simulation, left_out))


def _sensitivity(result: Result, extend: Extend | FilePath | None) -> Sensitivity | None:
    """The study, or None where it would not be a study of this result's profit."""
    scenario = result.scenario
    if not (scenario and result.profit_rate) or result.sense or (result.extended and not extend):
        return None
    solver = "ipopt" if extend or scenario.additions() else "fast"
    study = sensitivity(scenario, solver=solver, extend=extend)
    is_same = math.isclose(study.base.profit_rate or 0, result.profit_rate, rel_tol=1e-6)
    return study if is_same else None


def _simulation(result: Result) -> tuple[Simulation | None, list[str]]:
    """What the plan earns when sales are random, and what had to be left out of that."""
    if result.policy is None:
        return None, []
    try:
        simulation = simulate(result)
    except SellbyError as error:
        return None, [f"what random sales would do is left out: {error}"]
    # A simulation's warnings begin with the result's own, which the page shows elsewhere.
    return simulation, list(simulation.warnings[len(result.warnings) :])
