"""Two products on a common cycle, each one's demand moved by the other's price. For `portfolio`.

Each row has a `usual_price`, at which it leaves the other's demand as it is, and a
`cross_elasticity`, by which the other's price moves its own: above 0 for substitutes, and below 0
for complements.
"""

import pyomo.environ as pyo

import sellby


def mean_price(product):
    return sellby.integral(product, lambda at: at.price) / product.stockout_time


def extend(model):
    first, second = model.product.values()
    model.common_cycle = pyo.Constraint(expr=first.cycle_length == second.cycle_length)
    for own, other in ((first, second), (second, first)):
        dearness = mean_price(other) / other.parameter["usual_price"]
        own.demand_scale.expr = dearness ** own.parameter["cross_elasticity"]
