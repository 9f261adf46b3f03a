"""First- and second-order checks of a point, and its shadow prices.

Multipliers are recomputed here from the model's derivatives, so their signs and units are the
same whichever solver found the point.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sellby.result import SecondOrder
from sellby.solvers.nlp.bridge import Row
from sellby.solvers.nlp.problem import Limit, Problem
from sellby.solvers.nlp.scaling import Scaled

STATIONARY = 1e-6
"""The largest scaled residual of the KKT conditions at a first-order point."""

NEARLY_BINDING = 0.01
"""A limit with less scaled slack than this may carry a multiplier."""

BINDING = 1e-6
"""A limit with no more scaled slack than this is reported as binding."""

FLAT = 1e-7
"""A scaled multiplier or curvature of at most this counts as 0."""


class Check(NamedTuple):
    """How well a point meets the conditions for a local maximum.

    residual: the scaled residual of the KKT conditions; infinite if a derivative is undefined.
    duals: each binding row, with the gain in the objective for each unit by which its limit rises.
    escape: where the second-order condition fails, a scaled direction in which f curves up.
    """

    residual: float
    second_order: SecondOrder
    duals: list[tuple[Row, float]]
    escape: np.ndarray | None = None

    @property
    def first_order(self) -> bool:
        return self.residual <= STATIONARY


class _ActiveSide(NamedTuple):
    """The lower (`sign` -1) or upper (`sign` 1) side of a limit that binds or nearly does."""

    limit: Limit
    sign: int
    slack: float


def check(problem: Problem, x: np.ndarray) -> Check:
    """Check the first- and second-order conditions at x."""
    return _check(problem, problem.scaled(x))


@lru_cache(maxsize=8)
def _check(problem: Problem, scaled: Scaled) -> Check:
    z = scaled.start
    ascent = -scaled.gradient(z)
    # These arrays are by target: the variables, and then the entries of g.
    target_scales = np.concatenate([1 / scaled.size, scaled.g_scale])
    target_values = np.concatenate([z, scaled.constraints(z)])
    target_gradients = np.vstack([np.eye(len(z)), scaled.dense_jacobian(z)])

    sides = _active_sides(problem, target_scales, target_values)
    targets = [side.limit.target for side in sides]
    signs = np.array([side.sign for side in sides], dtype=float)
    slacks = np.array([side.slack for side in sides], dtype=float)
    is_named = np.array([side.limit.name is not None for side in sides])
    outward_normals = signs[:, None] * target_gradients[targets]

    if np.isfinite(ascent).all() and np.isfinite(outward_normals).all():
        multipliers, residual = _multipliers(ascent, outward_normals, slacks, is_named)
    else:
        multipliers, residual = np.full(len(sides), np.nan), np.inf
    gains = signs * multipliers * target_scales[targets] / -scaled.f_scale
    duals = [
        (limit.row, gain / limit.slope)
        for (limit, _, slack), gain in zip(sides, gains.tolist(), strict=True)
        if limit.row and slack <= BINDING
    ]
    if residual == np.inf:
        return Check(residual, "fails", duals)

    if sides:
        by_target = np.bincount(targets, signs * multipliers, len(target_scales))
    else:
        by_target = 0 * target_scales
    hessian = np.zeros((len(z), len(z)))
    hessian[scaled.hessianstructure()] = scaled.hessian(z, by_target[len(z) :], 1.0)
    hessian += np.tril(hessian, -1).T
    lower, upper = problem.box
    fixed_axes = np.eye(len(z))[lower == upper]
    # An equality confines the directions even if its multiplier is 0.
    is_equality = np.array([side.limit.lower == side.limit.upper for side in sides], dtype=bool)
    active_normals = np.vstack([outward_normals[(multipliers > FLAT) | is_equality], fixed_axes])
    second_order, escape = _second_order(hessian, active_normals)
    return Check(residual, second_order, duals, escape)


def _active_sides(problem: Problem, scales: np.ndarray, values: np.ndarray) -> list[_ActiveSide]:
    """The sides of limits that bind or nearly do, given each target's scale and scaled value."""
    sides = []
    for limit in problem.limits:
        for sign, bound in ((-1, limit.lower), (1, limit.upper)):
            slack = sign * (bound * scales[limit.target] - values[limit.target])
            if slack < NEARLY_BINDING:
                sides.append(_ActiveSide(limit, sign, max(slack, 0)))
    return sides


def _multipliers(
    ascent: np.ndarray, normals: np.ndarray, slacks: np.ndarray, is_named: np.ndarray
) -> tuple[np.ndarray, float]:
    """The multipliers ≥ 0 that best satisfy stationarity and complementarity, and the residual.

    If a step or a piece's boundary holds the point as well as a named row, loosening the row gains
    nothing. So a slight penalty on named rows gives the multiplier to the unnamed one.
    """
    if not len(slacks):
        return slacks, float(np.linalg.norm(ascent))
    system = np.vstack([normals.T, np.diag(slacks)])
    right_side = np.append(ascent, 0 * slacks)
    penalised = np.vstack([system, 1e-6 * np.diag(is_named)])
    multipliers, _ = optimize.nnls(penalised, np.append(right_side, 0 * slacks), maxiter=1000)
    return multipliers, float(np.linalg.norm(system @ multipliers - right_side))


def _second_order(
    hessian: np.ndarray, active_normals: np.ndarray
) -> tuple[SecondOrder, np.ndarray | None]:
    """Judge the Lagrangian's least curvature in the null space of the active constraints.

    If that curvature is negative, its direction is returned too.
    """
    null_space = np.eye(len(hessian))
    if len(active_normals):  # SciPy's null_space takes five times as long on so small a matrix.
        _, singular_values, right_vectors = np.linalg.svd(active_normals)
        cutoff = singular_values[0] * max(active_normals.shape) * 2.0**-52
        rank = (singular_values > cutoff).sum()
        null_space = right_vectors[rank:].T
    if not null_space.size:
        return "strict", None
    if not np.isfinite(hessian).all():
        return "flat", None
    curvatures, directions = np.linalg.eigh(null_space.T @ hessian @ null_space)
    if curvatures[0] > FLAT:
        return "strict", None
    if curvatures[0] > -100 * FLAT:
        return "flat", None
    return "fails", null_space @ directions[:, 0]
