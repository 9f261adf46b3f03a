"""The paper's alternating heuristic (its section 4.3), with each step solved exactly.

1. Start from a price.
2. Find the stationary (t1, T) for that price: equations 16 and 17.
3. Find the best price for that (t1, T): equation 18.
4. Stop when the price has settled; otherwise return to step 2.

The paper has no limits, and takes for granted that step 2 has a solution. Here each step is
clipped to the scenario's limits, and where step 2 has no solution it takes t1 = T.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize.elementwise import find_root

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
from sellby.solvers.paper.verdicts import products_of

MAX_STEPS = 500
SETTLED = 1e-6
"""The change in price, as a share of it, that counts as small in step 4."""

AGREEMENT = 1e-6
"""Two profit rates agree if they differ by no more than this share."""

_SCAN = np.linspace(0, 1, 48)
"""Where a slope is sampled for a change of sign, as shares of a range on a log scale."""

_Slope = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A slope at some ages, given the position of the product to which each belongs."""


def run_heuristic(scenario: Scenario, start_price: float | None = None) -> HeuristicRun:
    """Run the heuristic, and return its steps and its policy or its reason for having none.

    By default it starts where the paper starts Example 1, midway between c and a/b.
    """
    [run] = run_heuristics([scenario], start_price)
    return run


@np.errstate(all="ignore")
def run_heuristics(
    scenarios: Sequence[Scenario], start_price: float | None = None
) -> list[HeuristicRun]:
    """`run_heuristic` for each scenario. All take each step together."""
    if not scenarios:
        return []
    s = Products(*np.array(list(map(products_of, scenarios))).T.copy())
    first_price = (s.a / s.b + s.c) / 2 if start_price is None else start_price
    price = np.minimum(np.maximum(first_price, s.lowest_price), s.highest_price)
    longest = region.longest_cycle(s)
    shortest = np.minimum(region.shortest_cycle(s), longest)
    time, length = np.zeros((2, len(price)))
    steps: list[list[Step]] = [[] for _ in scenarios]
    active = np.arange(len(price))
    for number in range(1, MAX_STEPS + 1):
        own, previous = s.take(active), price[active]
        times = _stationary_times(own, previous, shortest[active], longest[active])
        time[active], length[active] = times
        cycle = Cycle.of(own, *times)
        figures = np.column_stack([previous, *times, cycle.profit_rate(previous)])
        for at, row in zip(active.tolist(), figures.tolist(), strict=True):
            steps[at].append(Step(number, *row))
        price[active] = cycle.best_price()
        active = active[np.abs(price[active] - previous) > SETTLED * price[active]]
        if not len(active):
            break

    cycle = Cycle.of(s, time, length)
    faults = {
        "the price did not settle": np.isin(np.arange(len(price)), active),
        "it ended outside the limits": ~(cycle.fits(price) & (length >= s.min_cycle)),
        "it found no policy that earns money": ~(cycle.profit(price) > 0),
    }
    runs = []
    for at, scenario in enumerate(scenarios):
        message = next((text for text, applies in faults.items() if applies[at]), None)
        policy = None if message else paper_policy(scenario, price[at], time[at], length[at])
        runs.append(HeuristicRun(policy=policy, steps=tuple(steps[at]), message=message))
    return runs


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
    s: Products, price: np.ndarray, shortest: np.ndarray, longest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Step 2: the stationary (t1, T). Equation 17 does not involve T, so t1 comes first."""

    def gain_from_later_markdown(age: np.ndarray, which: np.ndarray) -> np.ndarray:
        own, charged = s.take(which), price[which]
        return listed_sales(own, charged, age).earning - marked_sales(own, charged, age).earning

    earliest = 1e-6 * np.minimum(s.tau, longest)
    marks_at_once = gain_from_later_markdown(earliest, np.arange(len(price))) < 0
    time = np.where(marks_at_once, 0.0, _first_peak(gain_from_later_markdown, earliest, longest))
    time[(s.alpha == 0) & (s.beta == 0)] = np.nan

    length = np.full_like(time, np.nan)
    if len(at := np.flatnonzero(~np.isnan(time))):
        least = np.maximum(shortest[at], time[at])
        length[at] = _stationary_length(s.take(at), price[at], time[at], least, longest[at])
    if len(at := np.flatnonzero(~(length > time))):
        plain = s.take(at).without_markdown()
        found = _stationary_length(plain, price[at], np.zeros(len(at)), shortest[at], longest[at])
        time[at] = length[at] = np.where(found > 0, found, shortest[at])
    return time, length


def _stationary_length(
    s: Products, price: np.ndarray, time: np.ndarray, shortest: np.ndarray, longest: np.ndarray
) -> np.ndarray:
    """The stationary T for this price and t1; NaN if no T meets the limits.

    By equation 16, the cycle ends when sales earn no more than its average profit rate.
    """
    listed, ramp_before = fade_moments(s, time), ramp_moments(s, time)

    def gain_from_longer_cycle(end: np.ndarray, which: np.ndarray) -> np.ndarray:
        own, charged = s.take(which), price[which]
        marked = ramp_moments(own, end).since(ramp_before.take(which))
        average = Cycle(own, listed.take(which), marked, end).profit_rate(charged)
        return marked_sales(own, charged, end).earning - np.maximum(average, 0)

    within_quantity = region.longest_given_masses(s, time, listed.mass, ramp_before.mass)
    longest = np.where(s.max_quantity < np.inf, np.minimum(longest, within_quantity), longest)
    length = _first_peak(gain_from_longer_cycle, shortest, longest)
    still_rises = gain_from_longer_cycle(longest, np.arange(len(price))) > 0
    length = np.where(np.isnan(length), np.where(still_rises, longest, shortest), length)
    return np.where(longest < shortest, np.nan, length)


def _first_peak(slope: _Slope, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The first age between `low` and `high` at which each slope turns from up to down, or NaN."""
    ages = low[:, None] * np.exp(np.log(high / low)[:, None] * _SCAN)
    rising = slope(ages, np.arange(len(low))[:, None]) > 0
    turns = rising[:, :-1] & ~rising[:, 1:]
    peak = np.full(len(low), np.nan)
    if len(which := np.flatnonzero(turns.any(axis=1))):
        first = turns[which].argmax(axis=1)
        before, after = ages[which, first], ages[which, first + 1]
        root = find_root(slope, (before, after), args=(which,), tolerances={"xrtol": 1e-9})
        # Without success, the slope is zero to rounding at one end.
        peak[which] = np.where(root.success, root.x, after)
    return peak
