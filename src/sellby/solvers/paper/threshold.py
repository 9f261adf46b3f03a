"""The `min_cycle` above which a markdown beats the short no-markdown cycle."""

import math

import numpy as np
from scipy import optimize

from sellby.models.exact import Cycle, Products
from sellby.result import Policy, Result
from sellby.scenario import Scenario
from sellby.solvers.paper import fast


def with_threshold(result: Result) -> Result:
    """The result with its `min_cycle_for_markdown`, where that applies.

    It applies to the paper's model, if the optimum has no markdown and a local optimum has one.
    """
    is_papers_model = result.cross_check != "not_run"  # The heuristic runs on no other.
    if result.regime != "none" or not is_papers_model or not result.scenario:
        return result
    for rival in result.local_optima:
        if rival.regime != "none":
            return result.replace(min_cycle_for_markdown=_threshold(result.scenario, rival))
    return result


@np.errstate(all="ignore")
def _threshold(scenario: Scenario, rival: Policy) -> float | None:
    """The least `min_cycle` at which `rival` becomes the optimum, if there is one."""
    s = Products.one(scenario.numbers())

    def lead(length: float) -> float:
        """How much more than the rival a cycle of this length earns without a markdown."""
        cycle = Cycle.of(s, length, length)
        price = cycle.best_price()
        profit_rate = cycle.profit_rate(price) if cycle.fits(price) else 0
        return float(profit_rate) - rival.profit_rate

    [best_length] = np.ravel(fast.solve_products(s.as_array()).no_markdown.cycle_length)
    if not (best_length < rival.cycle_length and lead(best_length) > 0 > lead(rival.cycle_length)):
        return None
    threshold = optimize.brentq(lead, best_length, rival.cycle_length)
    # A third policy may beat both, so solve again with `min_cycle` just above the threshold.
    just_above = s._replace(min_cycle=np.float64(1.001 * threshold))
    [best_rate] = np.ravel(fast.solve_products(just_above.as_array()).best.profit_rate)
    rival_wins = math.isclose(best_rate, rival.profit_rate, rel_tol=1e-6)
    return float(threshold) if rival_wins else None
