"""One run of a solver from one start, and sorting out where several ended."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sellby.errors import SellbyError
from sellby.result import Start
from sellby.solvers.backends import Job, Outcome
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.registry import Solver
from sellby.solvers.search.sampling import StartPoint
from sellby.solvers.search.snapping import TIE, snapped

SAME_POINT = 2e-3
FENCE = 0.1


class Point(NamedTuple):
    """A feasible end of a run, and the objective there."""

    problem: Problem
    x: np.ndarray
    value: float
    converged: bool

    def beats(self, value: float) -> bool:
        return self.value - value > TIE * abs(self.value)


class Run(NamedTuple):
    """`settled` is whether it came to a conclusion, be it an optimum or local infeasibility."""

    record: Start
    point: Point | None
    settled: bool
    upper_bound: float | None


def ascend_all(problem: Problem, starts: list[StartPoint], solver: Solver) -> list[Run]:
    """A run that fails costs only itself."""
    wanted = starts[:1] if solver.backend.is_global else starts
    return [] if problem.is_empty else [ascend(problem, start, solver) for start in wanted]


def ascend(problem: Problem, start: StartPoint, solver: Solver) -> Run:
    x = problem.clip(start.x)
    outcome, end = _attempt(problem, x, solver)
    iterations = outcome.iterations
    if end is not None and (restart := _second_start(problem, x, end, solver)) is not None:
        again, refined = _attempt(problem, restart, solver)
        if again.converged or not outcome.converged:
            outcome, end = again, refined
        iterations = iterations and iterations + (again.iterations or 0)
    point = None if end is None else judge(problem, end, outcome.converged)
    status = outcome.status + ", but the point is infeasible" * (outcome.converged and not point)
    record = Start(
        label=start.label,
        status=status,
        iterations=iterations,
        start_point=problem.named(x),
        end_point=None if end is None else problem.named(point.x if point else end),
        profit_rate=point.value if point else None,
    )
    settled = outcome.converged or "infeasible" in status.lower()
    return Run(record, point, settled, outcome.upper_bound)


def judge(problem: Problem, x: np.ndarray, converged: bool) -> Point | None:
    """Our own view of a point, whatever the solver says of it; None if it is infeasible."""
    exact = snapped(problem, x)
    return None if exact is None else Point(problem, exact, problem.value(exact), converged)


def _attempt(problem: Problem, x: np.ndarray, solver: Solver) -> tuple[Outcome, np.ndarray | None]:
    assert solver.backend.run is not None
    scaled = problem.scaled(x)
    if (scaled.lower == scaled.upper).all():
        return Outcome(None, True, "nothing left to choose", 0), x
    try:
        outcome = solver.backend.run(Job(problem, scaled, solver.profile.options, solver.seed))
    except SellbyError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[-200:]
        return Outcome(None, False, f"error: {type(error).__name__}: {reason}"), None
    if outcome.z is None or not np.isfinite(outcome.z).all():
        return outcome, None
    return outcome, scaled.unscale(outcome.z)


def _second_start(
    problem: Problem, start: np.ndarray, end: np.ndarray, solver: Solver
) -> np.ndarray | None:
    """Where to run again from, if this run cannot be taken at its word."""
    if solver.backend.is_global:
        return None
    before, after, size = problem.value(start), problem.value(end), problem.size(start)
    if before > max(after, 0) * (1 + 1e-6) and judge(problem, start, converged=False):
        # It ended below its start, so a long step threw it out of the basin. Fence it in.
        fenced = problem
        for column, (value, reach) in enumerate(zip(start, FENCE * size, strict=True)):
            fenced = fenced.within(column, value - reach, value + reach)
        return _attempt(fenced, start, solver)[1]
    # A tolerance met in the start's units may be a loose one in the end's.
    ratios = problem.size(end) / size
    rescaled = max(ratios.max(), 1 / ratios.min()) > 30 or abs(before) > 30 * after
    return end if after > 0 and rescaled else None


def optima(points: Iterable[Point]) -> list[Point]:
    """The distinct converged ends, best first. Among equals, the fewest markdowns win."""
    distinct: list[Point] = []
    for point in sorted((p for p in points if p.converged), key=lambda p: -p.value):
        twin = next((i for i, kept in enumerate(distinct) if _same(kept, point)), None)
        if twin is None:
            distinct.append(point)
        elif not distinct[twin].beats(point.value):
            distinct[twin] = min(distinct[twin], point, key=_complexity)
    return distinct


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
    model = point.problem.model
    times, length = point.x[model.ages], point.x[model.length]
    timed = int(((times > 0) & (times < length)).sum())
    return len(set(times[times < length])), timed, not model.ages
