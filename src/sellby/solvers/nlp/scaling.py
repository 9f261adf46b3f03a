"""A problem as a solver should see it: a minimisation, with everything of order 1."""

from functools import cached_property
from typing import Any

import numpy as np

from sellby.solvers.nlp.graph import Graph

FEASIBLE = 1e-7
"""The scaled violation up to which a solver's point counts as feasible."""


class Scaled:
    """The minimisation of -f in z = x / size, with f and each row scaled to order 1 at x.

    The methods are the callbacks that cyipopt expects.
    """

    def __init__(
        self,
        graph: Graph,
        p: np.ndarray,
        box: tuple[np.ndarray, np.ndarray],
        rows: tuple[np.ndarray, np.ndarray],
        x: np.ndarray,
        size: np.ndarray,
    ) -> None:
        self.graph, self.p, self.size, self.box = graph, p, size, box
        self.start, self.lower, self.upper = x / size, box[0] / size, box[1] / size
        (f,), g = graph.values(x, p)
        gradient, jacobian = graph.slopes(x, p)
        row, column = graph.jacobian_pattern
        row_size = np.abs(g)
        np.fmax.at(row_size, row, np.abs(jacobian) * size[column])
        for side in rows:  # A row is as large as its limit, if it has one.
            row_size = np.where(
                np.isfinite(side) & (side != 0), np.fmax(np.abs(side), 1e-4 * row_size), row_size
            )
        self.f_scale = -_reciprocal(np.fmax(abs(f), 0.01 * np.abs(gradient * size).max()))
        self.g_scale = _reciprocal(row_size)
        self.row_lower, self.row_upper = rows[0] * self.g_scale, rows[1] * self.g_scale
        self._jacobian_scale = self.g_scale[row] * size[column]
        self._last: dict[str, tuple[bytes, list[np.ndarray]]] = {}

    def unscale(self, z: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(z * self.size, self.box[0]), self.box[1])

    def _at(self, name: str, z: np.ndarray) -> list[np.ndarray]:
        """Solvers ask for f and g, or for both their derivatives, at the same point in turn."""
        key = z.tobytes()
        if self._last.get(name, (None,))[0] != key:
            self._last[name] = key, getattr(self.graph, name)(z * self.size, self.p)
        return self._last[name][1]

    def objective(self, z: np.ndarray) -> float:
        return self.f_scale * self._at("values", z)[0][0]

    def constraints(self, z: np.ndarray) -> np.ndarray:
        return self.g_scale * self._at("values", z)[1]

    def gradient(self, z: np.ndarray) -> np.ndarray:
        return self.f_scale * self.size * self._at("slopes", z)[0]

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        return self._jacobian_scale * self._at("slopes", z)[1]

    def hessian(self, z: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        weights = weight * self.f_scale, multipliers * self.g_scale
        return self._hessian_scale * self.graph.curvatures(z * self.size, self.p, *weights)[0]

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
        excess = np.concatenate(
            [self.row_lower - g, g - self.row_upper, self.lower - z, z - self.upper]
        )
        worst = excess.max(initial=0.0)
        return float(worst) if np.isfinite(worst + self.objective(z)) else np.inf


def _reciprocal(size: Any) -> Any:
    return 1 / np.where(np.isfinite(size) & (size > 1e-300), size, 1.0)
