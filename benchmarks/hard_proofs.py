"""The share of generated models of seven hard kinds that a default `solve` proves to 1e-4.

python benchmarks/hard_proofs.py [SEED]

The published figure is for `SEED`. Tune on any other.
"""

from harness import judge, show, timed  # isort: skip

import statistics
import sys
from collections import defaultdict

import numpy as np

import sellby

SEED = 2026
MODELS = 100
GAP = 1e-4


def product(random):
    """A product that earns money, and its usual price, cycle and order."""
    cost, rate = 10 ** random.uniform(-0.3, 2), 10 ** random.uniform(1, 3)
    price, length = cost * random.uniform(1.7, 3), random.uniform(1.5, 4)
    curve = str(random.choice(["elastic", "freshness", "ramp"]))
    fields = {
        "demand": curve,
        "unit_cost": cost,
        "holding_cost": cost * random.uniform(0.01, 0.06),
        "order_cost": rate * (price - cost) * length * random.uniform(0.03, 0.15),
        "decay_rate": random.uniform(0.03, 0.15),
        "discount": random.uniform(0.1, 0.35),
    }
    if curve == "elastic":
        elasticity = price / (price - cost)
        fields |= {"base_demand": rate, "reference_price": price, "elasticity": elasticity}
    else:
        slope = rate / (price - cost)
        fields |= {"demand_intercept": rate + slope * price, "price_slope": slope}
    if curve == "ramp":
        fields |= {"decay_rate": random.uniform(0.4, 1), "ramp_time": random.uniform(1, 2)}
    fields |= {"max_cycle": length * random.uniform(2, 4), "max_price": price * 2}
    if random.random() < 0.5:
        fields["min_cycle"] = length * random.uniform(0.5, 1.2)
    return fields, cost, rate * length


def backlog(random, cost):
    return {"backlog_cost": cost * random.uniform(0.1, 1), "backlog_decay": random.uniform(0.3, 2)}


def tiers(random):
    fields, cost, order = product(random)
    terms = {order * random.uniform(0.7, 2): cost * random.uniform(0.85, 0.95)}
    salvage = {"salvage_value": cost * random.uniform(0, 0.6)}
    return fields | backlog(random, cost) | salvage | {"quantity_discounts": terms}


def cases(random):
    fields, cost, order = product(random)
    salvage = {"salvage_value": cost * random.uniform(0, 0.6)}
    size = float(f"{order * random.uniform(0.1, 0.4):.2g}")
    return fields | backlog(random, cost) | salvage | {"case_size": size}


def staged_markdowns(random):
    fields, _, _ = product(random)
    del fields["discount"]
    if fields["demand"] == "ramp":
        fields["min_discount"] = 0.1
    count = int(random.choice([2, 2, 3]))
    return fields | {"markdowns": count, "spoilage_rate": random.uniform(0.01, 0.12)}


def display(random):
    fields, cost, _ = product(random)
    return fields | backlog(random, cost) | {"display_effect": random.uniform(0.002, 0.03)}


def ratio(random):
    fields, _, _ = product(random)
    ratios = [
        "profit_rate * T / purchasing",
        "profit_rate * T / (purchasing + holding + A)",
        "profit_rate * T / revenue",
        "profit_rate / Q",
    ]
    return fields | {"objective": f"max {random.choice(ratios)}"}


def unbounded_integer(random):
    import pyomo.environ as pyo

    fields, _, order = product(random)
    load, fee = order * random.uniform(0.2, 0.7), fields["order_cost"] * random.uniform(0.1, 0.6)

    def trucks(model):
        model.trucks = pyo.Var(within=pyo.PositiveIntegers)
        model.loaded = pyo.Constraint(expr=model.order_quantity <= load * model.trucks)
        model.profit_rate.expr -= fee * model.trucks / model.cycle_length

    return fields | {"extend": trucks}


def chosen_spoilage(random):
    """Spoilage is a decision, and lowering it costs money. Demand ignores the price."""
    import pyomo.environ as pyo

    rate, loss, effort = random.uniform(50, 200), random.uniform(0.1, 0.4), random.uniform(0.8, 2.5)

    def preservation(model):
        model.theta = pyo.Var(bounds=(0, 1))
        model.spoilage_scale.expr = model.theta
        model.demand_scale.expr = 1 - loss * model.theta
        upkeep = effort * (1 - model.theta) ** 2 * model.holding
        model.profit_rate.expr -= upkeep / model.cycle_length

    return {
        "demand": rate,
        "unit_cost": 0,
        "holding_cost": random.uniform(4, 12),
        "order_cost": random.uniform(25, 100),
        "spoilage_rate": 1,
        "disposal_cost": random.uniform(5, 15),
        "objective": "min cost_rate",
        "extend": preservation,
    }


KINDS = (tiers, cases, staged_markdowns, display, ratio, unbounded_integer, chosen_spoilage)


def models(seed):
    """Each model's kind, its fields and its extension."""
    for number in range(MODELS):
        kind = KINDS[number % len(KINDS)]
        fields = kind(np.random.default_rng([seed, number]))
        yield kind.__name__, fields, fields.pop("extend", None)


def is_proved(result):
    """Whether the gap is small enough, over the whole feasible set."""
    if result.status != "solved" or result.bound_scope != "everywhere":
        return False
    return abs(result.objective_bound - result.objective) <= GAP * abs(result.objective)


def main(seed=SEED):
    runs = defaultdict(list)
    for kind, fields, extend in models(seed):
        seconds, result = timed(sellby.solve, fields, extend=extend)
        runs[kind].append((is_proved(result), seconds))
    for kind, own in runs.items():
        proved, seconds = zip(*own, strict=True)
        times = f"{statistics.median(seconds):.2g} s in the median, {max(seconds):.2g} s at most"
        show(kind.replace("_", " "), f"{sum(proved)} of {len(own)}; {times}")
    share = np.mean([proved for own in runs.values() for proved, _ in own])
    judge(f"the share proved to {GAP:g}, over every policy", share, at_least=0.9)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
