def extend(m):
    m.profit_rate.expr -= 1.5 * m.order_quantity / m.cycle_length
