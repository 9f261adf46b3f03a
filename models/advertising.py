"""Advertising as a decision: spending lifts all demand, with diminishing returns."""

import pyomo.environ as pyo

MOST_LIFT = 0.4  # No budget raises demand by more than this share.
HALF_LIFT_SPEND = 2000  # The spend, per unit of time, that buys half of it.


def extend(model):
    model.advertising = pyo.Var(bounds=(0, 50 * HALF_LIFT_SPEND), initialize=HALF_LIFT_SPEND)
    saturation = model.advertising / (model.advertising + HALF_LIFT_SPEND)

    model.demand_scale.expr = 1 + MOST_LIFT * saturation
    model.profit_rate.expr -= model.advertising
