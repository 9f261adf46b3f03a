"""The gross margin over a cycle, markdown included, must reach a share of revenue."""

import pyomo.environ as pyo

FLOOR = 0.7


def extend(model):
    # Multiplied out, because revenue is zero at the price where demand ends.
    model.margin_floor = pyo.Constraint(
        expr=model.revenue - model.purchasing >= FLOOR * model.revenue
    )
