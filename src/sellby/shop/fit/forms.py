"""Which demand curves the regressions can estimate."""

import numpy as np

from sellby.curves import CURVES, elastic, freshness, ramp
from sellby.curves.base import Curve, Regression

_ESTIMATED_BY: dict[Regression, Curve] = {
    Regression.LINEAR_WITH_LIFT: ramp.CURVE,
    Regression.LINEAR_WITH_FADING_INTERCEPT: freshness.CURVE,
    Regression.LOG_LINEAR: elastic.CURVE,
}


def fittable_curves() -> list[str]:
    """The names of the curves that declare a regression, and are what it estimates."""
    return [
        name
        for name, curve in CURVES.items()
        if curve.regression and _is_same(curve, _ESTIMATED_BY[curve.regression])
    ]


def _is_same(curve: Curve, form: Curve) -> bool:
    """Estimates for the form's fields would be wrong for a curve that uses them differently."""
    if curve is form:
        return True
    names = [*form.fields, *form.optional_fields]
    if not set(curve.fields) <= set(names):
        return False
    fields = {name: 0.7 + 0.3 * at for at, name in enumerate(names)}
    prices, ages = np.array([0.2, 0.5, 1.3]), np.array([0.4, 1.7, 0.9])
    return all(
        np.allclose(curve.rate(fields, prices, ages, down), form.rate(fields, prices, ages, down))
        for down in (False, True)
    )
