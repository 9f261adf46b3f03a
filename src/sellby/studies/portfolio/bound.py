"""The dual bound: the capacities' worth at their prices, plus each product's best surplus."""

import math
from functools import partial

import numpy as np
import pandas as pd

from sellby.features import PAPERS_PROFIT
from sellby.models.extension import Extend
from sellby.result import ANSWERED
from sellby.solvers.api import CERTIFICATE_TOLERANCE, Options, certify, solve_scenario
from sellby.studies.portfolio.allocation import Allocation, largest_orders
from sellby.studies.portfolio.products import Assortment
from sellby.types import ProductBlock

PRICED_TOLERANCE = 1e-5
"""The certificate's tolerance once a capacity binds, and the duality gap is wider anyway."""


def dual_bound(
    assortment: Assortment, solved: pd.Index, allocation: Allocation
) -> tuple[float, bool]:
    """The bound, or NaN if a solve failed, and whether the certificate proves it."""
    usage = assortment.usage[:, solved]
    largest = largest_orders(usage, assortment.room)
    fits = largest > 0
    which = solved[fits].to_numpy()
    caps = largest[fits]
    unit_charges = (allocation.prices @ usage)[fits]
    surplus = allocation.surplus[fits]

    is_proved = assortment.features <= PAPERS_PROFIT
    if is_proved and fits.any():
        tolerance = PRICED_TOLERANCE if allocation.prices.any() else CERTIFICATE_TOLERANCE
        surplus, _ = certify(assortment.products(which, caps), surplus, unit_charges, tolerance)
    elif allocation.prices.any():
        searched = map(partial(_best_surplus, assortment), which, caps, unit_charges)
        surplus = np.maximum(surplus, list(searched))
    return float(allocation.prices @ assortment.room + surplus.sum()), is_proved


def _best_surplus(assortment: Assortment, at: int, cap: float, unit_charge: float) -> float:
    """The most that a search finds a product to earn, after paying for the capacity it uses."""
    scenario = assortment.scenario(at)
    if scenario.min_quantity and scenario.min_quantity > cap:
        return 0.0
    scenario = scenario.replace(max_quantity=min(scenario.max_quantity or np.inf, cap))
    extend = partial(_charge_for_capacity, assortment.extend_each, float(unit_charge))
    result = solve_scenario(scenario, Options(extend=extend, explain=False))
    if result.status not in (*ANSWERED, "infeasible"):
        return math.nan
    return result.profit_rate or 0.0


def _charge_for_capacity(extend: Extend | None, unit_charge: float, model: ProductBlock) -> None:
    if extend is not None:
        extend(model)
    model.profit_rate.expr -= unit_charge * model.order_quantity
