"""The supplier may be paid late, for a fee that grows with the square of the delay.

Until it is paid, the money for the order earns interest. The credit must be settled before the
next order, so the delay is a decision that is tied to the cycle.
"""

import pyomo.environ as pyo

INTEREST = 0.08  # earned per unit of time
FEE = 0.02  # the share of the bill that is charged for a delay of one unit of time


def extend(model):
    model.payment_delay = pyo.Var(bounds=(0, INTEREST / FEE), initialize=0)
    model.paid_before_next_order = pyo.Constraint(expr=model.payment_delay <= model.cycle_length)

    net_rate = INTEREST * model.payment_delay - FEE * model.payment_delay**2
    model.profit_rate.expr += net_rate * model.purchasing / model.cycle_length
