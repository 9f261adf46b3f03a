"""Fisher scoring within bounds, for all items at once.

Each step treats parameters alike whatever their units, so no data needs scaling.
"""

from typing import NamedTuple

import numpy as np

from sellby.shop.fit.likelihood import evidence, log_likelihood
from sellby.shop.fit.linear.curves import LOWER_BOUNDS, Predictor
from sellby.tables.sales import Periods

MAX_STEPS = 300
MAX_HALVINGS = 30

SINGULAR = 1e-10
"""An eigenvalue of the information, scaled to a unit diagonal, below which it counts as 0."""

LEAST_DISPERSION = 1e-8
"""As a share of an item's mean units. Sales without noise would otherwise have none."""

LEAST_MEAN = 1e-4
"""Likewise, for a period's variance, which would vanish where demand is clipped."""


class Fit(NamedTuple):
    """A row for each item. Items without periods stay as they started."""

    parameters: np.ndarray
    dispersion: np.ndarray
    information: np.ndarray
    converged: np.ndarray


def maximise(
    curve: Predictor,
    periods: Periods,
    start: np.ndarray,
    free: np.ndarray,
    dispersion: np.ndarray | None = None,
    tolerance: float = 1e-10,
) -> Fit:
    """The most likely values of the `free` parameters, and Pearson's estimate of the dispersion.

    An item is done when a step gains less log-likelihood than `tolerance`.
    """
    items, size = start.shape
    typical = periods.summary("mean", periods.units, items)
    parameters, information = start.copy(), np.zeros((items, size, size))
    dispersion = np.array(typical if dispersion is None else dispersion)
    climbing = np.isfinite(typical)
    for _ in range(MAX_STEPS):
        if not climbing.any():
            break
        periods = periods.of(climbing)
        mean, gradient = curve.units(parameters, periods), curve.gradient(parameters, periods)
        told = evidence(periods, mean, dispersion[periods.item])

        inverse = np.divide(1, mean, out=np.zeros(len(mean)), where=mean > 0)
        freedom = periods.total(mean > 0, items) - free.sum(axis=1)
        pearson = periods.total(told.square * inverse, items) / np.maximum(freedom, 1)
        before = dispersion
        dispersion = np.where(climbing, np.maximum(pearson, LEAST_DISPERSION * typical), before)

        score = periods.total(gradient * (told.surprise * inverse)[:, None], items)
        weight = told.share / np.maximum(mean, LEAST_MEAN * typical[periods.item])
        rows = [periods.total(gradient * (weight * by)[:, None], items) for by in gradient.T]
        information[climbing] = np.stack(rows, axis=1)[climbing]

        step = np.zeros_like(parameters)
        step[climbing] = _step(*(x[climbing] for x in (parameters, free, score, information)))
        gain = _advance(curve, periods, mean, before, parameters, step)
        climbing &= (gain > tolerance) | ((dispersion / before - 1) ** 2 > tolerance)
    return Fit(parameters, dispersion, information / dispersion[:, None, None], ~climbing)


def invert(information: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse over the free parameters, and which of them it leaves undetermined."""
    diagonal = np.einsum("nii->ni", information)
    scale = np.where(free & (diagonal > 0), diagonal**-0.5, 0)
    scales = scale[:, :, None] * scale[:, None, :]
    values, vectors = np.linalg.eigh(np.nan_to_num(information * scales, posinf=0, neginf=0))
    flat = values < SINGULAR
    inverse = np.einsum("nik,nk,njk->nij", vectors, np.where(flat, 0, 1 / values), vectors)
    return inverse * scales, free & (np.einsum("nik,nk->ni", vectors**2, flat) > 1e-6)


def _step(
    parameters: np.ndarray, free: np.ndarray, score: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """The scoring step along the bounds that block it, cut short at the first new one."""
    on_bound = parameters <= LOWER_BOUNDS
    blocked = on_bound & (score <= 0)
    while True:
        free = free & ~blocked
        step = np.einsum("nij,nj->ni", invert(information, free)[0], score)
        if not (blocked := on_bound & free & (step < 0)).any():
            break
    room = np.where(step < 0, (LOWER_BOUNDS - parameters) / step, np.inf)
    # Just past the bound, so that clipping lands exactly on it.
    return step * np.minimum(room.min(axis=1, keepdims=True) * (1 + 1e-9), 1)


def _advance(
    curve: Predictor,
    periods: Periods,
    mean: np.ndarray,
    dispersion: np.ndarray,
    parameters: np.ndarray,
    step: np.ndarray,
) -> np.ndarray:
    """Move `parameters` by the step, halved until it loses nothing, and return what it gains."""
    items = len(parameters)
    height = periods.total(log_likelihood(periods, mean, dispersion[periods.item]), items)
    gain, trying = np.zeros(items), np.asarray(step.any(axis=1))
    for halvings in range(MAX_HALVINGS):
        if not trying.any():
            break
        periods = periods.of(trying)
        trial = np.maximum(parameters + step / 2**halvings, LOWER_BOUNDS)
        terms = log_likelihood(periods, curve.units(trial, periods), dispersion[periods.item])
        rise = periods.total(terms, items) - height
        taken = trying & (rise > -1e-11)
        parameters[taken], gain[taken] = trial[taken], rise[taken]
        trying &= ~taken
    return gain
