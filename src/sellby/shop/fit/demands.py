"""What either way of fitting gives."""

import json
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from sellby.tables.sales import Periods, Reasons


class Fitted(NamedTuple):
    """What a fit makes of each of the periods that it has used.

    expected: the demand that it expects.
    steady: the same without the drift, which may have taken up the effect of a lasting price.
    price_effect: the log of the factor on demand that is due to the price, beside a typical one.
    """

    periods: Periods
    expected: np.ndarray
    steady: np.ndarray
    price_effect: np.ndarray
    dispersion: np.ndarray


class Demands(NamedTuple):
    """Every array has an entry for each item.

    fields: the scenario's fields that the fit supplies, beside those of the log.
    errors: for each estimated field, its standard error and the ends of its 95% interval.
    correlations: those of the estimates, in the order of `errors`.
    holdout: the root mean square error of the curve, and of a constant rate.
    refusals: why an item gets no estimates. The first that applies is told.
    units: the demand expected in any periods.
    outliers: by item, a period that the fit has left out, and why.
    weekdays: the factors on demand from Monday to Sunday, if they were fitted.
    """

    fields: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    correlations: np.ndarray
    dispersion: np.ndarray
    holdout: np.ndarray
    pooled: np.ndarray
    refusals: Reasons
    cautions: Reasons
    units: Callable[[Periods], np.ndarray]
    fitted: Fitted
    outliers: Mapping[int, str] = MappingProxyType({})
    weekdays: np.ndarray | None = None


def none_of(reasons: Reasons) -> np.ndarray:
    return ~np.any(list(reasons.values()), axis=0)


def by_item(reasons: Reasons, items: int) -> list[list[str]]:
    """For each item, the sentences that are true of it."""
    found: list[list[str]] = [[] for _ in range(items)]
    for sentence, mask in reasons.items():
        for item in np.flatnonzero(mask).tolist():
            found[item].append(sentence)
    return found


def first_reasons(reasons: Reasons) -> list[str | None]:
    """For each item, the first sentence that is true of it, if any."""
    items = len(next(iter(reasons.values())))
    return [own[0] if own else None for own in by_item(reasons, items)]


def as_correlations(covariance: np.ndarray) -> np.ndarray:
    errors = np.sqrt(np.einsum("nii->ni", covariance))
    return covariance / errors[:, :, None] / errors[:, None, :]


def spelt(correlations: np.ndarray, names: Sequence[str], known: np.ndarray) -> str | None:
    """One item's, as JSON: `{"base_demand elasticity": -0.2}`."""
    pairs = combinations(np.flatnonzero(known).tolist(), 2)
    found = {f"{names[a]} {names[b]}": round(float(correlations[a, b]), 6) for a, b in pairs}
    return json.dumps(found) if found else None


def typical_depth(periods: Periods, items: int) -> np.ndarray:
    """The median cut, to a tenth of a percent, from a row at list price to a marked-down next."""
    periods = periods.take(np.argsort(periods.item, kind="stable"))
    before, after = periods.take(slice(None, -1)), periods.take(slice(1, None))
    follows = (after.item == before.item) & (after.start > before.start)
    cut = follows & after.marked_down & ~before.marked_down
    depth = (1 - after.price / before.price).round(3)
    return after.summary("median", np.where(cut & (depth >= 0) & (depth < 1), depth, np.nan), items)


def with_constraint(own: object, text: str, applies: np.ndarray) -> np.ndarray:
    """The items' own constraints, and after them this one where it applies."""
    cells = pd.Series(own, range(len(applies)), "string")
    return cells.mask(applies, (cells + "; ").fillna("") + text).to_numpy(object, na_value=None)
