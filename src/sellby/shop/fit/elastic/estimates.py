"""A scenario's fields from the regression, and the items whose sales cannot tell them."""

import numpy as np
from scipy import special

from sellby.shop.fit import holdout
from sellby.shop.fit.demands import (
    Demands,
    as_correlations,
    none_of,
)
from sellby.shop.fit.elastic.design import DECAY, ELASTICITY
from sellby.shop.fit.elastic.fitting import fit_periods, lacking
from sellby.shop.fit.elastic.forecast import Levels
from sellby.shop.fit.elastic.limits import limits
from sellby.shop.fit.elastic.regression import Regression
from sellby.shop.fit.outliers import named
from sellby.tables.sales import Periods, Reasons, Sales
from sellby.tables.sales.timeline import MONDAY

Z = special.ndtri(0.975)
VAGUE = 1.5
"""A standard error of the elasticity, or of the decay over the ages seen, that says nothing."""


def fit_elastic(sales: Sales) -> Demands:
    items, periods = len(sales), sales.periods
    if (np.diff(periods.item) < 0).any():
        periods = periods.take(np.argsort(periods.item, kind="stable"))
    given = {name: sales.field(name) for name in ("reference_price", "elasticity", "decay_rate")}
    reference = np.where(
        np.isnan(given["reference_price"]), sales.current_price, given["reference_price"]
    )
    refusals, whole = lacking(periods, sales.pools), fit_periods(sales, periods, reference)
    fit, left_out = whole.regression, periods.take(whole.is_outlier)
    outliers = named(sales, left_out, whole.units(left_out))
    if outliers:
        periods = periods.take(~whole.is_outlier)
    errors = holdout.holdout_errors(
        periods,
        items,
        holdout.latest(periods, sales.timeline.is_timed),
        lambda seen, unseen: fit_periods(sales, seen, reference).units(unseen),
    )
    names = ["base_demand", "elasticity", *["decay_rate"] * bool(sales.layout.age_role)]
    values, covariance = np.full((items, 3), np.nan), np.full((items, 3, 3), np.nan)
    cautions: Reasons = {}
    own_share = np.zeros(items)
    if fit and whole.levels:
        values, covariance, cautions = _as_fields(fit, whole.levels, periods, given["decay_rate"])
        own_share = fit.solution.own_share[:, ELASTICITY]
    spread = np.sqrt(np.einsum("nii->ni", covariance))
    is_free = np.isnan(given["elasticity"])
    if fit:
        unclear = {text: its & is_free for text, its in _unclear(fit, sales.pools, spread).items()}
        sentence, is_unshared = sales.unshared_days
        refusals |= {sentence: is_unshared & ~none_of(unclear)} | unclear
    refusals = {"it has only one row; is its name misspelt?": sales.is_lone} | refusals
    values[~none_of(refusals)] = np.nan
    spread = np.where((spread > 0) & ~np.isnan(values), spread, np.nan)
    lower, upper = values - Z * spread, values + Z * spread
    lower[:, 0], upper[:, 0] = values[:, 0] * np.exp([-Z * spread[:, 0], Z * spread[:, 0]])
    spread[:, 0] *= values[:, 0]
    intervals = np.stack([spread, np.maximum(lower, 0), upper])

    cautions |= {
        "demand is inelastic: a higher price always earns more, so there is no best one": (
            values[:, 1] <= 1
        ),
        "the elasticity's interval reaches 0": lower[:, 1] <= 0,
        "the fit predicts the latest rows clearly worse than a constant rate": (
            errors[0] > 1.25 * errors[1]
        ),
    }
    fields, limited = limits(sales)
    estimated = {name: values[:, at] for at, name in enumerate(names)}
    base = sales.field("base_demand")
    estimated["base_demand"] = np.where(np.isnan(base), values[:, 0], base)
    return Demands(
        fields=estimated | {"reference_price": reference} | fields,
        errors={name: intervals[..., at] for at, name in enumerate(names)},
        correlations=as_correlations(covariance),
        dispersion=whole.fitted.periods.summary("mean", whole.fitted.dispersion, items),
        holdout=errors,
        pooled=is_free & (own_share < 0.5),
        refusals=refusals,
        cautions=cautions | limited,
        units=whole.units,
        fitted=whole.fitted,
        outliers=outliers,
        weekdays=_weekday_factors(fit, periods) if fit else None,
    )


def _weekday_factors(fit: Regression, periods: Periods) -> np.ndarray | None:
    """Each item's factors from Monday on. A weekday with no row in three weeks or more gets 0."""
    effects = np.exp(fit.solution.coefficients[:, fit.design.weekdays])
    if not effects.size:
        return None
    is_open = np.bincount(periods.time.astype(int) % 7, minlength=7) > 0
    is_open |= np.ptp(periods.time) < 20
    return np.roll(is_open * effects / effects.mean(axis=1, keepdims=True), -MONDAY, axis=1)


def _as_fields(
    fit: Regression, levels: Levels, periods: Periods, given_decay: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Reasons]:
    """Base demand, elasticity and decay, and their covariance, in which base demand is a log."""
    design, (coefficients, covariance, *_), items = fit.design, fit.solution, len(fit.offset)
    last_day = design.ordinary_day()
    base = np.exp(fit.offset[:, None] + coefficients @ last_day.T).mean(axis=1)
    # An item that is no longer sold stays near a level that it has had.
    level = np.exp(coefficients[:, design.seasons] @ last_day[0, design.seasons])
    base *= levels.within_range(level, np.arange(items)) / level
    decay, is_free = coefficients[:, DECAY] / design.age_scale, np.isnan(given_decay)
    is_vague = is_free & ~(covariance[:, DECAY, DECAY] < VAGUE**2)
    is_flat = is_vague | (decay < 0)

    # Where there is to be no decay, demand is that of the usual age instead of fresh stock's.
    usual_age = is_flat * periods.summary("mean", periods.start + periods.duration / 2, items)
    change = np.zeros((items, 3, 4))
    change[:, 0, -1], change[:, 1, ELASTICITY] = 1, 1
    change[:, 0, DECAY], change[:, 2, DECAY] = np.array([-usual_age, ~is_vague]) / design.age_scale
    base, decay = base * np.exp(-decay * usual_age), np.where(is_flat, 0, decay)
    # The regression takes demand at the middle of a period for its mean over it.
    half = decay * periods.summary("mean", periods.duration, items) / 2
    base /= np.exp(-half) * special.exprel(2 * half)
    values = np.column_stack(
        [base, coefficients[:, ELASTICITY], np.where(is_free, decay, given_decay)]
    )
    cautions = {
        "decay_rate is on its bound, 0: sales do not fall with age": is_flat & ~is_vague,
        "the ages seen cannot tell decay_rate, so it is 0": is_vague & (periods.start > 0).any(),
    }
    return values, change @ covariance @ change.mT, cautions


def _unclear(fit: Regression, pools: np.ndarray, spread: np.ndarray) -> Reasons:
    def is_open(estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
        """One that is surely below 1 says what to do, though it may be 0."""
        return (estimate <= Z * error) & (estimate + Z * error >= 1)

    elasticity, error = fit.solution.coefficients[:, ELASTICITY], spread[:, 1]
    usual = fit.solution.means[pools, ELASTICITY]
    usual_error = np.sqrt(fit.solution.mean_variances[pools, ELASTICITY])
    return {
        "the price varies too little to tell the elasticity, even when pooled": error > VAGUE,
        "demand does not clearly fall with price, even when pooled": (elasticity <= 0)
        | (is_open(elasticity, error) & is_open(usual, usual_error)),
    }
