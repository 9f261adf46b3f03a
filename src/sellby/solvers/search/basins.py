"""Skip the starts that lie in the basin of a local optimum that has already been found."""

import numpy as np

from sellby.curves import CURVES
from sellby.features import Feature
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.optimality import check
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.registry import Solver
from sellby.solvers.search.multistart import PATIENCE, Point, Run, ascend, judge, optima, record_of
from sellby.solvers.search.sampling import NEARLY, StartPoint, repaired

_OF_ANY_SHAPE = {name for name, curve in CURVES.items() if not curve.has_own_box}

_FORMULAS = {"demand", "spoilage_curve", "objective"}

ROUGH = _OF_ANY_SHAPE | _FORMULAS | {Feature.CHANGED, Feature.GENERAL}
"""With these features profit may have any shape, so a poor start may lead to the best optimum."""

PLAIN_DECISIONS = ("price", "age", "stockout", "length")

WAYPOINTS = np.linspace(0, 1, 7)
"""The shares of the path from a start to an optimum at which the objective is sampled."""


def has_plain_basins(case: Case, problem: Problem) -> bool:
    """Whether the problem is small and smooth enough for a sample to show every basin."""
    model = problem.model
    is_small = len(model.of_kind(*PLAIN_DECISIONS)) == len(model.columns)
    return is_small and ROUGH.isdisjoint(case.features) and not (model.switches or problem.steps)


def ascend_each_basin(problem: Problem, starts: list[StartPoint], solver: Solver) -> list[Run]:
    """Run the solver from the starts that may lead to a new local optimum.

    The starts that may be optimal already are always run, and so is the first of the others. Of
    the starts in other basins, the first of each regime is run, and any that beats every optimum
    found. The rest are run until `PATIENCE` of them in a row have found nothing new.
    """
    first_of_regime = {start.label: start for start in reversed(starts)}
    candidates = [start for start in starts if start.may_be_optimal]
    waiting = [start for start in starts if not start.may_be_optimal]
    runs = [_ascend_or_confirm(problem, start, solver) for start in (*candidates, *waiting[:1])]
    waiting = waiting[1:]
    known_count = fruitless_runs = 0
    while waiting and not clock.is_up():
        found = optima(point for run in runs for point in run.points if point.converged)
        if len(found) > known_count:
            waiting = _in_other_basins(problem, waiting, found)
            known_count, fruitless_runs = len(found), 0
        if found and fruitless_runs >= PATIENCE:
            to_beat = max(found[0].value, problem.model.floor)
            waiting = [
                start
                for start in waiting
                if start is first_of_regime[start.label] or problem.value(start.x) > to_beat
            ]
        if waiting:
            runs.append(_ascend_or_confirm(problem, waiting.pop(0), solver))
            fruitless_runs += 1
    return runs


def _ascend_or_confirm(problem: Problem, start: StartPoint, solver: Solver) -> Run:
    """Like `ascend`, with two short cuts whose points must meet the optimality conditions."""
    x, ages = problem.clip(start.x), problem.model.of_kind("age")
    if start.may_be_optimal and (point := _optimum_at(problem, x, ("strict",))):
        record = record_of(
            problem, start.label, "the no-markdown optimum holds", 0, x, point.x, point
        )
        return Run(record, [point], settled=True, upper_bound=None)
    if start.label == "immediate" and x[ages[0]] == 0:
        # Profit is flat at t1 = 0, so a solver that must find that bound takes three times as long.
        run = ascend(problem.within(ages[0], 0, 0), start, solver)
        if run.points and run.points[0].converged:
            if point := _optimum_at(problem, run.points[0].x, ("strict", "flat")):
                return run._replace(points=[point])
            start = start._replace(x=run.points[0].x)
    return ascend(problem, start, solver)


def _optimum_at(problem: Problem, x: np.ndarray, second_orders: tuple[str, ...]) -> Point | None:
    """The point at x, if it is a KKT point whose second-order verdict is one of those given."""
    point = judge(problem, x, converged=True)
    if point is None:
        return None
    conditions = check(problem, point.x)
    return point if conditions.first_order and conditions.second_order in second_orders else None


def _in_other_basins(
    problem: Problem, starts: list[StartPoint], found: list[Point]
) -> list[StartPoint]:
    """The starts whose path to every known optimum descends somewhere, or is infeasible."""
    origins = problem.clip(np.array([start.x for start in starts]))
    ends = problem.clip(np.array([point.x for point in found]))
    paths = _paths(problem, origins[:, None, None], ends[:, None])  # Start, optimum, waypoint, x.
    _, merit, distance = repaired(problem, paths.reshape(-1, paths.shape[-1]))
    merit = np.where(distance <= NEARLY, merit, np.nan).reshape(paths.shape[:-1])
    rises = np.diff(merit) >= 0
    return [start for at, start in enumerate(starts) if not rises[at].all(axis=1).any()]


def _paths(problem: Problem, origin: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The waypoints of paths that are straight in log T, and in each age's share of T."""
    [product], share = problem.model.products, WAYPOINTS[:, None]
    is_time = np.isin(np.arange(origin.shape[-1]), product.times)
    first_length, last_length = origin[..., [product.length]], end[..., [product.length]]
    first = origin / np.where(is_time, first_length, 1)
    last = end / np.where(is_time, last_length, 1)
    length = first_length ** (1 - share) * last_length**share
    return problem.clip((first + share * (last - first)) * np.where(is_time, length, 1))
