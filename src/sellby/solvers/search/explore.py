"""Search a case from many starts, with and without the markdown, in a box wide enough for it."""

from typing import NamedTuple

from sellby.models.quadrature import Mesh
from sellby.models.search_box import SearchBox
from sellby.result import Policy
from sellby.scenario import Scenario
from sellby.solvers.case import ONE_AT_A_TIME, Case, case_of_scenario
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.registry import Solver, find_solver
from sellby.solvers.search.multistart import Point, Run, ascend, ascend_all, optima
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.starts import start_at, start_from, starting_points

WIDENINGS = 4
WIDER = 8.0


class Search(NamedTuple):
    """The runs made on one problem."""

    problem: Problem
    runs: list[Run]

    @property
    def points(self) -> list[Point]:
        points = (run.point for run in self.runs if run.point)
        return sorted(points, key=lambda point: -point.value)


class Exploration(NamedTuple):
    marked: Search
    no_markdown: Search
    unbounded: str | None = None
    """The limit that is missing, if the best policy followed the search box wherever it went."""
    warnings: tuple[str, ...] = ()

    @property
    def optima(self) -> list[Point]:
        """Never marking down is one of the policies open to the full problem."""
        marked, plain = optima(self.marked.points), optima(self.no_markdown.points)[:1]
        contends = plain and plain[0].value > 0 and not (marked and marked[0].beats(plain[0].value))
        return optima([*marked, *plain]) if contends else marked

    @property
    def profit_rate(self) -> float | None:
        return next((point.value for point in self.optima[:1] if point.value > 0), None)

    def warned(self, warning: str) -> "Exploration":
        return self._replace(warnings=(*self.warnings, warning))

    def resumed(self, start: StartPoint, solver: Solver) -> "Exploration":
        """With one more run on the with-discount problem."""
        problem, runs = self.marked
        marked = Search(problem, [*runs, ascend(problem, start, solver)])
        is_one = self.no_markdown is self.marked
        return self._replace(marked=marked, no_markdown=marked if is_one else self.no_markdown)


def explore(case: Case, solver: Solver, unaided: bool = False) -> Exploration:
    """`unaided` leaves out the no-discount problem, to show what the starts alone achieve."""
    box, missing = case.search_box, None
    for widening in range(WIDENINGS + 1):
        found = _search_both(case, box, solver, unaided)
        box, best = found.marked.problem.search_box, next(iter(found.optima), None)
        if best is None and case.additions and widening == 0 and not found.marked.problem.is_empty:
            box = box.widened(box.shortest_cycle / WIDER**2, box.longest_cycle * WIDER)
        elif best is None or best.value <= 0:
            return found
        elif (missing := box.edge_near(best.x[best.problem.model.length])) == "min_cycle":
            box = box.widened(shortest=box.shortest_cycle / WIDER)
        elif missing:
            box = box.widened(longest=box.longest_cycle * WIDER)
        else:
            return found
    return found._replace(unbounded=missing)


def _search_both(case: Case, box: SearchBox, solver: Solver, unaided: bool) -> Exploration:
    def search(model: CompiledModel, count: int | None) -> Search:
        problem = case.problem(model, box)
        starts = [] if problem.is_empty else starting_points(case, problem, count, solver.seed)
        return Search(problem, ascend_all(problem, starts, solver))

    marked = search(case.marked, solver.profile.starts)
    if case.no_markdown is case.marked or unaided:
        return Exploration(marked, marked)
    box = marked.problem.search_box
    found = Exploration(marked, search(case.no_markdown, None))
    for best in found.optima[:1]:
        # A short markdown at the end of that cycle may earn more still.
        if best.problem is not marked.problem and not solver.backend.is_global:
            values = best.problem.named(best.x)
            return found.resumed(start_at(case, case.marked, "no-markdown optimum", values), solver)
    return found


def ascend_from(scenario: Scenario, policy: Policy) -> Policy | None:
    """The local optimum that IPOPT reaches from one policy."""
    with ONE_AT_A_TIME:
        case = case_of_scenario(scenario, None, Mesh())
        return best_ascent(case, case.marked, [policy])


def best_ascent(case: Case, model: CompiledModel, policies: list[Policy]) -> Policy | None:
    """The best local optimum that IPOPT reaches from these policies alone, even at a loss."""
    problem = case.problem(model)
    starts = [start_from(case, model, "given", policy) for policy in policies]
    found = optima(Search(problem, ascend_all(problem, starts, find_solver("ipopt"))).points)
    return problem.policy(found[0].x) if found else None
