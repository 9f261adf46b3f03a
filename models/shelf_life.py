"""Stock must sell out within its shelf life, and the supplier has a minimum order."""

import pyomo.environ as pyo


def extend(model):
    # A column, or a scenario parameter, of the same name overrides each figure.
    data = {"shelf_life": 3, "minimum_order": 550} | dict(model.parameter.items())

    model.shelf_life = pyo.Constraint(expr=model.cycle_length <= data["shelf_life"])
    model.minimum_order = pyo.Constraint(expr=model.order_quantity >= data["minimum_order"])
