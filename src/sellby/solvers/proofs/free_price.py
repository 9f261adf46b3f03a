"""A bound for staged markdowns: no schedule beats a price that is chosen afresh at every age."""

from itertools import pairwise

import casadi
import numpy as np
import pyomo.environ as pyo

from sellby.features import PAPERS_PROFIT, RESTRICTED
from sellby.models.demand import curve
from sellby.scenario import Scenario
from sellby.solvers.nlp.bridge import Translator
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.proofs.network import Network, UncoveredError

COVERED = PAPERS_PROFIT | {
    "freshness",
    "elastic",
    "demand",
    "markdowns",
    "rounded markdown",
    RESTRICTED,
}
"""With these, a unit sold at age t earns its price less c + h·t, whatever else is done."""

AGES, PRICES = 1500, 64


def free_price_bound(s: Scenario, problems: list[Problem]) -> float:
    """On the profit rate of any of the problems. It is infinite for a curve with kinks."""
    shortest, longest, dearest = np.inf, 0.0, s.unit_cost
    for problem in problems:
        (lower, upper), [product] = problem.implied, problem.model.products
        shortest, longest = (
            min(shortest, lower[product.length]),
            max(longest, upper[product.length]),
        )
        dearest = max(dearest, upper[product.price])
    ages = np.union1d(np.linspace(0, shortest, AGES), np.geomspace(shortest, longest, AGES))
    try:
        rates = np.maximum(*(_best_rates(s, ages, dearest, down) for down in (False, True)))
    except UncoveredError:
        return np.inf
    most = np.cumsum(rates * np.diff(ages)) * (1 + 1e-12) - s.order_cost  # By each slice's end.
    may_end = ages[1:] >= shortest
    bound = (most[may_end] / np.maximum(ages[:-1], shortest)[may_end]).max()
    return float(np.nan_to_num(np.maximum(bound, 0), nan=np.inf, posinf=np.inf))


def _best_rates(s: Scenario, ages: np.ndarray, dearest: float, marked_down: bool) -> np.ndarray:
    """For each slice of age, a bound on what any price earns. One below cost earns at most 0."""
    translate, model = Translator(), pyo.ConcreteModel()
    model.price, model.age = pyo.Var(), pyo.Var()
    x = translate.symbols([model.price, model.age])
    rate = casadi.SX(
        translate(curve(s.demand).rate(s.numbers(), model.price, model.age, marked_down))
    )
    if translate.switches or translate.roundings:
        raise UncoveredError("the curve has kinks")
    network = Network(x, casadi.vertcat(rate, (x[0] - s.unit_cost - s.holding_cost * x[1]) * rate))
    prices, best = np.linspace(s.unit_cost, dearest, PRICES + 1), np.zeros(len(ages) - 1)
    for low, high in pairwise(prices):
        lower, upper = (
            np.stack(np.broadcast_arrays(*corner))
            for corner in ((low, ages[:-1]), (high, ages[1:]))
        )
        demand, earning = network.enclose(lower, upper)[0].ends[:, 1]
        best = np.maximum(best, np.where(demand < 0, 0, earning))
    return best
