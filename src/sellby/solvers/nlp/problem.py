"""A translated model as numbers: maximise f(x) subject to lower ≤ g(x) ≤ upper.

`Nlp` is the structure, translated once. `Problem` is that structure with a scenario's numbers,
and `Scaled` is a problem as a solver should see it, with everything of order 1.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import casadi
import numpy as np
import pyomo.environ as pyo

from sellby.errors import ScenarioError
from sellby.solvers.nlp.bridge import Row, Translator, active_constraints

FEASIBLE = 1e-7
"""The scaled violation up to which a solver's point counts as feasible."""


class Compiled:
    """A CasADi function on flat arrays of non-zeros. Buffers make a call ten times cheaper."""

    def __init__(self, name: str, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        function = casadi.Function(name, list(inputs), list(outputs), {"cse": True})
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


class Graph:
    """f(x, p), g(x, p) and their exact sparse derivatives, each compiled when first needed."""

    def __init__(self, x: Any, p: Any, f: Any, g: Any) -> None:
        self.x, self.p, self.f, self.g = x, p, casadi.densify(f), casadi.densify(g)
        self.symbol = type(x).sym
        self.values = Compiled("values", [x, p], [self.f, self.g])
        self.solvers: dict[Any, Any] = {}
        """Where a back end keeps what it has built for this structure."""

    @cached_property
    def slopes(self) -> Compiled:
        gradient = casadi.densify(casadi.gradient(self.f, self.x))
        return Compiled("slopes", [self.x, self.p], [gradient, casadi.jacobian(self.g, self.x)])

    @cached_property
    def curvatures(self) -> Compiled:
        """The lower triangle of the Hessian of weight·f + multipliers·g."""
        weight, multipliers = self.symbol("weight"), self.symbol("multipliers", self.g.numel())
        hessian, _ = casadi.hessian(weight * self.f + casadi.dot(multipliers, self.g), self.x)
        return Compiled("curvatures", [self.x, self.p, weight, multipliers], [casadi.tril(hessian)])

    @cached_property
    def jacobian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return _pattern(self.slopes.function.sparsity_out(1))

    @cached_property
    def hessian_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return _pattern(self.curvatures.function.sparsity_out(0))


def _pattern(sparsity: casadi.Sparsity) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = sparsity.get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


class Bound(NamedTuple):
    """A row that is linear in one variable: lower ≤ x[column] ≤ upper, in the variable's units.

    `per_unit` is how much the row's own body changes with the variable.
    """

    source: Any
    column: int
    lower: float
    upper: float
    per_unit: float


class Nlp:
    """A model's structure. Rows that are linear in one variable become bounds on it."""

    def __init__(
        self,
        model: Any,
        decisions: Sequence[Any],
        figures: Sequence[Any],
        aliases: Iterable[tuple[Any, Any]] = (),
        relaxed: Any = None,
    ) -> None:
        """`decisions` come first among the variables. `figures` are expressions to report.

        `relaxed` is a block whose constraints the caller enforces in another way.
        """
        self.model, self.aliases = model, list(aliases)
        translate = Translator(self.aliases)
        translate.symbols(decisions)
        constraints = [c for c in active_constraints(model) if c.parent_block() is not relaxed]
        objective = casadi.SX(translate.objective(model))
        rows = [translate.constraint(constraint) for constraint in constraints]
        reported = translate.symbols(figures)
        bounded = [*translate.variables, *(variable for variable, _ in self.aliases)]
        rows += map(translate.bounds, bounded)

        self.variables, self.parameters = translate.variables, translate.parameters
        x, p = translate.symbols(self.variables), translate.symbols(self.parameters)
        simple: list[Row] = []
        self.rows: list[Row] = []
        for row in rows:
            (simple if _is_simple(casadi.SX(row.body), x) else self.rows).append(row)
        self.graph = Graph(x, p, objective, _stack(row.body for row in self.rows))
        self.figures = Compiled("figures", [x, p], [casadi.densify(reported)])

        self._simple_sources = [row.source for row in simple]
        bodies = _stack(row.body for row in simple)
        slopes = casadi.densify(casadi.jacobian(bodies, x)).T
        sides = [
            _stack(row[side] for row in group) for group in (simple, self.rows) for side in (1, 3)
        ]
        self._limits = Compiled("limits", [x, p], [bodies, slopes, *sides])

    def column(self, variable: Any) -> int:
        return next(i for i, candidate in enumerate(self.variables) if candidate is variable)

    def problem(self) -> "Problem":
        """The problem that the model's parameters now describe."""
        try:
            p = np.array([pyo.value(parameter) for parameter in self.parameters], dtype=float)
        except ValueError as error:
            raise ScenarioError(" ".join(str(error).split())) from None
        offsets, slopes, lowers, uppers, row_lower, row_upper = self._limits(0.0, p)
        bounds = []
        for source, offset, slope, lower, upper in zip(
            self._simple_sources,
            offsets.tolist(),
            slopes.reshape(len(offsets), -1).tolist(),
            lowers.tolist(),
            uppers.tolist(),
            strict=True,
        ):
            per_unit = sum(slope)
            if per_unit:
                low, high = sorted([(lower - offset) / per_unit, (upper - offset) / per_unit])
                bounds.append(Bound(source, slope.index(per_unit), low, high, abs(per_unit)))
            elif not lower <= offset <= upper:  # No variable can mend it.
                bounds.append(Bound(source, 0, np.inf, -np.inf, 1.0))
        stood_in = [(self.column(stand_in), variable) for variable, stand_in in self.aliases]
        for column, variable in (*enumerate(self.variables), *stood_in):
            if variable.fixed:
                bounds.append(Bound(variable, column, variable.value, variable.value, 1.0))
        return Problem(self, p, tuple(bounds), row_lower, row_upper)


def _stack(parts: Iterable[Any]) -> casadi.SX:
    return casadi.densify(casadi.vertcat(casadi.SX(0, 1), *parts))


def _is_simple(body: casadi.SX, x: casadi.SX) -> bool:
    return sum(casadi.which_depends(body, x, 1, False)) <= 1 and casadi.is_linear(body, x)


@dataclass(frozen=True, eq=False)
class Problem:
    nlp: Nlp
    p: np.ndarray
    bounds: tuple[Bound, ...]
    row_lower: np.ndarray
    row_upper: np.ndarray

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The tightest lower and upper bound on each variable."""
        lower, upper = (np.full(len(self.nlp.variables), side) for side in (-np.inf, np.inf))
        for _, column, low, high, _ in self.bounds:
            lower[column], upper[column] = max(lower[column], low), min(upper[column], high)
        # Equal limits that were reached by different arithmetic may cross by a rounding error.
        touching = np.isfinite(lower) & (lower > upper) & (lower <= upper + 1e-13 * np.abs(lower))
        return np.where(touching, upper, lower), upper

    @property
    def is_empty(self) -> bool:
        return bool((self.box[0] > self.box[1]).any() or (self.row_lower > self.row_upper).any())

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.box[0]), self.box[1])

    def within(self, column: int, lower: float, upper: float) -> Self:
        return replace(self, bounds=(*self.bounds, Bound(None, column, lower, upper, 1.0)))

    def without(self, constraints: Collection[Any]) -> Self:
        dropped = set(map(id, constraints))
        gone = np.array([id(row.source) in dropped for row in self.nlp.rows], dtype=bool)
        return replace(
            self,
            bounds=tuple(bound for bound in self.bounds if id(bound.source) not in dropped),
            row_lower=np.where(gone, -np.inf, self.row_lower),
            row_upper=np.where(gone, np.inf, self.row_upper),
        )

    def scaled(self, x: np.ndarray, size: np.ndarray) -> "Scaled":
        rows = self.row_lower, self.row_upper
        return Scaled(self.nlp.graph, self.p, self.box, rows, x, size)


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
