"""Cycles of random sales under a plan, and the money of each, from the ledger."""

from typing import NamedTuple

import numpy as np

from sellby.fields.traits import Driver
from sellby.models.course import shortage
from sellby.models.evaluation import unit_cost_of
from sellby.models.ledger import cost_lines
from sellby.result import Policy
from sellby.scenario import Scenario
from sellby.shop.simulation.cycle import Slices
from sellby.types import Expression, Numbers


class Draws(NamedTuple):
    """Each cycle's profit and waste, and the share of all customers who were served."""

    profit: np.ndarray
    waste: np.ndarray
    fill_rate: float


def draw_cycles(
    s: Scenario,
    plan: Policy,
    slices: Slices,
    order: float,
    cycles: int,
    random: np.random.Generator,
) -> Draws:
    excess = max((s.dispersion or 1) - 1, 0)

    def customers(mean: float) -> np.ndarray:
        """Poisson, or with a dispersion above 1, negative binomial."""
        means = random.gamma(mean / excess, excess, cycles) if excess else mean
        return random.poisson(means, cycles)

    stock = np.full(cycles, on_the_shelf(plan, order))
    revenue, stock_time, spoiled, served, missed = np.zeros((5, cycles))
    for at, step in enumerate(slices.planned):
        wanting = customers(slices.mean[at, step])
        sold = np.minimum(wanting, stock)
        stock -= sold
        revenue += slices.ladder[step] * sold
        stock_time += slices.stock_time[at] * stock
        served += sold
        missed += wanting - sold
        if slices.spoiling[at]:
            spoiling = random.binomial(stock, slices.spoiling[at])
            stock -= spoiling
            spoiled += spoiling
    waited = customers(plan.units_backlogged)
    missed += customers(plan.units_lost)

    amounts: dict[Driver, Expression] = {
        Driver.UNITS_SOLD: served,
        Driver.STOCK_TIME: stock_time,
        Driver.UNITS_SPOILED: spoiled,
        Driver.UNITS_LEFT: stock,
        Driver.UNITS_LOST: missed,
    }
    costs = sum(cost_lines(s.field_numbers(), amounts).values())
    profit = revenue - costs + profit_off_the_shelf(s, plan, order, waited)
    all_served = float((served + waited).sum())
    everyone = all_served + float(missed.sum())
    return Draws(profit, stock + spoiled, all_served / everyone if everyone else 1.0)


def on_the_shelf(plan: Policy, order: Numbers) -> np.ndarray:
    """The units of an order that remain once the plan's backlog is filled."""
    return np.maximum(np.round(order) - round(plan.units_backlogged), 0).astype(int)


def profit_off_the_shelf(s: Scenario, plan: Policy, order: Numbers, waited: Numbers) -> Numbers:
    """What the customers who waited pay, less their costs and those of the whole order."""
    mean_wait = 0.0
    if plan.units_backlogged:
        unmet = shortage(s, 1.0, plan.cycle_length - plan.stockout_time)
        mean_wait = float(unmet.waiting / unmet.backlogged)
    amounts: dict[Driver, Expression] = {
        Driver.ORDERS: 1,
        Driver.UNITS_ORDERED: on_the_shelf(plan, order) + waited,
        Driver.UNITS_SOLD: waited,
        Driver.WAITING_TIME: mean_wait * waited,
    }
    fields = {**s.field_numbers(), "unit_cost": unit_cost_of(s, order)}
    return plan.price * waited - sum(cost_lines(fields, amounts).values())
