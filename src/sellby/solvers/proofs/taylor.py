"""Taylor models of the second order, and intervals, for many quantities and many boxes at once.

Within a box each variable is its centre plus its radius times some ε in [-1, 1]. A quantity is
enclosed in two ways: by an interval, and by a quadratic in ε plus an error. The interval is tighter
on wide boxes. On narrow ones the error falls with the cube of the width.

The quadratic's terms are 1, each ε, each 2ε² - 1, and then each product of two different ε. All
lie in [-1, 1], so a coefficient's size is the most that its term can add.

Each operation adds `rounding` times the size of its terms, which outweighs what floating point can
lose in it. Where nothing is known, the interval is infinite and the rest may be NaN.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sellby.solvers.proofs.functions import Unary

UNDERFLOW = 1e-300
"""A number smaller than this may have lost digits to underflow."""


@cache
def pairs(variable_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second variable of each product of two different ε, in order."""
    first, second = np.triu_indices(variable_count, 1)
    return first, second


class Enclosure(NamedTuple):
    """Linear bounds on quantities over boxes. Each array is by quantity, entry and box.

    linear: a constant, and then the coefficient of each variable's ε.
    error: the error, shared out among the variables so as to show where a split would help.
    ends: the least and the greatest value.
    """

    linear: np.ndarray
    error: np.ndarray
    ends: np.ndarray


@dataclass(frozen=True)
class Model:
    """As `Enclosure`, with the coefficients of a quadratic as its `terms`.

    With many variables, the products of two different ε are left out, and count as error.
    """

    terms: np.ndarray
    error: np.ndarray
    ends: np.ndarray

    @property
    def count(self) -> int:
        """The number of variables."""
        return self.error.shape[1]

    @property
    def has_pairs(self) -> bool:
        return self.terms.shape[1] > 1 + 2 * self.count

    @property
    def centre(self) -> np.ndarray:
        return self.terms[:, :1]

    @property
    def slopes(self) -> np.ndarray:
        return self.terms[:, 1 : 1 + self.count]

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.abs(self.terms[:, 1:])

    @cached_property
    def linear_radius(self) -> np.ndarray:
        """How far the linear terms can move the quantity."""
        return _total(self._sizes[:, : self.count])

    @cached_property
    def other_radius(self) -> np.ndarray:
        """How far the other terms and the error can move it."""
        return _total(self._sizes[:, self.count :]) + _total(self.error)

    @cached_property
    def radius(self) -> np.ndarray:
        return self.linear_radius + self.other_radius

    @cached_property
    def shares(self) -> np.ndarray:
        """Roughly, each variable's share of the `radius`. The shares add up to 1."""
        count = self.count
        spread = self._sizes[:, :count] + self._sizes[:, count : 2 * count] + self.error
        spread = np.fmin(spread, 1e100) + UNDERFLOW
        return spread / _total(spread)

    def linearised(self) -> Enclosure:
        """The enclosure in which the terms of the second order count as error."""
        count = self.count
        error = self.error + self._sizes[:, count : 2 * count]
        if self.has_pairs:
            for at, (first, second) in enumerate(zip(*pairs(count), strict=True)):
                error[:, [first, second]] += 0.5 * self._sizes[:, [2 * count + at]]
        return Enclosure(self.terms[:, : 1 + count], error, self.ends)


class _Fit(NamedTuple):
    """f(middle + d) - slope·d - bend·d² is from `least` to `most`, for all d in an interval."""

    middle: np.ndarray
    slope: np.ndarray
    bend: np.ndarray
    least: np.ndarray
    most: np.ndarray


def product(x: Model, y: Model, rounding: float) -> Model:
    """A model of x·y."""
    terms = x.centre * y.terms
    terms[:, 1:] += y.centre * x.terms[:, 1:]
    left_out = _add_linear_product(terms, x, y.slopes)
    left_out += x.radius * y.other_radius + x.other_radius * y.linear_radius
    size_x, size_y = np.abs(x.centre), np.abs(y.centre)
    left_out += rounding * (size_x + x.radius) * (size_y + y.radius)
    shares = 0.5 * (x.shares + y.shares)
    error = size_x * y.error + size_y * x.error + shares * left_out
    corners = np.concatenate([x.ends * y.ends, x.ends * y.ends[:, ::-1]], axis=1)
    return _result(terms, error, _hull(corners), shares, rounding)


def _add_linear_product(terms: np.ndarray, x: Model, slopes: np.ndarray) -> np.ndarray:
    """Add the product of x's linear part and slopes·ε. Return the size of what has no term."""
    count = x.count
    half_squares = 0.5 * x.slopes * slopes  # ε² is half of 1 + (2ε² - 1).
    terms[:, :1] += _total(half_squares)
    terms[:, 1 + count : 1 + 2 * count] += half_squares
    if not x.has_pairs:
        return x.linear_radius * _total(np.abs(slopes)) - 2 * _total(np.abs(half_squares))
    for at, (i, j) in enumerate(zip(*pairs(count), strict=True), start=1 + 2 * count):
        terms[:, at] += x.slopes[:, i] * slopes[:, j] + x.slopes[:, j] * slopes[:, i]
    return np.zeros_like(x.centre)


