"""A primal-dual interior-point method that climbs from many starts of many problems at once.

It is IPOPT's scheme (Wächter and Biegler, 2006) in its simplest form, with dense matrices: a Newton
step on the barrier problem, the fraction-to-the-boundary rule, and a falling barrier parameter. In
place of a line search, steps are kept short, and one that loses merit is partly taken back. A point
therefore stays in its basin.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.stack import Stack
from sellby.solvers.search.linearisation import (
    SIGNS,
    Iterate,
    Limits,
    Linearisation,
    by_point,
    limits_of,
    linearised,
)

MAX_STEPS = 60

FIRST_BARRIER = 1e-6
"""A higher barrier would push a start out of a shallow basin."""

LAST_BARRIER = 1e-11

TOLERANCE = 5e-11
"""The scaled residual of the KKT conditions at which a point has converged."""

ACCEPTABLE = 1e-7
"""It has also converged if its residual is below this three times running."""

PUSH = 1e-4
"""How far a start is moved inside its bounds, as a share of each variable's size."""

LEAST_SLACK = 1e-5
"""The first scaled slack of a row that a start just meets."""

FIRST_RADIUS = 0.25
LARGEST_RADIUS = 1.0
"""A step changes no variable by more than the radius times its size."""

SMALLEST_RADIUS = 1e-7
"""A point whose steps must be shorter than this has stalled."""

DIVERGED = 1e4
"""So has one with a scaled multiplier above this: the constraints have no interior near it."""

EQUALITY_WEIGHT = 1e8
"""Takes the place of multiplier / slack in an equality's row of the Newton system."""

STIFF = 1e3
"""A direction with more scaled curvature than this is held by a constraint."""

SETBACK = 1e-3
"""The loss of merit, as a share of the objective's size, beyond which a step is taken back."""

_Arrays = TypeVar("_Arrays", Iterate, Limits, "_Control")


class Points(NamedTuple):
    """An iterate of each start.

    multipliers: by target, in the model's own units. One is positive at an upper limit.
    violation: the largest scaled violation of a limit.
    """

    x: np.ndarray
    multipliers: np.ndarray
    value: np.ndarray
    violation: np.ndarray
    converged: np.ndarray


class _Control(NamedTuple):
    """What steers each point's next step.

    least_merit: the merit below which the last step is taken back.
    penalties: the weight of each side's violation in that merit.
    acceptable_steps: for how many steps running the residual has been `ACCEPTABLE`.
    """

    barrier: np.ndarray
    radius: np.ndarray
    last_step: np.ndarray
    least_merit: np.ndarray
    penalties: np.ndarray
    acceptable_steps: np.ndarray


@np.errstate(all="ignore")
def climb(problems: Sequence[Problem], starts: Sequence[np.ndarray]) -> tuple[Points, Points]:
    """Each start's first iterate and its last. The problems share a compiled model."""
    stack = Stack.of(problems, [len(own) for own in starts])
    limits = limits_of(problems, stack)
    x = _pushed_inside(stack, limits, stack.clip(np.vstack(starts)))
    ones, zeros = np.ones(len(x)), np.zeros(limits.limit.shape)
    ends = Points(x.copy(), zeros[:, 0].copy(), -np.inf * ones, np.inf * ones, ones == 0)

    local = linearised(stack, limits, Iterate(x, slack=zeros, dual=zeros))
    point = earlier = _first_iterate(x, local)
    control = _Control(
        barrier=FIRST_BARRIER * ones,
        radius=FIRST_RADIUS * ones,
        last_step=0 * x,
        least_merit=-np.inf * ones,
        penalties=zeros,
        acceptable_steps=0 * ones,
    )
    active = np.arange(len(x))
    for turn in range(MAX_STEPS):
        residual, violation = local.residuals(point)
        is_defined = np.isfinite(residual + by_point(local.hessian).sum(axis=1))
        is_accepted = is_defined & (local.merit(control.penalties) >= control.least_merit)
        is_acceptable = (residual <= ACCEPTABLE) & (control.acceptable_steps >= 2)
        has_converged = is_accepted & ((residual <= TOLERANCE) | is_acceptable)
        multipliers = point.dual[:, 1] - point.dual[:, 0]
        reached = Points(point.x, multipliers, local.value, violation, has_converged)
        for recorded, values in zip(ends, reached, strict=True):
            recorded[active[is_accepted]] = values[is_accepted]
        if turn == 0:
            firsts = Points(*(recorded.copy() for recorded in ends))

        following, next_control = _newton_step(point, local, control, residual)
        if len(rejected := np.flatnonzero(~is_accepted)):
            before = _take(earlier, rejected)
            retreat, cautious = _retreat(before, _take(point, rejected), _take(control, rejected))
            following = _with_rows(following, rejected, retreat)
            next_control = _with_rows(next_control, rejected, cautious)
            point = _with_rows(point, rejected, before)
        earlier, point, control = point, following, next_control

        going = np.flatnonzero(~has_converged & (control.radius > SMALLEST_RADIUS))
        if not len(going):
            break
        if len(going) < len(active):
            active, stack, limits = active[going], stack.take(going), _take(limits, going)
            earlier, point = _take(earlier, going), _take(point, going)
            control = _take(control, going)
        local = linearised(stack, limits, point)
    return firsts, ends


