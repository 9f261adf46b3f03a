"""The capacities' worth at their prices, plus the most that each product earns after paying."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sellby.features import PAPERS_PROFIT
from sellby.models.extension import Extend
from sellby.result import ANSWERED
from sellby.solvers.options import Options
from sellby.solvers.proofs.certificate import TOLERANCE, certify
from sellby.solvers.solve import solve_scenario
from sellby.studies.portfolio.allocation import Allocation, largest_orders
from sellby.studies.portfolio.products import Assortment


def dual_bound(
    assortment: Assortment, viable: pd.Index, allocation: Allocation, limits: dict[str, float]
) -> tuple[float | None, bool]:
    """The bound, and whether it is proved, which needs the certificate to cover every product."""
    usage, room = assortment.usage[:, viable], np.array([*limits.values()])
    largest, rents = largest_orders(usage, room), allocation.prices @ usage
    is_proved, fits = assortment.features <= PAPERS_PROFIT, largest > 0
    which, surplus = viable[fits].to_numpy(), allocation.surplus[fits]
    if is_proved and fits.any():
        tolerance = 1e-5 if allocation.prices.any() else TOLERANCE
        surplus, _ = certify(
            assortment.products(which, largest[fits]), surplus, rents[fits], tolerance
        )
    elif allocation.prices.any():
        found = map(partial(_best_surplus, assortment), which, largest[fits], rents[fits])
        surplus = np.maximum(surplus, list(found))
    bound = float(allocation.prices @ room + surplus.sum())
    return None if np.isnan(bound) else bound, is_proved


def _best_surplus(assortment: Assortment, at: int, cap: float, rent: float) -> float:
    scenario = assortment.scenario(at)
    if scenario.min_quantity and scenario.min_quantity > cap:
        return 0.0
    scenario = scenario.replace(max_quantity=min(scenario.max_quantity or np.inf, cap))
    options = Options(extend=partial(_charge, assortment.each, float(rent)), explain=False)
    result = solve_scenario(scenario, options)
    return result.profit_rate or 0.0 if result.status in (*ANSWERED, "infeasible") else np.nan


def _charge(extend: Extend | None, rent: float, model: Any) -> None:
    if extend is not None:
        extend(model)
    model.profit_rate.expr -= rent * model.order_quantity
