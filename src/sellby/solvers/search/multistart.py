"""Run a solver from several starts, and sort out where they ended."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sellby.errors import SellbyError
from sellby.result import Start
from sellby.solvers.backends import Job, Outcome
from sellby.solvers.case import LENGTH, View
from sellby.solvers.nlp.problem import FEASIBLE, Problem, Scaled
from sellby.solvers.registry import Solver
from sellby.solvers.search.sampling import Seed

TIE = 1e-9
"""Profit rates that differ by less than this share are equal."""

SAME_POINT = 2e-3
FENCE = 0.1


class Point(NamedTuple):
    """A feasible end of a run."""

    x: np.ndarray
    profit_rate: float
    converged: bool


@dataclass
class Search:
    """The runs made on one problem. A run that fails costs only itself."""

    view: View
    problem: Problem
    solver: Solver
    seed: int = 0
    starts: list[Start] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    upper_bound: float | None = None
    settled: bool = False
    """Whether any run came to a conclusion, be it an optimum or local infeasibility."""

    def run_all(self, seeds: list[Seed]) -> "Search":
        for seed in seeds[:1] if self.solver.backend.is_global else seeds:
            self.run(seed)
        return self

    def run(self, seed: Seed, solver: Solver | None = None) -> None:
        solver = solver or self.solver
        x = self.problem.clip(seed.x)
        outcome, end = self._attempt(x, solver)
        iterations = outcome.iterations
        if end is not None and (restart := self._second_start(x, end, solver)) is not None:
            again, refined = self._attempt(restart, solver)
            if again.converged or not outcome.converged:
                outcome, end = again, refined
            iterations = iterations and iterations + (again.iterations or 0)
        point = None if end is None else self.judge(end, outcome.converged)
        status = outcome.status
        if point is not None:
            self.points.append(point)
            end = point.x
        elif outcome.converged:
            status += ", but the point is infeasible"
        self.settled |= outcome.converged or "infeasible" in status.lower()
        if outcome.upper_bound is not None:
            self.upper_bound = outcome.upper_bound
        self.starts.append(
            Start(
                label=seed.label,
                status=status,
                iterations=iterations,
                start_point=self.view.named(x),
                end_point=None if end is None else self.view.named(end),
                profit_rate=point.profit_rate if point else None,
            )
        )

    def _scaled(self, x: np.ndarray) -> Scaled:
        return self.problem.scaled(x, self.view.size(self.problem, x))

    def _attempt(
        self, x: np.ndarray, solver: Solver, problem: Problem | None = None
    ) -> tuple[Outcome, np.ndarray | None]:
        assert solver.backend.run is not None
        problem = problem or self.problem
        scaled = problem.scaled(x, self.view.size(self.problem, x))
        if (scaled.lower == scaled.upper).all():
            return Outcome(None, True, "nothing left to choose", 0), x
        try:
            outcome = solver.backend.run(Job(problem, scaled, solver.profile.options, self.seed))
        except SellbyError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[-200:]
            return Outcome(None, False, f"error: {type(error).__name__}: {reason}"), None
        if outcome.z is None or not np.isfinite(outcome.z).all():
            return outcome, None
        return outcome, scaled.unscale(outcome.z)

    def _second_start(
        self, start: np.ndarray, end: np.ndarray, solver: Solver
    ) -> np.ndarray | None:
        """Where to run again from, if this run cannot be taken at its word."""
        if solver.backend.is_global:
            return None
        before, after = self._profit_rate(start), self._profit_rate(end)
        size = self.view.size(self.problem, start)
        if before > max(after, 0) * (1 + 1e-6) and self.judge(start, converged=False):
            # It ended below its start, so a long step threw it out of the basin. Fence it in.
            fenced = self.problem
            for column, (value, reach) in enumerate(zip(start, FENCE * size, strict=True)):
                fenced = fenced.within(column, value - reach, value + reach)
            return self._attempt(start, solver, fenced)[1]
        # A tolerance met in the start's units may be a loose one in the end's.
        ratios = self.view.size(self.problem, end) / size
        rescaled = max(ratios.max(), 1 / ratios.min()) > 30 or abs(before) > 30 * after
        return end if after > 0 and rescaled else None

    def _profit_rate(self, x: np.ndarray) -> float:
        return float(self.problem.nlp.graph.values(x, self.problem.p)[0][0])

    def judge(self, x: np.ndarray, converged: bool) -> Point | None:
        """The point, snapped to the bounds and regime that it is all but on; None if infeasible.

        The bound t1 = 0 is flat, so an interior-point method stops near it, not on it.
        """
        scaled = self._scaled(x)
        violation, cost = scaled.violation(scaled.start), scaled.objective(scaled.start)
        if violation > FEASIBLE:
            return None
        x = x.copy()
        for columns, value in self._snaps(x, scaled.size):
            moved = x.copy()
            moved[columns] = value
            moved[self.view.times] = np.minimum(moved[self.view.times], moved[LENGTH])
            z = moved / scaled.size
            loses = scaled.objective(z) > cost + TIE * abs(cost) / 10
            if not loses and scaled.violation(z) <= max(violation, TIE):
                x[:] = moved
        return Point(x, self._profit_rate(x), converged)

    def _snaps(self, x: np.ndarray, size: np.ndarray) -> Iterator[tuple[list[int], float]]:
        """Moves to try in turn. `x` shows the effect of those that were taken."""
        times, prices = self.view.times, self.view.marked_prices
        for bound in self.problem.box:
            near = (np.abs(x - bound) < 1e-3 * size) & (x != bound)
            for column in np.flatnonzero(near).tolist():
                if column not in times:
                    yield [column], bound[column]
        for k in range(len(times)):  # Drop the last markdowns, the more the better.
            if x[times[k]] < x[LENGTH]:
                yield times[k:], x[LENGTH]
        for k, column in enumerate(times):
            earlier = x[times[k - 1]] if k else self.problem.box[0][column]
            if earlier < x[column] < x[LENGTH]:
                yield [column], earlier
        for higher, lower in pairwise(prices):
            yield [lower], x[higher]

    def optima(self) -> list[Point]:
        """The distinct converged ends, best first. Among equals, the fewest markdowns win."""
        ends = sorted((p for p in self.points if p.converged), key=lambda p: -p.profit_rate)
        distinct: list[Point] = []
        for point in ends:
            twin = next((i for i, kept in enumerate(distinct) if self._same(kept, point)), None)
            if twin is None:
                distinct.append(point)
            elif _tied(distinct[twin], point):
                distinct[twin] = min(distinct[twin], point, key=self._complexity)
        return distinct

    def best(self) -> Point | None:
        return next(iter(self.optima()), None)

    def _same(self, one: Point, other: Point) -> bool:
        distance = np.abs(one.x - other.x) / self.view.size(self.problem, one.x)
        return _tied(one, other) or bool(distance.max() < SAME_POINT)

    def _complexity(self, point: Point) -> tuple[int, int]:
        times, length = point.x[self.view.times], point.x[LENGTH]
        return len(set(times[times < length])), int(((times > 0) & (times < length)).sum())


def _tied(one: Point, other: Point) -> bool:
    return abs(one.profit_rate - other.profit_rate) <= TIE * abs(one.profit_rate)
