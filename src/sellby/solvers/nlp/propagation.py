"""Bounds that follow from linear rows and from steps, found without a solver."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellby.solvers.nlp.scaling import TINY

PASSES = 40


class Steps(NamedTuple):
    """A column may take only the values origin + n·stride, for whole n. `name` says why."""

    name: str
    column: int
    origin: float
    stride: float

    def position(self, value: float) -> float:
        return (value - self.origin) / self.stride

    def value(self, position: float) -> float:
        return float(f"{self.origin + position * self.stride:.14g}")  # 4.99, not 4.989999999999999

    def inside(self, lower: float, upper: float) -> tuple[float, float]:
        """The first and the last step in a range."""
        hair = 1e-6 * self.stride  # An open bound at 0 is nearer than any tolerance.
        first, last = (
            self.position(hair if lower == TINY else lower),
            self.position(-hair if upper == -TINY else upper),
        )
        first, last = first - 1e-11 * max(abs(first), 1), last + 1e-11 * max(abs(last), 1)
        return self.value(np.ceil(first)), self.value(np.floor(last))


def touching(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equal limits that were reached by different arithmetic may miss by a rounding error."""
    equal = np.abs(lower - upper) <= 1e-13 * np.abs(lower)
    return np.where(equal & np.isfinite(lower), upper, lower), upper


@np.errstate(all="ignore")
def implied_box(
    lower: np.ndarray,
    upper: np.ndarray,
    matrix: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    steps: Sequence[Steps],
) -> tuple[np.ndarray, np.ndarray]:
    """Tighten the bounds on x by low ≤ matrix·x ≤ high and the steps, for as long as that helps."""
    matrix, limit = np.vstack([matrix, -matrix]), np.append(high, -low)
    matrix, limit = matrix[np.isfinite(limit)], limit[np.isfinite(limit), None]
    lower, upper = lower.copy(), upper.copy()
    for _ in range(PASSES):
        for each in steps:
            lower[each.column], upper[each.column] = each.inside(
                lower[each.column], upper[each.column]
            )
        if not len(matrix) or (lower > upper).any():
            break
        least = np.where(matrix > 0, matrix * lower, np.where(matrix < 0, matrix * upper, 0.0))
        endless = np.isinf(least)
        finite = np.where(endless, 0.0, least)
        others = finite @ (1 - np.eye(len(lower)))
        room = np.where(endless.sum(axis=1, keepdims=True) > endless, np.inf, limit - others)
        # Rounding must not cut off a point that meets the row exactly.
        slack = 1e-13 * (np.abs(limit) + np.abs(finite).sum(axis=1, keepdims=True))
        ends, fuzz = room / matrix, slack / np.abs(matrix)
        above = np.where((matrix > 0) & (ends + fuzz < upper), ends, upper)
        below = np.where((matrix < 0) & (ends - fuzz > lower), ends, lower)
        above = np.where((above < lower) & (above + fuzz >= lower), lower, above).min(axis=0)
        below = np.where((below > upper) & (below - fuzz <= upper), upper, below).max(axis=0)
        if (above == upper).all() and (below == lower).all():
            break
        lower, upper = touching(below, above)
    return lower + 0.0, upper + 0.0  # No -0.0.
