"""Choose the numbers of the two rules by simulation.

A candidate is a column of numbers, and one simulation gives each of many candidates some shelves.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sellby.shop.daily.rule import Rule, SimpleRule
from sellby.shop.daily.shelf import WEEK, Morning, Performance, Shelf
from sellby.shop.daily.simulation import Runs, assessed, empty_shelves, simulate

FEWEST_SHELVES, MOST_SHELVES = 240, 6_000
MOST_CANDIDATES = 300
MOST_ROUNDS = 20

FEW_UNITS, SHORT_LIFE = 10, 4
"""With so few units a day, and days of life, chance counts most, and the search is longest."""

_FOR_ALL_DAYS = (
    *("short_life", "short_life_for_point", "kept_value", "kept_slope"),
    *("second_chance", "reluctance", "early_reluctance", "rivalry"),
)
"""The numbers of a `Rule` that follow its levels and reorder points in a candidate."""


class Tuned(NamedTuple):
    """A policy, and its performance on draws that played no part in choosing it."""

    policy: Rule | SimpleRule
    performance: Performance


class _Trials:
    """Simulations of candidates. Each goes on from shelves that the best of the last one left.

    shelves: how many a simulation needs, as the noise in the last one shows.
    """

    def __init__(
        self,
        shelf: Shelf,
        policy_of: Callable[[np.ndarray], Rule | SimpleRule],
        random: np.random.Generator,
        coarsest: float = 0.01,
    ) -> None:
        self.shelf, self.policy_of, self.random = shelf, policy_of, random
        self.shelves = FEWEST_SHELVES
        self.is_settled = False
        self._start: Morning = empty_shelves(shelf, 1)
        self._settling = shelf.lead_time + shelf.max_age
        self._weeks = max(2, math.ceil(shelf.max_age / WEEK))
        # A longer life takes more days of more lots, so this keeps the time within seconds.
        self._most = max(MOST_SHELVES * min(SHORT_LIFE / shelf.max_age, 1) ** 3, FEWEST_SHELVES)
        # Differences below this share of the profit are not sought. It is smaller where each
        # unit counts, since profit is then a rough function of the numbers.
        self._resolution = float(np.clip(0.00075 * shelf.mean_demand, 0.002, coarsest))

    def best(self, candidates: np.ndarray, count: int) -> np.ndarray:
        """So many of the candidates, the best first."""
        each = max(self.shelves // candidates.shape[1], 2)
        runs = self._run(candidates, self._starts(candidates.shape[1] * each), self._settling)
        found = runs.of_equal_groups(candidates.shape[1])
        profits = np.array([group.profit for group in found])
        noise = np.mean([group.std_error**2 for group in found])
        best = np.argsort(-profits, kind="stable")[:count]
        self._start = runs.last_morning.of_shelves((best[:, None] * each + np.arange(each)).ravel())

        wanted = (self._resolution * profits[best].mean()) ** 2 + 1e-300
        # Enough that the mean over all of the shelves has a third of that error.
        self.shelves = int(np.clip(9 * noise * each / wanted, FEWEST_SHELVES, self._most))
        true_variance = profits.var() - noise
        self.is_settled = true_variance + 2 * noise * math.sqrt(2 / len(profits)) < wanted
        return candidates[:, best]

    def winner(self, candidates: np.ndarray) -> np.ndarray:
        """The best, by successive halving."""
        while candidates.shape[1] > 4 and self.shelves > FEWEST_SHELVES:
            candidates = self.best(candidates, math.ceil(candidates.shape[1] / 3))
        return candidates[:, [np.argmax([found.profit for found in self.from_empty(candidates)])]]

    def from_empty(self, candidates: np.ndarray) -> list[Performance]:
        """The last trials begin so, as a rule may keep up a good cycle that it cannot get into."""
        count = candidates.shape[1]
        empty = empty_shelves(self.shelf, count * max(self.shelves // count, 2))
        return self._run(candidates, empty, 2 * self._settling).of_equal_groups(count)

    def assess(self, chosen: np.ndarray) -> Tuned:
        policy = self.policy_of(chosen)
        return Tuned(policy, assessed(self.shelf, policy, self.shelves * 2 // 3, self.random))

    def _run(self, candidates: np.ndarray, start: Morning, settling: int) -> Runs:
        policy = self.policy_of(candidates.repeat(start.stock.shape[1] // candidates.shape[1], 1))
        return simulate(self.shelf, policy, start, settling, self._weeks, self.random)

    def _starts(self, count: int) -> Morning:
        return self._start.of_shelves(self.random.integers(self._start.stock.shape[1], size=count))


def best_rule(shelf: Shelf, simple: Tuned, random: np.random.Generator) -> Tuned:
    """The tuned rule, unless even a finer search leaves it clearly behind the simple one.

    In a tie the tuned rule is the better, since it looks at dates on an unusual morning.
    """
    for coarsest in (0.01, 0.0025):
        tuned = _tuned_rule(shelf, coarsest, random)
        own, other = tuned.performance, simple.performance
        assert isinstance(tuned.policy, Rule)
        if not other.sold and own.profit <= other.profit + 2 * own.std_error:
            # No order pays, but there may still be stock to price.
            return Tuned(replace(tuned.policy, reorder_points=np.full((WEEK, 1), -1.0)), other)
        if own.profit > other.profit - 2 * math.hypot(own.std_error, other.std_error):
            return tuned
    return simple


def _tuned_rule(shelf: Shelf, coarsest: float, random: np.random.Generator) -> Tuned:
    trials = _Trials(shelf, lambda numbers: _rule_of(shelf, numbers), random, coarsest)
    # Each pattern of ordering days is a local optimum, so a second search may find a better one.
    is_small = shelf.mean_demand < FEW_UNITS and shelf.max_age <= SHORT_LIFE
    has_patterns = is_small and shelf.period == WEEK and shelf.is_lumpy
    finalists = [_evolved(trials) for _ in range(2 if has_patterns else 1)]
    tuned = trials.winner(np.hstack(finalists))
    if len(shelf.ladder) == 1:
        return trials.assess(tuned)
    # A well-run shelf may never need a markdown. Its numbers for prices are then arbitrary, and yet
    # a real morning may depend on them. So they must beat the untuned ones clearly.
    untuned = tuned.copy()
    for name, value in _usual_pricing(shelf).items():
        untuned[2 * shelf.period + _FOR_ALL_DAYS.index(name)] = value
    first, second = trials.from_empty(np.hstack([untuned, tuned]))
    noise = 2.5 * math.hypot(first.std_error, second.std_error)
    is_better = second.profit - first.profit > min(noise, 0.002 * abs(first.profit))
    return trials.assess(tuned if is_better else untuned)


def _usual_pricing(shelf: Shelf) -> dict[str, float]:
    """A kept unit saves buying one, but is the likelier to be wasted the more there are."""
    return {
        "kept_value": shelf.unit_cost - shelf.holding_cost,
        "kept_slope": 0.25 * (shelf.unit_cost - shelf.salvage_value) / shelf.max_age,
        "second_chance": 1.0,
        "reluctance": 0.0,
        "early_reluctance": 0.1,
        "rivalry": 0.5,
    }


def _evolved(trials: _Trials) -> np.ndarray:
    """The last elite of a cross-entropy search, and its last few means."""
    shelf, random = trials.shelf, trials.random

    def population() -> int:
        return min(trials.shelves // 2, MOST_CANDIDATES)

    def elite_of(candidates: np.ndarray) -> np.ndarray:
        return trials.best(candidates, candidates.shape[1] // 6)

    tried = trials.shelves
    elite = elite_of(_first_candidates(shelf, population(), random))
    if trials.shelves > 4 * tried:  # That choice was mostly noise.
        elite = elite_of(_first_candidates(shelf, population(), random))
    means = [elite.mean(axis=1, keepdims=True)] * 2
    for _ in range(MOST_ROUNDS):
        # Deviations from the mean before keep the search wide in the direction of its progress.
        mixes = random.standard_normal((elite.shape[1], population()))
        mutations = (elite - means[-2]) @ mixes / math.sqrt(elite.shape[1])
        # Some children stay near a parent, so that a narrow peak is not averaged away.
        parents = elite[:, random.integers(elite.shape[1], size=population())]
        angle = random.uniform(0, np.pi / 2, population())
        children = means[-1] + np.cos(angle) * (parents - means[-1]) + np.sin(angle) * mutations
        elite = elite_of(children)
        means.append(elite.mean(axis=1, keepdims=True))
        if trials.is_settled:
            break
    return np.hstack([*means[-2:], elite[:, : elite.shape[1] // 2]])


def _rule_of(shelf: Shelf, numbers: np.ndarray) -> Rule:
    levels, points, others = np.split(numbers, [shelf.period, 2 * shelf.period])
    named = dict(zip(_FOR_ALL_DAYS, others, strict=True))
    if not shelf.is_lumpy:  # The order is then the shortfall, to the nearest case.
        points = levels - shelf.smallest_order / 2
        named["short_life_for_point"] = named["short_life"]
    return Rule(shelf, levels, points, **named)


def _first_candidates(shelf: Shelf, count: int, random: np.random.Generator) -> np.ndarray:
    """Levels of some days' demand and a safety stock, with the other numbers in wide ranges."""

    def between(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, count)

    def with_safety(demand: np.ndarray, lead_demand: float, factor: np.ndarray) -> np.ndarray:
        return demand + factor * np.sqrt(shelf.variance_ratio * (lead_demand + demand))

    cycle = between(1, shelf.max_age if shelf.order_cost else 1)
    safety, delay = between(-1, 2), between(0, 1.5)
    # If a discount earns more than the list price, it may pay to hold stock until it is allowed.
    surplus = np.zeros(count)
    if step := shelf.best_paying_step:
        most = shelf.max_age * shelf.rates[0, step] * shelf.weekday_factors.mean()
        surplus = np.maximum(between(-most, most), 0)
    covered = _weekly_patterns(shelf, cycle, random)
    levels, points = [], []
    for day in range(shelf.period):
        arrival, lead_demand = day + shelf.lead_time, shelf.demand(day, shelf.lead_time)
        by_days = [shelf.demand(arrival, days) for days in range(shelf.max_age + 1)]
        until_next = by_days[min(shelf.days_to_delivery(arrival), shelf.max_age)]
        days = np.where(covered[day] > 0, covered[day], cycle)
        for_cycle = np.maximum(np.interp(days, range(len(by_days)), by_days), until_next)
        level = with_safety(for_cycle + surplus, lead_demand, safety + between(-0.6, 0.6))
        point = with_safety(until_next + surplus, lead_demand, safety - delay + between(-0.8, 0.8))
        point = np.select([covered[day] > 0, covered[day] == 0], [0.7 * level, 0.1 * point], point)
        levels.append(level + between(-0.3, 0.5) * shelf.case_size)
        points.append(point)
    at_stake = shelf.ladder[0] - shelf.salvage_value
    others = {
        "short_life": between(-0.1, 1.1),
        "short_life_for_point": between(-0.3, 1),
        "kept_value": shelf.unit_cost + at_stake * between(-0.3, 0.2),
        "kept_slope": at_stake * between(-0.05, 0.15),
        "second_chance": between(0.5, 1.5),
        "reluctance": between(-0.25, 0.25),
        "early_reluctance": between(-0.25, 0.75),
        "rivalry": between(0, 1.2),
    }
    return np.array([*levels, *points, *(others[name] for name in _FOR_ALL_DAYS)])


