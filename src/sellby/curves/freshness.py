"""Customers pay less for older stock: a·exp(-λt) - b·price."""

from collections.abc import Sequence

import numpy as np

from sellby.curves.base import ClosedFormCurve, Regression, Span
from sellby.curves.moments import Moments, divide, moments
from sellby.elementary import exp
from sellby.types import Expression, Fields


class Freshness(ClosedFormCurve):
    name = "freshness"
    fields = ("demand_intercept", "price_slope", "decay_rate")
    regression = Regression.LINEAR_WITH_FADING_INTERCEPT
    is_linear = True
    has_own_box = True
    rank = 2

    def rate(
        self, fields: Fields, price: Expression, age: Expression, marked_down: bool
    ) -> Expression:
        intercept = fields["demand_intercept"] * exp(-fields["decay_rate"] * age)
        return intercept - fields["price_slope"] * price

    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Expression]:
        # Demand only falls with age, so it is least at the end.
        return [self.rate(fields, span.price, span.end, marked_down=False)]

    def integrals(self, fields: Fields, span: Span) -> Moments:
        start, end = (moments(age, fields["decay_rate"]) for age in (span.start, span.end))
        faded, deterred = end.since(start), fields["price_slope"] * span.price
        return Moments(
            fields["demand_intercept"] * faded.mass - deterred * (span.end - span.start),
            fields["demand_intercept"] * faded.age - deterred * (span.end**2 - span.start**2) / 2,
        )

    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        return np.maximum(self.integrals(fields, self.selling(fields, span)).mass, 0)

    def last_selling_age(self, fields: Fields, price: Expression) -> Expression:
        ratio = divide(fields["demand_intercept"], fields["price_slope"] * price)
        headroom = np.log(np.maximum(ratio, 1))
        return np.where(headroom > 0, divide(headroom, fields["decay_rate"]), 0)

    def selling(self, fields: Fields, span: Span) -> Span:
        """The span, up to the age at which demand reaches 0."""
        last_age = self.last_selling_age(fields, span.price)
        return span._replace(end=np.clip(last_age, span.start, span.end))


CURVE = Freshness()
