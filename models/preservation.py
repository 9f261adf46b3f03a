"""Spending on preservation as a decision: cooling and packaging slow the spoilage."""

import pyomo.environ as pyo


def extend(model):
    # The spend, per unit of time, that halves the spoilage. A column or parameter overrides it.
    halving_spend = dict(model.parameter.items()).get("halving_spend", 3)

    model.preservation = pyo.Var(bounds=(0, 20 * halving_spend), initialize=0)
    model.spoilage_scale.expr = 0.5 ** (model.preservation / halving_spend)
    model.profit_rate.expr -= model.preservation
