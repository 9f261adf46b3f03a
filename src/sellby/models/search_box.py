"""Finite bounds on price and cycle length, for solvers that need them, taken from the data.

They are a first guess, and no part of the problem. `solve` looks beyond them on the model itself,
and widens them to hold whatever does better there.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sellby.errors import ScenarioError
from sellby.models import quadrature, region, stretches
from sellby.models.demand import Span, curve
from sellby.models.exact import Products, divide
from sellby.scenario import LINEAR_CURVES, Scenario

NEAR_EDGE = 1.3
ROOM = 8.0


class SearchBox(NamedTuple):
    price_ceiling: float
    shortest_cycle: float
    longest_cycle: float
    most_left: float = 0.0

    def widened(self, shortest: float = np.inf, longest: float = 0.0) -> "SearchBox":
        """With room for cycles as short and as long as these, too."""
        shortest, longest = min(shortest, self.shortest_cycle), max(longest, self.longest_cycle)
        return self._replace(shortest_cycle=shortest, longest_cycle=longest)

    def with_room(
        self, latest: float, earliest: float, cheapest: float, dearest: float
    ) -> "SearchBox":
        """With room for a model's bounds: latest ≤ T ≤ earliest, and cheapest ≤ p ≤ dearest."""
        box = self
        if self.longest_cycle / 2 < latest < np.inf or 0 < earliest < 2 * self.shortest_cycle:
            box = self.widened(earliest / 4 if earliest > 0 else np.inf, 4 * min(latest, 1e300))
        needed = dearest if not self.price_ceiling and dearest < np.inf else cheapest
        return box._replace(price_ceiling=max(self.price_ceiling, 2 * min(needed, 1e300)))

    def edge_near(self, price: float, cycle_length: float, left: float = 0.0) -> str | None:
        """The limit in whose place the box holds back such a policy, if it does."""
        if left > self.most_left / NEAR_EDGE:
            return "max_quantity"
        if cycle_length < self.shortest_cycle * NEAR_EDGE:
            return "min_cycle"
        if cycle_length > self.longest_cycle / NEAR_EDGE:
            return "max_cycle"
        return "max_price" if price > self.price_ceiling / NEAR_EDGE else None

    def stretched(self, factor: float) -> "SearchBox":
        """With every edge this many times farther out."""
        return SearchBox(
            self.price_ceiling * factor,
            self.shortest_cycle / factor,
            self.longest_cycle * factor,
            self.most_left * factor,
        )

    def holding(self, price: float, cycle_length: float, left: float = 0.0) -> "SearchBox":
        """With such a policy well inside it."""
        ceiling = self.price_ceiling and 2 * price
        return self.joined(SearchBox(ceiling, cycle_length / 4, 4 * cycle_length, 4 * left))

    def joined(self, other: "SearchBox") -> "SearchBox":
        return self.widened(other.shortest_cycle, other.longest_cycle)._replace(
            price_ceiling=max(self.price_ceiling, other.price_ceiling),
            most_left=max(self.most_left, other.most_left),
        )

    def covering(self, scenario: Scenario) -> "SearchBox":
        """Out to each of the scenario's limits."""
        stated = SearchBox(
            scenario.max_price or 0.0,
            scenario.min_cycle or np.inf,
            scenario.max_cycle or 0.0,
            (self.most_left and scenario.max_quantity) or 0.0,
        )
        return self.joined(stated)

    def for_any_objective(self) -> "SearchBox":
        """The box rests on the scenario's profit, so another objective needs more room."""
        return self.widened(self.shortest_cycle / ROOM, self.longest_cycle * ROOM)


