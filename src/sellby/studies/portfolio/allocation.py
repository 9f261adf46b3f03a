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
"""Takes some products and a cap on Q for each. Returns the Q for which each needs room, and its V.

V is 0 for a product that is best left out.
"""

SMALLEST_SHARE = 1e-3
"""The smallest Q in a product's table, as a share of the largest."""

REFINEMENTS = 2
ADDED_POINTS = 6
"""Each refinement adds this many points around the Q that a product chooses."""

CORE = 24
"""How many of the products that are nearest to another choice are decided together, exactly."""

TINY = 1e-300
"""Stands in for a capacity of 0 in a denominator."""


class Allocation(NamedTuple):
    """The capacities, priced and shared out."""

    quantities: np.ndarray
    """The largest order that each product is allowed."""
    prices: np.ndarray
    """For each capacity, the price at which the Lagrangian bound is least."""
    surplus: np.ndarray
    """What each product is known to earn after paying those prices."""


class _Table(NamedTuple):
    """Q and V(Q), with a row for each product, in rising order of Q from Q = 0."""

    quantity: np.ndarray
    value: np.ndarray

    def surplus(self, unit_charges: np.ndarray) -> np.ndarray:
        """V(Q), less what each product pays for the capacity that Q takes."""
        return self.value - unit_charges[:, None] * self.quantity

    def with_points(self, values: Values, quantity: np.ndarray) -> "_Table":
        """This table, with V worked out at a further row of quantities for each product."""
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
    is_discrete: np.ndarray,
) -> Allocation:
    """Order quantities that fit. `wanted` are the products' own optima; `points` sizes V.

    A product that `is_discrete` can order only the quantities in its table, and nothing between.
    """
    top = np.minimum(wanted, largest_orders(usage, limits))
    shares = np.union1d(
        np.geomspace(SMALLEST_SHARE, 1, points // 2), np.linspace(0, 1, points // 2)[1:]
    )
    nothing = np.zeros((len(top), 1))
    table = _Table(nothing, nothing).with_points(values, top[:, None] * shares)
    for _ in range(REFINEMENTS):
        prices = _capacity_prices(table, usage, limits)
        chosen = table.surplus(prices @ usage).argmax(axis=1)[:, None]
        neighbours = np.clip(chosen + np.array([-1, 1]), 0, table.quantity.shape[1] - 1)
        low, high = np.take_along_axis(table.quantity, neighbours, axis=1).T
        table = table.with_points(values, np.linspace(low, high, ADDED_POINTS + 2, axis=1)[:, 1:-1])
    prices = _capacity_prices(table, usage, limits)
    surplus = table.surplus(prices @ usage)
    return Allocation(
        _fitted_orders(table, surplus, usage, limits, is_discrete), prices, surplus.max(axis=1)
    )


def _capacity_prices(table: _Table, usage: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Minimise the Lagrangian dual, which is convex and piecewise linear, by cutting planes."""
    rows = np.arange(len(table.value))
    total = table.value.max(axis=1).sum()
    if total == 0:
        return np.zeros(len(limits))
    # In these units the dual is at most 1 at its minimum, and so is each price.
    unit = np.divide(total, limits, out=np.zeros(len(limits)), where=limits > 0)
    price = best = np.zeros(len(limits))
    least = np.inf
    slopes = []
    levels = []
    for _ in range(100 * len(limits)):
        chosen = table.surplus((price * unit) @ usage).argmax(axis=1)
        levels.append(table.value[rows, chosen].sum() / total)
        slopes.append(unit * (limits - usage @ table.quantity[rows, chosen]) / total)
        dual = levels[-1] + slopes[-1] @ price
        if dual < least:
            best = price
            least = dual
        # The variables are the prices, and a level that lies above every cut and is minimised.
        cuts = np.column_stack([slopes, -np.ones(len(levels))])
        lowest = optimize.linprog(
            np.eye(len(limits) + 1)[-1], cuts, -np.array(levels), bounds=(0, 1)
        )
        if not lowest.success or least - lowest.fun <= 1e-7 * least:
            break
        price = lowest.x[:-1]
    return best * unit


def _fitted_orders(
    table: _Table,
    surplus: np.ndarray,
    usage: np.ndarray,
    limits: np.ndarray,
    is_discrete: np.ndarray,
) -> np.ndarray:
    """Orders that fit. At the dual's prices, the products' own choices miss a capacity a little.

    Most products keep their choice. The core, which would give up least surplus for a large change
    of Q, shares the remaining room. It grows if the others alone overfill a capacity.
    """
    rows = np.arange(len(surplus))
    chosen = surplus.argmax(axis=1)
    quantities = table.quantity[rows, chosen]
    regret = surplus[rows, chosen][:, None] - surplus
    change = np.abs(table.quantity - quantities[:, None])
    share_per_unit = (usage / np.maximum(limits, TINY)[:, None]).sum(axis=0)[:, None]
    share_moved = change * share_per_unit
    is_large = (change > 0.3 * quantities[:, None]) & (share_moved > 0)
    regret_rate = np.divide(regret, share_moved, out=np.full_like(regret, np.inf), where=is_large)
    order = np.argsort(regret_rate.min(axis=1), kind="stable")

    size = CORE
    while (usage[:, order[size:]] @ quantities[order[size:]] > limits).any():
        size *= 2
    core, rest = order[:size], order[size:]
    room = limits - usage[:, rest] @ quantities[rest]
    quantities[core] = _knapsack(
        _Table(table.quantity[core], table.value[core]), usage[:, core], room, is_discrete[core]
    )
    overfill = (usage @ quantities / np.maximum(limits, TINY)).max()
    return quantities / max(overfill, 1.0)  # The MILP's tolerance is looser than ours.


def _knapsack(
    table: _Table, usage: np.ndarray, room: np.ndarray, is_discrete: np.ndarray
) -> np.ndarray:
    """The best Q for each product with V interpolated linearly, as a mixed-integer programme.

    A product picks at most one concave stretch of V, and then any weighted mean of its points.
    """
    # A weight for each point of each stretch, and a binary for each stretch.
    owner: list[int] = []
    point: list[int] = []
    stretch: list[int] = []
    count = 0
    for row, (quantity, value) in enumerate(zip(*table, strict=True)):
        for members in _concave_stretches(quantity, value, is_discrete[row]):
            owner += [row] * len(members)
            stretch += [count] * len(members)
            point += members.tolist()
            count += 1
    if not count:
        return np.zeros(len(table.value))
    quantity, value = table.quantity[owner, point], table.value[owner, point]
    weights = np.arange(len(owner))
    in_stretch = sparse.csr_array((np.ones(len(owner)), (stretch, weights)))
    of_product = sparse.csr_array(
        (np.ones(len(owner)), (owner, weights)), (len(table.value), len(owner))
    )
    scale = np.maximum(room, 1e-9 * (usage[:, owner] * quantity).max(axis=1) + TINY)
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
    weight = np.where(solution.x[: len(owner)] > 1e-9, solution.x[: len(owner)], 0)
    return of_product @ (weight * quantity)


def _concave_stretches(
    quantity: np.ndarray, value: np.ndarray, is_discrete: bool
) -> list[np.ndarray]:
    """The positions of the profitable points in each stretch over which V is concave."""
    _, points = np.unique(quantity, return_index=True)
    points = points[value[points] > 0]
    if is_discrete:
        return [points[at : at + 1] for at in range(len(points))]
    if not len(points):
        return []
    slopes = np.diff(value[points]) / np.diff(quantity[points])
    convex_kinks = 1 + np.flatnonzero(np.diff(slopes) > 1e-6 * np.abs(slopes[1:]))
    ends = [0, *convex_kinks, len(points) - 1]
    return [points[first : last + 1] for first, last in pairwise(ends)]
