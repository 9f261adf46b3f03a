"""Affine and interval arithmetic, on many quantities and many boxes at once.

Within a box each variable is its centre plus its radius times some ε in [-1, 1]. A quantity is
enclosed in two ways: by an interval, and by a linear function of ε plus an error. The interval is
tighter on wide boxes. On narrow ones the error falls with the square of the width.

Each operation adds `rounding` times the size of its terms, which outweighs what floating point can
lose in it. Where nothing is known, the interval is infinite and the rest may be NaN.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

UNDERFLOW = 1e-300
"""A number smaller than this may have lost digits to underflow."""


class Enclosure(NamedTuple):
    """Bounds on several quantities over several boxes. Each array is by quantity, entry and box.

    linear: the value at the centre, and then the coefficient of each variable's ε.
    error: the error, shared out among the variables so as to show where a split would help.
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
        """How far each variable can move the quantity from its value at the centre."""
        return np.abs(self.linear[:, 1:]) + self.error


class Unary(NamedTuple):
    """A function of one argument that is monotone, and either convex or concave.

    is_symmetric: whether it is odd or even. It then needs those properties only on each side of 0.
    has_pole: whether it is infinite at 0, inside its domain.
    """

    value: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]
    domain: tuple[float, float] = (-np.inf, np.inf)
    is_symmetric: bool = False
    has_pole: bool = False


UnaryName = Literal[
    "exp",
    "log",
    "fabs",
    "sinh",
    "cosh",
    "tanh",
    "atan",
    "asinh",
    "asin",
    "atanh",
    "acosh",
    "log of a base",
]

UNARY: dict[UnaryName, Unary] = {
    "exp": Unary(np.exp, np.exp),
    "log": Unary(np.log, np.reciprocal, (0, np.inf)),
    "fabs": Unary(np.abs, np.sign, is_symmetric=True),
    "sinh": Unary(np.sinh, np.cosh, is_symmetric=True),
    "cosh": Unary(np.cosh, np.sinh, is_symmetric=True),
    "tanh": Unary(np.tanh, lambda x: np.cosh(x) ** -2, is_symmetric=True),
    "atan": Unary(np.arctan, lambda x: 1 / (1 + x * x), is_symmetric=True),
    "asinh": Unary(np.arcsinh, lambda x: 1 / np.hypot(1, x), is_symmetric=True),
    "asin": Unary(np.arcsin, lambda x: ((1 - x) * (1 + x)) ** -0.5, (-1, 1), is_symmetric=True),
    "atanh": Unary(np.arctanh, lambda x: 1 / ((1 - x) * (1 + x)), (-1, 1), is_symmetric=True),
    "acosh": Unary(np.arccosh, lambda x: ((x - 1) * (x + 1)) ** -0.5, (1, np.inf)),
    # For x^y written as exp(y·log x). A negative x is not ruled out, since y may be an integer.
    "log of a base": Unary(np.log, np.reciprocal),
}


def unary(function: UnaryName | float) -> Unary:
    """The function of this name or, for a number, the power with that exponent."""
    if isinstance(function, str):
        return UNARY[function]
    exponent = function
    is_integer = exponent.is_integer()
    return Unary(
        lambda x: x**exponent,
        lambda x: exponent * x ** (exponent - 1),
        domain=(-np.inf if is_integer else 0, np.inf),
        is_symmetric=is_integer and exponent > 0,
        has_pole=is_integer and exponent < 0,
    )


def product(x: Enclosure, y: Enclosure, rounding: float) -> Enclosure:
    """An enclosure of x·y."""
    spread_x, spread_y = x.spread, y.spread
    radius_x, radius_y = _total(spread_x), _total(spread_y)
    size_x, size_y = np.abs(x.centre), np.abs(y.centre)
    # Each ε² is 1/2 ± 1/2, so half of its coefficient moves from the error to the centre.
    half_squares = 0.5 * x.linear[:, 1:] * y.linear[:, 1:]
    linear = x.centre * y.linear + y.centre * x.linear
    linear[:, :1] = x.centre * y.centre + _total(half_squares)
    error = size_x * y.error + size_y * x.error - np.abs(half_squares)
    error += spread_x * (0.5 * radius_y) + spread_y * (0.5 * radius_x)
    error += rounding * (size_x + radius_x) * (size_y + radius_y)
    corners = np.concatenate([x.ends * y.ends, x.ends * y.ends[:, ::-1]], axis=1)
    return _enclosure(linear, error, _hull(corners), spread_x + spread_y, rounding)


