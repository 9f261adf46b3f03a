"""A primal-dual interior-point method that climbs from many starts of many problems at once.

It follows IPOPT's scheme (Wächter and Biegler, 2006) in its simplest form, with dense matrices: a
Newton step on the barrier problem, the fraction-to-the-boundary rule, and a falling barrier
parameter μ. The Hessian's eigenvalues are made positive, and steps are kept short so that a point
stays in its basin. Nothing rests on its accuracy, since a solver runs from the points that matter.

A *target* is a variable or an entry of g, and has two *sides*: its lower limit and its upper.
Arrays are by point, then side, then target. An equality is a lower side with a slack of 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import NO_INTERIOR
from sellby.solvers.nlp.stack import Stack

MAX_STEPS = 60

FIRST_BARRIER = 1e-6
LAST_BARRIER = 1e-11

TOLERANCE = 1e-10
"""The scaled residual of the KKT conditions at which a point is left alone."""

ACCEPTABLE = 1e-7
"""A point has converged if its residual is below this twice running."""

PUSH = 1e-3
"""How far a start is moved inside its bounds, as a share of each variable's size."""

LEAST_SLACK = 1e-5
SOFT = 1e3
DIVERGED = 1e4
FIRST_RADIUS = 0.25
LARGEST_RADIUS = 1.0
"""A step changes no variable by more than the radius times its size."""

SMALLEST_RADIUS = 1e-7
"""A point whose steps must be shorter than this has stalled."""

EQUALITY_WEIGHT = 1e8
"""Takes the place of multiplier / slack in an equality's row of the Newton system."""

SETBACK = 1e-3
"""The loss of merit, as a share of the objective's size, beyond which a step is taken back."""

_SIGNS = np.array([[1.0], [-1.0]])
"""By side, the sign for which sign · (target - limit) must not be negative."""


class Ends(NamedTuple):
    """Where each start ended, its objective, and its largest scaled violation of a limit."""

    x: np.ndarray
    value: np.ndarray
    violation: np.ndarray
    converged: np.ndarray


class _Limits(NamedTuple):
    """Each side's limit, and whether it is an inequality or an equality. Other sides are idle."""

    limit: np.ndarray
    is_inequality: np.ndarray
    is_equality: np.ndarray
    is_free: np.ndarray


class _Iterate(NamedTuple):
    """The primal and dual variables, in the model's own units."""

    x: np.ndarray
    slack: np.ndarray
    dual: np.ndarray


class _Local(NamedTuple):
    """The problem around each point. The derivatives are scaled, and for a minimisation.

    size, f_size, target_sizes: the units of each variable, of f and of each target.
    room: by how much each side is met, in the model's own units.
    """

    value: np.ndarray
    room: np.ndarray
    size: np.ndarray
    f_size: np.ndarray
    target_sizes: np.ndarray
    ascent: np.ndarray
    normals: np.ndarray
    hessian: np.ndarray


class _Progress(NamedTuple):
    """What steers each point's next step.

    earlier: the x, slack and dual of the last point that was accepted, and then its `merit`.
    penalties: the weight in the merit function of each side's violation.
    """

    barrier: np.ndarray
    radius: np.ndarray
    residual: np.ndarray
    merit: np.ndarray
    penalties: np.ndarray
    last_step: np.ndarray


@np.errstate(all="ignore")
def climb(problems: Sequence[Problem], starts: Sequence[np.ndarray]) -> Ends:
    """Climb from each problem's starts. The problems share a compiled model."""
    stack = Stack.of(problems, [len(own) for own in starts])
    limits = _limits_of(problems, stack)
    x = _pushed_inside(stack, limits, stack.clip(np.vstack(starts)))
    count = len(x)
    ends = Ends(x.copy(), np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count, bool))

    local = _linearised(stack, limits, _Iterate(x, 0 * limits.is_equality, 0 * limits.is_equality))
    point = earlier = _first_iterate(limits, x, local)
    progress = _Progress(
        barrier=np.full(count, FIRST_BARRIER),
        radius=np.full(count, FIRST_RADIUS),
        residual=np.full(count, np.inf),
        merit=np.full(count, -np.inf),
        penalties=np.zeros_like(point.slack),
        last_step=np.zeros_like(x),
    )
    active = np.arange(count)
    for _ in range(MAX_STEPS):
        residual, violation = _residuals(limits, point, local)
        merit = _merit(limits, local, progress.penalties)
        is_defined = np.isfinite(residual + local.hessian.sum(axis=(1, 2)))
        is_accepted = is_defined & (merit >= progress.merit)
        has_converged = is_accepted & (
            (residual <= TOLERANCE) | (np.maximum(residual, progress.residual) <= ACCEPTABLE)
        )
        for column, values in zip(ends, (point.x, local.value, violation), strict=False):
            column[active[is_accepted]] = values[is_accepted]
        ends.converged[active[has_converged]] = True

        following, ahead = _newton_step(limits, point, local, progress, residual, is_accepted)
        if not is_accepted.all():
            shortened = _Iterate(*(a + (b - a) / 4 for a, b in zip(earlier, point, strict=True)))
            behind = progress._replace(
                radius=np.abs(progress.last_step).max(axis=1) / 4, last_step=progress.last_step / 4
            )
            following = _where(is_accepted, following, shortened)
            ahead, point = _where(is_accepted, ahead, behind), _where(is_accepted, point, earlier)
        earlier, point, progress = point, following, ahead

        going = np.flatnonzero(~has_converged & (progress.radius > SMALLEST_RADIUS))
        if not len(going):
            break
        if len(going) < len(active):
            active, stack = active[going], stack.take(going)
            limits, earlier, point, progress = (
                _take(each, going) for each in (limits, earlier, point, progress)
            )
        local = _linearised(stack, limits, point)
    return ends


