"""Spare the solver a start that stands on a hill whose top it has already found."""

import numpy as np

from sellby.features import CHANGED, PORTFOLIO
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.optimality import check
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.registry import Solver
from sellby.solvers.search.multistart import PATIENCE, Point, Run, ascend, judge, optima, record_of
from sellby.solvers.search.sampling import NEARLY, StartPoint, repaired

ROUGH = {"demand", "objective", CHANGED, PORTFOLIO}
"""With these, profit may have any shape, and a start may be low on the only way to a higher top."""

PLAIN_DECISIONS = ("price", "age", "stockout", "length")

WAYPOINTS = np.linspace(0, 1, 7)


def has_plain_hills(case: Case, problem: Problem) -> bool:
    """With other decisions, the sample is too sparse to show every hill."""
    model = problem.model
    is_small = len(model.of_kind(*PLAIN_DECISIONS)) == len(model.columns)
    return is_small and ROUGH.isdisjoint(case.features) and not (model.switches or problem.steps)


def ascend_each_hill(problem: Problem, starts: list[StartPoint], solver: Solver) -> list[Run]:
    """The first start that is not a known top is always run.

    Of those on other hills, the first of each regime is run too, and any that beats every top
    found. The others get their turn until a few in a row have led nowhere new.
    """
    firsts = {start.label: start for start in reversed(starts)}
    tops_known, waiting = ([s for s in starts if s.may_be_top == it] for it in (True, False))
    runs = [_climb(problem, start, solver) for start in (*tops_known, *waiting[:1])]
    waiting, known, in_vain = waiting[1:], 0, 0
    while waiting and not clock.is_up():
        tops = optima(point for run in runs for point in run.points if point.converged)
        if len(tops) > known:
            waiting, known, in_vain = _on_other_hills(problem, waiting, tops), len(tops), 0
        if tops and in_vain >= PATIENCE:
            to_beat = max(tops[0].value, problem.model.floor)
            waiting = [s for s in waiting if s is firsts[s.label] or problem.value(s.x) > to_beat]
        if waiting:
            runs.append(_climb(problem, waiting.pop(0), solver))
            in_vain += 1
    return runs


def _climb(problem: Problem, start: StartPoint, solver: Solver) -> Run:
    """As `ascend`, with two short cuts that end at a point which passes the same checks."""
    x, ages = problem.clip(start.x), problem.model.of_kind("age")
    if start.may_be_top and (point := _top_at(problem, x, ("strict",))):
        record = record_of(
            problem, start.label, "the no-markdown optimum holds", 0, x, point.x, point
        )
        return Run(record, [point], settled=True, upper_bound=None)
    if start.label == "immediate" and x[ages[0]] == 0:
        # That bound is flat, and a solver that must find it takes three times as many steps.
        run = ascend(problem.within(ages[0], 0, 0), start, solver)
        if run.points and run.points[0].converged:
            if point := _top_at(problem, run.points[0].x, ("strict", "flat")):
                return run._replace(points=[point])
            start = start._replace(x=run.points[0].x)
    return ascend(problem, start, solver)


def _top_at(problem: Problem, x: np.ndarray, orders: tuple[str, ...]) -> Point | None:
    point = judge(problem, x, converged=True)
    at = point and check(problem, point.x)
    return point if at and at.first_order and at.second_order in orders else None


def _on_other_hills(
    problem: Problem, starts: list[StartPoint], tops: list[Point]
) -> list[StartPoint]:
    """Those from which the way to each top goes down somewhere, or is blocked."""
    feet, peaks = (problem.clip(np.array([p.x for p in points])) for points in (starts, tops))
    ways = _between(problem, feet[:, None, None], peaks[:, None])
    _, merit, distance = repaired(problem, ways.reshape(-1, ways.shape[-1]))
    rises = np.diff(np.where(distance <= NEARLY, merit, np.nan).reshape(ways.shape[:-1])) >= 0
    return [s for s, to_tops in zip(starts, rises, strict=True) if not to_tops.all(axis=1).any()]


def _between(problem: Problem, foot: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Points on a way that is straight in log T, and in each age's share of T."""
    [product], along = problem.model.products, WAYPOINTS[:, None]
    is_time = np.isin(np.arange(foot.shape[-1]), product.times)
    lengths = [x[..., [product.length]] for x in (foot, peak)]
    first, last = (x / np.where(is_time, T, 1) for x, T in zip((foot, peak), lengths, strict=True))
    length = lengths[0] ** (1 - along) * lengths[1] ** along
    return problem.clip((first + along * (last - first)) * np.where(is_time, length, 1))