def applied(f: Unary, x: Enclosure, rounding: float) -> Enclosure:
    """An enclosure of f(x), by its tangent at the middle of x's interval.

    The distance from f to that tangent is extreme at an end of the interval, or where f has the
    tangent's slope: at the middle and, for a symmetric f, at its mirror image or at 0.
    """
    ends = np.clip(x.ends, *f.domain)
    low, high = ends[:, :1], ends[:, 1:]
    middle = 0.5 * (low + high)
    candidates = [ends, middle]
    if f.is_symmetric:
        candidates += [np.clip(-middle, low, high), np.clip(0, low, high)]
    points = np.concatenate(candidates, axis=1)
    values, slope = f.value(points), f.slope(middle)
    slope = np.where(np.abs(slope) < UNDERFLOW, 0.0, slope)
    is_unknown = np.isnan(values[:, :1]) | ((low <= 0) & (high >= 0) & f.has_pole)
    values = np.where(is_unknown, np.nan, values)
    intercepts = values - slope * points
    least, most = intercepts.min(axis=1, keepdims=True), intercepts.max(axis=1, keepdims=True)
    return _between_lines(x, slope, least, most, _hull(values), rounding)


def sine(x: Enclosure, rounding: float) -> Enclosure:
    """An enclosure of sin(x), whose curvature of at most 1 bounds its distance from a tangent."""
    middle, radius = 0.5 * _total(x.ends), 0.5 * np.diff(x.ends, axis=1)
    value, slope = np.sin(middle), np.cos(middle)
    deviation = 0.5 * radius**2
    change = np.abs(slope) * radius + deviation + rounding * (1 + np.abs(middle))
    ends = np.concatenate([np.fmax(value - change, -1), np.fmin(value + change, 1)], axis=1)
    intercept = value - slope * middle
    return _between_lines(x, slope, intercept - deviation, intercept + deviation, ends, rounding)


def widened(ends: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """The intervals, with each end moved outward by the margin, and a NaN made infinite."""
    outward = np.array([[-1], [1]])
    ends = ends + (margin + UNDERFLOW) * outward
    np.fmax(ends[:, 0], -np.inf, out=ends[:, 0])
    np.fmin(ends[:, 1], np.inf, out=ends[:, 1])
    return ends


def _between_lines(
    x: Enclosure,
    slope: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
    ends: np.ndarray,
    rounding: float,
) -> Enclosure:
    """An enclosure of a quantity from slope·x + least to slope·x + most, and within `ends`."""
    spread = x.spread
    radius = _total(spread)
    linear = slope * x.linear
    linear[:, :1] += 0.5 * (least + most)
    size = np.abs(slope) * (np.abs(x.centre) + radius) + np.abs(least) + np.abs(most)
    shares = spread / radius  # Divided first, since (most - least) / radius may underflow.
    error = np.abs(slope) * x.error + shares * (0.5 * (most - least)) + rounding * size
    return _enclosure(linear, error, ends, spread, rounding)


def _enclosure(
    linear: np.ndarray, error: np.ndarray, ends: np.ndarray, spread: np.ndarray, rounding: float
) -> Enclosure:
    """The result of an operation, with its interval widened for rounding.

    Where the error exceeds the interval's radius, the interval replaces the linear function: its
    middle becomes the centre, and its radius an error that is shared in proportion to `spread`.
    """
    ends = widened(ends, rounding * np.abs(ends))
    radius = 0.5 * (ends[:, 1] - ends[:, 0])
    rows, boxes = np.nonzero(~(error.sum(axis=1) <= radius))  # A NaN error is replaced too.
    if len(rows):
        shares = np.fmin(spread[rows, :, boxes], 1e100) + UNDERFLOW
        linear[rows, :, boxes] = 0
        linear[rows, 0, boxes] = ends[rows, :, boxes].mean(axis=1)
        new_error = radius[rows, boxes] + rounding * np.abs(ends[rows, :, boxes]).sum(axis=1)
        error[rows, :, boxes] = shares / _total(shares) * new_error[:, None]
    return Enclosure(linear, error, ends)


def _hull(values: np.ndarray) -> np.ndarray:
    """The least and the greatest of the values.

    A NaN is skipped: it comes from 0·∞ or ∞ - ∞, and the other values span what it stands for.
    """
    return np.stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)], axis=1)


def _total(entries: np.ndarray) -> np.ndarray:
    return entries.sum(axis=1, keepdims=True)