def _pushed_inside(stack: Stack, limits: Limits, x: np.ndarray) -> np.ndarray:
    lower, upper = limits.limit[:, :, : x.shape[1]].swapaxes(0, 1)
    push = PUSH * np.minimum(stack.size(x), upper - lower)
    return np.minimum(np.maximum(x, lower + push), upper - push)


def _first_iterate(x: np.ndarray, local: Linearisation) -> Iterate:
    """Slacks that are clear of 0, and multipliers on the central path."""
    slack = np.maximum(np.abs(local.room), LEAST_SLACK * local.target_sizes)
    slack[..., : x.shape[1]] = local.room[..., : x.shape[1]]  # So that the bounds always hold.
    dual = FIRST_BARRIER * local.f_size[:, None, None] / slack
    is_inequality = local.limits.is_inequality
    return Iterate(x, np.where(is_inequality, slack, 0.0), np.where(is_inequality, dual, 0.0))


def _newton_step(
    point: Iterate, local: Linearisation, control: _Control, residual: np.ndarray
) -> tuple[Iterate, _Control]:
    """The next iterate, and the control for the step after it."""
    _, is_inequality, is_equality, _ = local.limits
    barrier = np.maximum(np.minimum(control.barrier, 0.1 * residual * residual), LAST_BARRIER)
    room, dual = local.room / local.target_sizes, point.dual / local.dual_sizes
    slack = np.where(is_inequality, np.maximum(point.slack / local.target_sizes, room), 0.0)

    # With the slacks and multipliers eliminated, the system has a row for each variable.
    weights = np.where(is_inequality, dual / slack, EQUALITY_WEIGHT * is_equality)
    offsets = np.where(is_inequality, barrier[:, None, None] / slack, dual)
    offsets -= weights * (room - slack)
    matrix = local.hessian + local.normals.mT @ (weights.sum(axis=1)[..., None] * local.normals)
    step = _solved_as_convex(matrix, local.lagrangian_slope(offsets), control.radius)
    changes = SIGNS * (local.normals @ step[..., None]).mT
    slack_step = np.where(is_inequality, room - slack + changes, 0.0)
    dual_step = offsets - weights * changes - dual

    within_radius = control.radius / np.abs(step).max(axis=1)
    share = np.minimum(_to_boundary(slack, slack_step, barrier), within_radius)
    dual_share = _to_boundary(np.where(is_inequality, dual, np.inf), dual_step, barrier)
    step = share[:, None] * step
    slack = slack + share[:, None, None] * slack_step
    dual = dual + np.where(is_equality, share[:, None, None], dual_share[:, None, None]) * dual_step

    following = Iterate(
        point.x + step * local.size, slack * local.target_sizes, dual * local.dual_sizes
    )
    has_diverged = ~(by_point(np.abs(dual)).max(axis=1) < DIVERGED)
    penalties = (2 * np.abs(dual) + 0.1) * local.dual_sizes
    return following, _Control(
        barrier=barrier,
        radius=np.where(has_diverged, 0.0, _next_radius(control, step)),
        last_step=step,
        least_merit=local.merit(penalties) - SETBACK * local.f_size,
        penalties=penalties,
        acceptable_steps=np.where(residual <= ACCEPTABLE, control.acceptable_steps + 1, 0),
    )


def _solved_as_convex(matrix: np.ndarray, slope: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Newton's step, once the matrix's eigenvalues have been made positive.

    A small one is raised until its part of the step fits the radius. A flat direction, such as the
    price of an unused markdown, would otherwise shorten the step in all the others.
    """
    matrix[~np.isfinite(by_point(matrix).sum(axis=1))] = 0.0
    curvatures, directions = np.linalg.eigh(matrix)
    slopes = (slope[:, None] @ directions)[:, 0]
    least = np.clip(np.abs(slopes) / radius[:, None], 1e-8, STIFF)
    return (directions @ (slopes / np.maximum(np.abs(curvatures), least))[..., None])[..., 0]


def _to_boundary(values: np.ndarray, steps: np.ndarray, barrier: np.ndarray) -> np.ndarray:
    """The largest share of a step, up to 1, that keeps these values clear of 0."""
    shares = by_point(np.where(steps < 0, values / -steps, np.inf)).min(axis=1)
    return np.minimum((1 - 100 * barrier) * shares, 1.0)


def _next_radius(control: _Control, step: np.ndarray) -> np.ndarray:
    """After a long step, the radius doubles if the point kept its course, and otherwise halves."""
    is_long = np.abs(step).max(axis=1) >= control.radius / 2
    factor = np.where((step * control.last_step).sum(axis=1) < 0, 0.5, 2.0)
    return np.minimum(np.where(is_long, factor, 1.0) * control.radius, LARGEST_RADIUS)


def _retreat(earlier: Iterate, point: Iterate, control: _Control) -> tuple[Iterate, _Control]:
    """The iterate after only a quarter of the last step."""
    shortened = Iterate(*(a + (b - a) / 4 for a, b in zip(earlier, point, strict=True)))
    step = control.last_step / 4
    return shortened, control._replace(radius=np.abs(step).max(axis=1), last_step=step)


def _take(arrays: _Arrays, which: np.ndarray) -> _Arrays:
    return type(arrays)(*(array.take(which, axis=0) for array in arrays))


def _with_rows(arrays: _Arrays, which: np.ndarray, rows: _Arrays) -> _Arrays:
    copies = [array.copy() for array in arrays]
    for copy, own in zip(copies, rows, strict=True):
        copy[which] = own
    return type(arrays)(*copies)
