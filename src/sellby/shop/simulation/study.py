"""`simulate`: what a plan earns when sales are random."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import ScenarioError, SellbyError, UnsupportedError
from sellby.models.dependence import settled_for
from sellby.result import Policy, Result, plain
from sellby.scenario import Scenario
from sellby.shop.clearance.recursion import look_ahead
from sellby.shop.clearance.stock_rows import MAX_SPOILING_STOCK, MAX_STOCK
from sellby.shop.ladder import USUAL_DISCOUNTS, Discounts, read_discounts
from sellby.shop.simulation.cycle import Slices
from sellby.shop.simulation.draws import draw_cycles, on_the_shelf, profit_off_the_shelf
from sellby.shop.simulation.limits import allowed_orders, order_obstacle, rule_obstacle
from sellby.shop.simulation.plans import CHANGES_PROFIT, earns_as_stated, plan_of
from sellby.types import FilePath, Settings

CYCLES = 20_000
MAX_CYCLES = 5_000_000
PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """A plan against random sales. `docs/simulation.md` describes each figure.

    Attributes
    ----------
    planned_profit_rate : float
        What the plan earns if sales are exactly as expected.
    expected_profit_rate : float
        The mean over the simulated cycles, with its `std_error` and `percentiles`.
    expected_waste, fill_rate : float
        The units wasted in a cycle, and the share of customers who are served.
    best_order_quantity : float or None
        The order that earns most at the plan's prices, if that can be worked out.
    clearance_gain : float or None
        What marking down according to the stock left would add to the profit rate.
    result : Result
        The plan that was simulated.

    Examples
    --------
    >>> import sellby
    >>> run = sellby.simulate("example1", cycles=1000)
    >>> run.expected_profit_rate < run.planned_profit_rate
    True
    """

    planned_profit_rate: float
    expected_profit_rate: float
    std_error: float
    percentiles: dict[int, float]
    order_quantity: float
    expected_waste: float
    fill_rate: float
    best_order_quantity: float | None = None
    best_order_gain: float | None = None
    clearance_gain: float | None = None
    discounts: tuple[float, ...]
    cycles: int
    seed: int
    warnings: tuple[str, ...]
    result: Result = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name != "result"}
        figures["percentiles"] = {str(share): value for share, value in self.percentiles.items()}
        return plain({"id": self.result.scenario and self.result.scenario.id} | figures)


def simulate(
    plan: Result | Scenario | pd.Series | Settings | FilePath,
    *,
    cycles: int = CYCLES,
    seed: int = 0,
    discounts: Discounts | None = None,
    **fields: Any,
) -> Simulation:
    """Run a plan against random sales.

    Parameters
    ----------
    plan : Result, pandas.Series, Scenario, mapping, str or path
        A result, or a row of a result table. A scenario is solved first.
    cycles : int
        The number of cycles to draw.
    seed : int
        The seed of the random draws.
    discounts : str, float or iterable, optional
        The discounts that a rule for markdowns may use, besides the plan's own.
    **fields
        Changes to the scenario's fields. A result takes only `dispersion`.

    Returns
    -------
    Simulation
        What the plan earns and wastes, and how a different order or rule would do.

    Raises
    ------
    SellbyError
        If there is no plan, or it has a part that the simulation cannot honour.

    Examples
    --------
    >>> import sellby
    >>> plan = sellby.solve("example1", min_cycle=1, certify=False)
    >>> round(sellby.simulate(plan, cycles=1000).fill_rate, 1)
    1.0
    """
    if not 2 <= cycles <= MAX_CYCLES or seed < 0:
        raise SellbyError(f"give from 2 to {MAX_CYCLES:,} cycles, and a seed of at least 0")
    depths = None if discounts is None else read_discounts(discounts)
    result = plan_of(plan, fields)
    s, policy = _checked(result)
    if depths is None:
        depths = _usual_discounts(s)
    slices = Slices.of(s, policy, depths)
    order = _whole_order(s, policy)
    draws = draw_cycles(s, policy, slices, order, cycles, np.random.default_rng(seed))
    rates = draws.profit / policy.cycle_length
    exact, warnings = _within_limits(result, *_exactly(s, policy, slices, order))
    return Simulation(
        planned_profit_rate=policy.profit_rate,
        expected_profit_rate=float(rates.mean()),
        std_error=float(rates.std(ddof=1) / math.sqrt(cycles)),
        percentiles=dict(zip(PERCENTILES, np.percentile(rates, PERCENTILES).tolist(), strict=True)),
        order_quantity=float(order),
        expected_waste=float(draws.waste.mean()),
        fill_rate=draws.fill_rate,
        **exact,
        discounts=tuple(np.unique(np.round(1 - slices.ladder[1:] / policy.price, 3)).tolist()),
        cycles=cycles,
        seed=seed,
        warnings=(*result.warnings, *warnings),
        result=result,
    )


def _checked(result: Result) -> tuple[Scenario, Policy]:
    s, policy = result.scenario, result.policy
    if s is None or policy is None:
        raise ScenarioError(
            f"there is no plan to simulate: it is {result.status} ({result.message})"
        )
    if s.display_effect:
        raise UnsupportedError("simulate cannot honour display_effect")
    if result.price is None:
        raise UnsupportedError("simulate needs a plan with a price")
    if policy.order_quantity > 1e12:
        raise UnsupportedError("simulate cannot count an order of over 1e12 units")
    if not earns_as_stated(s, policy, policy):
        raise UnsupportedError(CHANGES_PROFIT)
    return settled_for(s, policy), policy


def _usual_discounts(s: Scenario) -> list[float]:
    if s.discount:
        return [s.discount]
    return [] if s.markdown_count else [*USUAL_DISCOUNTS]  # Staged markdowns bring their own.


def _whole_order(s: Scenario, plan: Policy) -> float:
    """The nearer whole number, unless only the other one keeps to the limits."""
    if s.case_size:
        return plan.order_quantity
    nearer = max(round(plan.order_quantity), 1)
    other = max(nearer + (1 if nearer < plan.order_quantity else -1), 1)
    is_allowed = allowed_orders(s, plan, np.array([nearer, other], float))
    return other if is_allowed[1] and not is_allowed[0] else nearer


def _exactly(
    s: Scenario, plan: Policy, slices: Slices, order: float
) -> tuple[dict[str, float], list[str]]:
    """The best order at the plan's prices, and what the best rule for prices adds at its order."""
    shelf = int(on_the_shelf(plan, order))
    limit = MAX_SPOILING_STOCK if s.spoilage_rate or s.spoilage_curve else MAX_STOCK
    if shelf > limit:
        return {}, [f"above {limit:,} units, neither the best order nor the rule is worked out"]
    spread = 8 * math.sqrt(max(s.dispersion or 1, 1) * order) + 8
    tiers = [least for least in s.quantity_discounts or () if least <= limit]
    size = s.case_size or 1
    orders = size * np.arange(1, max([order + spread, *tiers]) / size + 2)
    # A multiple of the case size may differ from the plan's own order by rounding alone.
    orders = np.union1d(orders[~np.isclose(orders, order, rtol=1e-9, atol=0)], [order])
    orders = orders[allowed_orders(s, plan, orders) | (orders == order)]

    def values(as_planned: bool, most: int, counts_lost_sales: bool = False) -> np.ndarray:
        """The expected value of each stock up to `most`."""
        ahead = slices.periods_from_last(s.field_numbers(), as_planned, counts_lost_sales)
        return look_ahead(ahead, slices.terms, most).value[0]

    planned = values(True, int(on_the_shelf(plan, orders[-1])), counts_lost_sales=True)
    earned = planned[on_the_shelf(plan, orders)] + profit_off_the_shelf(
        s, plan, orders, plan.units_backlogged
    )
    by_rule, by_plan = (values(as_planned, shelf)[shelf] for as_planned in (False, True))
    figures = {
        "best_order_quantity": float(orders[earned.argmax()]),
        "best_order_gain": float(earned.max() - earned[orders == order][0]) / plan.cycle_length,
        "clearance_gain": max(float(by_rule - by_plan), 0) / plan.cycle_length,
    }
    return figures, []


def _within_limits(
    result: Result, figures: dict[str, float], warnings: list[str]
) -> tuple[dict[str, float], list[str]]:
    """Without the advice that might break a limit which cannot be checked."""
    if figures and (obstacle := rule_obstacle(result)):
        del figures["clearance_gain"]
        warnings.append(f"the rule for markdowns is left out: it cannot be held to {obstacle}")
    if figures and (obstacle := order_obstacle(result)):
        del figures["best_order_quantity"], figures["best_order_gain"]
        warnings.append(f"the best order is left out: it cannot be held to {obstacle}")
    return figures, warnings
