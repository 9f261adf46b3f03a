"""The units that a demand curve sells in each period: its integral, and the gradient of that.

Parameters are an array with a row for each item, and these columns:

    a, b, λ, β    as in a scenario
    κ             the log of the markdown's lift at a reference age t₀

The lift (t/τ)^β is fitted as exp(κ)·(t/t₀)^β, whose log is linear in its parameters and which,
unlike τ, means something at β = 0.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sellby.curves import freshness, ramp
from sellby.curves.base import Curve, Regression, Span
from sellby.curves.moments import Moments, moments
from sellby.tables.sales import Periods

PARAMETERS = ("demand_intercept", "price_slope", "decay_rate", "ramp_exponent", "ramp_time")
"""The scenario field that each column stands for."""

INTERCEPT, SLOPE, DECAY, EXPONENT, LIFT = range(len(PARAMETERS))

LOWER_BOUNDS = np.array([0, -np.inf, 0, 0, -np.inf])
"""b is left free, so that demand that rises with price shows as such."""


class Predictor(Protocol):
    def units(self, parameters: np.ndarray, periods: Periods) -> np.ndarray:
        """∫ D dt over each period, with D clipped at 0."""

    def gradient(self, parameters: np.ndarray, periods: Periods) -> np.ndarray:
        """The derivatives of `units`: a row for each period, a column for each parameter."""


@dataclass(frozen=True)
class Ramp:
    """(a - b·price) exp(-λt), times exp(κ)·(t/t₀)^β once marked down."""

    reference_age: np.ndarray

    def units(self, parameters: np.ndarray, periods: Periods) -> np.ndarray:
        return self._level(parameters, periods) * self._shape(parameters, periods).mass

    def gradient(self, parameters: np.ndarray, periods: Periods) -> np.ndarray:
        level, shape = self._level(parameters, periods), self._shape(parameters, periods)
        selling = shape.mass * (level > 0)

        # The incomplete gamma function has no closed derivative in its order.
        nudge, marked = 1e-5, periods.take(periods.marked_down)
        above, below = (self._shape(parameters, marked, by).mass for by in (nudge, -nudge))
        by_exponent = np.zeros(len(level))
        by_exponent[periods.marked_down] = (above - below) / (2 * nudge)

        by_shape = [-shape.age, by_exponent, shape.mass * periods.marked_down]
        return np.column_stack([selling, -periods.price * selling, *(level * by_shape)])

    @staticmethod
    def _level(parameters: np.ndarray, periods: Periods) -> np.ndarray:
        return np.maximum(ramp.CURVE.level(_fields(parameters, periods), periods.price), 0)

    def _shape(self, parameters: np.ndarray, periods: Periods, nudge: float = 0.0) -> Moments:
        fields = _fields(parameters, periods) | {"ramp_time": self.reference_age[periods.item]}
        fields["ramp_exponent"] = fields["ramp_exponent"] + nudge
        mass, age = ramp.CURVE.shape(fields, _span(periods))
        lift = np.exp(parameters[periods.item, LIFT] * periods.marked_down)
        return Moments(lift * np.maximum(mass, 0), lift * age)


class Freshness:
    """a exp(-λt) - b·price, until the age at which that reaches 0."""

    def units(self, parameters: np.ndarray, periods: Periods) -> np.ndarray:
        return freshness.CURVE.wanted(_fields(parameters, periods), _span(periods))

    def gradient(self, parameters: np.ndarray, periods: Periods) -> np.ndarray:
        # The end of selling moves with the parameters, but demand is 0 there, so that adds nothing.
        a, _, lam, *_ = parameters[periods.item].T
        start, end, price, _ = freshness.CURVE.selling(_fields(parameters, periods), _span(periods))
        faded, unused = moments(end, lam).since(moments(start, lam)), np.zeros(len(a))
        return np.column_stack([faded.mass, price * (start - end), -a * faded.age, unused, unused])


def predictor_for(curve: Curve, reference_age: np.ndarray) -> Predictor:
    if curve.regression is Regression.LINEAR_WITH_LIFT:
        return Ramp(reference_age)
    assert curve.regression is Regression.LINEAR_WITH_FADING_INTERCEPT
    return Freshness()


def _span(periods: Periods) -> Span:
    return Span(periods.start, periods.end, periods.price, periods.marked_down)


def _fields(parameters: np.ndarray, periods: Periods) -> dict[str, np.ndarray]:
    return dict(zip(PARAMETERS[:LIFT], parameters[periods.item].T, strict=False))
