"""Search a case with and without the markdown, in a box wide enough for it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sellby.fields.groups import LATTICE
from sellby.models.search_box import SearchBox
from sellby.solvers.case import Case
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.registry import Solver
from sellby.solvers.search import branching
from sellby.solvers.search.beyond import at_a_pole, look_beyond
from sellby.solvers.search.far_probes import FORESEEN
from sellby.solvers.search.multistart import Point, optima
from sellby.solvers.search.nodes import Root, screened_roots
from sellby.solvers.search.outward import Outside, Unbounded
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.starts import start_at
from sellby.solvers.search.tree import Tree

WIDENINGS = 6
"""The most times that the search is repeated in a wider box."""

WIDER = 8.0
"""The factor by which a box with no feasible point is stretched."""


class Exploration(NamedTuple):
    """The searches with and without a markdown. They are one tree if no markdown is allowed."""

    marked: Tree
    no_markdown: Tree
    unbounded: Unbounded | None = None
    """Why there is no finite optimum, if the look beyond the box has shown that."""
    warnings: tuple[str, ...] = ()
    needs_markdown_for_optimum: bool = False
    """Whether the problem without a markdown has no finite optimum, though the whole has one."""
    stepped: "Exploration | None" = None
    """The same searches, continued until prices and times are on their steps."""

    @property
    def trees(self) -> list[Tree]:
        return [self.marked] if self.marked is self.no_markdown else [self.marked, self.no_markdown]

    @property
    def best(self) -> Point | None:
        """The best point of either search, if it beats the model's floor, such as zero profit."""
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
    def why_unbounded(self) -> str | None:
        """In words, why there is no finite optimum, if there is none."""
        unbounded = self.unbounded
        if unbounded is None and (best := self.best):
            unbounded = at_a_pole(best, self.trees)
        if unbounded is None:
            return None
        trend, advice = unbounded
        verb = "earn more" if self.marked.root.model.is_profit else "do better"
        return f"ever {trend} {verb}; {advice}"

    def warned(self, warning: str) -> "Exploration":
        return self._replace(warnings=(*self.warnings, warning))

    def resumed(self, start: StartPoint, solver: Solver) -> "Exploration":
        """The exploration after one more start on the problem with a markdown."""
        marked = branching.resumed(self.marked, start, solver)
        is_one = self.no_markdown is self.marked
        return self._replace(marked=marked, no_markdown=marked if is_one else self.no_markdown)

    def on_lattice(self) -> "Exploration":
        """The exploration with `stepped` filled in, if there are steps and a continuous policy."""
        columns = self.marked.case.marked.columns
        has_steps = any(rule.name in LATTICE for column in columns for rule in column.steps)
        if self.stepped or self.unbounded or not (has_steps and self.best):
            return self
        plain = marked = branching.on_lattice(self.no_markdown, self.marked.root.model.floor)
        if self.marked is not self.no_markdown:
            marked = branching.on_lattice(self.marked, plain.to_beat)
        return self._replace(stepped=Exploration(marked, plain))

    def with_policy(self, point: Point) -> "Exploration":
        """The exploration with a policy added that was found elsewhere, and is on its steps."""
        found = _with_point(self, point).on_lattice()
        if found.stepped:
            return found._replace(stepped=_with_point(found.stepped, point))
        return found


def _with_point(found: Exploration, point: Point) -> Exploration:
    own = found.marked if point.problem.model.marks_down else found.no_markdown
    grown = replace(own, policies=[*own.policies, point])
    return found._replace(
        marked=grown if found.marked is own else found.marked,
        no_markdown=grown if found.no_markdown is own else found.no_markdown,
    )


def roots_of(cases: Sequence[Case], solver: Solver) -> list[list[Root]]:
    """For each case, the roots of its searches. The starts of them all are screened together."""
    owners, problems, solvers = [], [], []
    for case in cases:
        for model, own_solver in _searches(case, solver):
            owners.append(case)
            problems.append(case.problem(model))
            solvers.append(own_solver)
    roots = iter(screened_roots(owners, problems, solvers, solver.seed))
    return [[next(roots) for _ in _searches(case, solver)] for case in cases]


def explore(
    case: Case, solver: Solver, roots: Sequence[Root] = (), known: Sequence[Point] = ()
) -> Exploration:
    """Search a case, from its own starts and any `known` points, or else from its `roots_of`."""
    return widened(_search_both(case, case.search_boxes, solver, known, roots))


def enumerate_only(case: Case, solver: Solver) -> Exploration | None:
    """The best of all policies on the steps, if they are few and one of them pays.

    It leaves out the continuous search, so it lists no local optima and gives no cost of the steps.
    """
    trees = []
    for model, _ in _searches(case, solver):
        tree = branching.by_enumeration_alone(case, case.problem(model).settled(), solver)
        if tree is None:
            return None
        trees.append(tree)
    found = Exploration(trees[-1], trees[0])
    return found._replace(stepped=found) if found.best else None


