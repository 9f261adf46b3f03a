"""One run of a solver from one start, and the distinct optima among several runs."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException

from sellby.compatibility import says_infeasible
from sellby.errors import SellbyError
from sellby.interrupts import insistent_interrupt
from sellby.result import Policy, Start
from sellby.solvers import clock
from sellby.solvers.interface import Job, Outcome
from sellby.solvers.nlp.optimality import check
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.registry import Solver
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.snapping import TIE, snapped

SAME_POINT = 2e-3
"""Two points are the same optimum if no variable differs by more than this share of its size."""

TRUST_RADIUS = 0.1
"""The share of each variable's size within which a run is repeated after it leaves its basin."""

PATIENCE = 3
"""How many fruitless runs in a row end a search for more."""


class Point(NamedTuple):
    """A feasible point, its objective, and whether a run converged there."""

    problem: Problem
    x: np.ndarray
    value: float
    converged: bool

    def beats(self, value: float) -> bool:
        """Whether the objective is higher than `value` by more than a tie."""
        return self.value - value > TIE * abs(self.value)

    @property
    def policy(self) -> Policy:
        return self.problem.policy(self.x)

    @property
    def edges(self) -> list[str | None]:
        """For each product, the unset limit that an edge of the search box imposes here, if any."""
        pairs = zip(self.problem.model.products, self.problem.search_boxes, strict=True)
        return [box.edge_near(*self.x[[p.price, p.length, *p.leftovers]]) for p, box in pairs]


class Run(NamedTuple):
    """What one start led to.

    record: the run as results show it.
    points: its end, if that is feasible, and any better point that it passed.
    settled: whether it reached a conclusion: an optimum or local infeasibility.
    upper_bound: a global solver's bound on the objective.
    """

    record: Start
    points: list[Point]
    settled: bool
    upper_bound: float | None


def ascend_all(
    problem: Problem, starts: list[StartPoint], solver: Solver, give_up: bool = False
) -> list[Run]:
    """Run the solver from each start. With `give_up`, stop if the first few find no point."""
    if problem.is_empty:
        return []
    if solver.backend.is_global:
        starts = starts[:1]
    runs: list[Run] = []
    for start in starts:
        if runs and clock.is_up():
            break
        runs.append(ascend(problem, start, solver))
        if give_up and len(runs) == PATIENCE and not any(run.points for run in runs):
            break
    return runs


def ascend(
    problem: Problem, start: StartPoint, solver: Solver, multipliers: np.ndarray | None = None
) -> Run:
    """Run the solver from one start, and once more if the first outcome is in doubt.

    A start that is believed to be a local optimum already may come with its `multipliers`.
    """
    x = problem.clip(start.x)
    outcome, end = _attempt(problem, x, solver, multipliers)
    if multipliers is not None and not outcome.converged:
        outcome, end = _attempt(problem, x, solver)
    iterations, passed = outcome.iterations, [x]
    if end is not None:
        restart = _second_start(problem, x, end, outcome, solver)
        if restart is not None:
            second_outcome, second_end = _attempt(problem, restart, solver)
            passed += [end, restart]
            if second_outcome.converged or not outcome.converged:
                outcome, end = second_outcome, second_end
            if iterations:
                iterations += second_outcome.iterations or 0

    point = None if end is None else judge(problem, end, outcome.converged)
    status, points = outcome.status, []
    settled = outcome.converged or says_infeasible(outcome.infeasible, outcome.status)
    if point:
        if not point.converged:
            point = point._replace(converged=check(problem, point.x).first_order)
        end, points = point.x, [point]
        settled = settled or bool(point.converged)
    elif outcome.converged:
        status += ", but the point is infeasible"
    record = record_of(problem, start.label, status, iterations, x, end, point)

    for earlier in passed:
        is_better = not point or _is_clearly_above(problem.value(earlier), point.value)
        if is_better and (feasible := judge(problem, earlier, converged=False)):
            points.append(feasible)
    return Run(record, points, settled, outcome.upper_bound)


def record_of(
    problem: Problem,
    label: str,
    status: str,
    iterations: int | None,
    start: np.ndarray,
    end: np.ndarray | None,
    point: Point | None,
) -> Start:
    """A run as `Result.starts` shows it."""
    profit_rate = objective = None
    if point:
        if problem.model.is_profit:
            profit_rate = point.value
        elif len(problem.model.products) == 1 and not problem.model.merged_products:
            profit_rate = point.policy.profit_rate
        objective = problem.model.sense * point.value
    return Start(
        label=label,
        status=status,
        iterations=iterations,
        start_point=problem.named(start),
        end_point=None if end is None else problem.named(end),
        profit_rate=profit_rate,
        objective=objective,
    )


def _is_clearly_above(value: float, other: float) -> bool:
    """Whether `value` leads by more than the feasibility tolerance could account for."""
    return value - other > 3e-7 * abs(value)


