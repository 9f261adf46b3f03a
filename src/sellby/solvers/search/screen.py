"""Screen the starts of many problems at once, then run the solver from the basins that matter."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.stack import by_model
from sellby.solvers.registry import Solver
from sellby.solvers.search import interior
from sellby.solvers.search.multistart import (
    PATIENCE,
    SAME_POINT,
    Point,
    Run,
    ascend,
    judge,
    record_of,
)
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.snapping import TIE
from sellby.solvers.search.starts import has_built_in_shape, start_at, starting_points_together

CLOSE = 1e-4
"""A basin whose optimum is within this share of the best one's could win."""

CLOSE_IF_UNFINISHED = 0.05
"""The same for a start that the screen left short of an optimum."""

NEARLY_FEASIBLE = 1e-5
"""The scaled violation up to which such a start counts as feasible."""

NEARLY_RESTORED = 0.05
"""An infeasible start that beats the best could still win, if its violation is below this."""

STILL_HOLDS = "the no-markdown optimum holds"
AT_A_LOSS = "the screen ended at a loss"


class Basin(NamedTuple):
    """Where the screen took a start. If it `converged`, x is a local optimum."""

    start: StartPoint
    x: np.ndarray
    multipliers: np.ndarray
    value: float
    violation: float
    converged: bool

    @property
    def is_feasible(self) -> bool:
        return self.violation <= NEARLY_FEASIBLE

    def is_at_an_edge(self, problem: Problem) -> bool:
        return any(Point(problem, self.x, self.value, self.converged).edges)


def can_screen(problem: Problem, solver: Solver) -> bool:
    """Whether the screen applies. If not, the solver runs from every start.

    The screen's scaling relies on a search box, which only products have.
    """
    if solver.is_on_its_own or solver.profile.starts:
        return False
    return bool(problem.model.products) and problem.model.is_small


def screen(problems: Sequence[Problem], starts: Sequence[list[StartPoint]]) -> list[list[Basin]]:
    """For each problem, the distinct ends of its starts: the feasible first, and the best first."""
    found: list[list[Basin]] = [[] for _ in problems]
    for group in by_model(problems, points=max([1, *map(len, starts)])):
        group = [at for at in group if starts[at]]
        if not group:
            continue
        points = [np.array([start.x for start in starts[at]]) for at in group]
        firsts, lasts = map(_rows, interior.climb([problems[at] for at in group], points))
        for at in group:
            ends = []
            for start in starts[at]:
                first, last = Basin(start, *next(firsts)), Basin(start, *next(lasts))
                ends += [first, last] if _is_a_setback(first, last) else [last]
            found[at] = _distinct(problems[at], ends)
    return found


def screen_usual_starts(
    cases: Sequence[Case], problems: Sequence[Problem], seed: int
) -> list[list[Basin]]:
    """The basins of each case's problem, from its own starts.

    A small sample comes first, where one may do. If it leads to no feasible point, the full
    sample follows.
    """
    starts = starting_points_together(cases, problems, None, seed, sparingly=True)
    found = screen(problems, starts)
    again = [
        at
        for at, (case, problem) in enumerate(zip(cases, problems, strict=True))
        if found[at] and not found[at][0].is_feasible and has_built_in_shape(case, problem)
    ]
    cases, problems = [cases[at] for at in again], [problems[at] for at in again]
    more = screen(problems, starting_points_together(cases, problems, None, seed))
    for at, problem, basins in zip(again, problems, more, strict=True):
        found[at] = _distinct(problem, [*found[at], *basins])
    return found


def _rows(points: interior.Points) -> Iterator[tuple[np.ndarray, np.ndarray, float, float, bool]]:
    x, multipliers, value, violation, converged = points
    return zip(x, multipliers, value.tolist(), violation.tolist(), converged.tolist(), strict=True)


def _is_a_setback(first: Basin, last: Basin) -> bool:
    """Whether the screen lost what a start had, so that the start is left to the solver."""
    if first.violation > 0:
        return False
    return not last.is_feasible or last.value < first.value - 1e-6 * abs(first.value)


