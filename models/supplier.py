"""A supplier and a retailer plan together: each production run is shipped in equal lots.

The retailer's `unit_cost` is the supplier's price, so between the two it is no cost. `apart`
gives what they earn in all if each plans alone.
"""

import pyomo.environ as pyo

import sellby

# A column, or a scenario parameter, of the same name overrides each figure.
DATA = {"production_rate": 3200, "setup_cost": 400, "supplier_holding": 4, "supplier_margin": 0}


def extend(model):
    data = DATA | dict(model.parameter.items())
    model.lots = pyo.Var(within=pyo.PositiveIntegers, initialize=1)
    lot, demand = model.order_quantity, model.order_quantity / model.cycle_length
    busy = demand / data["production_rate"]
    model.keeps_up = pyo.Constraint(expr=busy <= 1)

    setups = data["setup_cost"] / (model.lots * model.cycle_length)
    stock = lot / 2 * (model.lots * (1 - busy) - 1 + 2 * busy)
    margin = data["supplier_margin"] * demand
    model.profit_rate.expr += margin - setups - data["supplier_holding"] * stock


def apart(scenario):
    """The retailer plans for itself, and the supplier then chooses its lots to suit."""
    model = sellby.build_model(scenario)
    sellby.solve(model)
    for decision in model.component_data_objects(pyo.Var):
        decision.fix()
    return sellby.solve(model, extend=extend)
