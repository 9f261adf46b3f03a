"""How the lots on one shelf share its customers. `docs/daily.md` states the model.

Two Poisson streams of customers run through the day. The share `oldest_first` sees the oldest lot
that has stock, and the rest see the lot that would sell fastest alone. Arrays have a row for each
lot, oldest first, and a column for each shelf.
"""

from typing import TypeVar

import numpy as np
from scipy import sparse, special

Values = TypeVar("Values", np.ndarray, sparse.csr_array)

USUAL_OLDEST_FIRST = 0.5

TAIL = 1e-13
"""The chance of more customers than are counted."""

TIE = 1e-11
"""Rates that differ by less than this share are equal, and the fresher lot is then preferred."""


def buying_rates(has_stock: np.ndarray, rates: np.ndarray, oldest_first: float) -> np.ndarray:
    """The rate at which each lot sells beside the others, given the `rates` of each alone."""
    lot = np.arange(len(has_stock), dtype=np.int16)[:, None]
    is_oldest = lot == np.where(has_stock, lot, len(lot)).min(axis=0)
    appeal = has_stock * rates
    preference = appeal * (1 + TIE * lot)
    is_preferred = preference == preference.max(axis=0)
    return appeal * (oldest_first * is_oldest + (1 - oldest_first) * is_preferred)


def every_shelf(shape: tuple[int, ...]) -> np.ndarray:
    """The stock of each lot in each shelf that has less of it than `shape` says."""
    return np.indices(shape).reshape(len(shape), -1)


def one_customer(
    shape: tuple[int, ...], rates: np.ndarray, oldest_first: float
) -> sparse.csr_array:
    """The transition matrix of `every_shelf`, if customers come at the highest of the rates.

    This is uniformisation: a customer who sees a lot with a lower rate may leave without buying.
    """
    stock = every_shelf(shape)
    shelves = np.arange(stock.shape[1])
    buys = buying_rates(stock > 0, rates[:, None], oldest_first) / (rates.max() or 1.0)
    lot, before = np.nonzero(buys)
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    moves = sparse.csr_array(
        (buys[lot, before], (before, before - strides[lot])), shape=(len(shelves),) * 2
    )
    stays = 1 - buys.sum(axis=0)
    return sparse.csr_array(moves + sparse.diags_array(np.where(stays > 1e-15, stays, 0.0)))


def count_chances(mean: float, gamma_variance: float) -> np.ndarray:
    """The chances of 0, 1, 2, … Poisson customers, whose rate varies by a gamma factor."""
    excess = mean * gamma_variance
    count = np.arange(most_customers(mean, gamma_variance))
    with np.errstate(divide="ignore"):
        ratios = np.log((mean + count * excess) / ((1 + excess) * (count + 1)))
    chances = np.exp(np.cumsum([-mean / special.exprel(np.log1p(excess)), *ratios]))
    kept = chances[np.cumsum(chances[::-1])[::-1] > TAIL]
    return kept / kept.sum()


def most_customers(mean: float, gamma_variance: float) -> int:
    """A number that the customers exceed with a chance below `TAIL`."""
    excess = mean * gamma_variance
    return int(mean + 8 * np.sqrt(mean * (1 + excess)) + 12 + 30 * excess)


def after_customers(step: sparse.csr_array, chances: np.ndarray, values: Values) -> Values:
    """Σ chances[n]·stepⁿ·values: for each shelf, the mean of the values that its sales leave."""
    total = chances[-1] * values
    for chance in chances[-2::-1]:
        total = step @ total
        total += chance * values
    return total


def sell_down(
    supply: np.ndarray, rates: np.ndarray, oldest_first: float
) -> tuple[np.ndarray, np.ndarray]:
    """What one period at these rates leaves of a fluid supply, and how long the shelf is empty.

    A lot of n units runs out when the integral of its rate reaches the nth event of a unit Poisson
    process. So with a Gamma(n) variable as each lot's supply, this simulates random sales exactly.
    """
    time_left = np.ones(supply.shape[1])
    time_empty = np.zeros_like(time_left)
    while time_left.any():
        has_stock = supply > 0
        flow = buying_rates(has_stock, rates, oldest_first)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            lasts = supply / flow
        span = np.fmin(np.fmin.reduce(lasts), time_left)
        supply = (supply - flow * span) * (lasts > span)
        time_empty += span * ~has_stock.any(axis=0)
        time_left = time_left - span
    return supply, time_empty


def taken_from_both_ends(stock: np.ndarray, oldest: np.ndarray, freshest: np.ndarray) -> np.ndarray:
    """What is left once so many of the oldest units, and of the freshest, have been taken."""
    up_to = np.tri(len(stock)) @ stock
    last_kept = np.minimum(up_to, up_to[-1] - freshest)
    return np.maximum(last_kept - np.maximum(up_to - stock, oldest), 0)
