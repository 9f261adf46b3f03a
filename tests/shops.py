"""Generated shops whose true demand is known, and what advice would earn in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import sellby

WEEK = np.array([0.85, 0.85, 0.9, 0.95, 1.15, 1.4, 0.9])
FLAWS = ("pull_forward", "substitution", "adverts", "stockouts")
RIVALS = 4
DIVERTED = 0.7


@dataclass
class Shop:
    """The log, and for each item its true demand at the usual price and its lasting elasticity."""

    log: pd.DataFrame
    level: np.ndarray
    usual: np.ndarray
    cost: np.ndarray
    elasticity: np.ndarray
    diverted: float

    def profit(self, prices):
        """A day's profit, if these prices stayed."""
        own = self.level * (prices / self.usual) ** -self.elasticity
        demand = _after_diversion(own[:, None], self.level[:, None], self.usual, self.diverted)
        return float((prices - self.cost) @ demand[:, 0])


def _after_diversion(demand, ordinary, usual, diverted):
    """Each item's rivals lose a share of the revenue that its price wins, by their size."""
    by_pool = (-1, RIVALS, demand.shape[1])
    won, size = (np.reshape(usual[:, None] * a, by_pool) for a in (demand - ordinary, ordinary))
    taken = diverted * won / (size.sum(axis=1, keepdims=True) - size)
    lost = (taken.sum(axis=1, keepdims=True) - taken).reshape(demand.shape)
    return demand * np.maximum(1 - lost, 0.05)


def _autoregression(random, shape, deviation, correlation):
    values = random.normal(0, deviation, shape)
    for day in range(1, shape[1]):
        fresh = np.sqrt(1 - correlation**2) * values[:, day]
        values[:, day] = correlation * values[:, day - 1] + fresh
    return values


def shop(seed, items=16, days=364, spell=(21, 56), promotions=False, flaw=None, sales=30):
    """Regular prices last `spell` days, or for ever if that is None. Promotions last three days."""
    random, shape = np.random.default_rng(seed), (items, days)
    dates = pd.date_range("2025-01-06", periods=days)
    usual, level = random.uniform(1.5, 5, items), sales * random.lognormal(0, 0.4, items)
    cost = (usual * random.uniform(0.35, 0.7, items)).round(2)
    elasticity = random.normal(2.2, 0.4, items).clip(1.3)
    factor = np.ones(shape)
    for item in range(items if spell else 0):
        lengths = random.integers(spell[0], spell[1] + 1, days)
        factor[item] = random.choice([0.85, 0.92, 1, 1.08, 1.15], days).repeat(lengths)[:days]
    depths = random.choice([0, 0.1, 0.2, 0.3], (items, days // 3 + 1), p=[0.82, 0.06, 0.06, 0.06])
    depth = promotions * depths.repeat(3, axis=1)[:, :days]
    price = (usual[:, None] * factor * (1 - depth)).round(2)

    drift = _autoregression(random, shape, 0.15, 0.93) + _autoregression(
        random, (1, days), 0.05, 0.8
    )
    ordinary = level[:, None] * WEEK[dates.day_of_week] * np.exp(drift)
    relative = price / usual[:, None]
    demand = ordinary * relative ** -elasticity[:, None]
    recent = pd.DataFrame(np.log(relative).T).shift().rolling(7, min_periods=1).mean().fillna(0)
    fall = recent.to_numpy().T - np.log(relative)
    if flaw == "pull_forward":  # Half of the first response is only bought earlier.
        elasticity = elasticity * 0.6
        demand = ordinary * relative ** -elasticity[:, None] * np.exp(elasticity[:, None] * fall)
    if flaw == "adverts":  # Each cut is advertised in its first week.
        elasticity = elasticity * 0.7
        demand = ordinary * relative ** -elasticity[:, None] * (1 + 0.5 * (fall > 0.04))
    diverted = DIVERTED if flaw == "substitution" else 0.0
    demand = _after_diversion(demand, ordinary, usual, diverted)
    units = random.poisson(demand * random.gamma(50, 1 / 50, shape))
    if flaw == "stockouts":  # Orders take no account of the price.
        units = np.minimum(units, np.ceil(1.2 * ordinary)).astype(int)

    columns = {
        "date": dates.to_numpy(),
        "item": np.char.mod("item%03d", np.arange(items))[:, None],
        "group": np.char.mod("group%d", np.arange(items) // RIVALS)[:, None],
        "price": price,
        "units": units,
        "unit_cost": cost[:, None],
    }
    cells = (column.ravel() for column in np.broadcast_arrays(*columns.values()))
    log = pd.DataFrame(dict(zip(columns, cells, strict=True)))
    return Shop(log, level, usual, cost, elasticity, diverted)


def advice(log, **options):
    fitted = sellby.fit(log, set={"holding_cost": 0, "order_cost": 0}, **options)
    return sellby.solve_batch(fitted, jobs=1)


def earnings(shop, plan, within_limits=False):
    """What the changes truly earn together, and what the best steps of up to 10% would."""
    today = plan.current_price.to_numpy()
    advised = np.where(plan.price_action == "change", plan.suggested_price, today)
    best = np.clip(shop.cost * shop.elasticity / (shop.elasticity - 1), 0.9 * today, 1.1 * today)
    best = np.where(shop.elasticity > 1, best, 1.1 * today)
    if within_limits:
        best = np.clip(best, plan.min_price, plan.max_price).to_numpy()
    return shop.profit(advised) - shop.profit(today), shop.profit(best) - shop.profit(today)
