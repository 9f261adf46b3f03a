"""One step of the regression: weighted least squares under the priors.

Items meet only in their pool's mean and its shocks. So each item's own coefficients are eliminated
first, and the work grows in proportion to the rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sellby.shop.fit.elastic.design import Design
from sellby.tables.sales import Periods

ROWS_AT_ONCE = 20_000
ITEMS_AT_ONCE = 500
CROWD = 5
"""With fewer items in a pool at one time, a shock to them all cannot be told from their noise."""


class Solution(NamedTuple):
    """coefficients: a row for each item.
    covariance: for each item, that of the first few, and last of log demand on an ordinary day.
    own_share: for those first few, the share of their precision that the item's own rows give.
    means, mean_variances: a row for each pool.
    squares, told: for each coefficient, the items' squared distances from their pools, and the
        degrees of freedom that those have.
    freedom: the degrees of freedom that each item's fit uses up.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    own_share: np.ndarray
    means: np.ndarray
    mean_variances: np.ndarray
    squares: np.ndarray
    told: np.ndarray
    freedom: np.ndarray


class Shocks:
    """What moves all of a pool's items in one period, as weather does.

    Without them, a thousand stores would seem to prove that one odd week is a season.
    """

    def __init__(self, periods: Periods, pools: np.ndarray) -> None:
        times, distinct = pd.factorize(periods.time)
        self.of_row, cells = pd.factorize(pools[periods.item] * len(distinct) + times)
        is_shared = (np.bincount(self.of_row) >= CROWD) & (len(distinct) > 1)
        # The last shock stands for all the others, and stays at 0.
        self.of_row = np.where(is_shared, is_shared.cumsum() - 1, is_shared.sum())[self.of_row]
        self.pool = cells[is_shared] // len(distinct)
        self.values, self.variance = np.zeros(len(self.pool) + 1), 0.05**2

    @property
    def by_row(self) -> np.ndarray:
        return self.values[self.of_row]


class _Alone(NamedTuple):
    """Each item's solution if its pool's mean were 0, and the inverse of its system.

    by_shock: over each shock's rows, the weighted sums of 1, of the residual, and of the design's
        row as it is left once the item has made up for it.
    """

    coefficients: np.ndarray
    inverse: np.ndarray
    by_shock: np.ndarray


def solve(
    design: Design,
    periods: Periods,
    weight: np.ndarray,
    aim: np.ndarray,
    pools: np.ndarray,
    held: np.ndarray,
    variances: np.ndarray,
    shocks: Shocks,
) -> Solution:
    """`variances` are the priors', among items and among pools. The shocks are revised too."""
    among_items, among_pools = variances
    (items, known), width, precision = held.shape, design.width, 1 / among_items
    given = np.pad(held, [(0, 0), (0, width - known)], constant_values=np.nan)
    alone = _alone(design, periods, weight, aim - shocks.by_row, given, precision, shocks)
    means, of_means = _pooled(alone, pools, precision, among_pools, shocks)

    contrasts = np.vstack([np.eye(known, width), design.ordinary_day().mean(axis=0)])
    coefficients, covariance = alone.coefficients, np.zeros((items, known + 1, known + 1))
    told, squares, freedom = np.zeros(width), np.zeros(width), np.zeros(items)
    own_part = 1 - precision * np.einsum("nii->ni", alone.inverse)
    for own in (slice(at, at + ITEMS_AT_ONCE) for at in range(0, items, ITEMS_AT_ONCE)):
        mean, of_mean, inverse = means[pools[own]], of_means[pools[own]], alone.inverse[own]
        borrowed = inverse * precision
        coefficients[own] += np.einsum("nij,nj->ni", borrowed, mean)
        picked = contrasts * np.isnan(given[own, None])
        through = picked @ borrowed
        covariance[own] = picked @ inverse @ picked.mT + through @ of_mean @ through.mT
        kept = np.eye(width) - borrowed
        spread = kept @ of_mean
        told += (own_part[own] - precision * np.einsum("nij,nij->ni", spread, kept)).sum(axis=0)
        squares += ((coefficients[own] - mean) ** 2).sum(axis=0)
        freedom[own] = (
            own_part[own].sum(axis=1) + np.einsum("nij,nij->ni", spread, borrowed) @ precision
        )
    own_precision = (precision * own_part / (1 - own_part))[:, :known]
    return Solution(
        coefficients=np.where(np.isnan(given), coefficients, given),
        covariance=covariance,
        own_share=own_precision * np.einsum("nii->ni", covariance)[:, :known],
        means=means,
        mean_variances=np.einsum("gii->gi", of_means),
        squares=squares,
        told=told,
        freedom=freedom,
    )


