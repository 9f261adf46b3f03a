"""`simulate`: what a plan earns when sales are random."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import ScenarioError, SellbyError, UnsupportedError
from sellby.models.evaluation import unit_cost_of
from sellby.result import Policy, Result, plain
from sellby.scenario import Scenario
from sellby.shop.clearance.periods import USUAL_DISCOUNTS, Discounts, read_discounts
from sellby.shop.clearance.recursion import look_ahead
from sellby.shop.clearance.stock_rows import MAX_SPOILING_STOCK, MAX_STOCK
from sellby.shop.simulation.cycle import Slices
from sellby.shop.simulation.limits import allowed_orders, order_obstacle, rule_obstacle
from sellby.shop.simulation.plans import CHANGES_PROFIT, earns_as_stated, plan_of

CYCLES = 20_000
MAX_CYCLES = 5_000_000
PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """A plan against random sales. `docs/simulation.md` describes each figure."""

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
    plan: Result | Scenario | pd.Series | Mapping[str, Any] | str | PathLike[str],
    *,
    cycles: int = CYCLES,
    seed: int = 0,
    discounts: Discounts | None = None,
    **fields: Any,
) -> Simulation:
    """Run a result's policy, or a table row's, against random sales. A scenario is solved first.

    `discounts` are the ladder for `clear`'s rule, besides the plan's own markdowns. Other keywords
    change the scenario's fields.
    """
    if not 2 <= cycles <= MAX_CYCLES or seed < 0:
        raise SellbyError(f"give from 2 to {MAX_CYCLES:,} cycles, and a seed of at least 0")
    depths = None if discounts is None else read_discounts(discounts)
    result = plan_of(plan, fields)
    s, policy = _checked(result)
    if depths is None:
        depths = [s.discount] if s.discount else [] if s.markdown_count else [*USUAL_DISCOUNTS]
    slices = Slices.of(s, policy, depths)
    order = _whole_order(s, policy)
    profit, waste, served, wanted = _drawn(
        s, policy, slices, order, cycles, np.random.default_rng(seed)
    )
    rates = profit / policy.cycle_length
    exact, warnings = _within_limits(result, *_exactly(s, policy, slices, order))
    return Simulation(
        planned_profit_rate=policy.profit_rate,
        expected_profit_rate=float(rates.mean()),
        std_error=float(rates.std(ddof=1) / math.sqrt(cycles)),
        percentiles=dict(zip(PERCENTILES, np.percentile(rates, PERCENTILES).tolist(), strict=True)),
        order_quantity=float(order),
        expected_waste=float(waste.mean()),
        fill_rate=served / wanted if wanted else 1.0,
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
    return s, policy


def _whole_order(s: Scenario, plan: Policy) -> float:
    """The nearer whole number, unless only the other one keeps to the limits."""
    if s.case_size:
        return plan.order_quantity
    nearer = max(round(plan.order_quantity), 1)
    other = max(nearer + (1 if nearer < plan.order_quantity else -1), 1)
    is_allowed = allowed_orders(s, plan, np.array([nearer, other], float))
    return other if is_allowed[1] and not is_allowed[0] else nearer


def _drawn(
    s: Scenario,
    plan: Policy,
    slices: Slices,
    order: float,
    cycles: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Each cycle's profit and waste, and in all, the customers who were served and who came."""
    excess = max((s.dispersion or 1) - 1, 0)

    def customers(mean: float) -> np.ndarray:
        return random.poisson(
            random.gamma(mean / excess, excess, cycles) if excess else mean, cycles
        )

    stock = np.full(cycles, _on_the_shelf(plan, order))
    profit, spoiled, served, missed = np.zeros((4, cycles))
    for at, step in enumerate(slices.planned):
        wanting = customers(slices.mean[at, step])
        stock -= (sold := np.minimum(wanting, stock))
        profit += slices.ladder[step] * sold - slices.holding[at] * stock
        served, missed = served + sold, missed + wanting - sold
        if slices.spoiling[at]:
            stock -= (lost := random.binomial(stock, slices.spoiling[at]))
            spoiled += lost
    waited = customers(plan.units_backlogged)
    served, missed = served + waited, missed + customers(plan.units_lost)
    profit += (s.salvage_value or 0) * stock - (s.disposal_cost or 0) * spoiled
    profit += _after_the_shelf(s, plan, order, waited) - (s.lost_sale_cost or 0) * missed
    return profit, stock + spoiled, float(served.sum()), float((served + missed).sum())


def _on_the_shelf(plan: Policy, order: Any) -> Any:
    return np.maximum(np.round(order) - round(plan.units_backlogged), 0).astype(int)


def _after_the_shelf(s: Scenario, plan: Policy, order: Any, waited: Any) -> Any:
    """What those who waited pay, less the cost of their waiting and of the whole order."""
    waiting = plan.waiting / plan.units_backlogged if plan.units_backlogged else 0.0
    bought = _on_the_shelf(plan, order) + waited
    return (plan.price - waiting) * waited - unit_cost_of(s, order) * bought - s.order_cost


def _exactly(
    s: Scenario, plan: Policy, slices: Slices, order: float
) -> tuple[dict[str, float], list[str]]:
    """The best order at the plan's prices, and what the best rule for prices adds at its order."""
    shelf, limit = _on_the_shelf(plan, order), MAX_SPOILING_STOCK if s.spoilage_rate else MAX_STOCK
    if shelf > limit:
        return {}, [f"above {limit:,} units, neither the best order nor the rule is worked out"]
    spread = 8 * math.sqrt(max(s.dispersion or 1, 1) * order) + 8
    tiers = [least for least in s.quantity_discounts or () if least <= limit]
    size = s.case_size or 1
    orders = np.union1d(size * np.arange(1, max([order + spread, *tiers]) / size + 2), [order])
    orders = orders[allowed_orders(s, plan, orders) | (orders == order)]

    def values(as_planned: bool, most: int, fine: float = 0.0) -> np.ndarray:
        ahead = slices.periods_from_last(as_planned, fine)
        return look_ahead(ahead, slices.terms, most).value[0]

    planned = values(True, int(_on_the_shelf(plan, orders[-1])), s.lost_sale_cost or 0)
    earned = planned[_on_the_shelf(plan, orders)] + _after_the_shelf(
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
