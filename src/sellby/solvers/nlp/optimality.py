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
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import Scaled

STATIONARY = 1e-6
BINDING = 1e-6
FLAT = 1e-7


class Check(NamedTuple):
    """`duals` pairs each binding row with the gain for each unit by which its limit rises.

    Where the second order fails, `escape` is a scaled direction in which f curves up.
    """

    residual: float
    second_order: SecondOrder
    duals: list[tuple[Row, float]]
    escape: np.ndarray | None = None

    @property
    def first_order(self) -> bool:
        return self.residual <= STATIONARY


def check(problem: Problem, x: np.ndarray) -> Check:
    return _check(problem, problem.scaled(x))


@lru_cache(maxsize=8)
def _check(problem: Problem, scaled: Scaled) -> Check:
    z, ascent = scaled.start, -scaled.gradient(scaled.start)
    # Targets are the variables and then the rows, and each side of a limit has an outward normal.
    units = np.concatenate([1 / scaled.size, scaled.g_scale])
    reached = np.concatenate([z, scaled.constraints(z)])
    gradients = np.vstack([np.eye(len(z)), scaled.dense_jacobian(z)])
    sides = [
        (limit, sign, max(slack, 0))
        for limit in problem.limits
        for sign, side in ((-1, limit.lower), (1, limit.upper))
        if (slack := sign * (side * units[limit.target] - reached[limit.target])) < 0.01
    ]
    targets = [limit.target for limit, _, _ in sides]
    signs, slacks = np.array([side[1:] for side in sides]).reshape(-1, 2).T
    is_named = np.array([limit.name is not None for limit, _, _ in sides])
    normals = signs[:, None] * gradients[targets]

    multipliers, residual = np.full(len(sides), np.nan), np.inf
    if np.isfinite(ascent).all() and np.isfinite(normals).all():
        multipliers, residual = _multipliers(ascent, normals, slacks, is_named)
    gains = signs * multipliers * units[targets] / -scaled.f_scale
    duals = [
        (limit.row, gain / limit.slope)
        for (limit, _, slack), gain in zip(sides, gains.tolist(), strict=True)
        if limit.row and slack <= BINDING
    ]
    if residual == np.inf:
        return Check(residual, "fails", duals)

    by_target = np.bincount(targets, signs * multipliers, len(units)) if sides else 0 * units
    hessian = np.zeros((len(z), len(z)))
    hessian[scaled.hessianstructure()] = scaled.hessian(z, by_target[len(z) :], 1.0)
    hessian += np.tril(hessian, -1).T
    lower, upper = problem.box
    held = np.vstack([normals[multipliers > FLAT], np.eye(len(z))[lower == upper]])
    order, escape = _second_order(hessian, held)
    return Check(residual, order, duals, escape)


def _multipliers(
    ascent: np.ndarray, normals: np.ndarray, slacks: np.ndarray, is_named: np.ndarray
) -> tuple[np.ndarray, float]:
    """Those that best satisfy stationarity and complementarity together, and what is left over.

    Where a step or a wall holds the point too, loosening a named row gains nothing.
    """
    if not len(slacks):
        return slacks, float(np.linalg.norm(ascent))
    system = np.vstack([normals.T, np.diag(slacks)])
    wanted = np.append(ascent, 0 * slacks)
    reluctant = np.vstack([system, 1e-6 * np.diag(is_named)])
    multipliers, _ = optimize.nnls(reluctant, np.append(wanted, 0 * slacks), maxiter=1000)
    return multipliers, float(np.linalg.norm(system @ multipliers - wanted))


def _second_order(hessian: np.ndarray, held: np.ndarray) -> tuple[SecondOrder, np.ndarray | None]:
    """The least curvature of the Lagrangian along the constraints that carry a multiplier."""
    open_directions = np.eye(len(hessian))
    if len(held):  # SciPy's null_space takes five times as long on so small a matrix.
        _, sizes, rows = np.linalg.svd(held)
        open_directions = rows[(sizes > sizes[0] * max(held.shape) * 2.0**-52).sum() :].T
    if not open_directions.size:
        return "strict", None
    if not np.isfinite(hessian).all():
        return "flat", None
    curvatures, directions = np.linalg.eigh(open_directions.T @ hessian @ open_directions)
    if curvatures[0] > -100 * FLAT:
        return "strict" if curvatures[0] > FLAT else "flat", None
    return "fails", open_directions @ directions[:, 0]
