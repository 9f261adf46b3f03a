"""Affine and interval arithmetic, on many quantities and many boxes at once.

Within a box each variable is its centre plus its radius times some ε in [-1, 1]. A quantity is
held between two ends, and also within an error of a linear function of ε. The ends serve on wide
boxes. On narrow ones the error falls with the square of the width.

Each operation adds `rounding` times the size of its terms, which outweighs what floating point can
lose in it. Where nothing is known, the ends are infinite and the rest may be NaN.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

UNDERFLOW = 1e-300


class Enclosure(NamedTuple):
    """Arrays by quantity, part and box.

    linear: the value at the centre, and then the coefficient of each ε.
    error: a share for each variable, which tells where a split would help. Their sum is the error.
    ends: the least and the greatest value.
    """

    linear: np.ndarray
    error: np.ndarray
    ends: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return self.linear[:, :1]

    @property
    def spread(self) -> np.ndarray:
        """How far each variable can take it from its centre."""
        return np.abs(self.linear[:, 1:]) + self.error


class Unary(NamedTuple):
    """A monotone function that curves one way.

    is_mirrored: it is odd or even, and need be so only on each side of 0.
    """

    value: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]
    domain: tuple[float, float] = (-np.inf, np.inf)
    is_mirrored: bool = False
    has_pole: bool = False


UNARY = {
    "exp": Unary(np.exp, np.exp),
    "log": Unary(np.log, np.reciprocal, (0, np.inf)),
    "fabs": Unary(np.abs, np.sign, is_mirrored=True),
    "sinh": Unary(np.sinh, np.cosh, is_mirrored=True),
    "cosh": Unary(np.cosh, np.sinh, is_mirrored=True),
    "tanh": Unary(np.tanh, lambda x: np.cosh(x) ** -2, is_mirrored=True),
    "atan": Unary(np.arctan, lambda x: 1 / (1 + x * x), is_mirrored=True),
    "asinh": Unary(np.arcsinh, lambda x: 1 / np.hypot(1, x), is_mirrored=True),
    "asin": Unary(np.arcsin, lambda x: ((1 - x) * (1 + x)) ** -0.5, (-1, 1), True),
    "atanh": Unary(np.arctanh, lambda x: 1 / ((1 - x) * (1 + x)), (-1, 1), True),
    "acosh": Unary(np.arccosh, lambda x: ((x - 1) * (x + 1)) ** -0.5, (1, np.inf)),
    # Of a base whose exponent varies. That may be a whole number, so a negative base is allowed.
    "log of a base": Unary(np.log, np.reciprocal),
}


def power(exponent: float) -> Unary:
    is_whole = exponent.is_integer()
    return Unary(
        lambda x: x**exponent,
        lambda x: exponent * x ** (exponent - 1),
        domain=(-np.inf if is_whole else 0, np.inf),
        is_mirrored=is_whole and exponent > 0,
        has_pole=is_whole and exponent < 0,
    )


def total(shares: np.ndarray) -> np.ndarray:
    return shares.sum(axis=1, keepdims=True)


def product(x: Enclosure, y: Enclosure, rounding: float) -> Enclosure:
    spread_x, spread_y = x.spread, y.spread
    reach_x, reach_y = total(spread_x), total(spread_y)
    size_x, size_y = np.abs(x.centre), np.abs(y.centre)
    squares = 0.5 * x.linear[:, 1:] * y.linear[:, 1:]  # Each ε² lies within 1/2 of 1/2.
    linear = x.centre * y.linear + y.centre * x.linear
    linear[:, :1] = x.centre * y.centre + total(squares)
    error = size_x * y.error + size_y * x.error - np.abs(squares)
    error += spread_x * (0.5 * reach_y) + spread_y * (0.5 * reach_x)
    error += rounding * (size_x + reach_x) * (size_y + reach_y)
    corners = np.concatenate([x.ends * y.ends, x.ends * y.ends[:, ::-1]], axis=1)
    return _tidied(linear, error, _hull(corners), spread_x + spread_y, rounding)


def applied(f: Unary, x: Enclosure, rounding: float) -> Enclosure:
    """f less its tangent at the middle has its extremes at the ends, or where the slopes agree."""
    ends = np.clip(x.ends, *f.domain)
    low, high = ends[:, :1], ends[:, 1:]
    middle = 0.5 * (low + high)
    mirrored = [np.clip(at, low, high) for at in (-middle, 0)] if f.is_mirrored else []
    points = np.concatenate([ends, middle, *mirrored], axis=1)
    values, slope = f.value(points), f.slope(middle)
    slope = np.where(np.abs(slope) < UNDERFLOW, 0.0, slope)  # It would have too few digits.
    is_unknown = np.isnan(values[:, :1]) | ((low <= 0) & (high >= 0) & f.has_pole)
    values = np.where(is_unknown, np.nan, values)
    rests = values - slope * points
    least, most = rests.min(axis=1, keepdims=True), rests.max(axis=1, keepdims=True)
    return _along(x, slope, least, most, _hull(values), rounding)


def sine(x: Enclosure, rounding: float) -> Enclosure:
    """It curves by at most 1, which bounds its distance from any tangent."""
    middle, radius = 0.5 * total(x.ends), 0.5 * np.diff(x.ends, axis=1)
    slope, value, bend = np.cos(middle), np.sin(middle), 0.5 * radius**2
    reach = np.abs(slope) * radius + bend + rounding * (1 + np.abs(middle))
    ends = np.concatenate([np.fmax(value - reach, -1), np.fmin(value + reach, 1)], axis=1)
    rest = value - slope * middle
    return _along(x, slope, rest - bend, rest + bend, ends, rounding)


def _along(
    x: Enclosure,
    slope: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
    ends: np.ndarray,
    rounding: float,
) -> Enclosure:
    """slope·x plus something from `least` to `most`."""
    spread = x.spread
    reach, linear = total(spread), slope * x.linear
    linear[:, :1] += 0.5 * (least + most)
    size = np.abs(slope) * (np.abs(x.centre) + reach) + np.abs(least) + np.abs(most)
    shares = spread / reach  # First, since the other quotient may underflow.
    error = np.abs(slope) * x.error + shares * (0.5 * (most - least)) + rounding * size
    return _tidied(linear, error, ends, spread, rounding)


def _hull(values: np.ndarray) -> np.ndarray:
    """A NaN among them comes of 0·∞ or ∞ - ∞, and the others span what it stands for."""
    return np.stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)], axis=1)


def widened(ends: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Outward by the margin, and to infinity from NaN."""
    ends = ends + (margin + UNDERFLOW) * np.array([[-1], [1]])
    np.fmax(ends[:, 0], -np.inf, out=ends[:, 0])
    np.fmin(ends[:, 1], np.inf, out=ends[:, 1])
    return ends


def _tidied(
    linear: np.ndarray, error: np.ndarray, ends: np.ndarray, blame: np.ndarray, rounding: float
) -> Enclosure:
    """Where the ends alone say more than the linear function does, they take its place."""
    ends = widened(ends, rounding * np.abs(ends))
    radius = 0.5 * (ends[:, 1] - ends[:, 0])
    rows, boxes = np.nonzero(~(error.sum(axis=1) <= radius))
    if len(rows):
        shares = np.fmin(blame[rows, :, boxes], 1e100) + UNDERFLOW
        linear[rows, :, boxes] = 0
        linear[rows, 0, boxes] = ends[rows, :, boxes].mean(axis=1)
        reach = radius[rows, boxes] + rounding * np.abs(ends[rows, :, boxes]).sum(axis=1)
        error[rows, :, boxes] = shares / total(shares) * reach[:, None]
    return Enclosure(linear, error, ends)
