"""Exact dynamic programming over random sales, for many products at once.

Arrays run over products, then the steps of the price ladder, and last the stock from 0 up.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft, special

TIE = 1e-11
"""A lower price must gain this share of the largest value, which is more than rounding can."""


class Period(NamedTuple):
    """Customers come, what is left is held, and then some of it spoils.

    mean, price: a row for each product, with a column for each step of its ladder.
    holding: the cost of each unit that the period opens with.
    spoiling: the chance that a unit which is not sold spoils.
    may_cut: whether the price may be cut as it opens.
    """

    mean: np.ndarray
    price: np.ndarray
    holding: np.ndarray
    spoiling: np.ndarray
    may_cut: bool = True


class Terms(NamedTuple):
    """For each product: the variance of sales over their mean, what a unit that is left at the end
    brings in, and what one that spoils costs.
    """

    dispersion: np.ndarray
    salvage_value: np.ndarray
    disposal_cost: np.ndarray


class Outlook(NamedTuple):
    """For each product and stock, at the top of the ladder.

    held: the value if the price is never cut.
    steps: for each period, the step to take.
    """

    value: np.ndarray
    waste: np.ndarray
    held: np.ndarray
    steps: list[np.ndarray]


def look_ahead(periods_from_last: Iterable[Period], terms: Terms, most: int) -> Outlook:
    """With the best price in each period, and never one above the one before."""
    stock, steps = np.arange(most + 1), []
    size = fft.next_fast_len(2 * most + 1, real=True)
    value = held = terms.salvage_value[:, None, None] * stock
    waste = np.ones_like(value) * stock
    for period in periods_from_last:
        if period.spoiling.any():
            lost = period.spoiling[:, None, None] * stock
            fee = terms.disposal_cost[:, None, None] * lost
            value, held, waste = _thinned([value, held, waste], period.spoiling)
            value, held, waste = value - fee, held - fee, waste + lost
        chances = customers(period.mean, terms.dispersion, most)
        sold = np.zeros_like(chances)
        np.cumsum(1 - np.cumsum(chances[..., :-1], axis=-1), axis=-1, out=sold[..., 1:])
        earned = period.price[..., None] * sold - period.holding[:, None, None] * stock
        # No stock is worth nothing, so the mean over what sales leave is a plain convolution.
        spectrum = fft.rfft(chances, size)
        value, waste, held = (
            fft.irfft(fft.rfft(ahead, size) * by, size)[..., : most + 1]
            for ahead, by in ((value, spectrum), (waste, spectrum), (held, spectrum[:, :1]))
        )
        value, held = value + earned, held + earned[:, :1]
        steps.append(_cut_where_it_pays(value, waste) if period.may_cut else np.zeros(0))
    return Outlook(value[:, 0], np.maximum(waste[:, 0], 0), held[:, 0], steps[::-1])


def _cut_where_it_pays(value: np.ndarray, waste: np.ndarray) -> np.ndarray:
    """Give each step the figures of the best one at or below it. Return the top's choice."""
    choice = np.full(value[:, 0].shape, value.shape[1] - 1, np.int8)
    margin = TIE * np.abs(value).max(axis=(1, 2))[:, None]
    for step in reversed(range(value.shape[1] - 1)):
        cuts = value[:, step + 1] > value[:, step] + margin
        for figure in (value, waste):
            np.copyto(figure[:, step], figure[:, step + 1], where=cuts)
        choice[~cuts] = step
    return choice


def customers(mean: np.ndarray, dispersion: np.ndarray, most: int) -> np.ndarray:
    """The chance of each number up to `most`: Poisson, or negative binomial if overdispersed."""
    excess, count = np.maximum(dispersion - 1, 0)[:, None, None], np.arange(most)
    logs = np.empty((*mean.shape, most + 1))
    logs[..., :1] = -mean[..., None] / special.exprel(np.log1p(excess))
    with np.errstate(divide="ignore"):
        logs[..., 1:] = np.log((mean[..., None] + count * excess) / ((1 + excess) * (count + 1)))
    return np.exp(np.cumsum(logs, axis=-1))


def _thinned(figures: list[np.ndarray], spoiling: np.ndarray) -> list[np.ndarray]:
    """Each figure's mean over the stock that survives."""
    most, chance = figures[0].shape[-1] - 1, spoiling[:, None, None]
    usual = most * spoiling.max()
    factorials = special.gammaln(np.arange(most + 1) + 1)
    kept = special.xlog1py(np.arange(most + 1), -chance) - factorials
    means = [np.zeros_like(figure) for figure in figures]
    for spoiled in range(min(int(usual + 8 * np.sqrt(usual) + 12), most) + 1):
        left = slice(most + 1 - spoiled)
        logs = factorials[spoiled:] - factorials[spoiled] + special.xlogy(spoiled, chance)
        weight = np.exp(logs + kept[..., left])
        for mean, figure in zip(means, figures, strict=True):
            mean[..., spoiled:] += weight * figure[..., left]
    return means
