"""Each item's demand parameters, how sure they are, and the items whose sales cannot tell."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from sellby.curves.base import Curve
from sellby.shop.fit.demands import as_correlations, none_of
from sellby.shop.fit.likelihood import log_likelihood
from sellby.shop.fit.linear.curves import (
    DECAY,
    EXPONENT,
    INTERCEPT,
    LIFT,
    PARAMETERS,
    SLOPE,
    Predictor,
    predictor_for,
)
from sellby.shop.fit.linear.scoring import Fit, invert, maximise
from sellby.tables.sales import Periods, Reasons

SPARE_ROWS = 3
"""The rows needed beyond one for each parameter, to measure the noise."""

VAGUE = 5.0
"""A standard error of β, or of λ times the oldest age, at which the estimate says nothing."""


@dataclass(frozen=True)
class Estimates:
    """A row for each item.

    free: the parameters that were estimated.
    values, errors, lower, upper: the fields in `PARAMETERS`, their standard errors and their 95%
        intervals. NaN where there is no number to give.
    correlations: those of the same fields.
    fitted: the items to which none of the `refusals` applies.
    """

    curve: Predictor
    fit: Fit
    free: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    correlations: np.ndarray
    fitted: np.ndarray
    refusals: Reasons
    cautions: Reasons


def estimate(periods: Periods, demand: Curve, given: np.ndarray) -> Estimates:
    """Fit the curve to each item. `given` holds the parameters that are known; the rest are NaN."""
    items = len(given)
    uncensored = periods.take(~periods.sold_out)
    rows = np.bincount(uncensored.item, minlength=items)
    has_lift = demand.has_lift & (periods.total(periods.marked_down, items) > 0)
    free = np.isnan(given)
    free[:, EXPONENT] &= has_lift
    free[:, LIFT] &= has_lift & (given[:, EXPONENT] != 0)

    needed = free[:, :LIFT].sum(axis=1) + SPARE_ROWS
    refusals = _lacking_variety(uncensored, free, needed)
    candidates = none_of(refusals)
    periods = periods.of(candidates)

    # One period, not 1, so that the fit is the same in days and in hours.
    one_period = periods.summary("median", periods.duration, items)
    reference_age = np.where(np.isnan(given[:, LIFT]), one_period, given[:, LIFT])
    curve = predictor_for(demand, reference_age)
    start = _start(periods, given)
    fit = maximise(curve, periods, start, free)

    untimed = candidates & free[:, LIFT] & ~(_tells_ramp_time(fit, free, rows) & (rows > needed))
    free[untimed, LIFT] = False
    refit = maximise(curve, periods.of(untimed), start, free)
    for whole, part in zip(fit, refit, strict=True):
        whole[untimed] = part[untimed]

    values, errors, lower, upper, correlations = _as_fields(fit, free, rows, reference_age)
    oldest = periods.summary("max", periods.end, items)
    impossible = (periods.units > 0) & ~(curve.units(fit.parameters, periods) > 0)
    listed = periods.take(~periods.marked_down)
    slopeless = candidates & free[:, SLOPE] & ~(lower[:, SLOPE] > 0)
    slopeless &= ~_needs_slope(curve, periods.of(slopeless), start, fit, free, rows)
    failures = {
        "the parameters given leave no demand in a period that had sales": (
            periods.total(impossible, items) > 0
        ),
        "demand rises with price": free[:, SLOPE] & (upper[:, SLOPE] < 0),
        "one list price only, so a markdown's lift cannot be told from its price cut; try --demand "
        "freshness, or --set ramp_exponent=0": (
            slopeless & free[:, EXPONENT] & _is_constant(listed, listed.price, items)
        ),
        **_too_vague(fit, errors, oldest),
        # With b near 0 the best price, about a/2b, could be anything.
        "demand does not clearly fall with price: a price_slope of 0 fits about as well": slopeless,
        "the fit does not converge, so the curve may not suit these sales": ~fit.converged,
    }
    refusals |= {reason: candidates & applies for reason, applies in failures.items()}
    fitted = none_of(refusals)

    values[~has_lift, EXPONENT:] = given[~has_lift, EXPONENT:]
    values[~fitted] = np.nan
    errors, lower, upper = np.where(free & fitted[:, None], [errors, lower, upper], np.nan)
    cautions = {
        "decay_rate is on its bound, 0: sales do not fall with age": free[:, DECAY]
        & (values[:, DECAY] == 0),
        "ramp_exponent is on its bound, 0: a markdown's lift does not grow with age": (
            free[:, EXPONENT] & (values[:, EXPONENT] == 0)
        ),
        "these sales cannot tell ramp_time, so it is held at one period; the estimates depend on "
        "that": untimed & fitted,
    }
    figures = values, errors, lower, upper, correlations
    return Estimates(curve, fit, free, *figures, fitted, refusals, cautions)


def _is_constant(periods: Periods, values: np.ndarray, items: int) -> np.ndarray:
    least, most = (periods.summary(how, values, items) for how in ("min", "max"))
    return np.isclose(least, most, rtol=1e-9, atol=0)


def _lacking_variety(uncensored: Periods, free: np.ndarray, needed: np.ndarray) -> Reasons:
    """What shows before any fit. Sold-out periods only bound demand, so they do not count."""
    items = len(free)
    is_constant = partial(_is_constant, uncensored, items=items)
    rows, free_level = np.bincount(uncensored.item, minlength=items), free[:, INTERCEPT]
    one_age = is_constant(uncensored.start) & is_constant(uncensored.end)
    return {
        **{
            f"too few rows: the fit needs {least} that are not sold out": (rows < least)
            & (needed == least)
            for least in np.unique(needed)
        },
        "nothing was sold, except in sold-out periods if any": (
            uncensored.total(uncensored.units, items) == 0
        ),
        "one price only, so price_slope cannot be estimated": (
            free_level & free[:, SLOPE] & is_constant(uncensored.price)
        ),
        "one age only, so decay_rate cannot be estimated": free_level & free[:, DECAY] & one_age,
    }


def _start(periods: Periods, given: np.ndarray) -> np.ndarray:
    """A constant rate, adjusted to the given parameters so that every period has demand."""
    items = len(given)
    start = np.nan_to_num(given)
    start[:, LIFT] = 0
    rate = periods.total(periods.units, items) / periods.total(periods.duration, items)
    _, b, lam, *_ = start[periods.item].T
    deterred = periods.summary("max", b * periods.price * np.exp(lam * periods.start), items)
    start[:, INTERCEPT] = np.where(start[:, INTERCEPT] > 0, start[:, INTERCEPT], rate + deterred)
    return start


def _quantile(rows: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Student's t for a 95% interval, since the dispersion is estimated too."""
    return special.stdtrit(rows - free.sum(axis=1), 0.975)


