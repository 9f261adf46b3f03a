"""The `min_cycle` above which a markdown beats the short no-markdown cycle."""

import math

import numpy as np
from scipy import optimize

from sellby.models.exact import Cycle, Products
from sellby.result import Policy, Result
from sellby.scenario import Scenario
from sellby.solvers.paper import fast


def with_threshold(result: Result) -> Result:
    """The result with its `min_cycle_for_markdown`, if it is the paper's model's and has one."""
    rival = next((o for o in result.local_optima if o.regime != "none"), None)
    if (
        result.regime != "none"
        or result.cross_check == "not_run"
        or not (rival and result.scenario)
    ):
        return result
    return result.replace(min_cycle_for_markdown=_threshold(result.scenario, rival))


@np.errstate(all="ignore")
def _threshold(scenario: Scenario, rival: Policy) -> float | None:
    """The least `min_cycle` at which `rival` becomes the optimum, if there is one."""
    s = Products.one(scenario.numbers())

    def lead(length: float) -> float:
        cycle = Cycle.of(s, length, length)
        price = cycle.best_price()
        return (cycle.profit_rate(price) if cycle.fits(price) else 0) - rival.profit_rate

    shortest = fast.solve_products(s.as_array()).no_markdown.cycle_length[0]
    if not (shortest < rival.cycle_length and lead(shortest) > 0 > lead(rival.cycle_length)):
        return None
    threshold = optimize.brentq(lead, shortest, rival.cycle_length)
    beyond = fast.solve_products(s._replace(min_cycle=np.float64(1.001 * threshold)).as_array())
    wins = math.isclose(beyond.best.profit_rate[0], rival.profit_rate, rel_tol=1e-6)
    return float(threshold) if wins else None