@lru_cache(maxsize=8)
def search_box(scenario: Scenario) -> SearchBox:
    """Its `price_ceiling` is 0 if demand ignores the price, and no limit calls for one."""
    s = Products.one(scenario.numbers())
    cheapest = np.min([s.c, *(scenario.quantity_discounts or {}).values()])
    s = s._replace(c=cheapest, max_cycle=np.minimum(s.max_cycle, _oldest(scenario)))
    if scenario.demand in LINEAR_CURVES:
        top_price, shortest, longest = _builtin_extent(scenario, s)
    elif scenario.demand == "elastic":
        top_price, shortest, longest = _elastic_extent(scenario, s)
    elif _needs_no_price(scenario):
        top_price, shortest, longest = _around_the_eoq(scenario, s)
    else:
        top_price, shortest, longest = _sampled_extent(scenario, s)
    if not 0 < longest < np.inf:  # Only an added constraint can give this one an optimum.
        longest = s.tau
    if scenario.display_effect:  # A full shelf sells more than the curve says, and for longer.
        shortest, longest = shortest / ROOM, max(min(ROOM * longest, s.max_cycle), longest)
    if scenario.backlog_cost is not None:
        worth_a_wait = divide(max(top_price - s.c, 0), np.float64(scenario.backlog_cost))
        waits = np.clip(worth_a_wait, longest, ROOM * longest)
        longest = max(min(longest + waits, scenario.max_cycle or np.inf), longest)
    longest = max(longest, scenario.time_step or 0)
    shortest = min(shortest, longest) or longest / 1000
    top_price = top_price and max(top_price, s.lowest_price)
    most_left = (
        0.0 if scenario.salvage_value is None else _largest_order(scenario, top_price, longest)
    )
    return SearchBox(2 * float(top_price), float(shortest) / 2, 2 * float(longest), 2 * most_left)


def _oldest(scenario: Scenario) -> float:
    """Stock cannot be sold past this age, or fewer than one unit in 400 lives to see it."""
    spoiled = np.inf
    if scenario.spoilage_rate:
        logarithm = np.log(6 / scenario.spoilage_rate) / (scenario.spoilage_shape or 1)
        spoiled = (scenario.spoilage_delay or 0) + np.exp(min(logarithm, 700))
    return min(scenario.max_age or np.inf, spoiled)


def _largest_order(scenario: Scenario, top_price: float, longest: float) -> float:
    """What the longest cycle would sell at cost, or the most that the supplier's terms call for."""
    positions, weights = quadrature.rule(quadrature.NODES)
    price, demand = max(scenario.unit_cost, top_price / 100), curve(scenario.demand)
    rates = demand.rate(scenario.numbers(), price, longest * positions, False)
    terms = scenario.min_quantity, scenario.case_size, *(scenario.quantity_discounts or ())
    most = max(longest * np.sum(weights * np.maximum(rates, 0)), *filter(None, terms), 1e-9)
    return float(min(most, scenario.max_quantity or np.inf))


@np.errstate(all="ignore")
def _elastic_extent(scenario: Scenario, s: Products) -> tuple[float, float, float]:
    """Demand never ends, so the box is drawn around the best of a wide grid of plain policies."""
    numbers, usual = scenario.numbers(), scenario.reference_price or 1.0
    lowest = s.lowest_price or usual / 1e4
    prices = np.geomspace(lowest, max(min(s.max_price, 1e5 * max(usual, lowest)), lowest), 200)[
        :, None
    ]
    economic = s.A / (usual * numbers["base_demand"]) or s.min_cycle or s.tau
    oldest = max(min(s.max_cycle, divide(30, np.float64(scenario.decay_rate or 0))), s.min_cycle)
    lengths = np.clip(economic * np.geomspace(1e-6, 1e8, 200), s.min_cycle, oldest)
    units, aged = curve("elastic").integrals(numbers, Span(0.0, lengths, prices, False))
    profit = (prices - s.c) * units - (s.h + s.c * (scenario.spoilage_rate or 0)) * aged - s.A
    merit = np.where(
        units > s.max_quantity, -np.inf, np.where(profit > 0, profit / lengths, profit)
    )
    merit -= 1e-12 * np.abs(merit * np.log(lengths))  # Where any length will do, take 1.
    if numbers["elasticity"] <= 1 and np.isinf(s.max_price):  # Take the lowest price that pays.
        merit[np.argmax((merit > 0).any(axis=1) & (prices[:, 0] >= usual)) + 1 :] = -np.inf
    row, column = np.unravel_index(np.nan_to_num(merit, nan=-np.inf).argmax(), merit.shape)
    top_price = min(3 * prices[row, 0] / (1 - (scenario.discount or 0)), s.max_price)
    return top_price, max(lengths[column] / 20, s.min_cycle), min(30 * lengths[column], oldest)