def widened(found: Exploration) -> Exploration:
    """Repeat the search in a wider box, for as long as a point outside the box does better."""
    case, solver = found.marked.case, found.marked.solver
    for _ in range(WIDENINGS):
        outside = [] if _is_the_solver_at_fault(found) else _outside(found)
        top = max(outside, key=lambda each: each.point.value, default=None)
        # An objective that only tends to a supremum is harmless if a finite policy earns more.
        if top and top.unbounded and not _is_beaten(top.point, found):
            return found._replace(unbounded=top.unbounded)
        if any(each.unbounded and not each.point.problem.model.marks_down for each in outside):
            found = found._replace(needs_markdown_for_optimum=True)
        better = [each.point for each in outside if not each.unbounded]
        if not better:
            return _retried_if_infeasible(found)

        before = found
        boxes = before.marked.root.base_boxes
        for point in better:
            boxes = _boxes_containing(boxes, point)
        earlier = [tree.best for tree in before.trees if tree.best]
        known = [] if solver.is_unaided else [*better, *earlier]
        found = _search_both(case, boxes, solver, known)._replace(warnings=before.warnings)
        for old, new in zip(before.trees, found.trees, strict=True):
            if old.best and (new.best is None or old.best.beats(new.best.value)):
                new.policies.append(old.best)  # The sample of a wider box is sparser.
        if boxes == before.marked.root.base_boxes:
            return found
    return found.warned("the best policy kept leaving the search box, so a better one may exist")


def _is_the_solver_at_fault(found: Exploration) -> bool:
    """Whether a search that failed everywhere would do no better in another box.

    A box that an edit or an objective has made a poor guide can itself defeat a sound solver.
    """
    if found.best or not found.has_failed:
        return False
    has_run = any(run.record.end_point for tree in found.trees for run in tree.runs)
    return not has_run or found.marked.case.features <= FORESEEN


def _is_beaten(point: Point, found: Exploration) -> bool:
    """Whether a policy in the interior of the search box is clearly better than the point."""
    best = found.best
    return bool(best and not any(best.edges) and best.value - point.value > 1e-6 * abs(best.value))


def _outside(found: Exploration) -> list[Outside]:
    """The points outside the search box that improve on either search."""
    if not any(tree.frontier for tree in found.trees):  # Any feasible point is an improvement.
        return [outside for tree in found.trees for outside in look_beyond(tree, -math.inf)]
    # The best policy without a markdown is reported too, so that search competes only with itself.
    floor, plain = found.marked.root.model.floor, found.no_markdown.best
    outside = look_beyond(found.no_markdown, max(plain.value, floor) if plain else floor)
    if found.marked is not found.no_markdown:
        outside += look_beyond(found.marked, floor if found.value is None else found.value)
    return outside


def _boxes_containing(boxes: tuple[SearchBox, ...], point: Point) -> tuple[SearchBox, ...]:
    pairs = zip(boxes, point.problem.model.products, strict=True)
    return tuple(box.holding(*point.x[[p.price, p.length, *p.leftovers]]) for box, p in pairs)


def _retried_if_infeasible(found: Exploration) -> Exploration:
    """If nothing was feasible, search once more in a wider box, where a conflict is then sought."""
    case, solver = found.marked.case, found.marked.solver
    is_hopeless = all(tree.root.is_empty or tree.failures for tree in found.trees)
    if is_hopeless or not case.additions or any(tree.frontier for tree in found.trees):
        return found
    boxes = tuple(
        box.stretched(WIDER)._replace(price_ceiling=box.price_ceiling)
        for box in found.marked.root.search_boxes
    )
    found = _search_both(case, boxes, solver)
    return widened(found) if found.best else found


def _searches(case: Case, solver: Solver) -> list[tuple[CompiledModel, Solver]]:
    """The models to search, in order. A number of starts applies only to the last.

    A solver that is being judged is not helped by the paper's no-discount problem.
    """
    if case.no_markdown is case.marked or (solver.is_unaided and not case.additions):
        return [(case.marked, solver)]
    default_starts = replace(solver, profile=replace(solver.profile, starts=None))
    return [(case.no_markdown, default_starts), (case.marked, solver)]


def _search_both(
    case: Case,
    boxes: tuple[SearchBox, ...],
    solver: Solver,
    known: Sequence[Point] = (),
    roots: Sequence[Root] = (),
) -> Exploration:
    """Search without a markdown, then with one, which has the first search's best to beat."""
    searches = _searches(case, solver)
    roots = roots or [Root(case.problem(model, boxes)) for model, _ in searches]
    _, first_solver = searches[0]
    plain = branching.search(case, roots[0], first_solver, case.marked.floor, known=known)
    if len(searches) == 1:
        return Exploration(plain, plain)
    marked = branching.search(
        case, roots[1], solver, plain.to_beat, no_markdown=plain.best, known=known
    )
    found = Exploration(marked, plain)
    best = found.best
    if best and not best.problem.model.marks_down and not solver.backend.is_global:
        # A short markdown at the end of that cycle may earn more still.
        start = start_at(case.marked, "no-markdown optimum", best.problem.named(best.x))
        return found.resumed(start, solver)
    return found
