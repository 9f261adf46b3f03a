"""A problem as a solver should see it: a minimisation, with everything of order 1."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from sellby.solvers.nlp.graph import Graph

FEASIBLE = 1e-7
"""The scaled violation up to which a solver's point counts as feasible."""

OPEN = 1e-8
"""How far inside a strict inequality a point must stay. The tolerance is then a tenth of it."""

TINY = float(np.finfo(float).tiny)
"""The limit that stands for `> 0`, until the scale of the row is known."""

OVERFLOW = 1e50
"""A scaled value beyond this counts as undefined. Solvers would square it, and die of that."""

NO_ROOM = 1e-12
"""Scaled limits that are closer than this are equal: an interior point cannot lie between them."""


class Scaled:
    """Minimise -f in z = (x - origin) / size, with f and each row scaled to order 1 at x.

    The methods are the callbacks that cyipopt expects. `whole` lists the entries of z that must
    be integers, for a solver that takes them.
    """

    def __init__(
        self,
        graph: Graph,
        p: np.ndarray,
        box: tuple[np.ndarray, np.ndarray],
        rows: tuple[np.ndarray, np.ndarray],
        x: np.ndarray,
        size: np.ndarray,
        origin: np.ndarray | float = 0.0,
        whole: Sequence[int] = (),
        is_strict: bool = False,
    ) -> None:
        self.graph, self.p, self.size, self.box = graph, p, size, box
        self.origin, self.whole = origin + 0 * size, list(whole)
        self.tolerance = OPEN / 10 if is_strict else FEASIBLE
        self.start, self.lower, self.upper = ((part - origin) / size for part in (x, *box))
        for side in (self.lower, self.upper):
            side[self.whole] = np.round(side[self.whole])
        self._is_fixed = self.upper - self.lower < NO_ROOM
        self.upper[self._is_fixed] = self.lower[self._is_fixed]
        self._has_fixed = bool(self._is_fixed.any())
        (f,), g = graph.values(x, p)
        gradient, jacobian = graph.slopes(x, p)
        row, column = graph.jacobian_pattern
        gradient, jacobian = self._defined(gradient, slice(None)), self._defined(jacobian, column)
        row_size, judged_size = _row_sizes(g, jacobian, (row, column), x, size, rows)
        self.f_scale = -_reciprocal(_objective_size(f, gradient, x, size))
        self.g_scale = _reciprocal(row_size)
        self._strictness = _reciprocal(judged_size) / self.g_scale

        def limits(margin: float) -> list[np.ndarray]:
            return [
                np.where(np.abs(s) == TINY, margin * np.sign(s), s * self.g_scale) for s in rows
            ]

        self._rows = limits(1.001 * self.tolerance)
        # A row that no free variable can change would only leave the solver without an interior.
        is_live = np.bincount(row, ~self._is_fixed[column], len(g)) > 0
        self.row_lower, self.row_upper = np.where(is_live, limits(OPEN), [[-np.inf], [np.inf]])
        excess = np.maximum(self._rows[0] - g * self.g_scale, g * self.g_scale - self._rows[1])
        self.is_hopeless = bool(((excess * self._strictness)[~is_live] > self.tolerance).any())
        self._jacobian_scale = self.g_scale[row] * size[column]
        self._last: dict[str, tuple[bytes, list[np.ndarray]]] = {}
        self._limit_equalities()

    def _limit_equalities(self) -> None:
        """Leave no more equalities than unknowns, by widening the surplus ones into thin ranges.

        Given more, IPOPT frees the fixed variables between equal bounds and divides by their
        slack of 0. Given as many, it ignores the objective, so those must be independent too.
        """
        equalities = np.flatnonzero(self.row_upper - self.row_lower < NO_ROOM)
        self.row_upper[equalities] = self.row_lower[equalities]
        if not len(equalities) or len(equalities) < (~self._is_fixed).sum():
            return
        normals = self.dense_jacobian(self.start)[equalities][:, ~self._is_fixed]
        normals = np.nan_to_num(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        triangle, order = linalg.qr(normals.T, mode="r", pivoting=True, check_finite=False)
        rank = (np.abs(np.diag(triangle)) > 1e-9).sum()
        surplus = equalities[order[rank:]]
        self.row_lower[surplus] -= self.tolerance / 100
        self.row_upper[surplus] += self.tolerance / 100

    def _defined(self, derivatives: np.ndarray, *columns: Any) -> np.ndarray:
        """With 0 for an undefined derivative by a fixed variable, such as that of √x at 0."""
        if not self._has_fixed or np.isfinite(derivatives).all():
            return derivatives
        is_by_fixed = np.any([self._is_fixed[each] for each in columns], axis=0)
        return np.where(is_by_fixed & ~np.isfinite(derivatives), 0.0, derivatives)

    def unscale(self, z: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(self._x(z), self.box[0]), self.box[1])

    def _x(self, z: np.ndarray) -> np.ndarray:
        return self.origin + z * self.size

    def _at(self, name: str, z: np.ndarray) -> list[np.ndarray]:
        """Solvers ask for f and g, or for both their derivatives, at the same point in turn."""
        key = z.tobytes()
        if self._last.get(name, (None,))[0] != key:
            self._last[name] = key, getattr(self.graph, name)(self._x(z), self.p)
        return self._last[name][1]

    def objective(self, z: np.ndarray) -> float:
        value = self.f_scale * self._at("values", z)[0][0]
        return value if abs(value) < OVERFLOW else np.nan

    def constraints(self, z: np.ndarray) -> np.ndarray:
        values = self.g_scale * self._at("values", z)[1]
        values[np.abs(values) > OVERFLOW] = np.nan
        return values

    def gradient(self, z: np.ndarray) -> np.ndarray:
        return self.f_scale * self.size * self._defined(self._at("slopes", z)[0], slice(None))

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        columns = self.graph.jacobian_pattern[1]
        return self._jacobian_scale * self._defined(self._at("slopes", z)[1], columns)

    def hessian(self, z: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        weights = weight * self.f_scale, multipliers * self.g_scale
        [curvatures] = self.graph.curvatures(self._x(z), self.p, *weights)
        return self._hessian_scale * self._defined(curvatures, *self.graph.hessian_pattern)

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.graph.jacobian_pattern

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.graph.hessian_pattern

    @cached_property
    def _hessian_scale(self) -> np.ndarray:
        row, column = self.graph.hessian_pattern
        return self.size[row] * self.size[column]

    def dense_jacobian(self, z: np.ndarray) -> np.ndarray:
        dense = np.zeros((len(self.g_scale), len(z)))
        dense[self.jacobianstructure()] = self.jacobian(z)
        return dense

    def violation(self, z: np.ndarray) -> float:
        """The largest excess over any row or bound; infinite where the model is undefined."""
        g = self.constraints(z)
        over = np.maximum(self._rows[0] - g, g - self._rows[1]) * self._strictness
        excess = np.concatenate([over, self.lower - z, z - self.upper])
        worst = excess.max(initial=0.0)
        return float(worst) if np.isfinite(worst + self.objective(z)) else np.inf


def _objective_size(f: float, gradient: np.ndarray, x: np.ndarray, size: np.ndarray) -> float:
    """As for a row, a vast unit of a variable that rests at 0 must not loosen the tolerance."""
    reach = np.fmax(abs(f), 0.01 * np.abs(gradient * size).max())
    terms = np.fmax(abs(f), np.abs(gradient * x).max())
    return np.fmin(reach, 100 * terms) if terms > 0 else reach


def _row_sizes(
    g: np.ndarray,
    jacobian: np.ndarray,
    pattern: tuple[np.ndarray, np.ndarray],
    x: np.ndarray,
    size: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's unit for a solver, and the unit in which a violation of it is judged.

    A row is as large as its nearer limit, or else as the change that a variable's unit makes in it.
    A variable that rests at 0 may have a vast unit, and that must excuse no violation.
    """
    (row, column), slopes = pattern, np.abs(jacobian)
    reach, terms = np.abs(g), np.abs(g)
    np.fmax.at(reach, row, slopes * size[column])
    np.fmax.at(terms, row, slopes * np.abs(x[column]))
    limit = np.abs(np.where(np.abs(g - rows[0]) < np.abs(g - rows[1]), *rows))
    has_limit = np.isfinite(limit) & (limit > TINY)
    row_size = np.where(has_limit, np.fmax(limit, 1e-4 * reach), reach)
    actual = np.fmax(np.where(has_limit, np.fmax(limit, 1e-4 * terms), terms), 1.0)
    return np.fmin(row_size, 1e3 * actual), np.fmin(row_size, actual)


def _reciprocal(size: Any) -> Any:
    return 1 / np.where(np.isfinite(size) & (size > 1e-300), size, 1.0)
