"""An assortment under shared capacities: price them, solve jointly, and bound the result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import SellbyError, shorten
from sellby.features import PAPER
from sellby.models.audit import TOLERABLE
from sellby.models.extension import Extend, load_extension
from sellby.result import ANSWERED
from sellby.solvers.blocks import NotSmoothError
from sellby.studies.portfolio import joint, mapped
from sellby.studies.portfolio.allocation import Allocation, allocate, largest_orders
from sellby.studies.portfolio.bound import dual_bound
from sellby.studies.portfolio.kinds import is_for_one_product
from sellby.studies.portfolio.outcome import Portfolio, product_rows
from sellby.studies.portfolio.products import Assortment
from sellby.studies.portfolio.whole import Joint
from sellby.tables.reading import Source
from sellby.tables.scenarios import ScenarioTable, open_with_keywords

MARGIN = 1e-9
"""The share of each capacity that is held back, so that rounding never overfills it."""


def portfolio(
    frame: Source,
    capacity: Mapping[str, float] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    extend: Extend | str | PathLike[str] | None = None,
    **settings: Any,
) -> Portfolio:
    """Maximise the total profit rate with Σ column × order_quantity ≤ limit for each capacity.

    `extend` gets the whole model, whose blocks are `model.product[id]`, or if it is written for
    one product, each block in turn. Other keywords hold for each product, as in `solve_batch`.
    """
    table = open_with_keywords(frame, set, settings)
    result = solve_portfolio(table, capacity or {}, extend)
    if isinstance(frame, pd.DataFrame):
        result.products.index = frame.index
    return result


def solve_portfolio(
    table: ScenarioTable,
    capacity: Mapping[str, float],
    extend: Extend | str | PathLike[str] | None = None,
) -> Portfolio:
    extend = load_extension(extend)
    limits, each = (
        _checked(capacity, extend),
        extend if extend and is_for_one_product(extend) else None,
    )
    assortment = Assortment(table, list(limits), each, None if each else extend)
    rows = _standalone(assortment, limits)
    viable = rows[rows.status == "solved"]
    # What has no finite optimum alone, as with no order cost, may get one from its ties.
    is_endless = _are_endless(rows) & bool(assortment.whole)

    allocation = _price_capacity(assortment, viable, limits)
    losers = rows[(rows.status == "unprofitable") & bool(assortment.whole)]
    plan = _plan(
        assortment, rows[(rows.status == "solved") | is_endless], losers, allocation, limits
    )
    products = product_rows(
        assortment, rows, viable[:0] if plan.policies is None else plan.policies
    )
    said = pa.array(products.message, pa.string(), from_pandas=True)
    products["message"] = table.with_remarks(said, table.table.rows).to_pylist()
    used = assortment.used(products.order_quantity.to_numpy(float))
    outcome = partial(
        Portfolio,
        capacity=limits,
        used=dict(zip(limits, used.tolist(), strict=True)),
        products=products,
    )
    if overfilled := [
        name
        for name, taken in zip(limits, used, strict=True)
        if taken > limits[name] * (1 + TOLERABLE)
    ]:
        plan = Joint(None, f"its best plan failed the audit: it overfills {overfilled[0]}")
    if plan.policies is None and plan.status != "unprofitable":
        products.loc[viable.index, ["status", "message"]] = "failed", "the joint solve failed"
        status = next((name for name in ("invalid", "infeasible") if name in plan.status), "failed")
        message = f"IPOPT found no plan for the products together ({plan.status}; not proved)"
        return outcome(status=status, message=message)
    if len(products) and not products.status.isin(ANSWERED).any():
        statuses = " or ".join(products.status.unique())
        return outcome(status=products.status.iloc[0], message=f"every row is {statuses}")

    details = {
        name: getattr(plan, name) for name in ("shadow_prices", "variables", "cost_rate", "sense")
    }
    if plan.sense:
        objective = plan.value if plan.sense == "max" else -plan.value
        details |= {"profit_rate": plan.profit_rate, "warnings": plan.warnings}
        return outcome(status="solved", objective=objective, **details)
    total, warnings = plan.profit_rate or float(products.profit_rate.sum()), plan.warnings
    bound, is_proved = None, None
    if not plan.only_restricts:
        warnings += ("no bound: the extension changed profit or a built-in constraint",)
    elif _are_endless(rows).any():
        warnings += ("no bound: a product has no finite optimum of its own",)
    elif assortment.at_cost_paid:  # The capacity's price was set for the undiscounted cost.
        bound, is_proved = float(viable.profit_rate.sum()), False
    else:
        bound, is_proved = dual_bound(assortment, viable.index, allocation, limits)
    return outcome(
        status="solved" if total > 0 else "unprofitable",
        message=None if total > 0 else "no plan was found that earns money within the capacities",
        profit_rate=total,
        objective=total,
        upper_bound=None if bound is None else max(bound, total),
        bound_proved=None if bound is None else is_proved and not (rows.status == "failed").any(),
        warnings=warnings,
        **details,
    )


def _checked(capacity: Mapping[str, float], extend: Extend | None) -> dict[str, float]:
    if not capacity and extend is None:
        raise SellbyError(
            "name at least one capacity, as in --capacity volume=5000, or an extension that ties "
            "the products"
        )
    for name, limit in capacity.items():
        if not isinstance(limit, int | float | np.number) or not 0 <= limit < math.inf:
            raise SellbyError(
                f"the capacity {name} must be a number from 0 up, not {shorten(limit)}"
            )
    return {name: float(limit) for name, limit in capacity.items()}


def _are_endless(rows: pd.DataFrame) -> pd.Series:
    return rows.message.fillna("").str.contains("no finite optimum")


def _standalone(assortment: Assortment, limits: dict[str, float]) -> pd.DataFrame:
    """Each product's own optimum, as `batch` would give it.

    One that has no finite optimum may get one from the capacities, and is given them all.
    """
    everyone = np.arange(len(assortment.table))
    rows = assortment.solve(np.setdiff1d(everyone, list(assortment.problems))).reindex(everyone)
    rows = rows.astype({"status": object, "message": object})
    largest = largest_orders(assortment.usage, np.array([*limits.values()]))
    bounded = rows.index[_are_endless(rows) & np.isfinite(largest) & (largest > 0)].to_numpy()
    if len(bounded):
        capped = assortment.solve(bounded, largest[bounded])
        rows = pd.concat(
            [rows.drop(index=bounded), capped.astype({"status": object, "message": object})]
        ).sort_index()
    for at, problem in assortment.problems.items():
        rows.loc[at, ["status", "message"]] = "invalid", problem
    for at in rows.index[rows.status == "invalid"]:
        place = assortment.table.table.place(assortment.rows.rows[at])
        rows.loc[at, "message"] = f"{place}: {rows.message[at]}"
    return rows


def _price_capacity(
    assortment: Assortment, viable: pd.DataFrame, limits: dict[str, float]
) -> Allocation:
    """Under another objective nothing is left out, and the joint search shares the capacities."""
    wanted, usage = viable.order_quantity.to_numpy(float), assortment.usage[:, viable.index]
    room = np.array([*limits.values()]) * (1 - MARGIN if assortment.is_plain else 1)
    if (usage @ wanted <= room).all() or assortment.settings.get("objective"):
        return Allocation(wanted, np.zeros(len(room)), viable.profit_rate.to_numpy(float))
    is_lumpy = np.array(
        [not assortment.is_plain and assortment.is_lumpy(at) for at in viable.index]
    )

    def values(which: np.ndarray, caps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = assortment.solve(viable.index[which].to_numpy(), caps)
        ordered, earned = np.nan_to_num(rows[["order_quantity", "profit_rate"]].to_numpy(float)).T
        return np.where(is_lumpy[which], ordered, caps), earned

    points = (
        np.clip(6000 / len(wanted), 16, 400)
        if assortment.is_plain
        else np.clip(120 / len(wanted), 12, 32)
    )
    allocation = allocate(values, wanted, usage, room, int(points), is_lumpy)
    held_back = np.where(is_lumpy | assortment.is_plain, 1, 1 - MARGIN)
    is_cut = allocation.quantities < wanted
    return allocation._replace(quantities=allocation.quantities * np.where(is_cut, held_back, 1))


def _plan(
    assortment: Assortment,
    candidates: pd.DataFrame,
    losers: pd.DataFrame,
    allocation: Allocation,
    limits: dict[str, float],
) -> Joint:
    """The priced allocation, improved by a solve of all the products together.

    `losers` earn nothing alone. They start left out, but an extension may make them pay.
    """
    viable = start = candidates[candidates.status == "solved"]
    is_rationed = bool((allocation.quantities < viable.order_quantity).any())
    if is_rationed:
        start = assortment.within(viable.index, allocation.quantities)
    prices = dict(zip(limits, allocation.prices.tolist(), strict=True))
    priced, count = Joint(start, shadow_prices=prices), len(candidates)
    is_tied = assortment.is_tied
    if not (count + len(losers) if is_tied else is_rationed and len(start)):
        return priced
    if not (is_rationed or assortment.whole or assortment.settings.get("objective")):
        return priced

    included = start.index.union(candidates.index.difference(viable.index))
    candidates = start.combine_first(candidates) if is_tied else start
    candidates = pd.concat([candidates, losers]).sort_index() if len(losers) else candidates
    is_many = len(candidates) > joint.MAX_PRODUCTS
    fits_a_map = assortment.is_plain or (is_many and assortment.features <= PAPER | {"constraints"})
    if fits_a_map and len(viable) == count and (count > joint.FEW or not is_tied):
        held_back = {name: limit * (1 - MARGIN) for name, limit in limits.items()}
        try:
            found = mapped.solve_jointly(assortment, candidates, start, held_back, is_many)
        except NotSmoothError as error:
            if is_many:
                raise SellbyError(f"{error}, with over {joint.MAX_PRODUCTS} products") from None
        else:
            if not is_tied:
                return _or_priced(found, priced)
            doubts = _doubts_about_one_run(found, has_losers=bool(len(losers)))
            if is_many or not doubts:
                return replace(found, warnings=(*found.warnings, *doubts))
    if is_many and is_tied:
        raise SellbyError(_too_many(assortment))
    found = priced if is_many else joint.search_jointly(assortment, candidates, included, limits)
    return found if is_tied else _or_priced(found, priced)


def _doubts_about_one_run(found: Joint, has_losers: bool) -> list[str]:
    """What only the whole search can settle, which is too slow for many products."""
    doubts = []
    if has_losers and (found.policies is None or not found.only_restricts):
        doubts.append("those that earn nothing alone were left out, though they may now pay")
    if found.is_boxed_in:
        doubts.append("a cycle rests on its search box, and a better plan may lie beyond it")
    return [f"with over {joint.MAX_PRODUCTS} products, {doubt}" for doubt in doubts]


def _too_many(assortment: Assortment) -> str:
    if assortment.at_cost_paid:
        return (
            f"the capacity {assortment.at_cost_paid[0]} can honour quantity_discounts for up to "
            f"{joint.MAX_PRODUCTS} products; name a column that holds the cost to count instead"
        )
    return (
        f"an extension or an objective can tie up to {joint.MAX_PRODUCTS} products, or any "
        "number that have the paper's model"
    )


def _or_priced(found: Joint, priced: Joint) -> Joint:
    assert priced.policies is not None
    if found.policies is None:
        warning = f"IPOPT did not improve the priced allocation ({found.status})"
        return replace(priced, warnings=(warning,))
    is_worse = found.policies.profit_rate.sum() < priced.policies.profit_rate.sum()
    return replace(priced, shadow_prices=found.shadow_prices) if is_worse else found
