"""A problem as a solver should see it: a minimisation, with everything of order 1."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import linalg

from sellby.solvers.nlp.graph import Graph, Kernel
from sellby.types import Numbers

Ranges: TypeAlias = tuple[np.ndarray, np.ndarray]
"""An array of lower limits and an array of upper limits."""

FEASIBLE = 1e-7
"""The scaled violation up to which a solver's point counts as feasible."""

ABSOLUTE = 1e-6
"""The most by which a row with the analyst's own variables may be missed, but for rounding."""

GROSS = 1e-5
"""A violation of this share of a limit is never put down to rounding."""

STRICT_MARGIN = 1e-8
"""How far inside a strict inequality a point must stay. The tolerance is then a tenth of it."""

TINY = float(np.finfo(float).tiny)
"""The limit that stands for `> 0`, until the scale of the row is known."""

OVERFLOW = 1e50
"""A scaled value beyond this counts as undefined, since solvers would square it and crash."""

NO_INTERIOR = 1e-12
"""Scaled limits that are closer than this are equal: an interior point cannot lie between them."""

_EVERY_COLUMN = slice(None)


class Scaled:
    """Minimise -f in z = (x - origin) / size, with f and each row scaled to order 1 at x.

    `objective`, `constraints`, `gradient`, `jacobian`, `hessian` and the two structures are the
    callbacks that cyipopt expects.

    start, lower, upper: x and its `box`, in z.
    whole: the entries of z that must be integers, for a solver that takes them.
    f_scale, g_scale: the factors on f and on each row. `f_scale` is negative.
    row_lower, row_upper: the scaled limits on the rows that a solver is given.
    tolerance: the `violation` up to which a point is feasible.
    is_hopeless: whether a row is violated that no free variable can change.
    """

    def __init__(
        self,
        graph: Graph,
        p: np.ndarray,
        box: Ranges,
        rows: Ranges,
        x: np.ndarray,
        size: np.ndarray,
        origin: Numbers = 0.0,
        whole: Sequence[int] = (),
        is_strict: bool = False,
        own_columns: Sequence[int] = (),
    ) -> None:
        """`rows` are the limits on g, and `is_strict` says whether any is a strict inequality.

        A row that has one of the analyst's `own_columns` must also hold to an absolute tolerance.
        """
        self.graph, self.p, self.size, self.box = graph, p, size, box
        self.origin = origin + np.zeros_like(size)
        self.whole = list(whole)
        self.tolerance = STRICT_MARGIN / 10 if is_strict else FEASIBLE
        self._last_call: dict[Kernel, tuple[bytes, list[np.ndarray]]] = {}

        # Scale the variables.
        self.start = (x - origin) / size
        self.lower = (box[0] - origin) / size
        self.upper = (box[1] - origin) / size
        for bounds in (self.lower, self.upper):
            bounds[self.whole] = np.round(bounds[self.whole])
        self._is_fixed = self.upper - self.lower < NO_INTERIOR
        self.upper[self._is_fixed] = self.lower[self._is_fixed]
        self._has_fixed = bool(self._is_fixed.any())

        # Scale the objective and the rows.
        (f,), g = graph.values(x, p)
        gradient, jacobian = graph.slopes(x, p)
        row, column = graph.jacobian_pattern
        gradient = self._repaired(gradient, _EVERY_COLUMN)
        jacobian = self._repaired(jacobian, column)
        row_size, violation_size = _row_sizes(g, jacobian, (row, column), x, size, rows)
        self._rounding = np.zeros(len(g))
        if len(own_columns):
            is_own = np.bincount(row, np.isin(column, own_columns), len(g)) > 0
            allowed, largest = _allowed_violations(g, jacobian * x[column], row, rows)
            # The solver's own tolerance must be a hundredth of that, unless it would lose digits.
            solvers_size = np.fmax(allowed / FEASIBLE * 10, 1e-4 * largest)
            row_size = np.where(is_own, np.fmin(row_size, solvers_size), row_size)
            strict_size = np.fmin(violation_size, allowed / self.tolerance)
            violation_size = np.where(is_own, strict_size, violation_size)
            rounding = np.finfo(float).eps * largest * _reciprocal(row_size)
            self._rounding = np.where(is_own, np.nan_to_num(rounding), 0.0)
        self.f_scale = -_reciprocal(_objective_size(f, gradient, x, size))
        self.g_scale = _reciprocal(row_size)
        self._violation_weight = _reciprocal(violation_size) / self.g_scale
        self._jacobian_scale = self.g_scale[row] * size[column]

        # Scale the rows' limits. A point that misses these by the tolerance still meets `> 0`.
        self._checked_limits = self._scaled_limits(rows, 1.001 * self.tolerance)
        lower, upper = self._scaled_limits(rows, STRICT_MARGIN)
        # A row that no free variable can change would only leave the solver without an interior.
        can_change = np.bincount(row, ~self._is_fixed[column], len(g)) > 0
        self.row_lower = np.where(can_change, lower, -np.inf)
        self.row_upper = np.where(can_change, upper, np.inf)
        violations = self._row_violations(g * self.g_scale)
        self.is_hopeless = bool((violations[~can_change] > self.tolerance).any())
        self._relax_surplus_equalities()

    def _scaled_limits(self, rows: Ranges, margin: float) -> Ranges:
        """The rows' limits, scaled, with each strict limit of 0 moved in by the margin."""
        lower, upper = (
            np.where(np.abs(limits) == TINY, margin * np.sign(limits), limits * self.g_scale)
            for limits in rows
        )
        return lower, upper

    def _relax_surplus_equalities(self) -> None:
        """Leave no more equalities than unknowns, by widening the surplus ones into thin ranges.

        Given more, IPOPT frees the fixed variables between equal bounds and divides by their
        slack of 0. Given as many, it ignores the objective, so those must be independent too.
        """
        equalities = np.flatnonzero(self.row_upper - self.row_lower < NO_INTERIOR)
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

    def _repaired(self, derivatives: np.ndarray, *columns: np.ndarray | slice) -> np.ndarray:
        """The derivatives, with 0 for an undefined one by a fixed variable, such as of √x at 0.

        `columns` gives each derivative's variable, or both variables of a second derivative.
        """
        if not self._has_fixed or np.isfinite(derivatives).all():
            return derivatives
        is_by_fixed = np.any([self._is_fixed[each] for each in columns], axis=0)
        return np.where(is_by_fixed & ~np.isfinite(derivatives), 0.0, derivatives)

    def unscale(self, z: np.ndarray) -> np.ndarray:
        """The point x for this z, clipped to the box."""
        return np.minimum(np.maximum(self._x(z), self.box[0]), self.box[1])

    def scaled_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        """The multipliers of the bounds and then of the rows, from those in the model's units."""
        return -self.f_scale * multipliers * np.append(self.size, 1 / self.g_scale)

    def _x(self, z: np.ndarray) -> np.ndarray:
        return self.origin + z * self.size

    def _evaluate(self, kernel: Kernel, z: np.ndarray) -> list[np.ndarray]:
        """The kernel's outputs at z. The last are kept, since solvers ask for f and g in turn."""
        key = z.tobytes()
        last = self._last_call.get(kernel)
        if last is None or last[0] != key:
            last = key, kernel(self._x(z), self.p)
            self._last_call[kernel] = last
        return last[1]

    def objective(self, z: np.ndarray) -> float:
        f, _ = self._evaluate(self.graph.values, z)
        value = self.f_scale * f[0]
        return value if abs(value) < OVERFLOW else np.nan

    def constraints(self, z: np.ndarray) -> np.ndarray:
        _, g = self._evaluate(self.graph.values, z)
        values = self.g_scale * g
        values[np.abs(values) > OVERFLOW] = np.nan
        return values

    def gradient(self, z: np.ndarray) -> np.ndarray:
        gradient, _ = self._evaluate(self.graph.slopes, z)
        return self.f_scale * self.size * self._repaired(gradient, _EVERY_COLUMN)

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        _, jacobian = self._evaluate(self.graph.slopes, z)
        _, columns = self.graph.jacobian_pattern
        return self._jacobian_scale * self._repaired(jacobian, columns)

    def hessian(self, z: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        weights = weight * self.f_scale, multipliers * self.g_scale
        [hessian] = self.graph.hessian(self._x(z), self.p, *weights)
        return self._hessian_scale * self._repaired(hessian, *self.graph.hessian_pattern)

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
        """The largest violation of any row or bound; infinite where the model is undefined."""
        of_rows = self._row_violations(self.constraints(z))
        worst = np.concatenate([of_rows, self.lower - z, z - self.upper]).max(initial=0.0)
        return float(worst) if np.isfinite(worst + self.objective(z)) else np.inf

    def _row_violations(self, scaled_g: np.ndarray) -> np.ndarray:
        """By how much each row exceeds its limits; negative where it has slack."""
        lower, upper = self._checked_limits
        excess = np.maximum(lower - scaled_g, scaled_g - upper)
        return (excess + self._rounding) * self._violation_weight


def _objective_size(f: float, gradient: np.ndarray, x: np.ndarray, size: np.ndarray) -> float:
    """The unit in which a solver sees the objective: its value, or its change over a small step.

    A variable at 0 may have a vast `size`, which must not loosen the tolerance. So the unit is at
    most 100 times the objective's largest term at x.
    """
    change = np.fmax(abs(f), 0.01 * np.abs(gradient * size).max())
    largest_term = np.fmax(abs(f), np.abs(gradient * x).max())
    return np.fmin(change, 100 * largest_term) if largest_term > 0 else change


def _row_sizes(
    g: np.ndarray,
    jacobian: np.ndarray,
    pattern: tuple[np.ndarray, np.ndarray],
    x: np.ndarray,
    size: np.ndarray,
    rows: Ranges,
) -> tuple[np.ndarray, np.ndarray]:
    """The unit in which a solver sees each row, and the unit in which its violation is measured.

    A row's unit is its nearer limit or, if that is 0, its change when a variable moves by its
    `size`. A variable at 0 may have a vast `size`, which must not excuse a violation. So both units
    are capped by way of the row's largest term at x. Nor may a vast slope excuse one that is
    `GROSS` beside the limit itself.
    """
    row, column = pattern
    lower, upper = rows
    slopes = np.abs(jacobian)
    change, largest_term = np.abs(g), np.abs(g)
    np.fmax.at(change, row, slopes * size[column])
    np.fmax.at(largest_term, row, slopes * np.abs(x[column]))
    nearer_limit = np.abs(np.where(np.abs(g - lower) < np.abs(g - upper), lower, upper))
    has_limit = np.isfinite(nearer_limit) & (nearer_limit > TINY)

    def limit_or(magnitude: np.ndarray) -> np.ndarray:
        return np.where(has_limit, np.fmax(nearer_limit, 1e-4 * magnitude), magnitude)

    row_size = limit_or(change)
    cap = np.fmax(limit_or(largest_term), 1.0)
    gross = np.where(has_limit, gross_excess(nearer_limit) / FEASIBLE, np.inf)
    return np.fmin(row_size, 1e3 * cap), np.fmin(np.fmin(row_size, cap), gross)


def gross_excess(limit: np.ndarray) -> np.ndarray:
    """By how much a row must never exceed this limit, if that is not 0, whatever its terms."""
    return np.fmax(GROSS * np.abs(limit), ABSOLUTE)


def _allowed_violations(
    g: np.ndarray, terms: np.ndarray, row: np.ndarray, rows: Ranges
) -> tuple[np.ndarray, np.ndarray]:
    """By how much each row may be missed, and its largest term. `row` says whose each term is.

    A tolerance relative to the terms would let x - y ≥ 1 hold at x = y = 1e8. So the tolerance is
    `ABSOLUTE`, or else the rounding error of large terms, but far less than any term that counts.
    """
    lower, upper = rows
    nearer_limit = np.where(np.abs(g - lower) < np.abs(g - upper), lower, upper)
    constant = np.abs(
        np.nan_to_num(nearer_limit, posinf=0, neginf=0) - g + np.bincount(row, terms, len(g))
    )
    largest, smallest = constant.copy(), np.where(constant >= 0.5, constant, np.inf)
    np.fmax.at(largest, row, np.abs(terms))
    np.fmin.at(smallest, row, np.where(np.abs(terms) >= 0.5, np.abs(terms), np.inf))
    return np.fmax(np.fmin(1e-12 * largest, 1e-2 * smallest), ABSOLUTE), largest


def _reciprocal(size: Numbers) -> np.ndarray:
    """1 / size, or 1 where the size is 0 or not finite."""
    return 1 / np.where(np.isfinite(size) & (size > 1e-300), size, 1.0)
