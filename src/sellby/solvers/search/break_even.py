"""Find a policy that earns money, when none in the search box does and one may lie far away.

The profit rate is a poor guide, since a loss tends to 0 as prices and cycles grow without bound.
The loss as a share of revenue grows in every such direction, and is least near break-even.
"""

import numpy as np

from sellby.solvers.nlp.problem import Problem
from sellby.solvers.search.repair import NEARLY, repaired

REACHES = (1e6, 1e4, 100.0, 10.0, 3.0, 1.5)
"""In each round, prices and times are scaled by up to this factor, either way."""

KEPT = 4
"""The points that survive each round."""

TRIALS = 24
"""The random variations of each surviving point."""


@np.errstate(all="ignore")
def nearest_to_profit(problem: Problem, sample: np.ndarray, seed: int) -> np.ndarray | None:
    """The best feasible point of a random search that contracts around the sample's best."""
    random, best = np.random.default_rng(seed), _best_few(problem, sample)
    for reach in REACHES:
        if not len(best):
            return None
        trials = np.repeat(best, TRIALS, axis=0)
        price_factors, time_factors = reach ** random.uniform(-1, 1, (2, len(trials), 1))
        trials[:, problem.model.of_kind("price", "marked price")] *= price_factors
        trials[:, problem.model.of_kind("age", "stockout", "length")] *= time_factors
        best = _best_few(problem, np.vstack([best, problem.clip(trials)]))
    return best[0] if len(best) else None


def _best_few(problem: Problem, points: np.ndarray) -> np.ndarray:
    """The best feasible points. Gains rank by the objective, and losses by share of revenue."""
    x, _, distance = repaired(problem, points)
    x = x[distance <= NEARLY]
    values = problem.model.graph.values.each(x, problem.p)[0][:, 0]
    merits = np.where(values > 0, values, values / np.maximum(_revenue_rates(problem, x), 0))
    order = np.argsort(-merits)
    return x[order[np.isfinite(merits[order])][:KEPT]]


def _revenue_rates(problem: Problem, x: np.ndarray) -> np.ndarray:
    model = problem.model
    figures = dict(zip(model.figures, model.reported.each(x, problem.p)[0].T, strict=True))
    rates = [figures[at, "revenue"] / x[:, each.length] for at, each in enumerate(model.products)]
    return np.sum(rates, axis=0)
