"""Search a case with and without the markdown, in a box wide enough for it."""

import math
from dataclasses import replace
from typing import NamedTuple

from sellby.models.quadrature import Mesh
from sellby.models.search_box import SearchBox
from sellby.result import Policy
from sellby.scenario import Scenario
from sellby.solvers.case import Case, case_of_scenario, solving
from sellby.solvers.registry import Solver, find_solver
from sellby.solvers.search import branching
from sellby.solvers.search.branching import Tree
from sellby.solvers.search.multistart import Point, ascend_all, optima
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.starts import start_at, start_from

WIDENINGS = 4
WIDER = 8.0
TRENDS = {
    "max_quantity": "larger orders",
    "min_cycle": "shorter cycles",
    "max_cycle": "longer cycles",
    "max_price": "higher prices",
}


class Exploration(NamedTuple):
    """The two searches, which are one for a model without a markdown."""

    marked: Tree
    no_markdown: Tree
    unbounded: str | None = None
    """The limit that is missing, if the best policy followed the search box wherever it went."""
    warnings: tuple[str, ...] = ()
    stepped: "Exploration | None" = None
    """The searches carried on to the price and time steps."""

    @property
    def trees(self) -> list[Tree]:
        return [self.marked] if self.marked is self.no_markdown else [self.marked, self.no_markdown]

    @property
    def best(self) -> Point | None:
        """The best policy that is an answer. Never marking down is one of those on offer."""
        found = optima(point for tree in self.trees if (point := tree.best))
        return found[0] if found and found[0].value > self.marked.root.model.floor else None

    @property
    def value(self) -> float | None:
        return best.value if (best := self.best) else None

    @property
    def final(self) -> "Exploration":
        """The searches that the answer comes from, once `on_lattice` has run."""
        return self.stepped or self

    @property
    def has_failed(self) -> bool:
        """Whether the solver came to no conclusion anywhere."""
        settled = any(run.settled for tree in self.trees for run in tree.runs)
        return not settled and any(tree.failures for tree in self.trees)

    @property
    def endless(self) -> str | None:
        """Why there is no finite optimum, if there is none."""
        verb = "earn more" if self.marked.root.model.is_profit else "do better"
        if self.unbounded:
            return f"ever {TRENDS[self.unbounded]} {verb}; set {self.unbounded}"
        if (best := self.best) and not best.converged:
            model = best.problem.model
            for column in model.added:
                if abs(best.x[column]) > 1e14 * max(abs(model.resting[column]), 1):
                    return (
                        f"ever more extreme values of {model.names[column]} {verb}; give it bounds"
                    )
        return None

    def warned(self, warning: str) -> "Exploration":
        return self._replace(warnings=(*self.warnings, warning))

    def resumed(self, start: StartPoint, solver: Solver) -> "Exploration":
        """With one more start on the with-discount problem."""
        marked = branching.resumed(self.marked, start, solver)
        is_one = self.no_markdown is self.marked
        return self._replace(marked=marked, no_markdown=marked if is_one else self.no_markdown)

    def on_lattice(self) -> "Exploration":
        """With `stepped`, if there are steps and a policy to fit to them."""
        has_steps = any(scenario.has_lattice for scenario in self.marked.case.scenarios)
        if self.stepped or self.unbounded or not (has_steps and self.best):
            return self
        plain = marked = branching.on_lattice(self.no_markdown, self.marked.root.model.floor)
        if self.marked is not self.no_markdown:
            marked = branching.on_lattice(self.marked, plain.to_beat)
        return self._replace(stepped=Exploration(marked, plain))

    def with_policy(self, point: Point) -> "Exploration":
        """With a policy, on its steps, that was found in another way."""

        def joined(found: Exploration) -> Exploration:
            own = found.marked if point.problem.model.marks_down else found.no_markdown
            grown = replace(own, policies=[*own.policies, point])
            marked, plain = (grown if tree is own else tree for tree in found[:2])
            return found._replace(marked=marked, no_markdown=plain)

        found = joined(self).on_lattice()
        return found._replace(stepped=found.stepped and joined(found.stepped))


def explore(case: Case, solver: Solver, unaided: bool = False) -> Exploration:
    """`unaided` leaves out the paper's no-discount problem, to show what the starts achieve."""
    boxes, missing, before = case.search_boxes, None, None
    for widening in range(WIDENINGS + 1):
        found = _search_both(case, boxes, solver, unaided and not case.additions)
        if (best := found.best) is None:
            is_hopeless = all(tree.root.is_empty or tree.failures for tree in found.trees)
            is_feasible = any(tree.frontier for tree in found.trees)
            if widening or is_hopeless or is_feasible or not case.additions:
                return found
            boxes = tuple(
                box.past("min_cycle", WIDER**2)
                .past("max_cycle", WIDER)
                .past("max_quantity", WIDER**2)
                for box in found.marked.root.search_boxes
            )
            continue
        rivals = (point for tree in found.trees for point in tree.policies if point.converged)
        if hoard := next((point for point in rivals if "max_quantity" in point.edges), None):
            best, before = hoard, None  # It gains from each further unit, and will overtake.
        missing = next(filter(None, best.edges), None)
        if not missing or (before is not None and not best.beats(before)):
            return found
        pairs = zip(best.problem.search_boxes, best.edges, strict=True)
        boxes, before = (
            tuple(box.past(edge, WIDER) if edge else box for box, edge in pairs),
            best.value,
        )
    return found._replace(unbounded=missing)


def _search_both(
    case: Case, box: tuple[SearchBox, ...], solver: Solver, unaided: bool
) -> Exploration:
    floor = case.marked.floor
    if case.no_markdown is case.marked or unaided:
        tree = branching.search(case, case.problem(case.marked, box), solver, floor)
        return Exploration(tree, tree)
    usual = replace(solver, profile=replace(solver.profile, starts=None))
    plain = branching.search(case, case.problem(case.no_markdown, box), usual, floor)
    problem = case.problem(case.marked, box)
    marked = branching.search(case, problem, solver, plain.to_beat, no_markdown=plain.best)
    found = Exploration(marked, plain)
    best = found.best
    if best and not best.problem.model.marks_down and not solver.backend.is_global:
        # A short markdown at the end of that cycle may earn more still.
        start = start_at(case.marked, "no-markdown optimum", best.problem.named(best.x))
        return found.resumed(start, solver)
    return found


def ascend_from(scenario: Scenario, policy: Policy) -> Policy | None:
    """The local optimum that IPOPT reaches from one policy."""
    with solving():
        case = case_of_scenario(scenario, None, Mesh())
        return best_ascent(case, [policy])


def best_ascent(case: Case, policies: list[Policy], never_mark_down: bool = False) -> Policy | None:
    """The best local optimum that IPOPT reaches from these policies alone, even at a loss.

    A model with integers or kinks has no slope to follow, and is searched whole instead.
    """
    models = [] if never_mark_down else [case.marked]
    if never_mark_down or (case.additions and any(p.regime == "none" for p in policies)):
        models.append(case.no_markdown)
    ipopt, points = find_solver("ipopt"), []
    for model in dict.fromkeys(models):
        problem = case.problem(model).settled()
        if problem.steps or problem.model.switches:
            points += branching.search(case, problem, ipopt, -math.inf).policies
        else:
            runs = ascend_all(problem, [start_from(model, "given", p) for p in policies], ipopt)
            points += [point for run in runs for point in run.points if point.converged]
    return next((point.policy for point in optima(points)), None)
