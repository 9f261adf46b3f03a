"""Share capacities among products by pricing them.

A product meets the capacities only through its order quantity, so all that matters of it is
V(Q), the best profit rate with an order of at most Q. V is tabulated, and is not concave:
a product changes regime, and then drops out, as Q shrinks.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

Values = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""(which products, their caps on Q) → the room that each needs, and V: 0 if it is best left out."""

SMALLEST_SHARE = 1e-3
ZOOM = 6
CORE = 24
"""How many of the products nearest to changing their minds are decided together, exactly."""


class Allocation(NamedTuple):
    quantities: np.ndarray
    prices: np.ndarray
    """For each capacity, the price at which the Lagrangian bound is least."""
    surplus: np.ndarray
    """What each product is known to earn after paying those prices."""


class _Table(NamedTuple):
    """Q and V(Q), with a row for each product, in rising order of Q from Q = 0."""

    quantity: np.ndarray
    value: np.ndarray

    def surplus(self, rent: np.ndarray) -> np.ndarray:
        return self.value - rent[:, None] * self.quantity

    def with_points(self, values: Values, quantity: np.ndarray) -> "_Table":
        owners = np.repeat(np.arange(len(quantity)), quantity.shape[1])
        needed, value = np.zeros((2, quantity.size))
        wanted = quantity.ravel() > 0
        needed[wanted], value[wanted] = values(owners[wanted], quantity.ravel()[wanted])
        quantity = np.hstack([self.quantity, needed.reshape(quantity.shape)])
        value = np.hstack([self.value, value.reshape(len(quantity), -1)])
        order = np.argsort(quantity, axis=1, kind="stable")
        return _Table(*(np.take_along_axis(part, order, axis=1) for part in (quantity, value)))