def _distinct(problem: Problem, ends: list[Basin]) -> list[Basin]:
    """The ends in order, without any that lies at a better one or, if both converged, ties."""
    ends.sort(key=lambda end: (max(end.violation, NEARLY_FEASIBLE), not end.converged, -end.value))
    x = np.array([end.x for end in ends])
    is_near = (np.abs(x[:, None] - x) < SAME_POINT * problem.size(x)).all(axis=2).tolist()
    kept: list[int] = []
    for at, end in enumerate(ends):
        if not any(is_near[at][other] or _are_level(end, ends[other]) for other in kept):
            kept.append(at)
    return [ends[at] for at in kept]


def _are_level(one: Basin, other: Basin) -> bool:
    is_tied = abs(one.value - other.value) <= TIE * abs(other.value)
    return one.converged and other.converged and is_tied


def ascend_from(
    problem: Problem, basins: list[Basin], solver: Solver, no_markdown: Point | None = None
) -> list[Run]:
    """Run the solver from each basin that could win, and always from at least one.

    `no_markdown` is the solver's optimum without a markdown, whose basin needs no second run.
    """
    contenders = _contenders(problem, basins, solver.lists_rivals)
    others = [basin for basin in basins if not any(basin is each for each in contenders)]
    runs: list[Run] = []
    for turn, basin in enumerate([*contenders, *others]):
        if turn >= len(contenders) and not _is_needed(problem, basin, runs):
            continue
        if runs and clock.is_up():
            break
        runs.append(_as_known(problem, basin, no_markdown) or _ascend(problem, basin, solver))
    return runs


def _is_needed(problem: Problem, basin: Basin, runs: list[Run]) -> bool:
    """Whether a lesser basin gets a run after all, since the solver did not confirm the best."""
    if not any(run.settled and (run.points or len(runs) >= PATIENCE) for run in runs):
        return True
    reached = max([problem.model.floor, *(point.value for run in runs for point in run.points)])
    return basin.is_feasible and basin.value - reached > CLOSE * abs(basin.value)


def _contenders(problem: Problem, basins: list[Basin], lists_rivals: bool) -> list[Basin]:
    """The basins that could hold the answer, or lead to it.

    A lesser one may still win once the search has branched, or beyond an edge of the search box.
    """
    feasible = [basin for basin in basins if basin.is_feasible]
    if not feasible:
        return []
    floor, best = problem.model.floor, max(basin.value for basin in feasible)
    wants_all = lists_rivals or problem.model.is_discrete

    def could_win(basin: Basin) -> bool:
        margin = CLOSE if basin.converged else CLOSE_IF_UNFINISHED
        is_close = basin.value >= best - margin * abs(best)
        return basin.value > floor and (wants_all or is_close or basin.is_at_an_edge(problem))

    contenders = list(filter(could_win, feasible))
    # IPOPT may restore feasibility where the screen could not.
    nearly = (
        b for b in basins if NEARLY_FEASIBLE < b.violation < NEARLY_RESTORED and b.value > best
    )
    return [*contenders, *islice(nearly, 1)] if contenders else []


def _as_known(problem: Problem, basin: Basin, known: Point | None) -> Run | None:
    """The run that ends at the optimum without a markdown, if that is this basin's optimum."""
    if not (known and known.converged and basin.converged):
        return None
    if abs(basin.value - known.value) > TIE * abs(known.value):
        return None
    x = start_at(problem.model, "", known.problem.named(known.x)).x
    point = judge(problem, x, converged=True)
    return _without_the_solver(problem, basin, point, STILL_HOLDS) if point else None


def _without_the_solver(problem: Problem, basin: Basin, point: Point, status: str) -> Run:
    origin = problem.clip(basin.start.x)
    record = record_of(problem, basin.start.label, status, 0, origin, point.x, point)
    return Run(record, [point], settled=True, upper_bound=None)


def _ascend(problem: Problem, basin: Basin, solver: Solver) -> Run:
    """The solver's run, on record as from the start that the screen began with."""
    # Where only a policy that sells nothing is feasible, a solver would struggle for no gain.
    is_a_dead_end = basin.is_feasible and not basin.converged and basin.value < problem.model.floor
    if is_a_dead_end and (point := judge(problem, problem.clip(basin.x), converged=False)):
        return _without_the_solver(problem, basin, point, AT_A_LOSS)
    start = basin.start._replace(x=basin.x) if basin.is_feasible else basin.start
    run = ascend(problem, start, solver, basin.multipliers if basin.converged else None)
    origin = problem.named(problem.clip(basin.start.x))
    return run._replace(record=replace(run.record, start_point=origin))
