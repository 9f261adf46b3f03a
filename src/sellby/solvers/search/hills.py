"""Spare the solver a start that stands on a hill whose top it has already found."""

import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.registry import Solver
from sellby.solvers.search.multistart import PATIENCE, Point, Run, ascend, optima
from sellby.solvers.search.sampling import NEARLY, StartPoint, repaired

FEW = 3
"""With more decisions the sample is too sparse to show every hill, and each start is run."""

WAYPOINTS = np.linspace(0, 1, 7)


def has_plain_hills(problem: Problem) -> bool:
    model, (lower, upper) = problem.model, problem.implied
    return (lower < upper).sum() <= FEW and not (model.switches or problem.steps)


def ascend_each_hill(problem: Problem, starts: list[StartPoint], solver: Solver) -> list[Run]:
    """The first start of each regime is always run, and so is any that beats every top found.

    The others get their turn until a few in a row have led nowhere new.
    """
    firsts = {start.label: start for start in reversed(starts)}
    runs = [ascend(problem, start, solver) for start in starts if start is firsts[start.label]]
    waiting, known, in_vain = [start for start in starts if start is not firsts[start.label]], 0, 0
    while waiting:
        tops = optima(point for run in runs for point in run.points if point.converged)
        if len(tops) > known:
            waiting, known, in_vain = _on_other_hills(problem, waiting, tops), len(tops), 0
        if tops and in_vain >= PATIENCE:
            to_beat = max(tops[0].value, problem.model.floor)
            waiting = [start for start in waiting if problem.value(start.x) > to_beat]
        if waiting:
            runs.append(ascend(problem, waiting.pop(0), solver))
            in_vain += 1
    return runs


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