def largest_orders(usage: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The order with which each product, alone, would fill a capacity."""
    room = np.divide(limits[:, None], usage, out=np.full(usage.shape, np.inf), where=usage > 0)
    return room.min(axis=0, initial=np.inf)


def allocate(
    values: Values,
    wanted: np.ndarray,
    usage: np.ndarray,
    limits: np.ndarray,
    points: int,
    is_lumpy: np.ndarray,
) -> Allocation:
    """Order quantities that fit. `wanted` are the products' own optima; `points` sizes V.

    A product that `is_lumpy` can order only the quantities in its table, and nothing between.
    """
    top = np.minimum(wanted, largest_orders(usage, limits))
    shares = np.union1d(
        np.geomspace(SMALLEST_SHARE, 1, points // 2), np.linspace(0, 1, points // 2)[1:]
    )
    table = _Table(*np.zeros((2, len(top), 1))).with_points(values, top[:, None] * shares)
    for _ in range(2):
        prices = _capacity_prices(table, usage, limits)
        chosen = table.surplus(prices @ usage).argmax(axis=1)[:, None]
        neighbours = np.clip(chosen + np.array([-1, 1]), 0, table.quantity.shape[1] - 1)
        low, high = np.take_along_axis(table.quantity, neighbours, axis=1).T
        table = table.with_points(values, np.linspace(low, high, ZOOM + 2, axis=1)[:, 1:-1])
    prices = _capacity_prices(table, usage, limits)
    surplus = table.surplus(prices @ usage)
    return Allocation(_fit(table, surplus, usage, limits, is_lumpy), prices, surplus.max(axis=1))


def _capacity_prices(table: _Table, usage: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Minimise the Lagrangian dual, which is convex and piecewise linear, by cutting planes."""
    rows = np.arange(len(table.value))
    total = table.value.max(axis=1).sum()
    if total == 0:
        return np.zeros(len(limits))
    # In these units the dual is at most 1 at its minimum, and so is each price.
    unit = np.divide(total, limits, out=np.zeros(len(limits)), where=limits > 0)
    price = best = np.zeros(len(limits))
    least, slopes, levels = np.inf, [], []
    for _ in range(100 * len(limits)):
        chosen = table.surplus((price * unit) @ usage).argmax(axis=1)
        levels.append(table.value[rows, chosen].sum() / total)
        slopes.append(unit * (limits - usage @ table.quantity[rows, chosen]) / total)
        if (dual := levels[-1] + slopes[-1] @ price) < least:
            best, least = price, dual
        cuts = np.column_stack([slopes, -np.ones(len(levels))])
        lowest = optimize.linprog(
            np.eye(len(limits) + 1)[-1], cuts, -np.array(levels), bounds=(0, 1)
        )
        if not lowest.success or least - lowest.fun <= 1e-7 * least:
            break
        price = lowest.x[:-1]
    return best * unit


def _fit(
    table: _Table, surplus: np.ndarray, usage: np.ndarray, limits: np.ndarray, is_lumpy: np.ndarray
) -> np.ndarray:
    """At the dual's prices, the products' own choices overfill or underfill a capacity a little.

    Most keep their choice. Those that would give up least surplus for a large change of Q share
    the remaining room, and more join them if the rest alone overfill it.
    """
    rows, chosen = np.arange(len(surplus)), surplus.argmax(axis=1)
    quantities = table.quantity[rows, chosen]
    regret = surplus[rows, chosen][:, None] - surplus
    change = np.abs(table.quantity - quantities[:, None])
    footprint = (usage / np.maximum(limits, 1e-300)[:, None]).sum(axis=0)[:, None]
    far = (change > 0.3 * quantities[:, None]) & (change * footprint > 0)
    reluctance = np.divide(regret, change * footprint, out=np.full_like(regret, np.inf), where=far)
    order = np.argsort(reluctance.min(axis=1), kind="stable")

    size = CORE
    while (usage[:, order[size:]] @ quantities[order[size:]] > limits).any():
        size *= 2
    core, rest = order[:size], order[size:]
    room = limits - usage[:, rest] @ quantities[rest]
    quantities[core] = _knapsack(
        _Table(table.quantity[core], table.value[core]), usage[:, core], room, is_lumpy[core]
    )
    overfill = (usage @ quantities / np.maximum(limits, 1e-300)).max()
    return quantities / max(overfill, 1.0)  # The MILP's tolerance is looser than ours.


def _knapsack(
    table: _Table, usage: np.ndarray, room: np.ndarray, is_lumpy: np.ndarray
) -> np.ndarray:
    """The best Q for each product with V interpolated linearly, as a mixed-integer programme.

    A product picks at most one stretch of V that is concave, and then any blend of its points.
    """
    owner, point, stretch, count = [], [], [], 0
    for row, (quantity, value) in enumerate(zip(*table, strict=True)):
        _, points = np.unique(quantity, return_index=True)
        points = points[value[points] > 0]
        slopes = np.diff(value[points]) / np.diff(quantity[points])
        kinks = 1 + np.flatnonzero(np.diff(slopes) > 1e-6 * np.abs(slopes[1:]))
        concave = pairwise([0, *kinks, len(points) - 1] if len(points) else [])
        for first, last in enumerate(range(len(points))) if is_lumpy[row] else concave:
            members = points[first : last + 1]
            owner += [row] * len(members)
            stretch += [count] * len(members)
            point += members.tolist()
            count += 1
    if not count:
        return np.zeros(len(table.value))
    quantity, value = table.quantity[owner, point], table.value[owner, point]
    blends = np.arange(len(owner))
    in_stretch = sparse.csr_array((np.ones(len(owner)), (stretch, blends)))
    of_product = sparse.csr_array(
        (np.ones(len(owner)), (owner, blends)), (len(table.value), len(owner))
    )
    scale = np.maximum(room, 1e-9 * (usage[:, owner] * quantity).max(axis=1) + 1e-300)
    takes = sparse.csr_array(usage[:, owner] * quantity / scale[:, None])
    rows = sparse.block_array(
        [[in_stretch, -sparse.eye_array(count)], [of_product, None], [takes, None]]
    )
    upper = np.concatenate([np.zeros(count), np.ones(len(table.value)), room / scale])
    solution = optimize.milp(
        np.append(-1e3 * value / value.max(), np.zeros(count)),
        constraints=optimize.LinearConstraint(rows, 0, upper),
        integrality=np.append(np.zeros(len(owner)), np.ones(count)),
        bounds=optimize.Bounds(0, 1),
        options={"mip_rel_gap": 1e-6, "node_limit": 2000},
    )
    if solution.x is None:
        return np.zeros(len(table.value))
    blend = np.where(solution.x[: len(owner)] > 1e-9, solution.x[: len(owner)], 0)
    return of_product @ (blend * quantity)
