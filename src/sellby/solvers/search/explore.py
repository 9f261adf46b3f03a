"""Search a case from many starts, with and without the markdown, in a box wide enough for it."""

from typing import NamedTuple

import numpy as np

from sellby.models.quadrature import Mesh
from sellby.result import Policy
from sellby.scenario import Scenario
from sellby.solvers.case import LENGTH, ONE_AT_A_TIME, Case, View, case_of_scenario
from sellby.solvers.options import Options
from sellby.solvers.registry import Solver, find_solver
from sellby.solvers.search.multistart import TIE, Point, Search
from sellby.solvers.search.sampling import Seed
from sellby.solvers.search.starts import seed_at, starting_points

WIDENINGS = 4
WIDER = 8.0
NEAR_EDGE = 1.3


class Exploration(NamedTuple):
    full: Search
    tied: Search
    unbounded: str | None = None
    """The limit that is missing, if the best policy followed the search box wherever it went."""


def search_view(case: Case, view: View, solver: Solver, starts: int | None, seed: int) -> Search:
    search = Search(view, case.problem(view), solver, seed)
    if search.problem.is_empty:
        return search
    return search.run_all(starting_points(case, view, search.problem, starts, seed))


def explore(case: Case, solver: Solver, options: Options, unaided: bool = False) -> Exploration:
    """`unaided` leaves out the no-discount problem, to show what the starts alone achieve."""
    starts = options.starts or solver.profile.starts
    missing = None
    for widening in range(WIDENINGS + 1):
        full = tied = search_view(case, case.structure.full, solver, starts, options.seed)
        if full.view.times and not unaided:
            tied = search_view(case, case.structure.tied, solver, None, options.seed)
            _adopt_no_markdown_optimum(full, tied)
        box, best = case.box, full.best()
        if best is None and case.additions and widening == 0 and not full.problem.is_empty:
            case.widen(box.shortest_cycle / WIDER**2, box.longest_cycle * WIDER)
        elif best is None or best.profit_rate <= 0:
            return Exploration(full, tied)
        elif best.x[LENGTH] < box.shortest_cycle * NEAR_EDGE:
            missing = "min_cycle"
            case.widen(shortest=box.shortest_cycle / WIDER)
        elif best.x[LENGTH] > box.longest_cycle / NEAR_EDGE:
            missing = "max_cycle"
            case.widen(longest=box.longest_cycle * WIDER)
        else:
            return Exploration(full, tied)
    return Exploration(full, tied, missing)


def _adopt_no_markdown_optimum(full: Search, tied: Search) -> None:
    """Never marking down is one of the policies open to the full problem, so it must not lose."""
    plain, best = tied.best(), full.best()
    if plain is None or plain.profit_rate <= 0:
        return
    x = untie(tied.view, full.view, plain.x)
    lost = best is None or plain.profit_rate > best.profit_rate + TIE * abs(best.profit_rate)
    if lost and not full.solver.backend.is_global:
        full.run(Seed("no-markdown optimum", x))
        best = full.best()
    if best is None or plain.profit_rate >= best.profit_rate - TIE * abs(best.profit_rate):
        full.points.append(Point(x, plain.profit_rate, plain.converged))


def untie(tied: View, full: View, x: np.ndarray) -> np.ndarray:
    values = tied.named(x)
    return np.array([values.get(name, x[LENGTH]) for name in full.names])


def ascend(scenario: Scenario, price: float, markdown_time: float, length: float) -> Policy | None:
    """The local optimum that IPOPT reaches from one policy."""
    with ONE_AT_A_TIME:
        case = case_of_scenario(scenario, None, Mesh())
        view = case.structure.full
        return best_ascent(case, view, [seed_at(view, "given", price, markdown_time, length)])


def best_ascent(case: Case, view: View, seeds: list[Seed]) -> Policy | None:
    """The best local optimum that IPOPT reaches from these starts alone, even at a loss."""
    search = Search(view, case.problem(view), find_solver("ipopt"))
    best = None if search.problem.is_empty else search.run_all(seeds).best()
    return case.policy(view, search.problem, best.x) if best else None
