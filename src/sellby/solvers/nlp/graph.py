"""CasADi functions: a model's objective and rows, with their exact derivatives."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np


class Kernel:
    """A CasADi function on flat arrays of non-zeros. Buffers make a call ten times cheaper."""

    def __init__(self, name: str, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        # Without CasADi's `cse`: it is slow, and can take one symbol for another of the same name.
        function = casadi.Function(name, list(inputs), list(outputs))
        self.function = function
        self._buffer, self._run = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self._outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._run()
        return [array.copy() for array in self._outputs]

    def each(self, points: np.ndarray, p: np.ndarray) -> list[np.ndarray]:
        """For a function of x and p: each output, with a row for each row of `points`."""
        points = np.ascontiguousarray(points, dtype=float)
        outputs = [np.zeros((len(points), len(array))) for array in self._outputs]
        if len(points):
            buffer, run = self.function.map(len(points)).buffer()
            numbers = np.tile(p, len(points))
            for i, array in enumerate([points, numbers]):
                buffer.set_arg(i, array.ravel().data)
            for i, array in enumerate(outputs):
                buffer.set_res(i, array.ravel().data)
            run()
        return outputs


class Graph:
    """f(x, p), g(x, p) and their exact sparse derivatives, each compiled when first needed."""

    def __init__(self, x: Any, p: Any, f: Any, g: Any) -> None:
        self.x, self.p, self.f, self.g = x, p, casadi.densify(f), casadi.densify(g)
        self.symbol = type(x).sym
        self.values = Kernel("values", [x, p], [self.f, self.g])
        self.solvers: dict[Any, Any] = {}
        """Where a back end keeps what it has built for this structure."""

    @cached_property
    def slopes(self) -> Kernel:
        gradient = casadi.densify(casadi.gradient(self.f, self.x))
        return Kernel("slopes", [self.x, self.p], [gradient, self._jacobian])

    @cached_property
    def normals(self) -> Kernel:
        """The rows' slopes alone."""
        return Kernel("normals", [self.x, self.p], [self._jacobian])

    @cached_property
    def _jacobian(self) -> Any:
        return casadi.jacobian(self.g, self.x)

    @cached_property
    def curvatures(self) -> Kernel:
        """The lower triangle of the Hessian of weight·f + multipliers·g."""
        weight, multipliers = self.symbol("weight"), self.symbol("multipliers", self.g.numel())
        hessian, _ = casadi.hessian(weight * self.f + casadi.dot(multipliers, self.g), self.x)
        return Kernel("curvatures", [self.x, self.p, weight, multipliers], [casadi.tril(hessian)])

    @cached_property
    def jacobian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return pattern(self.slopes.function.sparsity_out(1))

    @cached_property
    def hessian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return pattern(self.curvatures.function.sparsity_out(0))


def pattern(sparsity: casadi.Sparsity) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = sparsity.get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def stack(parts: Iterable[Any]) -> casadi.SX:
    return casadi.densify(casadi.vertcat(casadi.SX(0, 1), *parts))