def _alone(
    design: Design,
    periods: Periods,
    weight: np.ndarray,
    aim: np.ndarray,
    given: np.ndarray,
    precision: np.ndarray,
    shocks: Shocks,
) -> _Alone:
    found = _Alone(
        np.zeros(given.shape),
        np.tile(np.diag(1 / precision), (len(given), 1, 1)),
        np.zeros((len(shocks.values), design.width + 2)),
    )
    for own, part, starts in _batches(periods.item):
        x, left, root = design.rows(periods.take(part)), aim[part], np.sqrt(weight[part])
        if not np.isnan(given[own]).all():
            fixed = given[periods.item[part]]
            x, left = x * np.isnan(fixed), left - np.nansum(x * fixed, axis=1)
        blocks = np.split(np.column_stack([x, left]) * root[:, None], starts)
        gram = np.array([rows.T @ rows for rows in blocks])
        inverse = np.linalg.inv(gram[:, :-1, :-1] + np.diag(precision))
        solved = np.einsum("nij,nj->ni", inverse, gram[:, :-1, -1])
        found.coefficients[own], found.inverse[own] = solved, inverse
        if len(shocks.pool):
            maps = np.concatenate([-solved[..., None], inverse * precision], axis=2)
            maps = np.concatenate([maps, np.tile(np.eye(1, design.width + 1), (len(own), 1, 1))], 1)
            rest = np.vstack([rows @ to for rows, to in zip(blocks, maps, strict=True)])
            touched, places = np.unique(shocks.of_row[part], return_inverse=True)
            adder = sparse.csr_array((root, (places, np.arange(len(root)))))
            found.by_shock[touched] += np.column_stack([adder @ root, adder @ rest])
    return found


def _pooled(
    alone: _Alone, pools: np.ndarray, precision: np.ndarray, among_pools: np.ndarray, shocks: Shocks
) -> tuple[np.ndarray, np.ndarray]:
    """Each pool's mean, and the covariance of that."""
    members = sparse.csr_array((np.ones(len(pools)), (pools, np.arange(len(pools)))))
    inverses = (members @ alone.inverse.reshape(len(pools), -1)).reshape(
        -1, *alone.inverse.shape[1:]
    )
    system = np.bincount(pools)[:, None, None] * np.diag(precision) + np.diag(1 / among_pools)
    system -= inverses * np.outer(precision, precision)
    pull = members @ alone.coefficients * precision

    weights, residuals, rows = *alone.by_shock[:-1, :2].T, alone.by_shock[:-1, 2:]
    firmness, push = weights + 1 / shocks.variance, residuals - shocks.values[:-1] / shocks.variance
    for pool, own in pd.Series(shocks.pool).groupby(shocks.pool).indices.items():
        system[pool] -= rows[own].T / firmness[own] @ rows[own]
        pull[pool] -= (push / firmness)[own] @ rows[own]
    covariance = np.linalg.inv(system)
    means = np.einsum("gij,gj->gi", covariance, pull)
    shocks.values[:-1] += (push - np.einsum("sk,sk->s", rows, means[shocks.pool])) / firmness
    shocks.variance = ((shocks.values**2).sum() + 0.02**2) / ((weights / firmness).sum() + 1)
    return means, covariance


def _batches(item: np.ndarray) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]:
    """Whole items at a time: which, their rows, and where in those each later one begins."""
    starts = np.flatnonzero(np.diff(item, prepend=-1))
    numbers = starts // ROWS_AT_ONCE + np.arange(len(starts)) // ITEMS_AT_ONCE
    batches = np.split(starts, np.flatnonzero(np.diff(numbers)) + 1)
    for own, end in zip(batches, [*(later[0] for later in batches[1:]), len(item)], strict=True):
        yield item[own], slice(own[0], end), own[1:] - own[0]
