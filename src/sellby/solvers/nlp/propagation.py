"""Bound propagation: the bounds that follow from linear rows and from steps, without a solver."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellby.solvers.nlp.scaling import TINY

MAX_PASSES = 40


class Steps(NamedTuple):
    """A column may take only the values origin + n·stride, for integer n.

    name: the field or the component that imposes the steps.
    """

    name: str
    column: int
    origin: float
    stride: float

    def position(self, value: float) -> float:
        """The n, not necessarily an integer, at which the column has this value."""
        return (value - self.origin) / self.stride

    def value(self, position: float) -> float:
        """The column's value at this n, rounded so as to give 4.99 and not 4.989999999999999."""
        return float(f"{self.origin + position * self.stride:.14g}")

    def inside(self, lower: float, upper: float) -> tuple[float, float]:
        """The first and the last allowed value from `lower` to `upper`."""
        # A strict bound at 0 is stored as ±TINY, which the tolerance below would round back to 0.
        margin = 1e-6 * self.stride
        first = self.position(margin if lower == TINY else lower)
        last = self.position(-margin if upper == -TINY else upper)
        first = first - 1e-11 * max(abs(first), 1)
        last = last + 1e-11 * max(abs(last), 1)
        return self.value(np.ceil(first)), self.value(np.floor(last))


def merge_near_equal(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with each pair that differs only by rounding error made equal."""
    is_equal = np.abs(lower - upper) <= 1e-13 * np.abs(lower)
    return np.where(is_equal & np.isfinite(lower), upper, lower), upper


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
    limits = np.append(high, -low)
    has_limit = np.isfinite(limits)
    a = np.vstack([matrix, -matrix])[has_limit]
    b = limits[has_limit, None]
    lower, upper = lower.copy(), upper.copy()
    for _ in range(MAX_PASSES):
        for each in steps:
            at = each.column
            lower[at], upper[at] = each.inside(lower[at], upper[at])
        if not len(a) or (lower > upper).any():
            break
        new_lower, new_upper = _tightened(lower, upper, a, b)
        if (new_upper == upper).all() and (new_lower == lower).all():
            break
        lower, upper = merge_near_equal(new_lower, new_upper)
    return lower + 0.0, upper + 0.0  # Adding 0.0 turns -0.0 into 0.0.


def _tightened(
    lower: np.ndarray, upper: np.ndarray, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds after one pass over the rows a·x ≤ b.

    A row bounds each of its variables by what is left of b when its other terms are least.
    """
    least_terms = np.where(a > 0, a * lower, a * upper)
    least_terms[~(np.abs(a) > 0)] = 0.0  # 0 times an infinite bound would be NaN.
    is_infinite = np.isinf(least_terms)
    finite_terms = np.where(is_infinite, 0.0, least_terms)
    # Summed from either side, since a vast term taken from the total would leave only rounding.
    other_terms = np.zeros_like(finite_terms)
    other_terms[:, 1:] += np.cumsum(finite_terms[:, :-1], axis=1)
    other_terms[:, :-1] += np.cumsum(finite_terms[:, :0:-1], axis=1)[:, ::-1]
    another_is_infinite = is_infinite.sum(axis=1, keepdims=True) > is_infinite
    room = np.where(another_is_infinite, np.inf, b - other_terms)
    bounds = room / a

    # Rounding must not cut off a point that meets the row exactly.
    row_error = 1e-13 * (np.abs(b) + np.abs(finite_terms).sum(axis=1, keepdims=True))
    error = row_error / np.abs(a)
    uppers = np.where((a > 0) & (bounds + error < upper), bounds, upper)
    lowers = np.where((a < 0) & (bounds - error > lower), bounds, lower)
    uppers = np.where((uppers < lower) & (uppers + error >= lower), lower, uppers)
    lowers = np.where((lowers > upper) & (lowers - error <= upper), upper, lowers)
    return lowers.max(axis=0), uppers.min(axis=0)