def _limits_of(problems: Sequence[Problem], stack: Stack) -> _Limits:
    boxes = np.array([problem.box for problem in problems])[stack.owners]
    limit = np.concatenate([boxes, np.stack([stack.low, stack.high], axis=1)], axis=2)
    width = limit[:, 1] - limit[:, 0]
    is_single = width <= NO_INTERIOR * np.abs(limit).min(axis=1)
    is_single &= np.isfinite(width)
    columns = boxes.shape[2]
    is_equality = np.zeros(limit.shape, bool)
    is_equality[:, 0, columns:] = is_single[:, columns:]
    is_inequality = np.isfinite(limit) & ~is_single[:, None]
    return _Limits(limit, is_inequality, is_equality, ~is_single[:, :columns])


def _pushed_inside(stack: Stack, limits: _Limits, x: np.ndarray) -> np.ndarray:
    lower, upper = limits.limit[:, :, : x.shape[1]].swapaxes(0, 1)
    push = PUSH * np.minimum(stack.size(x), upper - lower)
    return np.minimum(np.maximum(x, lower + push), upper - push)


def _first_iterate(limits: _Limits, x: np.ndarray, local: _Local) -> _Iterate:
    """Slacks that are clear of 0, and multipliers on the central path."""
    slack = np.maximum(np.abs(local.room), LEAST_SLACK * local.target_sizes)
    slack[..., : x.shape[1]] = local.room[..., : x.shape[1]]
    dual = FIRST_BARRIER * local.f_size[:, None, None] / slack
    return _Iterate(x, *(np.where(limits.is_inequality, each, 0.0) for each in (slack, dual)))


def _linearised(stack: Stack, limits: _Limits, point: _Iterate) -> _Local:
    x, (count, columns) = point.x, point.x.shape
    multipliers = point.dual[:, 0, columns:] - point.dual[:, 1, columns:]
    values, slopes, hessian = stack.model.graph.second_order.each(x, stack.p, multipliers)
    slopes = slopes.reshape(count, -1, columns)
    hessian = hessian.reshape(count, columns, columns)

    # A derivative by a fixed variable is not needed, and may be undefined, as that of √x is at 0.
    is_free = limits.is_free[:, None]
    size = stack.size(x) * limits.is_free
    slopes = np.where(is_free, slopes, 0.0) * size[:, None]
    hessian = np.where(is_free & is_free.mT, hessian, 0.0) * size[:, None] * size[..., None]

    f_size = np.maximum(np.abs(values[:, 0]), 0.01 * np.abs(slopes[:, 0]).max(axis=1))
    f_size[f_size == 0] = 1.0
    normals = np.concatenate([np.eye(columns) * size[:, None], slopes[:, 1:]], axis=1)
    targets = np.concatenate([x, values[:, 1:]], axis=1)
    target_sizes = np.maximum(np.abs(normals).max(axis=2), 1e-3 * np.abs(targets))
    target_sizes[target_sizes == 0] = 1.0
    room = _SIGNS * (targets[:, None] - limits.limit)
    return _Local(
        value=values[:, 0],
        room=np.where(limits.is_inequality | limits.is_equality, room, 0.0),
        size=size,
        f_size=f_size,
        target_sizes=target_sizes[:, None],
        ascent=slopes[:, 0] / f_size[:, None],
        normals=normals / target_sizes[..., None],
        hessian=hessian / -f_size[:, None, None],
    )


def _shortfall(limits: _Limits, local: _Local) -> np.ndarray:
    return np.where(limits.is_equality, np.abs(local.room), np.maximum(-local.room, 0))


def _merit(limits: _Limits, local: _Local, penalties: np.ndarray) -> np.ndarray:
    return local.value - _flat(penalties * _shortfall(limits, local)).sum(axis=1)