def _builtin_extent(scenario: Scenario, s: Products) -> tuple[float, float, float]:
    if scenario.demand == "freshness" or scenario.markdown_count == 0:
        s = s.without_markdown()
    longest = region.longest_cycle(s)
    if scenario.demand == "freshness" and s.c < s.a / s.b:
        worth_its_cost = divide(np.log(divide(s.a / s.b, s.c)), s.lam)
        longest = max(min(longest, worth_its_cost), s.min_cycle)
    surely_fits = max(s.max_quantity / s.a, s.min_cycle)
    return s.a / s.b, min(region.shortest_cycle(s), surely_fits), longest


def _needs_no_price(scenario: Scenario) -> bool:
    numbers, demand = scenario.numbers(), curve(scenario.demand)
    forms = (demand.rate(numbers, stretches.PRICE, stretches.AGE, down) for down in (False, True))
    is_limited = bool(scenario.min_price or scenario.max_price)
    return not (is_limited or any(stretches.uses(form, stretches.PRICE) for form in forms))


def _around_the_eoq(scenario: Scenario, s: Products) -> tuple[float, float, float]:
    ages = np.geomspace(1e-6, 1, 7) * min(s.max_cycle, s.tau)
    rate = np.max(curve(scenario.demand).rate(scenario.numbers(), 0.0, ages, False))
    economic = float(np.sqrt(divide(2 * s.A, (s.h + s.c * (scenario.spoilage_rate or 0)) * rate)))
    typical = max(min(economic if 0 < economic < np.inf else s.tau, s.max_cycle), s.min_cycle)
    longest = max(min(10 * typical, s.max_cycle), s.min_cycle)
    if scenario.max_cycle:  # Demand may change with age in any way, so look further if allowed.
        longest = min(scenario.max_cycle, 100 * longest)
    return 0.0, max(typical / 10, s.min_cycle), longest


def _sampled_extent(scenario: Scenario, s: Products) -> tuple[float, float, float]:
    numbers, demand = scenario.numbers(), curve(scenario.demand)

    def rate(price: np.ndarray, age: np.ndarray | float = 0.0) -> np.ndarray:
        return demand.rate(numbers, price, age, False) + 0 * price

    top_price = s.max_price
    prices = max(s.c, s.min_price, 1e-6) * np.geomspace(1, 1e15, 200)
    rates = rate(prices)
    if (rates < 0).any():  # Demand at age 0 must not be negative, which caps the list price.
        end = int(np.argmax(rates < 0))
        choke = optimize.brentq(rate, prices[end - 1], prices[end]) if end else prices[0]
        top_price = min(top_price, choke)
    earnings = np.nan_to_num((prices - s.c) * rates, posinf=0.0)
    if np.isfinite(top_price) and earnings.max() > 0:  # A limit may be far above any useful price.
        top_price = min(top_price, 30 * prices[earnings.argmax()])
    longest = min(s.max_cycle, divide(max(top_price - s.c, 0), s.h))
    unknown = {"max_price": top_price, "max_cycle": longest}
    if missing := [name for name, bound in unknown.items() if np.isinf(bound)]:
        raise ScenarioError(
            f"set {' and '.join(missing)}: no bound follows from this demand curve and the costs"
        )
    longest = max(longest, s.min_cycle)
    prices = np.linspace(s.c, top_price, 20)[1:, None]
    earning = (prices - s.c) * rate(prices, longest * np.linspace(0, 1, 20) ** 3)
    peak = earning[np.isfinite(earning)].max(initial=0.0)
    return top_price, max(divide(s.A, peak) / 4, s.min_cycle), longest
