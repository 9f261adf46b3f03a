"""An assortment under shared capacities: price them, solve jointly, and bound the result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import SellbyError, shorten
from sellby.models.audit import TOLERABLE
from sellby.models.extension import Extend, load_extension
from sellby.result import ANSWERED
from sellby.solvers.joint import JointSolution, is_for_one_product
from sellby.studies.portfolio.allocation import Allocation
from sellby.studies.portfolio.bound import dual_bound
from sellby.studies.portfolio.outcome import Portfolio, product_rows
from sellby.studies.portfolio.planning import (
    Standalone,
    best_plan,
    price_capacities,
    solve_standalone,
)
from sellby.studies.portfolio.products import Assortment
from sellby.tables.reading import Source
from sellby.tables.scenarios import ScenarioTable, open_with_keywords
from sellby.types import FilePath, Settings


def portfolio(
    frame: Source,
    capacity: Mapping[str, float] | None = None,
    *,
    set: Settings | None = None,
    extend: Extend | FilePath | None = None,
    extend_each: Extend | FilePath | None = None,
    **settings: Any,
) -> Portfolio:
    """Plan a table of products that share capacities, for the greatest total profit rate.

    Parameters
    ----------
    frame : DataFrame or path
        A table with a scenario in each row.
    capacity : mapping of str to float, optional
        For each column named, the limit on Σ column × ``order_quantity``. The name
        ``"order_quantity"`` limits the number of units, and needs no column.
    set : mapping, optional
        Fields that hold for every row.
    extend : callable or path, optional
        A function ``extend(model)``, or a Python file that defines one. It gets the model of all
        the products, whose blocks are ``model.product[id]``. If `extend_each` is not given and
        `extend` is written for one product, it is taken as `extend_each`.
    extend_each : callable or path, optional
        An extension for one product, as `solve` takes. It is run on each product, before `extend`.
    **settings
        Further fields for every row, or how to read the table, as in `solve_batch`.

    Returns
    -------
    Portfolio
        The totals, the shadow prices, a bound on the best plan, and a row for each product.

    Raises
    ------
    SellbyError
        If there is neither a capacity nor an extension, a limit is negative, the table or an
        extension cannot be used, or over 100 products are tied in a way that needs a search.

    Examples
    --------
    >>> import sellby
    >>> plan = sellby.portfolio("data/groceries.csv", {"volume": 800, "unit_cost": 900})
    >>> round(plan.profit_rate, 2)
    537.8
    >>> print(plan.products.included.sum(), "of", len(plan.products))
    11 of 12
    """
    table = open_with_keywords(frame, set, settings)
    result = solve_portfolio(table, capacity or {}, extend, extend_each)
    if isinstance(frame, pd.DataFrame):
        result.products.index = frame.index
    return result


def solve_portfolio(
    table: ScenarioTable,
    capacity: Mapping[str, float],
    extend: Extend | FilePath | None = None,
    extend_each: Extend | FilePath | None = None,
) -> Portfolio:
    """`portfolio`, for a table that is open already."""
    extend = load_extension(extend)
    extend_each = load_extension(extend_each)
    if not capacity and extend is None and extend_each is None:
        raise SellbyError(
            "name at least one capacity, as in --capacity volume=5000, or an extension that ties "
            "the products"
        )
    limits = _checked_limits(capacity)
    if extend is not None and extend_each is None and is_for_one_product(extend):
        extend_each = extend
        extend = None

    assortment = Assortment(table, limits, extend, extend_each)
    alone = solve_standalone(assortment)
    allocation = price_capacities(assortment, alone.solved)
    plan = best_plan(assortment, alone, allocation)
    result = _as_portfolio(assortment, alone, plan)
    if result.profit_rate is None or result.sense:
        return result
    return _with_bound(result, assortment, alone, allocation, plan.only_restricts)


def _checked_limits(capacity: Mapping[str, float]) -> dict[str, float]:
    for name, limit in capacity.items():
        if not isinstance(limit, int | float | np.number) or not 0 <= limit < math.inf:
            raise SellbyError(
                f"the capacity {name} must be a number from 0 up, not {shorten(limit)}"
            )
    return {name: float(limit) for name, limit in capacity.items()}


def _as_portfolio(assortment: Assortment, alone: Standalone, plan: JointSolution) -> Portfolio:
    """The plan as it is returned, or the reason why there is none. It has no bound yet."""
    table, limits = assortment.table, assortment.limits
    chosen = alone.solved[:0] if plan.policies is None else plan.policies
    products = product_rows(assortment, alone.rows, chosen)
    messages = pa.array(products.message, pa.string(), from_pandas=True)
    products["message"] = table.with_remarks(messages, table.table.rows).to_pylist()
    used = assortment.used(products.order_quantity.to_numpy(float))
    result = Portfolio(status="solved", capacity=limits, used=used, products=products)

    overfilled = [name for name in limits if used[name] > limits[name] * (1 + TOLERABLE)]
    if overfilled:
        plan = JointSolution.failed_audit([f"it overfills {overfilled[0]}"])
    if plan.status not in ANSWERED:
        products.loc[alone.solved.index, ["status", "message"]] = "failed", "the joint solve failed"
        message = f"IPOPT found no plan for the products together ({plan.reason}; not proved)"
        return replace(result, status=plan.status, message=message)
    if len(products) and not products.status.isin(ANSWERED).any():
        statuses = " or ".join(products.status.unique())
        return replace(result, status=products.status.iloc[0], message=f"every row is {statuses}")

    result = replace(
        result,
        sense=plan.sense,
        cost_rate=plan.cost_rate,
        shadow_prices=plan.shadow_prices,
        variables=plan.variables,
        warnings=plan.warnings,
    )
    if plan.sense:
        objective = plan.value if plan.sense == "max" else -plan.value
        return replace(result, profit_rate=plan.profit_rate, objective=objective)
    total = plan.profit_rate or float(products.profit_rate.sum())
    result = replace(result, profit_rate=total, objective=total)
    if total > 0:
        return result
    message = "no plan was found that earns money within the capacities"
    return replace(result, status="unprofitable", message=message)


def _with_bound(
    result: Portfolio,
    assortment: Assortment,
    alone: Standalone,
    allocation: Allocation,
    only_restricts: bool,
) -> Portfolio:
    """The result with a bound on the total of any plan, or with a warning of why it has none."""
    assert result.profit_rate is not None
    if not only_restricts:
        warning = "no bound: the extension changed profit or a built-in constraint"
        return replace(result, warnings=(*result.warnings, warning))
    if len(alone.unbounded):
        warning = "no bound: a product has no finite optimum of its own"
        return replace(result, warnings=(*result.warnings, warning))

    if assortment.at_cost_paid:  # The capacity was priced at the undiscounted cost.
        bound = float(alone.solved.profit_rate.sum())
        is_proved = False
    else:
        bound, is_proved = dual_bound(assortment, alone.solved.index, allocation)
    if math.isnan(bound):
        return result
    is_proved = is_proved and not (alone.rows.status == "failed").any()
    return replace(result, upper_bound=max(bound, result.profit_rate), bound_proved=is_proved)
