"""A start for several markdowns, by dynamic programming over a grid of ages and prices.

A cycle's profit is a sum over its phases, so the work grows only in proportion to their number.
Spoilage and constraints are left to the solver.
"""

import numpy as np

from sellby.models.demand import curve
from sellby.models.dependence import typical_numbers
from sellby.result import Phase
from sellby.scenario import Scenario
from sellby.solvers.nlp.problem import Problem

AGES, PRICES = 240, 64


@np.errstate(all="ignore")
def best_schedule(scenario: Scenario, problem: Problem) -> tuple[list[Phase], float] | None:
    """The phases and length of the best cycle on the grid, if any earns money."""
    [product] = problem.model.products
    lower, upper = problem.implied
    longest = upper[product.end]
    ages = np.append(0, np.geomspace(min(lower[product.length], longest / 100), longest, AGES))
    half_ceiling = problem.search_boxes[0].price_ceiling / 2
    dearest = np.clip(half_ceiling, lower[product.price], upper[product.price])
    prices = np.linspace(dearest, min(scenario.unit_cost, dearest / 2), PRICES)
    listed = _earned(scenario, prices, ages, marked_down=False)
    marked = _earned(scenario, prices, ages, marked_down=True)
    listed[prices < lower[product.price]] = -np.inf

    # stages[k][j, t] is the most that can be earned by age t, if phase k then has price j.
    stages = [listed]
    for _ in product.ages:
        entering = np.maximum.accumulate(stages[-1], axis=0) - marked
        stages.append(np.maximum.accumulate(entering, axis=1) + marked)
    rates = np.where(
        ages >= lower[product.length], (stages[-1] - scenario.order_cost) / ages, -np.inf
    )
    price, age = map(int, np.unravel_index(np.nan_to_num(rates).argmax(), rates.shape))
    if not rates[price, age] > 0:
        return None

    # Trace the best schedule back from its last phase.
    phases, length = [], ages[age]
    for stage in reversed(stages[:-1]):
        gains = stage[: price + 1, : age + 1] - marked[price, : age + 1]
        earlier, age = map(int, np.unravel_index(gains.argmax(), gains.shape))
        phases.append(Phase(ages[age], prices[price]))
        price = earlier
    return [Phase(0.0, prices[price]), *reversed(phases)], length


def _earned(s: Scenario, prices: np.ndarray, ages: np.ndarray, marked_down: bool) -> np.ndarray:
    """The margin earned up to each age (columns), at each constant price (rows)."""
    price, age = np.meshgrid(prices, (ages[1:] + ages[:-1]) / 2, indexing="ij")
    numbers = typical_numbers(s, price)[0]
    demand = np.fmax(curve(s.demand).rate(numbers, price, age, marked_down), 0)
    earning = np.nan_to_num(
        (price - s.unit_cost - s.holding_cost * age) * demand, posinf=0, neginf=0
    )
    return np.pad(np.cumsum(earning * np.diff(ages), axis=1), [(0, 0), (1, 0)])
