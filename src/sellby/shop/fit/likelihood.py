"""Poisson quasi-likelihood, with sold-out periods censored.

Units y have mean μ and variance φ·μ. Then y/φ behaves like a Poisson count with mean μ/φ, whatever
the unit of sale, and need not be whole. A sold-out period says only that demand was at least y,
which has the probability P(y/φ, μ/φ), the regularised incomplete gamma function.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sellby.tables.sales import Periods


class Evidence(NamedTuple):
    """What each period says about its mean μ.

    surprise: E[demand | what was seen] - μ. The derivative of the log-likelihood is this over φμ.
    share: how much of an uncensored period's information, 1/(φμ), it holds.
    square: E[(demand - μ)² | what was seen].
    """

    surprise: np.ndarray
    share: np.ndarray
    square: np.ndarray


def log_likelihood(periods: Periods, mean: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """Each period's, up to a term that does not depend on its mean."""
    count, rate, censored = periods.units / dispersion, mean / dispersion, periods.sold_out
    terms = -special.kl_div(count, rate)
    terms[censored] = _tail(count[censored], rate[censored])[0]
    return terms


def evidence(periods: Periods, mean: np.ndarray, dispersion: np.ndarray) -> Evidence:
    surprise = periods.units - mean
    share, square = np.ones(len(mean)), surprise**2

    censored = periods.sold_out
    scale = dispersion[censored]
    count, rate = periods.units[censored] / scale, mean[censored] / scale
    excess = _tail(count, rate)[1]
    surprise[censored] = scale * excess
    share[censored] = np.clip(np.nan_to_num(excess * (rate + excess - count) / rate), 0, 1)
    square[censored] = scale**2 * (rate + excess * (count - rate))
    return Evidence(surprise, share, square)


def _tail(count: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log P(N ≥ count) and E[N | N ≥ count] - rate, for a Poisson N with this rate."""
    log_mass = special.xlogy(count, rate) - rate - special.gammaln(count + 1)
    tail = np.where(count > 0, special.gammainc(count, rate), 1.0)
    # Where the tail underflows, its terms fall off like a geometric series.
    log_tail = np.where(tail > 1e-250, np.log(tail), log_mass - np.log1p(-rate / (count + 1)))
    return log_tail, count * np.exp(log_mass - log_tail)
