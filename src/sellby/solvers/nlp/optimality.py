"""First- and second-order checks of a point, and its shadow prices.

Multipliers are recomputed here from the model's derivatives, so their signs and units are the
same whichever solver found the point.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from sellby.result import SecondOrder
from sellby.solvers.nlp.problem import Problem

STATIONARY = 1e-6
BINDING = 1e-6
FLAT = 1e-7


class Price(NamedTuple):
    """The profit rate gained per unit of loosening one side of a constraint or bound."""

    source: Any
    gain: float
    binds: bool


class Check(NamedTuple):
    residual: float
    second_order: SecondOrder
    prices: list[Price]

    @property
    def first_order(self) -> bool:
        return self.residual <= STATIONARY


class _Side(NamedTuple):
    source: Any
    normal: np.ndarray  # points out of the feasible set, in scaled units
    slack: float
    unit: float  # scaled units per unit of the row's own body; negative on an equality's low side
    row: int | None
    sign: int


def check(problem: Problem, x: np.ndarray, size: np.ndarray) -> Check:
    scaled = problem.scaled(x, size)
    z = scaled.start
    sides = [side for side in _sides(problem, scaled) if side.slack < 0.01]
    ascent = -scaled.gradient(z)
    normals = np.array([side.normal for side in sides]).reshape(len(sides), len(z))
    if not (np.isfinite(ascent).all() and np.isfinite(normals).all()):
        return Check(np.inf, "fails", [Price(s.source, np.nan, s.slack <= BINDING) for s in sides])

    # The multipliers that best satisfy stationarity and complementarity together.
    multipliers, residual = np.zeros(0), float(np.linalg.norm(ascent))
    if sides:
        system = np.vstack([normals.T, np.diag([side.slack for side in sides])])
        multipliers, residual = optimize.nnls(system, np.append(ascent, np.zeros(len(sides))))

    row_multipliers = np.zeros(len(scaled.g_scale))
    prices = []
    for side, multiplier in zip(sides, multipliers, strict=True):
        if side.row is not None:
            row_multipliers[side.row] += side.sign * multiplier
        binds = side.slack <= BINDING
        gain = multiplier * side.unit / -scaled.f_scale if binds else 0.0
        prices.append(Price(side.source, float(gain), binds))

    hessian = np.zeros((len(z), len(z)))
    hessian[scaled.hessianstructure()] = scaled.hessian(z, row_multipliers, 1.0)
    hessian += np.tril(hessian, -1).T
    lower, upper = problem.box
    held = np.vstack([normals[multipliers > FLAT], np.eye(len(z))[lower == upper]])
    return Check(float(residual), _second_order(hessian, held), prices)


def _sides(problem: Problem, scaled: Any) -> list[_Side]:
    z, sides = scaled.start, []

    def add(
        source: Any, normal: np.ndarray, low: float, high: float, unit: float, row: Any
    ) -> None:
        equality = source is not None and getattr(source, "equality", False)
        sides.append(_Side(source, -normal, max(low, 0), -unit if equality else unit, row, -1))
        sides.append(_Side(source, normal, max(high, 0), unit, row, 1))

    axes = np.eye(len(z))
    for source, column, lower, upper, per_unit in problem.bounds:
        size = scaled.size[column]
        slacks = z[column] - lower / size, upper / size - z[column]
        add(source, axes[column], *slacks, 1 / (size * per_unit), None)
    g, jacobian = scaled.constraints(z), scaled.dense_jacobian(z)
    for i, row in enumerate(problem.nlp.rows):
        slacks = g[i] - scaled.row_lower[i], scaled.row_upper[i] - g[i]
        add(row.source, jacobian[i], *slacks, scaled.g_scale[i], i)
    return sides


def _second_order(hessian: np.ndarray, held: np.ndarray) -> SecondOrder:
    """The least curvature of the Lagrangian along the constraints that carry a multiplier."""
    open_directions = linalg.null_space(held) if len(held) else np.eye(len(hessian))
    if not open_directions.size:
        return "strict"
    if not np.isfinite(hessian).all():
        return "flat"
    least = np.linalg.eigvalsh(open_directions.T @ hessian @ open_directions)[0]
    return "strict" if least > FLAT else "flat" if least > -100 * FLAT else "fails"
