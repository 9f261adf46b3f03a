"""From each product's own optimum to a plan for all: price the capacities, then solve jointly."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sellby.models.exact import Cycle
from sellby.result import DECISIONS
from sellby.solvers.joint import MARGIN, JointSolution, Starts, solve_jointly
from sellby.studies.portfolio.allocation import TINY, Allocation, allocate, largest_orders
from sellby.studies.portfolio.products import Assortment


class Standalone(NamedTuple):
    """Each product's own result row, as `batch` would give it, and those with no finite optimum."""

    rows: pd.DataFrame
    unbounded: pd.Index

    @property
    def solved(self) -> pd.DataFrame:
        return self.rows[self.rows.status == "solved"]


def solve_standalone(assortment: Assortment) -> Standalone:
    """Solve each product alone. One with no finite optimum is given all of every capacity."""
    everyone = np.arange(len(assortment.table))
    text_columns = {"status": object, "message": object}
    rows = assortment.solve(np.setdiff1d(everyone, list(assortment.problems)))
    unbounded = assortment.unbounded_among(rows)
    rows = rows.reindex(everyone).astype(text_columns)

    largest = largest_orders(assortment.usage, assortment.room)
    to_cap = np.array([at for at in unbounded if 0 < largest[at] < np.inf], dtype=int)
    if len(to_cap):
        capped = assortment.solve(to_cap, largest[to_cap]).astype(text_columns)
        rows = pd.concat([rows.drop(index=to_cap), capped]).sort_index()
        unbounded = unbounded.difference(capped.index[capped.status != "invalid"])

    for at, problem in assortment.problems.items():
        rows.loc[at, ["status", "message"]] = "invalid", problem
    for at in rows.index[rows.status == "invalid"]:
        place = assortment.table.table.place(assortment.rows.rows[at])
        rows.loc[at, "message"] = f"{place}: {rows.message[at]}"
    return Standalone(rows, unbounded)


def price_capacities(assortment: Assortment, solved: pd.DataFrame) -> Allocation:
    """Share the capacities among the products that earn money alone.

    Under another objective nothing is left out, and the joint solver shares the capacities.
    """
    wanted = solved.order_quantity.to_numpy(float)
    usage = assortment.usage[:, solved.index]
    room = assortment.room * (1 - MARGIN) if assortment.is_plain else assortment.room
    if (usage @ wanted <= room).all() or assortment.has_objective:
        return Allocation(wanted, np.zeros(len(room)), solved.profit_rate.to_numpy(float))

    if assortment.is_plain:  # These are solved in closed form, so a finer table is affordable.
        points = np.clip(6000 / len(wanted), 16, 400)
        is_discrete = np.zeros(len(wanted), dtype=bool)
    else:
        points = np.clip(120 / len(wanted), 12, 32)
        is_discrete = np.array([assortment.has_discrete_orders(at) for at in solved.index])

    def values(which: np.ndarray, caps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = assortment.solve(solved.index[which].to_numpy(), caps)
        ordered, earned = np.nan_to_num(rows[["order_quantity", "profit_rate"]].to_numpy(float)).T
        return np.where(is_discrete[which], ordered, caps), earned

    allocation = allocate(values, wanted, usage, room, int(points), is_discrete)
    if assortment.is_plain:
        return allocation
    # Whole cases may fill a capacity exactly, so only the other orders give up the margin.
    quantities = allocation.quantities
    gives_margin = (quantities < wanted) & ~is_discrete
    return allocation._replace(quantities=quantities * np.where(gives_margin, 1 - MARGIN, 1))


def best_plan(assortment: Assortment, alone: Standalone, allocation: Allocation) -> JointSolution:
    """The priced allocation, improved by a solve of all the products together."""
    allocated = alone.solved
    is_rationed = bool((allocation.quantities < allocated.order_quantity).any())
    if is_rationed:
        allocated = assortment.within(allocated.index, allocation.quantities)
    prices = dict(zip(assortment.limits, allocation.prices.tolist(), strict=True))
    priced = JointSolution(allocated, shadow_prices=prices)
    if not (is_rationed or assortment.extend or assortment.has_objective):
        return priced

    starts = _starts(assortment, alone, allocated)
    if starts.policies.empty:
        return priced
    found = solve_jointly(assortment.joint_problem, starts)
    if found is None:
        return priced
    if assortment.joint_problem.is_tied:
        return found
    if found.policies is None:
        warning = f"IPOPT did not improve the priced allocation ({found.reason})"
        return replace(priced, warnings=(warning,))
    policies = found.policies
    if found.has_only_decisions:
        policies = _best_for_their_orders(assortment, policies)
    if policies.profit_rate.sum() < allocated.profit_rate.sum():
        return replace(priced, shadow_prices=found.shadow_prices)
    return replace(found, policies=policies, has_only_decisions=False)


def _starts(assortment: Assortment, alone: Standalone, allocated: pd.DataFrame) -> Starts:
    """The allocated policies and, if the products are tied, the others that a tie may bring in."""
    nobody = alone.rows.index[:0]
    if not assortment.joint_problem.is_tied:
        return Starts(allocated, allocated.index, unbounded=nobody, unprofitable=nobody)

    unbounded = unprofitable = nobody
    if assortment.extend:  # It may supply a missing limit, or make a product pay.
        unbounded = alone.unbounded
        unprofitable = alone.rows.index[alone.rows.status == "unprofitable"]
    policies = allocated.combine_first(alone.rows.loc[alone.solved.index.union(unbounded)])
    if len(unprofitable):
        policies = pd.concat([policies, alone.rows.loc[unprofitable]]).sort_index()
    return Starts(policies, allocated.index.union(unbounded), unbounded, unprofitable)


def _best_for_their_orders(assortment: Assortment, decisions: pd.DataFrame) -> pd.DataFrame:
    """Each product's global optimum for the order that IPOPT gave it, with its regime exact."""
    which = decisions.index.to_numpy()
    price, markdown_time, cycle_length = decisions[DECISIONS].to_numpy().T
    products = assortment.products(which, caps=np.full(len(which), np.inf))
    orders = Cycle.of(products, markdown_time, cycle_length).quantity(price)
    room = np.maximum(assortment.room * (1 - MARGIN), TINY)
    overfill = (assortment.usage[:, which] @ orders / room).max()
    return assortment.within(decisions.index, orders / max(overfill, 1.0))