def _weekly_patterns(shelf: Shelf, cycle: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For half of the candidates, a random set of ordering days, about a cycle apart.

    By weekday and candidate, it gives the days that the order must cover: 0 for no order, and -1 if
    the candidate has no pattern.
    """
    covered = np.full((shelf.period, len(cycle)), -1)
    if shelf.period == WEEK and shelf.order_cost:
        possible = np.flatnonzero([shelf.can_order(day) for day in range(WEEK)])
        for candidate in range(0, len(cycle), 2):
            count = min(math.ceil(WEEK / cycle[candidate]), len(possible))
            days = np.sort(random.choice(possible, count, replace=False))
            covered[:, candidate] = 0
            covered[days, candidate] = np.diff(days, append=days[0] + WEEK)
    return covered


def tuned_simple_rule(shelf: Shelf, random: np.random.Generator) -> Tuned:
    """The best of a coarse grid of levels, and then of a fine one."""
    trials = _Trials(shelf, lambda numbers: SimpleRule(shelf, *numbers), random)
    steps = sorted({0, shelf.simple_step})
    # Beyond this, most of each further unit would be wasted.
    busiest = shelf.weekday_factors.max() * max(shelf.rates[-1, 0], shelf.rates[0, steps[-1]])
    highest = (busiest + 1) * (shelf.lead_time + shelf.max_age) + 2 * shelf.smallest_order
    levels = np.unique(np.round(highest * np.linspace(0, 1, 60) ** 1.5))
    best = trials.best(np.array([(level, step) for level in levels for step in steps]).T, 4)
    finer = {
        (round(max(level + share * (0.12 * level + 3), 0)), step)
        for level, step in best.T
        for share in np.linspace(-1, 1, 7)
    }
    best = trials.best(np.array(sorted(finer), float).T, 7)
    ordering_nothing = [0, 0]
    return trials.assess(trials.winner(np.column_stack([best, ordering_nothing])))