def applied(f: Unary, x: Model, rounding: float) -> Model:
    """A model of f(x), by its tangent or its Taylor parabola at the middle of x's interval.

    The distance from f to the tangent is extreme at an end of the interval, or where f has the
    tangent's slope: at the middle and, for a symmetric f, at its mirror image or at 0. The distance
    to the parabola is monotone, and so extreme at the ends, if the third derivative keeps its sign.
    """
    ends = np.clip(x.ends, *f.domain) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    low, high = ends[:, :1], ends[:, 1:]
    middle = 0.5 * (low + high)
    candidates = [middle, ends]
    if f.is_symmetric:
        candidates += [np.clip(-middle, low, high), np.clip(0, low, high)]
    points = np.concatenate(candidates, axis=1)
    values, slope, bend = f.value(points), f.slope(middle), 0.5 * f.curvature(middle)
    slope = np.where(np.abs(slope) < UNDERFLOW, 0.0, slope)
    passes_zero = (low < 0) & (high >= 0)
    values = np.where(np.isnan(values[:, 1:2]) | (passes_zero & f.has_pole), np.nan, values)

    offsets = points - middle
    from_tangent = values - slope * offsets
    tangent = _Fit(middle, slope, 0 * middle, *_extremes(from_tangent))
    if f.third_bound is None:
        least, most = _extremes(from_tangent - bend * offsets * offsets)
        most = np.where(passes_zero & f.is_symmetric, np.inf, most)
    else:
        deviation = f.third_bound * _extremes(np.abs(offsets))[1] ** 3 / 6
        least, most = values[:, :1] - deviation, values[:, :1] + deviation
    return _composed(x, tangent, _Fit(middle, slope, bend, least, most), _hull(values), rounding)


def sine(x: Model, rounding: float) -> Model:
    """A model of sin(x), none of whose derivatives exceeds 1."""
    middle = 0.5 * _total(x.ends)
    radius = 0.5 * np.diff(x.ends, axis=1) + rounding * np.abs(middle)
    value, slope = np.sin(middle), np.cos(middle)
    square, cube = radius**2 / 2, radius**3 / 6
    change = np.abs(slope) * radius + square + rounding
    ends = np.concatenate([np.fmax(value - change, -1), np.fmin(value + change, 1)], axis=1)
    tangent = _Fit(middle, slope, 0 * middle, value - square, value + square)
    parabola = _Fit(middle, slope, -0.5 * value, value - cube, value + cube)
    return _composed(x, tangent, parabola, ends, rounding)


def widened(ends: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """The intervals, with each end moved outward by the margin, and a NaN made infinite."""
    outward = np.array([[-1], [1]])
    ends = ends + (margin + UNDERFLOW) * outward
    np.fmax(ends[:, 0], -np.inf, out=ends[:, 0])
    np.fmin(ends[:, 1], np.inf, out=ends[:, 1])
    return ends


def _composed(x: Model, tangent: _Fit, parabola: _Fit, ends: np.ndarray, rounding: float) -> Model:
    """A model of a function of x that lies within `ends`, by the fit that leaves less error."""
    beyond_square = x.other_radius * (x.radius + x.linear_radius)  # In (x - centre)².
    parabola_error = parabola.most - parabola.least + 2 * np.abs(parabola.bend) * beyond_square
    is_better = parabola_error < tangent.most - tangent.least
    is_better &= np.abs(parabola.bend) > UNDERFLOW
    middle, slope = tangent.middle, tangent.slope
    bend = np.where(is_better, parabola.bend, 0.0)
    least = np.where(is_better, parabola.least, tangent.least)
    most = np.where(is_better, parabola.most, tangent.most)

    offset = x.centre - middle
    slope_at_centre = slope + 2 * bend * offset
    terms = slope_at_centre * x.terms
    terms[:, :1] = 0.5 * (least + most) + (slope + bend * offset) * offset
    left_out = _add_linear_product(terms, x, bend * x.slopes)
    left_out += 0.5 * (most - least) + np.where(is_better, np.abs(bend) * beyond_square, 0.0)
    reach = np.abs(offset) + x.radius
    size = (np.abs(slope) + np.abs(bend) * reach) * (np.abs(middle) + reach)
    left_out += rounding * (size + np.abs(least) + np.abs(most))
    error = np.abs(slope_at_centre) * x.error + x.shares * left_out
    return _result(terms, error, ends, x.shares, rounding)


def _result(
    terms: np.ndarray, error: np.ndarray, ends: np.ndarray, shares: np.ndarray, rounding: float
) -> Model:
    """The result of an operation, with its interval widened for rounding.

    Where the error exceeds the interval's radius, the interval replaces the quadratic: its middle
    becomes the constant, and its radius an error that is shared out by `shares`.
    """
    ends = widened(ends, rounding * np.abs(ends))
    radius = 0.5 * (ends[:, 1] - ends[:, 0])
    rows, boxes = np.nonzero(~(error.sum(axis=1) <= radius))  # A NaN error is replaced too.
    if len(rows):
        terms[rows, :, boxes] = 0
        terms[rows, 0, boxes] = ends[rows, :, boxes].mean(axis=1)
        new_error = radius[rows, boxes] + rounding * np.abs(ends[rows, :, boxes]).sum(axis=1)
        error[rows, :, boxes] = shares[rows, :, boxes] * new_error[:, None]
    return Model(terms, error, ends)


def _extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)


def _hull(values: np.ndarray) -> np.ndarray:
    """The least and the greatest of the values.

    A NaN is skipped: it comes from 0·∞ or ∞ - ∞, and the other values span what it stands for.
    """
    return np.stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)], axis=1)


def _total(entries: np.ndarray) -> np.ndarray:
    return entries.sum(axis=1, keepdims=True)
