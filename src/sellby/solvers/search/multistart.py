"""One run of a solver from one start, and sorting out where several ended."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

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
FENCE = 0.1
PATIENCE = 3


class Point(NamedTuple):
    """A feasible end of a run, and the objective there."""

    problem: Problem
    x: np.ndarray
    value: float
    converged: bool

    def beats(self, value: float) -> bool:
        return self.value - value > TIE * abs(self.value)

    @property
    def policy(self) -> Policy:
        return self.problem.policy(self.x)

    @property
    def edges(self) -> list[str | None]:
        """For each product, the limit in whose place the search box holds it back, if that does."""
        pairs = zip(self.problem.model.products, self.problem.search_boxes, strict=True)
        return [box.edge_near(*self.x[[p.price, p.length, *p.leftovers]]) for p, box in pairs]


class Run(NamedTuple):
    """`points` are its end, if that is feasible, and any better point that it passed.

    `settled` is whether it came to a conclusion, be it an optimum or local infeasibility.
    """

    record: Start
    points: list[Point]
    settled: bool
    upper_bound: float | None


def ascend_all(
    problem: Problem, starts: list[StartPoint], solver: Solver, give_up: bool = False
) -> list[Run]:
    """A run that fails costs only itself. `give_up` stops if the first few find no point."""
    runs: list[Run] = []
    for start in [] if problem.is_empty else starts[:1] if solver.backend.is_global else starts:
        if runs and clock.is_up():
            break
        runs.append(ascend(problem, start, solver))
        if give_up and len(runs) == PATIENCE and not any(run.points for run in runs):
            break
    return runs


def ascend(problem: Problem, start: StartPoint, solver: Solver) -> Run:
    x = problem.clip(start.x)
    outcome, end = _attempt(problem, x, solver)
    iterations, passed = outcome.iterations, [x]
    if end is not None and (restart := _second_start(problem, x, end, outcome, solver)) is not None:
        again, refined = _attempt(problem, restart, solver)
        passed += [end, restart]
        if again.converged or not outcome.converged:
            outcome, end = again, refined
        iterations = iterations and iterations + (again.iterations or 0)
    point = None if end is None else judge(problem, end, outcome.converged)
    if point and not point.converged:
        point = point._replace(converged=check(problem, point.x).first_order)
    status = outcome.status + ", but the point is infeasible" * (outcome.converged and not point)
    record = record_of(
        problem, start.label, status, iterations, x, point.x if point else end, point
    )
    better = (at for at in passed if not point or _is_clearly_above(problem.value(at), point.value))
    points = list(filter(None, [point, *(judge(problem, at, converged=False) for at in better)]))
    settled = outcome.converged or "infeasible" in status.lower() or bool(point and point.converged)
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
    return Start(
        label=label,
        status=status,
        iterations=iterations,
        start_point=problem.named(start),
        end_point=None if end is None else problem.named(end),
        profit_rate=point
        and (point.value if problem.model.is_profit else point.policy.profit_rate),
        objective=point and problem.model.sense * point.value,
    )


def _is_clearly_above(value: float, other: float) -> bool:
    """By more than a point can gain from breaking its rows within the tolerance."""
    return value - other > 3e-7 * abs(value)


def judge(problem: Problem, x: np.ndarray, converged: bool) -> Point | None:
    """Our own view of a point, whatever the solver says of it; None if it is infeasible."""
    exact = snapped(problem, x)
    return None if exact is None else Point(problem, exact, problem.value(exact), converged)


def _attempt(problem: Problem, x: np.ndarray, solver: Solver) -> tuple[Outcome, np.ndarray | None]:
    assert solver.backend.run is not None
    scaled = problem.scaled(x, in_steps=solver.backend.takes_integers)
    if scaled.is_hopeless:
        return Outcome(None, False, "infeasible with the variables that are fixed", 0), x
    if (scaled.lower == scaled.upper).all():
        return Outcome(None, True, "nothing left to choose", 0), x
    options = solver.profile.options
    if (name := solver.backend.time_option) and (seconds := clock.seconds_left()) < np.inf:
        options = {name: max(int(seconds), 1)} | options
    with insistent_interrupt(), _no_stray_tracebacks():
        try:
            outcome = solver.backend.run(Job(problem, scaled, options, solver.seed))
        except SellbyError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[-200:]
            outcome = Outcome(None, False, f"error: {type(error).__name__}: {reason}")
    if outcome.z is None or not np.isfinite(outcome.z).all():
        return outcome, None
    return outcome, scaled.unscale(outcome.z)


@contextmanager
def _no_stray_tracebacks() -> Iterator[None]:
    """A solver's interface that fails half built may fail again as it is cleared away."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        yield
    finally:
        sys.unraisablehook = hook


def _second_start(
    problem: Problem, start: np.ndarray, end: np.ndarray, outcome: Outcome, solver: Solver
) -> np.ndarray | None:
    """Where to run again from, if this run cannot be taken at its word."""
    if solver.backend.is_global:
        return None
    before, after, size = problem.value(start), problem.value(end), problem.size(start)
    floor = problem.model.floor
    if before - max(after, floor) > 1e-6 * abs(before) and judge(problem, start, converged=False):
        # It ended below its start, so a long step threw it out of the basin. Fence it in.
        fenced = problem
        for column, (value, reach) in enumerate(zip(start, FENCE * size, strict=True)):
            fenced = fenced.within(column, value - reach, value + reach)
        return _attempt(fenced, start, solver)[1]
    # A tolerance met in the start's units may be a loose one in the end's.
    ratios = problem.size(end) / size
    rescaled = max(ratios.max(), 1 / ratios.min()) > 30 or abs(before) > 30 * abs(after)
    scaled = problem.scaled(end)
    is_unfinished = outcome.converged != (scaled.violation(scaled.start) <= scaled.tolerance)
    return end if after > floor and (rescaled or is_unfinished) else None


def optima(points: Iterable[Point]) -> list[Point]:
    """The distinct converged ends, best first. Among equals, the fewest markdowns win.

    A point at which no run converged leads them if it beats them all.
    """
    ranked = sorted(points, key=lambda point: -point.value)
    distinct: list[Point] = []
    for point in (point for point in ranked if point.converged):
        twin = next((i for i, kept in enumerate(distinct) if _same(kept, point)), None)
        if twin is None:
            distinct.append(point)
        elif not distinct[twin].beats(point.value):
            distinct[twin] = min(distinct[twin], point, key=_complexity)
    leads = ranked and (not distinct or _is_clearly_above(ranked[0].value, distinct[0].value))
    return [ranked[0], *distinct] if leads else distinct


def _same(better: Point, other: Point) -> bool:
    if not better.beats(other.value):
        return True
    comparable = better.problem.model.names == other.problem.model.names
    return (
        comparable
        and (np.abs(better.x - other.x) < SAME_POINT * better.problem.size(better.x)).all()
    )


def _complexity(point: Point) -> tuple[int, int, bool]:
    """Last, a point of the with-discount problem wins: its checks cover a short markdown too."""
    markdowns = timed = 0
    for product in point.problem.model.products:
        times, end = point.x[product.ages], point.x[product.end]
        markdowns += len(set(times[times < end]))
        timed += int(((times > 0) & (times < end)).sum())
    return markdowns, timed, not point.problem.model.marks_down
