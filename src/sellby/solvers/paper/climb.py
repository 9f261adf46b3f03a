"""Many one-dimensional maximisations at once, by Newton or secant steps inside a bracket."""

from collections.abc import Callable

import numpy as np

from sellby.types import Numbers

Derivatives = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Given the positions of some problems and their x, returns each one's slope and curvature.

Both are with respect to log x, and slopes should be of order 1 at most.
"""

MAX_STEPS = 100

STEPS_BEFORE_GROWTH = 10
"""A search that takes more steps is far from any optimum, so its longest step starts to grow."""


def climb(
    derivatives: Derivatives,
    start: Numbers,
    lower: np.ndarray,
    upper: np.ndarray,
    longest_step: Numbers,
    secant: bool = False,
) -> np.ndarray:
    """Move each x > 0 uphill to a local maximum within its bounds. Return which ones converged.

    Steps are taken in log x. The points are not returned: `derivatives` records what its caller
    needs of them. With `secant`, the curvature that it gives serves only for the first step.
    """
    x: np.ndarray = np.clip(start, lower, upper)
    converged = np.zeros(len(x), dtype=bool)
    active: np.ndarray = np.arange(len(x))
    longest = longest_step + np.zeros(len(x))
    # The bracket: the last x at which the slope was positive, and the last at which it was not.
    left, right = np.zeros_like(x), np.full_like(x, np.inf)
    last_step, last_slope = np.full_like(x, np.inf), np.zeros_like(x)
    for count in range(MAX_STEPS):
        if not len(active):
            break
        slope, curvature = derivatives(active, x)
        if secant and count > 0:
            curvature = (slope - last_slope) / last_step
        is_rising = slope > 0
        left = np.where(is_rising, x, left)
        right = np.where(is_rising, right, x)
        step = np.where(curvature < 0, -slope / curvature, np.sign(slope) * longest)
        step = np.clip(step, -longest, longest)
        if count >= STEPS_BEFORE_GROWTH:
            longest = 1.3 * longest
        next_x = np.clip(x * np.exp(step), lower, upper)

        # At a kink, Newton's steps do not shrink. Bisection's do.
        stalls = np.abs(step) > 0.6 * np.abs(last_step)
        has_bracket = (left > 0) & (right < np.inf)
        bisects = has_bracket & (stalls | (next_x < left) | (next_x > right))
        next_x = np.where(bisects, np.sqrt(left * right), next_x)
        step = np.log(next_x / x)
        is_done = (slope == 0) | ((np.abs(step) < 1e-7) & (np.abs(step * slope) < 1e-11))
        converged[active[is_done]] = True

        going = np.flatnonzero(~is_done & np.isfinite(step))
        active, x = active[going], next_x[going]
        lower, upper, longest = lower[going], upper[going], longest[going]
        left, right = left[going], right[going]
        last_step, last_slope = step[going], slope[going]
    return converged
