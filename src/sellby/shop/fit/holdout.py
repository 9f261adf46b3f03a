"""How well a curve predicts rows that its fit has not seen, beside a constant rate."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sellby.shop.fit.likelihood import evidence
from sellby.tables.sales import Periods

FOLDS = 5

Forecast = Callable[[Periods, Periods], np.ndarray]
"""From the periods that a fit may see, the units that it expects in the others."""


def latest(periods: Periods, is_timed: bool) -> list[np.ndarray]:
    """One fold: the last fifth of the log's time, or without one, of each item's rows."""
    if is_timed and len(times := np.unique(periods.time)):
        return [periods.time >= times[-max(len(times) // FOLDS, 1)]]
    rows = pd.Series(periods.item).groupby(periods.item)
    return [(rows.cumcount(ascending=False) < rows.transform("size") // FOLDS).to_numpy()]


def dealt(periods: Periods) -> list[np.ndarray]:
    """Rows dealt to the folds in order of age and price, so that each fold spans both."""
    order = np.lexsort((periods.price, periods.start, periods.item))
    item, rank = periods.item[order], np.zeros(len(order), int)
    rank[order] = np.arange(len(item)) - np.searchsorted(item, item)
    return [rank % FOLDS == fold for fold in range(FOLDS)]


def holdout_errors(
    periods: Periods, items: int, folds: list[np.ndarray], forecast: Forecast
) -> np.ndarray:
    """Each item's root mean square error: the curve's, and a constant rate's.

    A sold-out row is scored on the demand that its sales imply, by a guess midway between the two
    forecasts, so that neither gains by it.
    """
    squares, count = np.zeros((items, 2)), np.zeros(items)
    for held_out in folds:
        seen, unseen = periods.take(~held_out), periods.take(held_out)
        if len(seen.item) and len(unseen.item):
            rate, dispersion = (part[unseen.item] for part in constant_rate(seen, items))
            forecasts = np.array([forecast(seen, unseen), rate * unseen.duration])
            midway = np.maximum(forecasts.mean(axis=0), 1e-300)
            errors = forecasts - midway - evidence(unseen, midway, dispersion).surprise
            squares += unseen.total(errors.T**2, items)
            count += np.bincount(unseen.item, minlength=items)
    return np.sqrt(squares.T / count)


def constant_rate(periods: Periods, items: int) -> tuple[np.ndarray, np.ndarray]:
    """With its dispersion. It too allows for what the sold-out periods would have sold."""
    time, rows = periods.total(periods.duration, items), np.bincount(periods.item, minlength=items)
    rate = periods.total(periods.units, items) / time
    dispersion = np.maximum(rate * time / rows, 1e-300)
    for _ in range(20 * periods.sold_out.any()):
        mean = np.maximum(rate[periods.item] * periods.duration, 1e-300)
        told = evidence(periods, mean, dispersion[periods.item])
        rate = rate + periods.total(told.surprise, items) / time
        dispersion = np.maximum(
            periods.total(told.square / mean, items) / rows, 1e-8 * rate + 1e-300
        )
    return rate, dispersion
