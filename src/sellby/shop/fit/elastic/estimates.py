"""A scenario's fields from the regression, and the items whose sales cannot tell them."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sellby.shop.fit import holdout
from sellby.shop.fit.demands import (
    Demands,
    as_correlations,
    none_of,
    typical_depth,
    with_constraint,
)
from sellby.shop.fit.elastic.design import DECAY, ELASTICITY, Design
from sellby.shop.fit.elastic.regression import Regression, regress
from sellby.tables.sales import Periods, Reasons, Sales

WITHIN_SEEN = "prices_seen: lowest_price >= lowest_price_seen"
Z = special.ndtri(0.975)
VAGUE = 1.5
"""A standard error of the elasticity, or of the decay over the ages seen, that says nothing."""

SPARE_ROWS = 5
"""What a pool needs beyond a row for each of its items, to measure the noise."""


def fit_elastic(sales: Sales) -> Demands:
    items, periods = len(sales), sales.periods
    given = {name: sales.field(name) for name in ("reference_price", "elasticity", "decay_rate")}
    reference = np.where(
        np.isnan(given["reference_price"]), sales.current_price, given["reference_price"]
    )

    def regression(seen: Periods) -> Regression | None:
        seen = seen.of(none_of(_lacking(seen, sales.pools)))
        if not len(seen.item):
            return None
        design = Design(sales, seen, reference)
        decay = given["decay_rate"] * design.age_scale if design.age_scale < np.inf else np.nan
        held = np.column_stack(np.broadcast_arrays(np.nan, given["elasticity"], decay))
        return regress(design, seen, sales.pools, held)

    errors = holdout.holdout_errors(
        periods,
        items,
        holdout.latest(periods, sales.timeline.is_timed),
        lambda seen, unseen: _predictor(regression(seen), seen, items)(unseen),
    )
    fit, refusals = regression(periods), _lacking(periods, sales.pools)
    names = ["base_demand", "elasticity", *["decay_rate"] * bool(sales.layout.age_role)]
    values, covariance = np.full((items, 3), np.nan), np.full((items, 3, 3), np.nan)
    cautions: Reasons = {}
    own_share = np.zeros(items)
    if fit:
        values, covariance, cautions = _as_fields(fit, periods, given["decay_rate"])
        own_share = fit.solution.own_share[:, ELASTICITY]
    spread = np.sqrt(np.einsum("nii->ni", covariance))
    is_free = np.isnan(given["elasticity"])
    if fit:
        refusals |= {
            text: its & is_free for text, its in _unclear(fit, sales.pools, spread).items()
        }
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
    fields, limited = _limits(sales)
    estimated = {name: values[:, at] for at, name in enumerate(names)}
    base = sales.field("base_demand")
    estimated["base_demand"] = np.where(np.isnan(base), values[:, 0], base)
    return Demands(
        fields=estimated | {"reference_price": reference} | fields,
        errors={name: intervals[..., at] for at, name in enumerate(names)},
        correlations=as_correlations(covariance),
        dispersion=fit.dispersion if fit else values[:, 0],
        holdout=errors,
        pooled=is_free & (own_share < 0.5),
        refusals=refusals,
        cautions=cautions | limited,
        units=_predictor(fit, periods, items),
    )


def _lacking(periods: Periods, pools: np.ndarray) -> Reasons:
    """What shows before any fit. Sold-out periods only bound demand, so they do not count."""
    stocked = periods.total(~periods.sold_out, len(pools))
    is_unsold = periods.total(periods.units * ~periods.sold_out, len(pools)) == 0
    spare = np.bincount(pools, (stocked - 1) * ~is_unsold)[pools]
    return {
        "nothing was sold, except in sold-out periods if any": is_unsold,
        "too few rows, even when pooled": spare < SPARE_ROWS,
    }


def _predictor(
    fit: Regression | None, seen: Periods, items: int
) -> Callable[[Periods], np.ndarray]:
    """An item that the regression had to leave out goes on selling as it has."""
    rate = seen.total(seen.units, items) / seen.total(seen.duration, items)

    def units(periods: Periods) -> np.ndarray:
        steady = rate[periods.item] * periods.duration
        return np.where(np.isnan(found := fit.units(periods)), steady, found) if fit else steady

    return units


def _as_fields(
    fit: Regression, periods: Periods, given_decay: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Reasons]:
    """Base demand, elasticity and decay, and their covariance, in which base demand is a log."""
    design, (coefficients, covariance, *_), items = fit.design, fit.solution, len(fit.offset)
    base = np.exp(fit.offset[:, None] + coefficients @ design.ordinary_day().T).mean(axis=1)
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


def _limits(sales: Sales) -> tuple[dict[str, np.ndarray], Reasons]:
    """Keep a plan to the prices that were seen, unless the user has set or lifted the limit."""
    items, periods = len(sales), sales.periods
    low, high = sales.prices_seen
    floor, ceiling = sales.field("min_price"), sales.field("max_price")
    fields = {
        "min_price": np.where(np.isnan(floor), np.fmin(low, ceiling), floor),
        "max_price": np.where(np.isnan(ceiling), np.fmax(high, floor), ceiling),
    }
    fields = {name: limit for name, limit in fields.items() if name not in sales.set_for_all}
    discount = sales.field("discount")
    discount = np.where(np.isnan(discount), typical_depth(periods, items), discount)
    if sales.layout.age_role or (discount > 0).any():
        fields["discount"] = np.nan_to_num(discount)
        if "min_price" not in sales.set_for_all:
            own = sales.fields.get("constraints")
            fields["constraints"] = with_constraint(own, WITHIN_SEEN, np.isnan(floor))
    else:
        fields["model"] = np.full(items, "no-markdown")
    if (lives := sales.timeline.lives) is not None and "max_age" not in sales.fields:
        lives = lives * sales.timeline.row_length
        fields["max_age"] = np.fmax(lives, periods.summary("max", periods.end, items))
    if sales.timeline.unit and "time_unit" not in sales.fields:
        fields["time_unit"] = np.full(items, sales.timeline.unit)
    advice = "give --set min_price= --set max_price= to trust the pool's elasticity"
    is_held = (low == high) & ({"min_price", "max_price"} <= fields.keys())
    return fields, {f"one price only, so the plan keeps to it; {advice}": is_held}
