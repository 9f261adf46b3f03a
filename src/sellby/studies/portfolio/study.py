"""An assortment under shared capacities: price them, solve jointly, and bound the result."""

import math
from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.models.exact import Cycle
from sellby.models.extension import Extend, load_extension
from sellby.result import ANSWERED, DECISIONS
from sellby.scenario import named_fields
from sellby.solvers.proofs.certificate import TOLERANCE, certify
from sellby.studies.portfolio.allocation import Allocation, allocate, largest_orders
from sellby.studies.portfolio.joint import Joint, solve_jointly
from sellby.studies.portfolio.outcome import Portfolio, product_rows
from sellby.studies.portfolio.products import Assortment
from sellby.tables.reading import Source
from sellby.tables.scenarios import ScenarioTable, open_scenarios

MARGIN = 1e-9
"""The share of each capacity that is held back, so that rounding never overfills it."""


def portfolio(
    frame: Source,
    capacity: Mapping[str, float],
    *,
    set: Mapping[str, Any] | None = None,
    extend: Extend | str | PathLike[str] | None = None,
    **settings: Any,
) -> Portfolio:
    """Maximise the total profit rate with Σ column × order_quantity ≤ limit for each capacity.

    `extend` gets the whole model, whose blocks are `model.product[id]`. Other keywords are
    `model` and `constraints`, which hold for each product as in `solve_batch`.
    """
    table = open_scenarios(frame, named_fields(set or {}) | named_fields(settings))
    result = solve_portfolio(table, capacity, extend)
    if isinstance(frame, pd.DataFrame):
        result.products.index = frame.index
    return result


def solve_portfolio(
    table: ScenarioTable,
    capacity: Mapping[str, float],
    extend: Extend | str | PathLike[str] | None = None,
) -> Portfolio:
    limits, extend = _checked(capacity), load_extension(extend)
    assortment = Assortment(table, list(limits))
    rows = _standalone(assortment)
    viable = rows[rows.status == "solved"]
    usage, room = assortment.usage[:, viable.index], np.array([*limits.values()]) * (1 - MARGIN)

    allocation = _price_capacity(assortment, viable, usage, room)
    rationed = bool((allocation.quantities < viable.order_quantity).any())
    start = _within(assortment, viable.index, allocation.quantities) if rationed else viable
    joint, warnings = Joint(start, shadow_prices=dict.fromkeys(limits, 0.0)), []
    if len(viable) if extend else rationed and len(start):
        held_back = dict(zip(limits, room, strict=True))
        joint = _solve_jointly(assortment, viable, start, held_back, extend)
    if rationed and not extend:
        if joint.policies is None:
            warnings.append(f"IPOPT did not improve the priced allocation ({joint.status})")
            joint.shadow_prices = dict(zip(limits, allocation.prices.tolist(), strict=True))
        joint.policies = _settled(assortment, start, joint.policies, room)

    products = product_rows(
        assortment, rows, start[:0] if joint.policies is None else joint.policies
    )
    used = np.nan_to_num(assortment.usage) @ products.order_quantity.to_numpy()
    outcome = partial(
        Portfolio,
        capacity=limits,
        used=dict(zip(limits, used.tolist(), strict=True)),
        products=products,
    )
    if joint.policies is None:
        products.loc[viable.index, ["status", "message"]] = "failed", "the joint solve failed"
        return outcome(
            status="infeasible" if "infeasible" in joint.status else "failed",
            message=f"IPOPT found no plan for the extended model ({joint.status}; not proved)",
        )

    if len(products) and not products.status.isin(ANSWERED).any():
        statuses = " or ".join(products.status.unique())
        return outcome(status=products.status.iloc[0], message=f"every row is {statuses}")

    total = joint.profit_rate or float(products.profit_rate.sum())
    bound = None
    if joint.only_restricts:
        bound = max(_dual_bound(assortment, viable.index, allocation, limits), total)
    else:
        warnings.append("no bound: the extension changed profit or a built-in constraint")
    return outcome(
        status="solved" if total > 0 else "unprofitable",
        message=None if total > 0 else "no product earns money within the capacities",
        profit_rate=total,
        upper_bound=bound,
        shadow_prices=joint.shadow_prices,
        variables=joint.variables,
        warnings=tuple(warnings),
    )


