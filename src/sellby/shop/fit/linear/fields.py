"""Fit each item by itself, and complete its scenario."""

import numpy as np

from sellby.curves import CURVES
from sellby.curves.base import Curve
from sellby.shop.fit import holdout
from sellby.shop.fit.demands import Demands, Fitted, typical_depth, with_constraint
from sellby.shop.fit.linear.curves import EXPONENT, PARAMETERS
from sellby.shop.fit.linear.estimates import Estimates, estimate
from sellby.shop.fit.linear.scoring import maximise
from sellby.shop.fit.outliers import named, outliers_among
from sellby.tables.sales import Periods, Reasons, Sales

NO_MARKDOWN = "no_markdown_seen: markdown_time >= cycle_length"
"""Keeps a solver from filling an unknown ramp_exponent with the default, and acting on it."""


def fit_linear(sales: Sales) -> Demands:
    demand = CURVES[str(sales.layout.demand)]
    given = np.column_stack([*map(sales.field, PARAMETERS)])
    periods = sales.periods
    found = estimate(periods, demand, given)
    mean = found.curve.units(found.fit.parameters, periods)
    is_outlier = outliers_among(periods, mean, found.fit.dispersion[periods.item])
    left_out = periods.take(is_outlier)
    if is_outlier.any():
        periods = periods.take(~is_outlier)
        found = estimate(periods, demand, given)
    names = PARAMETERS if demand.has_lift else PARAMETERS[:EXPONENT]
    fields, assumptions = _completed(sales, found, demand)

    def forecast(seen: Periods, unseen: Periods) -> np.ndarray:
        curve, fit = found.curve, found.fit
        refit = maximise(curve, seen, fit.parameters, found.free, fit.dispersion, 1e-2)
        return curve.units(refit.parameters, unseen)

    def units(periods: Periods) -> np.ndarray:
        expected = found.curve.units(found.fit.parameters, periods)
        return np.where(found.fitted[periods.item], expected, np.nan)

    periods = periods.of(found.fitted)
    folds = holdout.latest(periods, True) if sales.timeline.is_timed else holdout.dealt(periods)
    errors = holdout.holdout_errors(periods, len(sales), folds, forecast)
    poor = {
        "the curve predicts held-out rows no better than a constant rate": errors[0] >= errors[1]
    }
    intervals = np.stack([found.errors, found.lower, found.upper])
    usual_price = periods.summary("median", periods.price, len(sales))[periods.item]
    expected = units(periods)
    price_effect = np.log(expected / units(periods._replace(price=usual_price)))
    return Demands(
        fields={name: found.values[:, at] for at, name in enumerate(names)} | fields,
        errors={name: intervals[..., at] for at, name in enumerate(names)},
        correlations=found.correlations,
        dispersion=found.fit.dispersion,
        holdout=errors,
        pooled=np.zeros(len(sales), bool),
        refusals=found.refusals,
        cautions=assumptions | found.cautions | poor,
        units=units,
        outliers=named(sales, left_out, found.curve.units(found.fit.parameters, left_out)),
        fitted=Fitted(
            periods, expected, expected, price_effect, found.fit.dispersion[periods.item]
        ),
    )


def _completed(
    sales: Sales, found: Estimates, demand: Curve
) -> tuple[dict[str, np.ndarray], Reasons]:
    """The fields about markdowns, and what had to be assumed for them."""
    liftless = found.fitted & demand.has_lift & np.isnan(found.values[:, EXPONENT])
    discount, depth = sales.field("discount"), typical_depth(sales.periods, len(sales))
    observed = np.isnan(discount) & ~np.isnan(depth)
    # Under the ramp a discount of 0 would still earn the lift, so there it is no safe default.
    undiscounted = np.isnan(discount) & ~observed & (liftless | (not demand.has_lift))
    fields = {"discount": np.select([observed, undiscounted], [depth, 0.0], discount)}
    if liftless.any():
        fields["constraints"] = with_constraint(
            sales.fields.get("constraints"), NO_MARKDOWN, liftless
        )

    has_flag = "marked_down" in sales.layout.columns
    cause = "no row is marked down" if has_flag else "no marked_down column"
    return fields, {
        f"{cause}, so ramp_exponent is unknown and a constraint rules markdowns out": liftless,
        "discount is not given, so it is the median depth of the markdowns seen": observed,
        "discount is neither given nor seen, so it is 0": undiscounted & ~liftless,
    }
