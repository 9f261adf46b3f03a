"""How well the curve predicts rows that its fit has not seen, beside a constant rate."""

import numpy as np

from sellby.studies.fit.estimates import Estimates
from sellby.studies.fit.scoring import maximise
from sellby.tables.sales import Periods

FOLDS = 5


def holdout_errors(periods: Periods, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """Each item's cross-validated root mean square error: the curve's, and a constant rate's.

    Rows are dealt to the folds in order of age and price, so that each fold spans both.
    Sold-out rows help to fit but are not scored, since their demand is unknown.
    """
    curve, fit, items = estimates.curve, estimates.fit, len(estimates.fitted)
    periods = periods.of(estimates.fitted)
    periods = periods.take(np.lexsort((periods.price, periods.start, periods.item)))
    rank = np.arange(len(periods.item)) - np.searchsorted(periods.item, periods.item)

    squares = np.zeros((items, 2))
    for fold in range(FOLDS):
        held_out = (rank % FOLDS == fold) & ~periods.sold_out
        seen, unseen = periods.take(~held_out), periods.take(held_out)
        refit = maximise(curve, seen, fit.parameters, estimates.free, fit.dispersion, 1e-2)
        stocked = seen.take(~seen.sold_out)
        rate = stocked.total(stocked.units, items) / stocked.total(stocked.duration, items)
        forecasts = [curve.units(refit.parameters, unseen), rate[unseen.item] * unseen.duration]
        squares += unseen.total(((forecasts - unseen.units) ** 2).T, items)
    by_curve, by_constant = np.sqrt(squares.T / periods.total(~periods.sold_out, items))
    return by_curve, by_constant
