"""Generated products for daily orders, and a simulation that shares no code with sellby's."""

import math

import numpy as np
from scipy import stats

WEEK = [0.8, 0.8, 0.9, 1, 1.3, 1.6, 0.6]
REFERENCE = {
    **{"base_demand": 4, "reference_price": 4, "elasticity": 2.5, "decay_rate": 0.05},
    **{"list_price": 4, "max_age": 3, "unit_cost": 2.2, "holding_cost": 0.02},
    **{"salvage_value": -0.1, "oldest_first": 0.4, "max_quantity": 12},
}
DISCOUNTS = [0.2, 0.35, 0.5]


def de_moor(max_age, lead_time, salvage_value, oldest_first):
    """A case of De Moor, Gijsbrechts and Boute (2022): gamma demand, rounded, and costs alone."""
    return {
        "customers": np.diff(stats.gamma.cdf(np.arange(-0.5, 101), 4)).tolist(),
        **{"list_price": 0, "unit_cost": 3, "lost_sale_cost": 5, "holding_cost": 1},
        **{"max_age": max_age, "lead_time": lead_time, "max_quantity": 10},
        **{"salvage_value": salvage_value, "oldest_first": oldest_first},
    }


def _product(random, demand, max_age):
    price = round(random.uniform(2, 8), 2)
    cost = round(price * random.uniform(0.3, 0.65), 2)
    fields = {
        **{"base_demand": demand, "reference_price": price, "list_price": price},
        "elasticity": round(random.uniform(1.3, 3.5), 2),
        "decay_rate": round(random.choice([0, *random.uniform(0, 0.15, 2)]).item(), 3),
        "max_age": max_age,
        "unit_cost": cost,
        "holding_cost": round(price * random.uniform(0, 0.015), 3),
        "salvage_value": round(price * random.uniform(-0.08, 0.08), 2),
        "oldest_first": random.choice([0, 1, *random.uniform(0, 1, 6).round(2)]).item(),
        "lead_time": random.choice([1, 1, 2]).item(),
        "dispersion": random.choice([1, 1, 1.5, 2]).item(),
        "lost_sale_cost": random.choice([0, 0, round(price / 4, 2)]).item(),
    }
    if random.random() < 0.3:
        fields["order_cost"] = round(random.uniform(0.1, 0.4) * demand * (price - cost), 2)
    if random.random() < 0.25:
        fields["delivery_days"] = str(random.choice(["Mon, Wed, Fri", "Mon-Sat", "Mon-Fri"]))
    return fields


def _factors(random):
    factors = random.uniform(0.6, 1.6, 7)
    return ", ".join(f"{factor:.2f}" for factor in factors / factors.mean())


def small_product(random):
    """Fields and discounts, with few enough states for the exact method."""
    max_age = random.choice([2, 3, 3, 4]).item()
    fields = _product(random, round(random.uniform(1.5, 5 if max_age < 4 else 3), 2), max_age)
    fields["max_quantity"] = 12 if max_age < 4 else 8
    fields["case_size"] = random.choice([1, 1, 2, 3, 4, 6]).item()
    fields["markdown_days"] = random.choice([1, 1, 1, 2]).item()
    if random.random() < 0.4:
        fields["weekday_factors"] = _factors(random)
    return fields, [DISCOUNTS, [0.25, 0.5], [0.3], [0.2, 0.3, 0.5], []][random.integers(5)]


def shop_product(random):
    """From 20 to 200 units a day, with 3 to 10 days of life."""
    fields = _product(random, round(20 * 10 ** random.random()), random.integers(3, 11).item())
    return fields | {
        "case_size": random.choice([1, 6, 12]).item(),
        "weekday_factors": _factors(random),
    }


def rate(fields, price, age):
    """What a lot of that age would sell alone in a day, under the elastic curve."""
    fading = fields.get("decay_rate", 0)
    faded = math.exp(-fading * age) * (-math.expm1(-fading) / fading if fading else 1)
    level = fields["base_demand"] * (price / fields["reference_price"]) ** -fields["elasticity"]
    return level * faded


def one_day(stock, rates, oldest_first, random):
    """Sell customer by customer. Returns each lot's sales, and how long the shelf was empty."""
    sold, time = [0] * len(stock), 0.0
    while lots := [lot for lot, units in enumerate(stock) if units > sold[lot]]:
        best = max(lots, key=lambda lot: (round(rates[lot], 9), lot))
        first, second = oldest_first * rates[lots[0]], (1 - oldest_first) * rates[best]
        time += random.exponential() / (first + second) if first + second else math.inf
        if time > 1:
            return sold, 0.0
        sold[lots[0] if random.random() * (first + second) < first else best] += 1
    return sold, 1 - time


def followed(policy, fields, weeks, seed=0):
    """The mean profit a day of `policy.decide`, and its standard error by batch means."""
    random, life = np.random.default_rng(seed), fields["max_age"]
    factors = fields.get("weekday_factors", [1] * 7)
    factors = [*map(float, factors.split(","))] if isinstance(factors, str) else factors
    stock, due, prices = [0] * life, [0] * (fields.get("lead_time", 1) - 1), None
    profits = []
    for day in range(7 * (weeks + 4)):
        today = policy.decide(stock, due, day % 7, prices)
        fresh = factors[day % 7] * rate(fields, fields["list_price"], 0)
        excess = fields.get("dispersion", 1) - 1
        luck = random.gamma(fresh / excess, excess / fresh) if excess and fresh else 1
        rates = [
            luck * factors[day % 7] * rate(fields, price, life - 1 - lot)
            for lot, price in enumerate(today.prices)
        ]
        sold, empty = one_day(stock, rates, fields["oldest_first"], random)
        left = np.subtract(stock, sold).tolist()
        profits.append(
            np.dot(sold, today.prices)
            + fields["salvage_value"] * left[0]
            - fields["holding_cost"] * sum(left[1:])
            - fields.get("lost_sale_cost", 0) * luck * fresh * empty
            - fields["unit_cost"] * today.order_quantity
            - fields.get("order_cost", 0) * (today.order_quantity > 0)
        )
        arrived, *due = [*due, today.order_quantity]
        stock, prices = [*left[1:], arrived], [*today.prices[1:], fields["list_price"]]
    batches = np.reshape(profits[28:], (20, -1)).mean(axis=1)
    return batches.mean(), stats.sem(batches)


def valued_exactly(rule, optimum):
    """The long-run profit of one policy's decisions, on the states of an exact one."""
    process = optimum._optimum.process
    return process.long_run(process.actions_of(rule._policy)).performance.profit
