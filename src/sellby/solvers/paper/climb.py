"""Many one-dimensional maximisations at once, by Newton or secant steps inside a bracket."""

from collections.abc import Callable

import numpy as np

Probe = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""(which problems, their x) → (slope, curvature). Slopes should be of order 1 at most."""

MAX_STEPS = 100
PATIENCE = 10


def climb(
    probe: Probe,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    stride: float | np.ndarray,
    secant: bool = False,
) -> np.ndarray:
    """Move each x > 0 uphill to a local maximum within its bounds, and say which ones got there.

    Steps are taken in log x, at most `stride` long, and slopes are with respect to log x. The
    probe keeps whatever it wants of the points it is shown. With `secant`, its curvature only
    serves for the first step.
    """
    settled = np.zeros(len(start), dtype=bool)
    index: np.ndarray = np.arange(len(start))
    x: np.ndarray = np.clip(start, lower, upper)
    stride = stride + np.zeros(len(start))
    left, right = np.zeros_like(x), np.full_like(x, np.inf)  # where the slope was up, and down
    last_step, last_slope = np.full_like(x, np.inf), np.zeros_like(x)
    for count in range(MAX_STEPS):
        if not len(index):
            break
        slope, curvature = probe(index, x)
        if secant and count:
            curvature = (slope - last_slope) / last_step
        rising = slope > 0
        left, right = np.where(rising, x, left), np.where(rising, right, x)
        step = np.where(curvature < 0, -slope / curvature, np.sign(slope) * stride)
        step = np.clip(step, -stride, stride)
        if count >= PATIENCE:  # A long way from any optimum.
            stride = 1.3 * stride
        ahead = np.clip(x * np.exp(step), lower, upper)

        # At a kink, Newton's steps do not shrink. Bisection's do.
        stalls = np.abs(step) > 0.6 * np.abs(last_step)
        bisect = (left > 0) & (right < np.inf) & (stalls | (ahead < left) | (ahead > right))
        ahead = np.where(bisect, np.sqrt(left * right), ahead)
        step = np.log(ahead / x)
        done = (slope == 0) | ((np.abs(step) < 1e-7) & (np.abs(step * slope) < 1e-11))
        settled[index[done]] = True
        going = np.flatnonzero(~done & np.isfinite(step))
        index, x, lower, upper, stride, left, right, last_step, last_slope = (
            part[going] for part in (index, ahead, lower, upper, stride, left, right, step, slope)
        )
    return settled
