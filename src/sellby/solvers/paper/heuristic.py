"""The paper's alternating heuristic (its section 4.3), with each step solved exactly.

1. Start from a price.
2. Find the stationary (t1, T) for that price: equations 16 and 17.
3. Find the best price for that (t1, T): equation 18.
4. Stop when the price has settled; otherwise return to step 2.

The paper has no limits, and takes for granted that step 2 has a solution. Here each step is
clipped to the scenario's limits, and where step 2 has no solution it takes t1 = T.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from sellby.models import region
from sellby.models.evaluation import paper_policy
from sellby.models.exact import (
    Cycle,
    Products,
    fade_moments,
    listed_sales,
    marked_sales,
    ramp_moments,
)
from sellby.result import CrossCheck, HeuristicRun, Step
from sellby.scenario import Scenario
from sellby.types import Numbers

MAX_STEPS = 500
SETTLED = 1e-6
"""The change in price, as a share of it, that counts as small in step 4."""

AGREEMENT = 1e-6
"""Two profit rates agree if they differ by no more than this share."""

_SCAN = np.linspace(0, 1, 48)
"""Where a slope is sampled for a change of sign, as shares of a range on a log scale."""


def run_heuristic(scenario: Scenario, start_price: float | None = None) -> HeuristicRun:
    """Run the heuristic, and return its steps and its policy or its reason for having none.

    By default it starts where the paper starts Example 1, midway between c and a/b.
    """
    s = Products.one(scenario.numbers())
    if scenario.markdown_count == 0:
        s = s.without_markdown()
    first_price = (s.a / s.b + s.c) / 2 if start_price is None else start_price
    price: float = np.float64(min(max(first_price, s.lowest_price), s.highest_price))
    longest = float(region.longest_cycle(s))
    shortest = min(float(region.shortest_cycle(s)), longest)
    steps: list[Step] = []
    with np.errstate(all="ignore"):
        while len(steps) < MAX_STEPS:
            time, length = _stationary_times(s, price, shortest, longest)
            cycle = Cycle.of(s, time, length)
            earned = float(cycle.profit_rate(price))
            steps.append(Step(len(steps) + 1, float(price), float(time), float(length), earned))
            previous = price
            price = np.float64(cycle.best_price())
            if not abs(price - previous) > SETTLED * price:
                break
        else:
            return HeuristicRun(steps=tuple(steps), message="the price did not settle")
    if not (cycle.fits(price) and length >= s.min_cycle):
        return HeuristicRun(steps=tuple(steps), message="it ended outside the limits")
    if not cycle.profit(price) > 0:
        return HeuristicRun(steps=tuple(steps), message="it found no policy that earns money")
    return HeuristicRun(policy=paper_policy(scenario, price, time, length), steps=tuple(steps))


def cross_check(run: HeuristicRun, profit_rate: float | None) -> CrossCheck:
    """How the heuristic compares with a solver's profit rate, which is None if it found none."""
    if run.policy is None:
        return "agrees" if profit_rate is None else "heuristic_failed"
    if profit_rate is None or run.policy.profit_rate > profit_rate * (1 + AGREEMENT):
        return "heuristic_better"
    if run.policy.profit_rate >= profit_rate * (1 - AGREEMENT):
        return "agrees"
    return "heuristic_worse"


def _stationary_times(
    s: Products, price: float, shortest: float, longest: float
) -> tuple[float, float]:
    """Step 2: the stationary (t1, T). Equation 17 does not involve T, so t1 comes first."""

    def gain_from_later_markdown(age: Numbers) -> Numbers:
        return listed_sales(s, price, age).earning - marked_sales(s, price, age).earning

    if s.alpha > 0 or s.beta > 0:
        earliest = 1e-6 * min(float(s.tau), longest)
        marks_at_once = gain_from_later_markdown(earliest) < 0
        time = 0.0 if marks_at_once else _first_peak(gain_from_later_markdown, earliest, longest)
        if time is not None:
            length = _stationary_length(s, price, time, max(shortest, time), longest)
            if length is not None and length > time:
                return time, length
    plain = s.without_markdown()
    length = _stationary_length(plain, price, 0.0, shortest, longest) or shortest
    return length, length


def _stationary_length(
    s: Products, price: float, time: float, shortest: float, longest: float
) -> float | None:
    """The stationary T for this price and t1; None if no T meets the limits.

    By equation 16, the cycle ends when sales earn no more than its average profit rate.
    """
    listed, ramp_before = fade_moments(s, time), ramp_moments(s, time)

    def gain_from_longer_cycle(end: Numbers) -> Numbers:
        cycle = Cycle(s, listed, ramp_moments(s, end).since(ramp_before), end)
        return marked_sales(s, price, end).earning - np.maximum(cycle.profit_rate(price), 0)

    if s.max_quantity < np.inf:
        longest = min(longest, float(region.longest_within_quantity(s, time)))
    if longest < shortest:
        return None
    length = _first_peak(gain_from_longer_cycle, shortest, longest)
    if length is not None:
        return length
    return longest if gain_from_longer_cycle(longest) > 0 else shortest


def _first_peak(slope: Callable[[Numbers], Numbers], low: float, high: float) -> float | None:
    """The first age between `low` and `high` at which the slope turns from up to down."""
    ages = low * (high / low) ** _SCAN
    rising = np.asarray(slope(ages)) > 0
    turns = np.flatnonzero(rising[:-1] & ~rising[1:])
    if not len(turns):
        return None
    before, after = ages[turns[0] : turns[0] + 2]
    try:
        return float(optimize.brentq(slope, before, after, xtol=1e-9 * before))
    except ValueError:  # The slope is zero to rounding at one end.
        return float(after)
