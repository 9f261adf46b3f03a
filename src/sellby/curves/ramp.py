"""The paper's demand: (a - b·price)·exp(-λt), times (t/τ)^β once marked down."""

from collections.abc import Sequence

import numpy as np

from sellby.curves.base import ClosedFormCurve, Regression, Span
from sellby.curves.moments import Moments, moments
from sellby.elementary import exp
from sellby.types import Expression, Fields


class Ramp(ClosedFormCurve):
    name = "ramp"
    fields = ("demand_intercept", "price_slope", "decay_rate")
    optional_fields = ("ramp_exponent", "ramp_time")
    scale_fields = ("ramp_time",)
    regression = Regression.LINEAR_WITH_LIFT
    has_lift = True
    is_linear = True
    has_own_box = True
    rank = 1

    def rate(
        self, fields: Fields, price: Expression, age: Expression, marked_down: bool
    ) -> Expression:
        faded = self.level(fields, price) * exp(-fields["decay_rate"] * age)
        if marked_down:
            return faded * (age / fields["ramp_time"]) ** fields["ramp_exponent"]
        return faded

    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Expression]:
        # Prices never rise, so demand at the list price is the first to reach 0.
        return [] if span.marked_down else [self.level(fields, span.price)]

    def integrals(self, fields: Fields, span: Span) -> Moments:
        level, shape = self.level(fields, span.price), self.shape(fields, span)
        return Moments(level * shape.mass, level * shape.age)

    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        level, shape = self.level(fields, span.price), self.shape(fields, span)
        return np.maximum(level, 0) * np.maximum(shape.mass, 0)

    @staticmethod
    def level(fields: Fields, price: Expression) -> Expression:
        """The factor that depends on the price."""
        return fields["demand_intercept"] - fields["price_slope"] * price

    @staticmethod
    def shape(fields: Fields, span: Span) -> Moments:
        """The moments, over the span, of the factor that depends on the age."""
        exponent = np.where(span.marked_down, fields["ramp_exponent"], 0.0)
        start, end = (
            moments(age, fields["decay_rate"], exponent, fields["ramp_time"])
            for age in (span.start, span.end)
        )
        return end.since(start)


CURVE = Ramp()
