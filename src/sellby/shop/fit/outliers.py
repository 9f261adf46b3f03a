"""Periods that lie so far from a fit that one of them would sway it."""

import numpy as np
from scipy import special

from sellby.tables.sales import Periods, Sales

OUTLIER = 4.5
"""The standard deviations by which such a period is off, going by the rest of its item's."""

LEAST_PERIODS = 20


def outliers_among(periods: Periods, mean: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """The mask of the periods far from their means, with a fifth of the others' deviance each."""
    deviance = special.kl_div(periods.units, mean) / dispersion
    deviance[periods.sold_out & (periods.units < mean)] = 0.0
    count = np.bincount(periods.item)[periods.item]
    others = (np.bincount(periods.item, deviance)[periods.item] - deviance) / count
    is_far = np.abs(np.log(periods.units / mean)) > np.log(2)
    is_heavy = deviance > np.maximum(count / 5, OUTLIER**2) * others
    return is_far & is_heavy & (count >= LEAST_PERIODS)


def named(sales: Sales, outliers: Periods, expected: np.ndarray) -> dict[int, str]:
    """By item, where an outlier is and what it holds."""
    period = sales.timeline.step or "period"
    each = zip(outliers.item.tolist(), outliers.row, outliers.units, expected, strict=True)
    return {
        item: f"{sales.place(row)}: its {period} sold {sold:g}, where {mean:.1f} were expected"
        for item, row, sold, mean in each
    }
