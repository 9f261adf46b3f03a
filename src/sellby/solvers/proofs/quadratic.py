"""A plane above a quadratic, for each box. Arrays are by box and then by variable."""

import numpy as np

from sellby.solvers.proofs.taylor import pairs

SWEEPS = 5
"""The passes of coordinate ascent. Any point gives a valid plane; a better one, a lower plane."""

ROUNDING = 1e-12
"""The allowance for floating-point error, as a share of the size of the quadratic's terms."""


def plane_above(terms: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The intercept and the slopes of a plane that is above the quadratic for all ε in [-1, 1].

    `terms` are those of a Taylor model in `count` variables, with pairs, and must be finite. Adding
    α·Σ(1 - ε²), which is not negative, makes the quadratic concave. The plane is a tangent of that
    function near its maximum.
    """
    slopes, squares = terms[:, 1 : 1 + count], terms[:, 1 + count : 1 + 2 * count]
    first, second = pairs(count)
    each = np.arange(count)
    matrix = np.zeros((len(terms), count, count))
    matrix[:, each, each] = 2 * squares
    matrix[:, first, second] = matrix[:, second, first] = terms[:, 1 + 2 * count :] / 2
    allowance = ROUNDING * np.abs(terms).sum(axis=1) + 1e-300
    alpha = np.maximum(np.linalg.eigvalsh(matrix)[:, -1], 0) + allowance
    matrix[:, each, each] -= alpha[:, None]
    constant = terms[:, 0] - squares.sum(axis=1) + count * alpha

    # The concave function is constant + slopes·ε + ε·matrix·ε.
    point = np.zeros_like(slopes)
    for _ in range(SWEEPS):
        for at in each:
            half_slope = slopes[:, at] / 2 + (matrix[:, at] * point).sum(axis=1)
            point[:, at] = np.clip(point[:, at] - half_slope / matrix[:, at, at], -1, 1)
    pull = np.einsum("bij,bj->bi", matrix, point)
    return constant - (pull * point).sum(axis=1) + allowance, slopes + 2 * pull
