"""The stock balance by an ODE solver, and brute force over it. It shares no code with sellby."""

import itertools
import math

import numpy as np
from scipy import integrate, optimize

import sellby


def demand(s, price, age, marked):
    fade = np.exp(-(s.decay_rate or 0) * age)
    if s.demand == "elastic":
        return s.base_demand * (price / s.reference_price) ** -s.elasticity * fade
    if s.demand == "freshness":
        return s.demand_intercept * fade - s.price_slope * price
    lift = (age / s.ramp_time) ** (s.ramp_exponent * marked)
    return (s.demand_intercept - s.price_slope * price) * fade * lift


def integrated(s, schedule, length, end=None, left=0.0):
    """A policy's figures. J = I·exp(H) is integrated from the end: H' may be infinite."""
    end, delay, display = (
        length if end is None else end,
        s.spoilage_delay or 0,
        s.display_effect or 0,
    )

    def survival(age):
        return math.exp(-(s.spoilage_rate or 0) * max(age - delay, 0) ** (s.spoilage_shape or 1))

    state, starts = np.array([left / survival(end), 0, 0, 0]), [start for start, _ in schedule]
    for k, (start, stop) in reversed(list(enumerate(itertools.pairwise([*starts, end])))):
        price = schedule[k][1]

        def slopes(age, state, price=price, k=k):
            stock = state[0] * survival(age)
            sales = demand(s, price, max(age, 0), k > 0) + display * stock
            return [-sales / survival(age), -sales, -price * sales, -stock]

        for ends in ((stop, max(start, delay)), (min(stop, delay), start)):
            if ends[0] > ends[1]:
                scale = (
                    abs(demand(s, price / 2, stop / 2, k > 0))
                    * stop
                    * np.array([1, 1, price, stop])
                )
                state = integrate.solve_ivp(
                    slopes, ends, state, "DOP853", rtol=1e-12, atol=1e-14 * scale
                ).y[:, -1]
    opening, sold, revenue, stock_time = state

    def stays(wait):
        decay = (s.backlog_decay or 0) * wait
        return math.exp(-decay) if s.backlog_curve == "exponential" else 1 / (1 + decay)

    fresh = demand(s, schedule[0][1], 0.0, False)
    backlog, waiting = (
        fresh * integrate.quad(lambda w, n=n: w**n * stays(w), 0, length - end, epsrel=1e-12)[0]
        for n in (0, 1)
    )
    spoiled, lost, quantity = (
        opening - sold - left,
        fresh * (length - end) - backlog,
        opening + backlog,
    )
    profit = revenue + schedule[0][1] * backlog + (s.salvage_value or 0) * left
    profit -= s.unit_cost * quantity + s.order_cost + s.holding_cost * stock_time
    profit -= (s.disposal_cost or 0) * spoiled + (s.backlog_cost or 0) * waiting
    return {
        "order_quantity": quantity,
        "units_sold": sold,
        "units_spoiled": spoiled,
        "units_backlogged": backlog,
        "units_lost": lost,
        "holding": s.holding_cost * stock_time,
        "profit_rate": (profit - (s.lost_sale_cost or 0) * lost) / length,
    }


ROOTS, WEIGHTS = np.polynomial.legendre.leggauss(24)


def simple(s, price, markdown_time, length, spoilage=None, scale=1.0):
    """Profit rate and order over arrays of policies, for constant spoilage and nothing else.

    A unit sold at age t needed exp(θt) in the order, and was held for (exp(θt) - 1) / θ in all.
    """
    price, markdown_time, length = np.broadcast_arrays(price, markdown_time, length)
    theta = np.asarray(s.spoilage_rate or 1e-12 if spoilage is None else spoilage)[..., None]
    profit = quantity = 0
    marked_price = price * (1 - s.discount)
    for start, end, charged, marked in (
        (0, markdown_time, price, 0),
        (markdown_time, length, marked_price, 1),
    ):
        width, charged = (end - start)[..., None], charged[..., None]
        ages = np.asarray(start)[..., None] + width * (ROOTS + 1) / 2
        units, extra = (
            scale * width * WEIGHTS / 2 * demand(s, charged, ages, marked),
            np.expm1(theta * ages),
        )
        costs = (
            s.unit_cost + (s.unit_cost + (s.disposal_cost or 0) + s.holding_cost / theta) * extra
        )
        profit, quantity = (
            profit + (units * (charged - costs)).sum(-1),
            quantity + (units * (1 + extra)).sum(-1),
        )
    return (profit - s.order_cost) / length, quantity


def maximum(function, bounds, constraints=()):
    """Differential evolution on a function of arrays, and then SLSQP."""
    rows = [
        optimize.NonlinearConstraint(lambda x, g=g: np.atleast_1d(g(x))[None], 0, np.inf)
        for g in constraints
    ]
    found = optimize.differential_evolution(
        lambda x: -function(x), bounds, constraints=rows, rng=0, tol=1e-5, popsize=25,
        vectorized=True, updating="deferred", polish=False,
    )  # fmt: skip
    rows = [{"type": "ineq", "fun": g} for g in constraints]
    end = optimize.minimize(
        lambda x: -function(x) / abs(found.fun),
        found.x,
        method="SLSQP",
        bounds=bounds,
        constraints=rows,
        tol=1e-13,
    )
    return float(function(end.x)) if all(g(end.x) > -1e-9 for g in constraints) else -found.fun


def drawn(seed):
    """A generated product, with each part of the stock balance switched on or off at random."""
    r = np.random.default_rng(seed)
    s = sellby.Scenario(**sellby.generate(1, seed=3000 + seed, limits=False).iloc[0].dropna())
    life, cost = 1 / s.decay_rate, s.unit_cost
    shape = float(r.choice([1, 1, 0.6, 1.5, 2]))
    parts = [
        (
            0.9,
            {
                "spoilage_rate": r.uniform(0.02, 0.4) / life**shape,
                "disposal_cost": cost * r.uniform(0, 0.3),
            },
        ),
        (float(shape != 1), {"spoilage_shape": shape}),
        (0.3, {"spoilage_delay": life * r.uniform(0.05, 1)}),
        (0.3, {"display_effect": r.uniform(0.01, 0.15) / life}),
        (0.4, {"max_age": life * r.uniform(0.3, 3)}),
        (0.5, {"backlog_cost": cost * r.uniform(0.1, 3) / life}),
        (
            0.7,
            {"backlog_decay": r.uniform(0.2, 5) / life, "lost_sale_cost": cost * r.uniform(0, 0.5)},
        ),
        (0.4, {"backlog_curve": "exponential"}),
        (0.3, {"salvage_value": cost * r.uniform(-0.2, 0.6)}),
    ]
    fields = {
        name: value for share, part in parts if r.random() < share for name, value in part.items()
    }
    return s.replace(
        max_cycle=life * r.uniform(2, 6),
        ramp_time=life * r.uniform(0.2, 1),
        order_cost=s.order_cost / 3,
        **fields,
    )