def _checked(capacity: Mapping[str, float]) -> dict[str, float]:
    if not capacity:
        raise SellbyError("name at least one capacity, as in --capacity volume=5000")
    for name, limit in capacity.items():
        if not isinstance(limit, int | float | np.number) or not 0 <= limit < math.inf:
            raise SellbyError(
                f"the capacity {name} must be a number from 0 up, not {shorten(limit)}"
            )
    return {name: float(limit) for name, limit in capacity.items()}


def _standalone(assortment: Assortment) -> pd.DataFrame:
    """Each product's own optimum, as `batch` would give it."""
    everyone = np.arange(len(assortment.table))
    rows = assortment.solve(np.setdiff1d(everyone, list(assortment.problems))).reindex(everyone)
    for at, problem in assortment.problems.items():
        rows.loc[at, ["status", "message"]] = "invalid", problem
    for at in rows.index[rows.status == "invalid"]:
        place = assortment.table.table.place(assortment.rows.rows[at])
        rows.loc[at, "message"] = f"{place}: {rows.message[at]}"
    return rows


def _price_capacity(
    assortment: Assortment, viable: pd.DataFrame, usage: np.ndarray, room: np.ndarray
) -> Allocation:
    wanted = viable.order_quantity.to_numpy()
    if (usage @ wanted <= room).all():
        return Allocation(wanted, np.zeros(len(room)), viable.profit_rate.to_numpy())

    def values(which: np.ndarray, caps: np.ndarray) -> np.ndarray:
        rows = assortment.solve(viable.index[which].to_numpy(), caps)
        return rows.profit_rate.fillna(0).to_numpy()

    points = int(np.clip(6000 / len(wanted), 16, 400)) if assortment.is_plain else 12
    return allocate(values, wanted, usage, room, points)


def _within(assortment: Assortment, which: pd.Index, caps: np.ndarray) -> pd.DataFrame:
    """The best policies under these caps, of the products that earn money with them."""
    rows = assortment.solve(which[caps > 0].to_numpy(), caps[caps > 0])
    return rows[rows.status == "solved"]


def _solve_jointly(
    assortment: Assortment,
    viable: pd.DataFrame,
    start: pd.DataFrame,
    limits: dict[str, float],
    extend: Extend | None,
) -> Joint:
    """Pricing knows nothing of an extension, which may need a left-out product or spoil another."""
    candidates = start.combine_first(viable) if extend else start
    joint = solve_jointly(assortment, candidates, start.index, limits, extend)
    if joint.policies is None and joint.needed:
        included = start.index.union(joint.needed)
        joint = solve_jointly(assortment, candidates, included, limits, extend)
    if extend and joint.policies is not None and len(joint.policies):
        earning = joint.policies.index[joint.policies.profit_rate > 0]
        if 0 < len(earning) < len(joint.policies):
            leaner = solve_jointly(assortment, candidates, earning, limits, extend)
            joint = leaner if leaner.profit_rate > max(joint.profit_rate, 0) else joint
    return joint


def _settled(
    assortment: Assortment, start: pd.DataFrame, polished: pd.DataFrame | None, room: np.ndarray
) -> pd.DataFrame:
    """Each product's global optimum for the order that IPOPT gave it, with its regime exact."""
    if polished is None or polished.empty:
        return start
    which = polished.index.to_numpy()
    price, time, length = polished[DECISIONS].to_numpy().T
    uncapped = assortment.products(which, np.full(len(which), np.inf))
    orders = Cycle.of(uncapped, time, length).quantity(price)
    overfill = (assortment.usage[:, which] @ orders / np.maximum(room, 1e-300)).max()
    settled = _within(assortment, polished.index, orders / max(overfill, 1.0))
    return settled if settled.profit_rate.sum() >= start.profit_rate.sum() else start


def _dual_bound(
    assortment: Assortment, viable: pd.Index, allocation: Allocation, limits: dict[str, float]
) -> float:
    """The capacities' worth at their prices, plus a proven bound on each product's surplus."""
    usage, room = assortment.usage[:, viable], np.array([*limits.values()])
    largest = largest_orders(usage, room)
    fits = largest > 0
    if not fits.any():
        return 0.0
    surplus, _ = certify(
        assortment.products(viable[fits].to_numpy(), largest[fits]),
        allocation.surplus[fits],
        rent=(allocation.prices @ usage)[fits],
        tolerance=1e-5 if allocation.prices.any() else TOLERANCE,
    )
    return float(allocation.prices @ room + surplus.sum())