def judge(problem: Problem, x: np.ndarray, converged: bool) -> Point | None:
    """The point at x, snapped onto nearby bounds, or None if sellby finds it infeasible."""
    exact = snapped(problem, x)
    return None if exact is None else Point(problem, exact, problem.value(exact), converged)


def _attempt(
    problem: Problem, x: np.ndarray, solver: Solver, multipliers: np.ndarray | None = None
) -> tuple[Outcome, np.ndarray | None]:
    """One call of the back end, and its end point unscaled. A crash becomes an outcome."""
    assert solver.backend.run is not None
    scaled = problem.scaled(x, in_steps=solver.backend.takes_integers)
    if scaled.is_hopeless:
        status = "infeasible with the variables that are fixed"
        return Outcome(None, False, status, iterations=0, infeasible=True), x
    if (scaled.lower == scaled.upper).all():
        return Outcome(None, True, "nothing left to choose", iterations=0), x
    if multipliers is not None:
        multipliers = scaled.scaled_multipliers(multipliers)
    options = solver.profile.options
    seconds = clock.seconds_left()
    if solver.backend.time_option and seconds < np.inf:
        options = {solver.backend.time_option: max(int(seconds), 1)} | options
    with insistent_interrupt(), _no_stray_tracebacks():
        try:
            outcome = solver.backend.run(Job(problem, scaled, options, solver.seed, multipliers))
        except SellbyError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[-200:]
            status = f"error: {type(error).__name__}: {reason}"
            infeasible = isinstance(error, InfeasibleConstraintException)
            outcome = Outcome(None, False, status, infeasible=infeasible)
    if outcome.z is None or not np.isfinite(outcome.z).all():
        return outcome, None
    if (outcome.z == scaled.start).all():
        return outcome, x
    return outcome, scaled.unscale(outcome.z)


@contextmanager
def _no_stray_tracebacks() -> Iterator[None]:
    """Hide the errors that a half-built solver object raises when it is garbage collected."""
    hook = sys.unraisablehook
    sys.unraisablehook = lambda _: None
    try:
        yield
    finally:
        sys.unraisablehook = hook


def _second_start(
    problem: Problem, start: np.ndarray, end: np.ndarray, outcome: Outcome, solver: Solver
) -> np.ndarray | None:
    """The start for a second run, or None if the first run's outcome can be trusted."""
    if solver.backend.is_global:
        return None
    before, after, size = problem.value(start), problem.value(end), problem.size(start)
    floor = problem.model.floor
    if before - max(after, floor) > 1e-6 * abs(before) and judge(problem, start, converged=False):
        # The run ended below its start, so a long step left the basin. Use a trust region.
        nearby = problem
        for column, (value, radius) in enumerate(zip(start, TRUST_RADIUS * size, strict=True)):
            nearby = nearby.within(column, value - radius, value + radius)
        return _attempt(nearby, start, solver)[1]
    # A tolerance met in the start's units may be a loose one in the end's.
    ratios = problem.size(end) / size
    is_rescaled = max(ratios.max(), 1 / ratios.min()) > 30 or abs(before) > 30 * abs(after)
    scaled = problem.scaled(end)
    is_feasible = scaled.violation(scaled.start) <= scaled.tolerance
    is_unfinished = outcome.converged != is_feasible
    return end if after > floor and (is_rescaled or is_unfinished) else None


def optima(points: Iterable[Point]) -> list[Point]:
    """The distinct converged points, best first. Among equals, the fewest markdowns win.

    A point at which no run converged comes first if it clearly beats them all.
    """
    ranked = sorted(points, key=lambda point: -point.value)
    distinct: list[Point] = []
    for point in (point for point in ranked if point.converged):
        twin = next((i for i, kept in enumerate(distinct) if _same(kept, point)), None)
        if twin is None:
            distinct.append(point)
        elif not distinct[twin].beats(point.value):
            distinct[twin] = min(distinct[twin], point, key=_complexity)
    if ranked and (not distinct or _is_clearly_above(ranked[0].value, distinct[0].value)):
        return [ranked[0], *distinct]
    return distinct


def _same(better: Point, other: Point) -> bool:
    """Whether two points are one optimum: their objectives tie, or they lie close together."""
    if not better.beats(other.value):
        return True
    if better.problem.model.names != other.problem.model.names:
        return False
    return bool((np.abs(better.x - other.x) < SAME_POINT * better.problem.size(better.x)).all())


def _complexity(point: Point) -> tuple[int, int, bool]:
    """A sort key for tied points: the fewest markdowns, then the fewest timed ones.

    Last, a point of the problem with a markdown wins, as its checks cover a short markdown too.
    """
    x, markdowns, timed = point.x.tolist(), 0, 0
    for product in point.problem.model.products:
        times = [x[at] for at in product.ages if x[at] < x[product.end]]
        markdowns += len(set(times))
        timed += sum(time > 0 for time in times)
    return markdowns, timed, not point.problem.model.marks_down