def _tells_ramp_time(fit: Fit, free: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """τ = t₀·exp(-κ/β) takes a lift that can be told from the price cut, and a β clear of 0."""
    covariance, undetermined = invert(fit.information, free)
    beta, kappa = fit.parameters[:, EXPONENT], fit.parameters[:, LIFT]
    is_clear = beta > _quantile(rows, free) * np.sqrt(covariance[:, EXPONENT, EXPONENT])
    return is_clear & ~undetermined[:, LIFT] & (np.abs(kappa) < 20 * beta)


def _as_fields(
    fit: Fit, free: np.ndarray, rows: np.ndarray, reference_age: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Values, standard errors, Wald intervals and correlations. The delta method turns κ into τ."""
    covariance, undetermined = invert(fit.information, free)
    values, beta, kappa = fit.parameters.copy(), *fit.parameters[:, EXPONENT:].T
    values[:, LIFT] = np.where(free[:, LIFT], -kappa / beta, 0)  # log(τ/t₀)
    slopes = np.tile(np.eye(len(PARAMETERS)), (len(values), 1, 1))
    slopes[:, LIFT, EXPONENT:] = np.where(free[:, LIFT], [kappa / beta**2, -1 / beta], 0).T
    covariance = slopes @ covariance @ slopes.mT
    errors = np.sqrt(np.einsum("nii->ni", covariance))
    errors[undetermined] = np.inf

    margin = _quantile(rows, free)[:, None] * errors
    lower, upper = values - margin, values + margin
    for figures in (values, lower, upper):
        figures[:, LIFT] = reference_age * np.exp(figures[:, LIFT])
    errors[:, LIFT] *= values[:, LIFT]
    return values, errors, np.maximum(lower, 0), upper, as_correlations(covariance)


def _needs_slope(
    curve: Predictor,
    periods: Periods,
    start: np.ndarray,
    fit: Fit,
    free: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """Whether b > 0 passes a likelihood-ratio test at 5%.

    Where prices fall with age, b shares the uncertainty of a and λ, and its interval can reach 0
    although b = 0 fits badly.
    """
    flat = maximise(curve, periods, start, free & (np.arange(len(PARAMETERS)) != SLOPE))
    with_slope, without = (
        log_likelihood(periods, curve.units(one.parameters, periods), fit.dispersion[periods.item])
        for one in (fit, flat)
    )
    gain = periods.total(with_slope - without, len(free))
    return (fit.parameters[:, SLOPE] > 0) & (2 * gain > _quantile(rows, free) ** 2)


def _too_vague(fit: Fit, errors: np.ndarray, oldest: np.ndarray) -> Reasons:
    vague = np.isinf(errors)
    vague[:, DECAY] |= errors[:, DECAY] > np.maximum(VAGUE / oldest, fit.parameters[:, DECAY])
    vague[:, EXPONENT] |= errors[:, EXPONENT] > np.maximum(VAGUE, fit.parameters[:, EXPONENT])
    return {
        f"these sales cannot tell {', '.join(np.array(PARAMETERS)[pattern])}; vary prices and ages "
        "more, or --set a value": (vague == pattern).all(axis=1)
        for pattern in np.unique(vague[vague.any(axis=1)], axis=0)
    }
