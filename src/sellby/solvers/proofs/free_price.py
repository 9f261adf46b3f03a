"""A bound for staged markdowns: no schedule beats a price that is chosen afresh at every age."""

from itertools import pairwise

import casadi
import numpy as np
import pyomo.environ as pyo

from sellby.features import ANY_DEMAND, PAPERS_PROFIT, Feature
from sellby.models.demand import curve
from sellby.scenario import Scenario
from sellby.solvers.nlp.bridge import Translator
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.proofs.atoms import UncoveredError
from sellby.solvers.proofs.network import Network

COVERED = PAPERS_PROFIT | ANY_DEMAND | {"markdowns", Feature.ROUNDED_MARKDOWN, Feature.RESTRICTED}
"""The features under which a unit sold at age t earns its price less c + h·t, and nothing else."""

AGE_POINTS = 1500
"""The number of grid points in age up to the shortest cycle, and again up to the longest."""

PRICE_INTERVALS = 64


def free_price_bound(s: Scenario, problems: list[Problem]) -> float:
    """A bound on the profit rate of all the problems. It is infinite for a curve with kinks."""
    shortest, longest, highest_price = np.inf, 0.0, s.unit_cost
    for problem in problems:
        lower, upper = problem.implied
        [product] = problem.model.products
        shortest = min(shortest, lower[product.length])
        longest = max(longest, upper[product.length])
        highest_price = max(highest_price, upper[product.price])
    ages = np.union1d(
        np.linspace(0, shortest, AGE_POINTS), np.geomspace(shortest, longest, AGE_POINTS)
    )
    try:
        listed = _best_earning_rates(s, ages, highest_price, marked_down=False)
        marked = _best_earning_rates(s, ages, highest_price, marked_down=True)
    except UncoveredError:
        return np.inf
    # A cycle that ends within an interval of age earns at most the profit up to that interval's
    # end, and lasts at least until its start.
    earnings = np.maximum(listed, marked) * np.diff(ages)
    most_profit = np.cumsum(earnings) * (1 + 1e-12) - s.order_cost
    least_length = np.maximum(ages[:-1], shortest)
    may_end = ages[1:] >= shortest
    bound = (most_profit[may_end] / least_length[may_end]).max()
    return float(np.nan_to_num(np.maximum(bound, 0), nan=np.inf, posinf=np.inf))


def _best_earning_rates(
    s: Scenario, ages: np.ndarray, highest_price: float, marked_down: bool
) -> np.ndarray:
    """For each interval between `ages`, a bound on what any price earns per unit of time.

    Prices below the unit cost are not examined, since they earn at most 0.
    """
    translate, model = Translator(), pyo.ConcreteModel()
    model.price, model.age = pyo.Var(), pyo.Var()
    x = translate.symbols([model.price, model.age])
    rate = casadi.SX(
        translate(curve(s.demand).rate(s.numbers(), model.price, model.age, marked_down))
    )
    if translate.switches or translate.roundings:
        raise UncoveredError("the curve has kinks")
    margin = x[0] - s.unit_cost - s.holding_cost * x[1]
    network = Network(x, casadi.vertcat(rate, margin * rate))
    best = np.zeros(len(ages) - 1)
    for low, high in pairwise(np.linspace(s.unit_cost, highest_price, PRICE_INTERVALS + 1)):
        lower = np.stack([np.full_like(best, low), ages[:-1]])
        upper = np.stack([np.full_like(best, high), ages[1:]])
        enclosure, _ = network.enclose(lower, upper)
        most_demand, most_earning = enclosure.ends[:, 1]
        best = np.maximum(best, np.where(most_demand < 0, 0, most_earning))
    return best
