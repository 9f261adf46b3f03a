"""Slow, plain statements of the model that share no code with sellby."""

import math

import numpy as np
from scipy import integrate, special

import sellby


def drawn(count, seed, limits=True):
    """Generated scenarios, one by one."""
    rows = sellby.generate(count, seed=seed, limits=limits).iterrows()
    return [sellby.Scenario(**row.dropna()) for _, row in rows]


def integrated(s, price, markdown_time, cycle_length):
    """The figures by numerical integration of their definitions. Holding is h ∫ stock dt."""

    def charged(t):
        return price if t < markdown_time else price * (1 - s.discount)

    def demand(t):
        lift = 1 if t < markdown_time else (t / s.ramp_time) ** s.ramp_exponent
        level = s.demand_intercept - s.price_slope * charged(t)
        return level * lift * math.exp(-s.decay_rate * t)

    def total(function, start=0.0):
        cut = max(start, markdown_time)
        pieces = [piece for piece in ((start, cut), (cut, cycle_length)) if piece[1] > piece[0]]
        return sum(integrate.quad(function, *piece, epsabs=0, epsrel=1e-11)[0] for piece in pieces)

    quantity, revenue = total(demand), total(lambda t: charged(t) * demand(t))
    holding = s.holding_cost * total(lambda t: total(demand, start=t))
    return {
        "order_quantity": quantity,
        "revenue": revenue,
        "purchasing": s.unit_cost * quantity,
        "holding": holding,
        "profit_rate": (revenue - s.unit_cost * quantity - holding - s.order_cost) / cycle_length,
    }


def figures(s, price, markdown_time, cycle_length, markdown_price=None):
    """Profit rate and order quantity over arrays of policies, for a decay rate well above 0."""

    def moment(order, start, end):
        share = special.gammainc(order, s.decay_rate * end)
        share = share - special.gammainc(order, s.decay_rate * start)
        return special.gamma(order) * share / s.decay_rate**order

    if markdown_price is None:
        markdown_price = price * (1 - s.discount)
    phases = [
        (0, markdown_time, price, 0),
        (markdown_time, cycle_length, markdown_price, s.ramp_exponent),
    ]
    quantity = profit = 0
    for start, end, charged, exponent in phases:
        level = (s.demand_intercept - s.price_slope * charged) / s.ramp_time**exponent
        units, aged = (level * moment(exponent + k, start, end) for k in (1, 2))
        quantity = quantity + units
        profit = profit + (charged - s.unit_cost) * units - s.holding_cost * aged
    return (profit - s.order_cost) / cycle_length, quantity


def within_limits(s, price, cycle_length, quantity):
    top = min(s.demand_intercept / s.price_slope, s.max_price or math.inf)
    return (
        (price >= max(s.unit_cost, s.min_price or 0))
        & (price <= top)
        & (cycle_length >= (s.min_cycle or 0))
        & (cycle_length <= (s.max_cycle or math.inf))
        & (quantity <= (s.max_quantity or math.inf))
    )


def brute_force(s, allowed=lambda p, t1, length, quantity: True):
    """The best profit rate on a grid of policies, and then on ever finer grids around the best."""
    low = np.array([s.unit_cost, 0, math.log(1e-3 / s.decay_rate)])
    high = np.array([s.demand_intercept / s.price_slope, 1, math.log(20 / s.decay_rate)])
    centre, reach, best = (low + high) / 2, (high - low) / 2, -math.inf
    for points in (70, *[15] * 12):
        axes = np.clip(np.linspace(centre - reach, centre + reach, points), low, high).T
        price, share, log_length = np.meshgrid(*axes, indexing="ij", sparse=True)
        length = np.exp(log_length)
        profit, quantity = figures(s, price, share * length, length)
        feasible = within_limits(s, price, length, quantity)
        feasible = feasible & allowed(price, share * length, length, quantity)
        profit = np.where(feasible, profit, -math.inf)
        at = np.unravel_index(profit.argmax(), profit.shape)
        best = max(best, profit[at])
        centre, reach = axes[[0, 1, 2], at], 6 * reach / points
    return best
