"""Joint replenishment: products share a delivery round, and each joins every nth. For `portfolio`.

A round costs ROUND_COST, and a product adds its own `order_cost` when it is on the round.
"""

import pyomo.environ as pyo

ROUND_COST = 10


def extend(model):
    shortest = min(product.cycle_length.value for product in model.product.values())
    model.round_length = pyo.Var(within=pyo.NonNegativeReals, initialize=shortest)
    model.every = pyo.Var(model.product.index_set(), within=pyo.PositiveIntegers, initialize=1)
    model.on_a_round = pyo.ConstraintList()
    for name, product in model.product.items():
        model.on_a_round.add(product.cycle_length == model.every[name] * model.round_length)
    model.profit_rate.expr -= ROUND_COST / model.round_length