def _residuals(limits: _Limits, point: _Iterate, local: _Local) -> tuple[np.ndarray, np.ndarray]:
    """The largest scaled residual of the KKT conditions, and that of feasibility alone."""
    dual = point.dual * local.target_sizes / local.f_size[:, None, None]
    stationarity = local.ascent + _combined(dual, local.normals)
    complementarity = dual * local.room / local.target_sizes
    violation = _flat(_shortfall(limits, local) / local.target_sizes).max(axis=1)
    residuals = np.column_stack([stationarity, _flat(complementarity), violation])
    return np.abs(residuals).max(axis=1), violation


def _newton_step(
    limits: _Limits,
    point: _Iterate,
    local: _Local,
    progress: _Progress,
    residual: np.ndarray,
    is_accepted: np.ndarray,
) -> tuple[_Iterate, _Progress]:
    """The next iterate. For a point that was not accepted, it is of no use."""
    is_inequality, is_equality = limits.is_inequality, limits.is_equality
    barrier = np.maximum(np.minimum(progress.barrier, 0.1 * residual * residual), LAST_BARRIER)
    dual_size = local.f_size[:, None, None] / local.target_sizes
    room, dual = local.room / local.target_sizes, point.dual / dual_size
    slack = np.where(is_inequality, np.maximum(point.slack / local.target_sizes, room), 0.0)
    central = np.where(is_inequality, barrier[:, None, None] / slack, dual)
    weights = np.where(is_inequality, dual / slack, EQUALITY_WEIGHT * is_equality)

    # With the slacks and multipliers eliminated, the system has a row for each variable.
    offset = central - weights * (room - slack)
    matrix = local.hessian + local.normals.mT @ (weights.sum(axis=1)[..., None] * local.normals)
    matrix[~(is_accepted & np.isfinite(_flat(matrix).sum(axis=1)))] = 0.0
    step = _solved_as_convex(
        matrix, local.ascent + _combined(offset, local.normals), progress.radius
    )
    change = _SIGNS * (local.normals @ step[..., None]).mT
    slack_step = np.where(is_inequality, room - slack + change, 0.0)
    dual_step = offset - weights * change - dual

    longest = np.abs(step).max(axis=1)
    share = np.minimum(_to_boundary(slack, slack_step, barrier), progress.radius / longest)
    dual_share = _to_boundary(np.where(is_inequality, dual, np.inf), dual_step, barrier)
    dual_share = np.where(is_equality, share[:, None, None], dual_share[:, None, None])
    step = share[:, None] * step
    slack = slack + share[:, None, None] * slack_step
    dual = dual + dual_share * dual_step

    following = _Iterate(point.x + step * local.size, slack * local.target_sizes, dual * dual_size)
    penalties = (2 * np.abs(dual) + 0.1) * dual_size
    turns_back = (step * progress.last_step).sum(axis=1) < 0
    is_held = share * longest >= 0.5 * progress.radius
    factor = np.where(is_held, np.where(turns_back, 0.5, 2.0), 1.0)
    return following, _Progress(
        barrier=barrier,
        radius=np.minimum(factor * progress.radius, LARGEST_RADIUS)
        * (_flat(np.abs(dual)).max(axis=1) < DIVERGED),
        residual=residual,
        merit=_merit(limits, local, penalties) - SETBACK * local.f_size,
        penalties=penalties,
        last_step=step,
    )


def _solved_as_convex(matrix: np.ndarray, right_side: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The solution of each system, once its eigenvalues have been made positive."""
    curvatures, directions = np.linalg.eigh(matrix)
    slopes = (right_side[:, None] @ directions)[:, 0]
    least = np.clip(np.abs(slopes) / radius[:, None], 1e-8, SOFT)
    along = slopes / np.maximum(np.abs(curvatures), least)
    return (directions @ along[..., None])[..., 0]


def _to_boundary(values: np.ndarray, steps: np.ndarray, barrier: np.ndarray) -> np.ndarray:
    """The largest share of a step, up to 1, that keeps these values clear of 0."""
    shares = _flat(np.where(steps < 0, values / -steps, np.inf)).min(axis=1)
    return np.minimum((1 - np.minimum(100 * barrier, 0.01)) * shares, 1.0)


def _combined(by_side: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The sum of each side's inward normal times its weight."""
    return ((by_side[:, :1] - by_side[:, 1:]) @ normals)[:, 0]


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), -1)


def _take(arrays, which):
    return type(arrays)(*(array.take(which, axis=0) for array in arrays))


def _where(condition, then, otherwise):
    pairs = zip(then, otherwise, strict=True)
    return type(then)(*(np.where(condition, a.T, b.T).T.copy() for a, b in pairs))
