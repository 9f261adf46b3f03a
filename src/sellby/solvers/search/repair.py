"""Move the points of a sample onto the constraints that they violate, by Gauss-Newton steps.

No sample meets an equality, and an optimum often lies in a thin strip along a constraint.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.stack import Stack

REPAIRS = 6
REPAIR_WORK = 200_000_000
"""The arithmetic that one step may take for a whole sample. The steps use dense matrices."""

NEARLY = 1e-3
"""A point whose scaled distance from the constraints is less than this counts as meeting them."""

LONGEST_STEP = 0.7
"""The most that one step changes a variable, as a share of its size."""

STUCK = 0.01
"""A point whose bounds let it move by less than this share of its distance is left where it is."""


class Repaired(NamedTuple):
    """The points after their repair, their merits, and their scaled distances from feasibility."""

    x: np.ndarray
    merit: np.ndarray
    distance: np.ndarray


def merit_of(profit_rate: np.ndarray, length: np.ndarray) -> np.ndarray:
    """The profit rate, or a loss per cycle: ranked by rate, the longest losing cycle would win."""
    return np.where(profit_rate > 0, profit_rate, profit_rate * length)


def work_of_a_repair(model: CompiledModel) -> int:
    """The arithmetic of one step for one point."""
    columns = len(model.columns)
    return max((model.layout.g.numel() + columns) * columns**2, 1)


def repaired(problem: Problem, x: np.ndarray) -> Repaired:
    """One problem's sample, repaired."""
    [result] = repaired_together([problem], [x])
    return result


@np.errstate(all="ignore")
def repaired_together(problems: Sequence[Problem], samples: Sequence[np.ndarray]) -> list[Repaired]:
    """Each problem's sample, repaired. The problems share a compiled model."""
    counts = [len(sample) for sample in samples]
    model, x = problems[0].model, np.vstack(samples)
    value, distance = _repair(Stack.of(problems, counts), x)
    merit = merit_of(value, x[:, model.products[0].length]) if model.is_profit else value
    columns = x, np.nan_to_num(merit, nan=-np.inf), distance
    return list(map(Repaired, *(np.split(each, np.cumsum(counts[:-1])) for each in columns)))


def _repair(stack: Stack, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Change x in place, and return each point's objective and distance from feasibility."""
    model, graph = stack.model, stack.model.graph
    value, distance = np.zeros(len(x)), np.zeros(len(x))
    moving = np.arange(len(x))
    was_broken = stack.low == stack.high
    # In turn 0, only the variables that follow from the policy move, and by a full step.
    followers = model.of_kind("added", "implied", "leftover")
    for turn in range(0 if followers else 1, REPAIRS + 2):
        f, g = graph.values.each(x[moving], stack.p)
        excess = g - np.clip(g, stack.low, stack.high)
        value[moving] = f[:, 0]
        is_defined = np.isfinite(f[:, 0] + excess.sum(axis=1))
        distance[moving] = np.where(is_defined, 0, np.inf)
        repairable = np.flatnonzero((excess != 0).any(axis=1) & is_defined)
        if not len(repairable):
            break
        moving, excess, stack = moving[repairable], excess[repairable], stack.take(repairable)
        if work_of_a_repair(model) > REPAIR_WORK:  # The solver's sparse steps will do it.
            sizes = np.abs(g[repairable]) + np.abs(excess)
            distance[moving] = np.nan_to_num(np.abs(excess) / sizes).max(axis=1)
            break

        points = x[moving]
        size = stack.size(points)
        normals = np.zeros((*excess.shape, x.shape[1]))
        [normals[:, *graph.jacobian_pattern]] = graph.normals.each(points, stack.p)
        normals *= size[:, None]
        normals[~np.isfinite(normals)] = 0.0
        if turn == 0:
            normals *= np.isin(np.arange(x.shape[1]), followers)
        lengths = np.linalg.norm(normals, axis=2)
        if turn > 0:
            distance[moving] = np.abs(excess / (lengths + 1e-300)).max(axis=1)
        if turn > REPAIRS:
            break

        # A row that the last step mended stays active, so that this step does not break it again.
        is_active = (was_broken[moving] | (excess != 0)) & (lengths >= 1e-150)
        was_broken[moving] = (excess != 0) | (stack.low == stack.high)
        lengths[~is_active] = np.inf
        step = _least_step(stack, points, normals / lengths[..., None], excess / lengths)
        if turn == 0:
            x[moving] = stack.clip(points + size * step)
            continue
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
        moved = stack.clip(points + size * step)
        progress = np.abs((moved - points) / size).max(axis=1)
        is_stuck = progress < STUCK * np.minimum(distance[moving], 1)
        going = np.flatnonzero((distance[moving] > NEARLY / 10) & ~is_stuck)
        moving, stack = moving[going], stack.take(going)
        x[moving] = moved[going]
    return value, distance


def _least_step(stack: Stack, x: np.ndarray, normals: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The least-norm step that meets the linearised rows, with variables at a bound kept there."""
    pull = -(excess[:, None] @ normals)[:, 0]
    free = np.where(pull < 0, x > stack.lower, x < stack.upper)
    normals = normals * free[:, None]
    system = normals.mT @ normals + 1e-8 * np.eye(x.shape[1])
    return np.nan_to_num(np.linalg.solve(system, (pull * free)[..., None])[..., 0])
