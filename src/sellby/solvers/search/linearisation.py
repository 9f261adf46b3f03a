"""Stacked problems around the iterates of `interior`: their values and scaled derivatives.

A *target* is a variable or an entry of g, and has two *sides*: its lower limit and its upper.
Arrays are by point, then side, then target. An equality is a lower side with a slack of 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import NO_INTERIOR
from sellby.solvers.nlp.stack import Stack

SIGNS = np.array([[1.0], [-1.0]])
"""By side, the sign for which sign · (target - limit) must not be negative."""


class Limits(NamedTuple):
    """Each side's limit, and whether it is an inequality or an equality. Other sides are idle.

    is_free: by variable, whether it is not fixed.
    """

    limit: np.ndarray
    is_inequality: np.ndarray
    is_equality: np.ndarray
    is_free: np.ndarray


class Iterate(NamedTuple):
    """The variables, and each side's slack and multiplier, in the model's own units."""

    x: np.ndarray
    slack: np.ndarray
    dual: np.ndarray


class Linearisation(NamedTuple):
    """Each point's problem to second order.

    value, room: f, and by how much each side is met, in the model's own units.
    size, f_size, target_sizes: the units of each variable, of f and of each target.
    gradient, normals: the scaled gradients of f and of each target.
    hessian: the scaled Hessian of the Lagrangian, with the sign that makes it convex at a maximum.
    """

    limits: Limits
    value: np.ndarray
    room: np.ndarray
    size: np.ndarray
    f_size: np.ndarray
    target_sizes: np.ndarray
    gradient: np.ndarray
    normals: np.ndarray
    hessian: np.ndarray

    @property
    def dual_sizes(self) -> np.ndarray:
        return self.f_size[:, None, None] / self.target_sizes

    @property
    def shortfalls(self) -> np.ndarray:
        return np.where(self.limits.is_equality, np.abs(self.room), np.maximum(-self.room, 0))

    def merit(self, penalties: np.ndarray) -> np.ndarray:
        """The objective, less a penalty on each side's violation."""
        return self.value - by_point(penalties * self.shortfalls).sum(axis=1)

    def lagrangian_slope(self, dual: np.ndarray) -> np.ndarray:
        """The scaled gradient of the Lagrangian, for these scaled multipliers."""
        return self.gradient + ((dual[:, :1] - dual[:, 1:]) @ self.normals)[:, 0]

    def residuals(self, point: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """The largest scaled residual of the KKT conditions, and that of feasibility alone."""
        stationarity = self.lagrangian_slope(point.dual / self.dual_sizes)
        complementarity = by_point(point.dual * self.room) / self.f_size[:, None]
        violation = by_point(self.shortfalls / self.target_sizes).max(axis=1)
        residuals = np.column_stack([stationarity, complementarity, violation])
        return np.abs(residuals).max(axis=1), violation


def limits_of(problems: Sequence[Problem], stack: Stack) -> Limits:
    """The limits that a solver would be given, for each point of the stack."""
    boxes = np.array([problem.box for problem in problems])[stack.owners]
    limit = np.concatenate([boxes, np.stack([stack.low, stack.high], axis=1)], axis=2)
    width = limit[:, 1] - limit[:, 0]
    is_one_value = np.isfinite(width) & (width <= NO_INTERIOR * np.abs(limit).min(axis=1))
    columns = boxes.shape[2]
    is_equality = np.zeros(limit.shape, bool)
    is_equality[:, 0, columns:] = is_one_value[:, columns:]
    is_inequality = np.isfinite(limit) & ~is_one_value[:, None]
    return Limits(limit, is_inequality, is_equality, is_free=~is_one_value[:, :columns])


def linearised(stack: Stack, limits: Limits, point: Iterate) -> Linearisation:
    x, (count, columns) = point.x, point.x.shape
    multipliers = point.dual[:, 0, columns:] - point.dual[:, 1, columns:]
    values, slopes, hessian = stack.model.graph.second_order.each(x, stack.p, multipliers)

    # A derivative by a fixed variable is not needed, and may be undefined, as that of √x is at 0.
    is_free, size = limits.is_free[:, None], stack.size(x) * limits.is_free
    slopes = np.where(is_free, slopes.reshape(count, -1, columns), 0.0) * size[:, None]
    hessian = np.where(is_free & is_free.mT, hessian.reshape(count, columns, columns), 0.0)
    hessian *= size[:, None] * size[..., None]

    f_size = np.maximum(np.abs(values[:, 0]), 0.01 * np.abs(slopes[:, 0]).max(axis=1))
    f_size[f_size == 0] = 1.0
    targets = np.concatenate([x, values[:, 1:]], axis=1)
    normals = np.concatenate([np.eye(columns) * size[:, None], slopes[:, 1:]], axis=1)
    target_sizes = np.maximum(np.abs(normals).max(axis=2), 1e-3 * np.abs(targets))
    target_sizes[target_sizes == 0] = 1.0
    room = SIGNS * (targets[:, None] - limits.limit)
    return Linearisation(
        limits=limits,
        value=values[:, 0],
        room=np.where(limits.is_inequality | limits.is_equality, room, 0.0),
        size=size,
        f_size=f_size,
        target_sizes=target_sizes[:, None],
        gradient=slopes[:, 0] / f_size[:, None],
        normals=normals / target_sizes[..., None],
        hessian=hessian / -f_size[:, None, None],
    )


def by_point(array: np.ndarray) -> np.ndarray:
    """The array with one row for each point."""
    return array.reshape(len(array), -1)
