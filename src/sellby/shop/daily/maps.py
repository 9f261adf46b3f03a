"""A policy's decisions by the units on their last day and all the fresher ones, for a plot."""

import math
from typing import NamedTuple

import numpy as np

from sellby.shop.daily.shelf import WEEK, Morning, Policy

MOST_POINTS = 80


class PolicyMap(NamedTuple):
    """orders, steps: a row for each of `fresher`, and a column for each of `last_day`.

    typical: those two counts on some mornings that the policy leads to.
    """

    weekday: int
    last_day: np.ndarray
    fresher: np.ndarray
    orders: np.ndarray
    steps: np.ndarray
    typical: tuple[np.ndarray, np.ndarray]


def policy_map(policy: Policy, sample: Morning, sizes: tuple[int, ...] | None) -> PolicyMap:
    """sample: typical mornings, which give the range, the mix of dates and what is on its way.

    sizes: for each lot, the least stock for which the policy has no answer, if there is any.
    """
    typical = sample.stock[0], sample.stock[1:].sum(axis=0)
    room = np.array(sizes, float) - 1 if sizes else np.full(len(sample.stock), np.inf)
    reach = 1.3 * typical[1].max() + 4 if len(room) > 1 else 0
    last_day = _axis(min(max(1.3 * typical[0].max(), 0.5 * reach) + 4, room[0]))
    fresher = _axis(min(reach, room[1:].sum()))
    by_date = np.array([_shared_out(total, sample.stock[1:], room[1:]) for total in fresher]).T
    stock = np.vstack([np.tile(last_day, len(fresher)), by_date.repeat(len(last_day), axis=1)])
    due = np.sort(sample.arriving, axis=1)[:, [sample.arriving.shape[1] // 2]]
    steps = np.zeros((len(sample.steps), stock.shape[1]), int)
    choice = policy.choose(Morning(sample.day, stock, due.repeat(stock.shape[1], axis=1), steps))
    orders, last_day_steps = (
        each.reshape(len(fresher), -1) for each in (choice.order, choice.steps[0])
    )
    return PolicyMap(sample.day % WEEK, last_day, fresher, orders, last_day_steps, typical)


def _axis(top: float) -> np.ndarray:
    return np.arange(0, math.floor(top) + 1, max(math.ceil(top / MOST_POINTS), 1))


def _shared_out(total: int, usual: np.ndarray, room: np.ndarray) -> np.ndarray:
    """So many whole units among the lots, as near to their usual mix as their room allows."""
    weights = usual.mean(axis=1) + 1e-3
    stock = np.minimum(np.floor(total * weights / weights.sum()), room)
    for _ in range(total - int(stock.sum())):
        stock[np.where(stock < room, weights / (stock + 0.5), -1).argmax()] += 1
    return stock
