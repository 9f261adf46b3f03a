import pyomo.environ as pyo


def extend(m):  # 0.2 off every unit from 300 up
    m.profit_rate.expr += (
        pyo.Expr_if(m.order_quantity >= 300, 0.2 * m.order_quantity, 0) / m.cycle_length
    )
