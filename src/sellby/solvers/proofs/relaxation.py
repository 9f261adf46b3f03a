"""A small linear programme for each box: the most of c·ε, where A·ε ≤ b and -1 ≤ ε ≤ 1.

Arrays have the box first. Any multipliers give a valid bound, so nothing rests on the simplex
method that finds them.
"""

import numpy as np

ROUNDING = 1e-13
_RAY = 1e7


def multipliers(c: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the rows, and the vertex reached, by the dual simplex method."""
    (boxes, rows, count), units = a.shape, np.abs(a).sum(axis=2) + 1e-300
    sides = np.broadcast_to(np.vstack([np.eye(count), -np.eye(count)]), (boxes, 2 * count, count))
    a = np.concatenate([a / units[..., None], sides], axis=1)
    b = np.concatenate([b / units, np.ones((boxes, 2 * count))], axis=1)
    scale = np.abs(c).sum(axis=1, keepdims=True) + 1e-300
    basis = rows + np.arange(count) + count * (c < 0)
    vertex = np.where(c < 0, -1.0, 1.0)
    inverse, weights = vertex[..., None] * np.eye(count), np.zeros_like(b)
    np.put_along_axis(weights, basis, np.abs(c) / scale + 1e-12, axis=1)
    live = np.arange(boxes)
    for _ in range(2 * count + 2):
        excess = np.einsum("brc,bc->br", a[live], vertex[live]) - b[live]
        is_broken = excess.max(axis=1) > 1e-9
        live, excess = live[is_broken], excess[is_broken]
        if not len(live):
            break
        entering, each = excess.argmax(axis=1), np.arange(len(live))
        shares = np.einsum("bc,bck->bk", a[live, entering], inverse[live])
        held = live[:, None], basis[live]
        ratios = np.where(shares > 1e-9, weights[held] / shares, np.inf)
        leaving = ratios.argmin(axis=1)
        step = np.minimum(ratios[each, leaving], _RAY)
        weights[held] -= step[:, None] * shares
        weights[live, entering] += step
        column = inverse[live, :, leaving] / shares[each, leaving, None]
        turns = step < _RAY  # Otherwise no row can leave, and the box is empty.
        live, column, leaving = live[turns], column[turns], leaving[turns]
        vertex[live] -= column * excess.max(axis=1)[turns, None]
        inverse[live] -= column[..., None] * shares[turns, None]
        inverse[live, :, leaving], basis[live, leaving] = column, entering[turns]
    found = np.nan_to_num(weights[:, :rows] * scale / units, posinf=0.0)
    return np.maximum(found, 0), np.clip(np.nan_to_num(vertex), -1, 1)


def combined(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row that is the weighted sum of the rows, loosened by what rounding may take from it."""
    sizes = np.abs(a).sum(axis=2) + np.abs(b)
    return np.einsum("br,brc->bc", weights, a), (weights * (b + ROUNDING * sizes)).sum(axis=1)


def narrowed(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of each ε that every row leaves. If a row leaves none, the ends cross."""
    reach = np.abs(a).sum(axis=2)
    slack = b + reach + ROUNDING * (np.abs(b) + reach)
    room = slack[..., None] / np.abs(a) - 1
    lower = np.fmax.reduce(np.where(a < 0, -room, -1), axis=1, initial=-1.0)
    upper = np.fmin.reduce(np.where(a > 0, room, 1), axis=1, initial=1.0)
    return np.where((slack < 0).any(axis=1, keepdims=True), np.inf, lower), upper
