"""A small linear programme for each box: maximise c·ε, subject to a·ε ≤ b and -1 ≤ ε ≤ 1.

Arrays are by box, then by row, then by variable. Any multipliers give a valid bound, so nothing
rests on the simplex method that finds them.
"""

import numpy as np

ROUNDING = 1e-13
"""The allowance for floating-point error, as a share of the size of a row's terms."""

_LONGEST_STEP = 1e7
"""The step along an unbounded dual ray, which is long enough to show that the box is empty."""


def multipliers(c: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multipliers of the rows, and the vertex reached, by the dual simplex method."""
    box_count, row_count, n = a.shape

    # Normalise the rows, and append the bounds ε ≤ 1 and -ε ≤ 1 as rows.
    row_norms = np.abs(a).sum(axis=2) + 1e-300
    c_norm = np.abs(c).sum(axis=1, keepdims=True) + 1e-300
    bound_rows = np.broadcast_to(np.vstack([np.eye(n), -np.eye(n)]), (box_count, 2 * n, n))
    a = np.concatenate([a / row_norms[..., None], bound_rows], axis=1)
    b = np.concatenate([b / row_norms, np.ones((box_count, 2 * n))], axis=1)

    # Start at the best corner of the box. The basis lists the n rows that are active there.
    vertex = np.where(c < 0, -1.0, 1.0)
    basis = row_count + np.arange(n) + np.where(c < 0, n, 0)
    inverse = vertex[..., None] * np.eye(n)
    duals = np.zeros_like(b)
    np.put_along_axis(duals, basis, np.abs(c) / c_norm + 1e-12, axis=1)

    unsolved = np.arange(box_count)
    for _ in range(2 * n + 2):
        violations = np.einsum("brc,bc->br", a[unsolved], vertex[unsolved]) - b[unsolved]
        is_violated = violations.max(axis=1) > 1e-9
        unsolved, violations = unsolved[is_violated], violations[is_violated]
        if not len(unsolved):
            break

        # The most violated row enters the basis, and the ratio test picks the row that leaves.
        each = np.arange(len(unsolved))
        entering = violations.argmax(axis=1)
        pivot_row = np.einsum("bc,bck->bk", a[unsolved, entering], inverse[unsolved])
        in_basis = unsolved[:, None], basis[unsolved]
        ratios = np.where(pivot_row > 1e-9, duals[in_basis] / pivot_row, np.inf)
        leaving = ratios.argmin(axis=1)
        step = np.minimum(ratios[each, leaving], _LONGEST_STEP)
        duals[in_basis] -= step[:, None] * pivot_row
        duals[unsolved, entering] += step

        # Pivot. If no row can leave, the box is empty and needs no more steps.
        column = inverse[unsolved, :, leaving] / pivot_row[each, leaving, None]
        pivots = step < _LONGEST_STEP
        unsolved, column, leaving = unsolved[pivots], column[pivots], leaving[pivots]
        vertex[unsolved] -= column * violations.max(axis=1)[pivots, None]
        inverse[unsolved] -= column[..., None] * pivot_row[pivots, None]
        inverse[unsolved, :, leaving] = column
        basis[unsolved, leaving] = entering[pivots]

    unnormalised = np.nan_to_num(duals[:, :row_count] * c_norm / row_norms, posinf=0.0)
    return np.maximum(unnormalised, 0), np.clip(np.nan_to_num(vertex), -1, 1)


def combined(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The a and b of the weighted sum of the rows, with b loosened to allow for rounding."""
    sizes = np.abs(a).sum(axis=2) + np.abs(b)
    return np.einsum("br,brc->bc", weights, a), (weights * (b + ROUNDING * sizes)).sum(axis=1)


def narrowed(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bound on each ε that the rows imply. They cross if a row cannot hold."""
    row_norms = np.abs(a).sum(axis=2)
    most_slack = b + row_norms + ROUNDING * (np.abs(b) + row_norms)
    farthest = most_slack[..., None] / np.abs(a) - 1
    lower = np.fmax.reduce(np.where(a < 0, -farthest, -1), axis=1, initial=-1.0)
    upper = np.fmin.reduce(np.where(a > 0, farthest, 1), axis=1, initial=1.0)
    is_infeasible = (most_slack < 0).any(axis=1, keepdims=True)
    return np.where(is_infeasible, np.inf, lower), upper
