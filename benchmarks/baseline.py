"""What an analyst would write without sellby, for the benchmarks to measure against."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  Importing it registers the solver.
from scipy import optimize, special

ROOTS, WEIGHTS = np.polynomial.legendre.leggauss(12)


def box(row):
    """Bounds on p and T from a scenario, a mapping in which absent limits are left out."""
    top = min(row["demand_intercept"] / row["price_slope"], row.get("max_price", math.inf))
    longest = row.get("max_cycle", 12 / row["decay_rate"])
    shortest = row.get("min_cycle", 0.002 / row["decay_rate"])
    return (max(row["unit_cost"], row.get("min_price", 0)), top), (shortest, longest)


def plain_model(row, margin=None, freshness=False, spoilage=0):
    """The paper's model with twelve Gauss-Legendre nodes in each phase, and perhaps an addition."""
    a, b, lam = row["demand_intercept"], row["price_slope"], row["decay_rate"]
    prices, lengths = box(row)
    m = pyo.ConcreteModel()
    m.p, m.t1, m.T = (
        pyo.Var(bounds=prices),
        pyo.Var(bounds=(0, lengths[1])),
        pyo.Var(bounds=lengths),
    )
    m.order = pyo.Constraint(expr=m.t1 <= m.T)
    quantity = profit = revenue = 0
    marked = (m.t1, m.T, m.p * (1 - row["discount"]), row["ramp_exponent"])
    for start, end, price, beta in ((0, m.t1, m.p, 0), marked):
        for root, weight in zip(ROOTS.tolist(), WEIGHTS.tolist(), strict=True):
            t = start + (end - start) * (root + 1) / 2
            if freshness:
                units = (end - start) * weight / 2 * (a * pyo.exp(-lam * t) - b * price)
            else:
                units = (end - start) * weight / 2 * (a - b * price) * t**beta * pyo.exp(-lam * t)
            bought = pyo.exp(spoilage * t) if spoilage else 1  # For each unit sold at this age.
            held = (bought - 1) / spoilage if spoilage else t
            quantity += bought * units
            revenue += price * units
            profit += (price - row["unit_cost"] * bought - row["holding_cost"] * held) * units
    if freshness:
        m.listed = pyo.Constraint(expr=a * pyo.exp(-lam * m.t1) >= b * m.p)
        m.marked = pyo.Constraint(expr=a * pyo.exp(-lam * m.T) >= b * marked[2])
    if margin:
        m.margin = pyo.Constraint(expr=revenue - row["unit_cost"] * quantity >= margin * revenue)
    if "max_quantity" in row:
        m.shelf = pyo.Constraint(expr=quantity <= row["max_quantity"])
    m.profit = pyo.Objective(expr=(profit - row["order_cost"]) / m.T, sense=pyo.maximize)
    return m


def pounce_from_ten_starts(row, **addition):
    """The best (p, t1, T), or None. The model is built once and solved from random starts."""
    model, solver = plain_model(row, **addition), pyo.SolverFactory("pounce")
    random = np.random.default_rng(0)
    prices, lengths = box(row)
    best, best_profit = None, -math.inf
    for _ in range(10):
        model.p.value = random.uniform(*prices)
        model.T.value = math.exp(random.uniform(*np.log(lengths)))
        model.t1.value = random.uniform() * model.T.value
        results = solver.solve(model, load_solutions=False)
        if pyo.check_optimal_termination(results):
            model.solutions.load_from(results)
            if (profit := pyo.value(model.profit)) > best_profit:
                best, best_profit = (model.p.value, model.t1.value, model.T.value), profit
    return best


def differential_evolution(row):
    """The best (p, t1, T) by SciPy's defaults, on exact integrals, with t1 as a share of T."""
    a, b, lam = row["demand_intercept"], row["price_slope"], row["decay_rate"]

    def moment(order, start, end):
        share = special.gammainc(order, lam * end) - special.gammainc(order, lam * start)
        return special.gamma(order) * share / lam**order

    def loss(x):
        p, t1, length = x[0], x[1] * x[2], x[2]
        quantity = profit = 0.0
        marked = (t1, length, p * (1 - row["discount"]), row["ramp_exponent"])
        for start, end, price, beta in ((0, t1, p, 0), marked):
            units, aged = ((a - b * price) * moment(beta + k, start, end) for k in (1, 2))
            quantity += units
            profit += (price - row["unit_cost"]) * units - row["holding_cost"] * aged
        excess = quantity / row.get("max_quantity", math.inf) - 1
        return 1e30 * (1 + excess) if excess > 0 else (row["order_cost"] - profit) / length

    prices, lengths = box(row)
    p, share, length = optimize.differential_evolution(loss, [prices, (0, 1), lengths], rng=0).x
    return p, share * length, length
