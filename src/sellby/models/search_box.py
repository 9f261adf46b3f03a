"""Finite bounds on price and cycle length, for solvers that need them, taken from the data.

They are no part of the problem. `solve` widens them when the best policy comes near one.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from sellby.errors import ScenarioError
from sellby.models import region, stretches
from sellby.models.demand import curve
from sellby.models.exact import Products, divide
from sellby.scenario import CURVES, Scenario

NEAR_EDGE = 1.3
ROOM = 8.0


class SearchBox(NamedTuple):
    price_ceiling: float
    shortest_cycle: float
    longest_cycle: float

    def widened(self, shortest: float = np.inf, longest: float = 0.0) -> "SearchBox":
        """With room for cycles as short and as long as these, too."""
        return SearchBox(
            self.price_ceiling, min(shortest, self.shortest_cycle), max(longest, self.longest_cycle)
        )

    def with_room(
        self, latest: float, earliest: float, cheapest: float, dearest: float
    ) -> "SearchBox":
        """With room for a model's bounds: latest ≤ T ≤ earliest, and cheapest ≤ p ≤ dearest."""
        box = self
        if self.longest_cycle / 2 < latest < np.inf or 0 < earliest < 2 * self.shortest_cycle:
            box = self.widened(earliest / 4 if earliest > 0 else np.inf, 4 * min(latest, 1e300))
        needed = dearest if not self.price_ceiling and dearest < np.inf else cheapest
        return box._replace(price_ceiling=max(self.price_ceiling, 2 * min(needed, 1e300)))

    def edge_near(self, price: float, cycle_length: float) -> str | None:
        """The limit in whose place the box holds back such a policy, if it does."""
        if cycle_length < self.shortest_cycle * NEAR_EDGE:
            return "min_cycle"
        if cycle_length > self.longest_cycle / NEAR_EDGE:
            return "max_cycle"
        return "max_price" if price > self.price_ceiling / NEAR_EDGE else None

    def past(self, edge: str, factor: float) -> "SearchBox":
        if edge == "max_price":
            return self._replace(price_ceiling=factor * self.price_ceiling)
        if edge == "min_cycle":
            return self.widened(shortest=self.shortest_cycle / factor)
        return self.widened(longest=self.longest_cycle * factor)

    def for_any_objective(self) -> "SearchBox":
        """The box rests on the scenario's profit, so another objective needs more room."""
        return self.widened(self.shortest_cycle / ROOM, self.longest_cycle * ROOM)


def search_box(scenario: Scenario) -> SearchBox:
    """Its `price_ceiling` is 0 if demand ignores the price, and no limit calls for one."""
    s = Products.one(scenario.numbers())
    s = s._replace(c=min([s.c, *(scenario.quantity_discounts or {}).values()]) + 0 * s.c)
    if scenario.demand in CURVES:
        top_price, shortest, longest = _builtin_extent(scenario, s)
    elif _needs_no_price(scenario):
        return _around_the_eoq(scenario, s)
    else:
        top_price, shortest, longest = _sampled_extent(scenario, s)
    if not 0 < longest < np.inf:  # Only an added constraint can give this one an optimum.
        longest = s.tau
    longest = max(longest, scenario.time_step or 0)
    shortest = min(shortest, longest) or longest / 1000
    return SearchBox(
        price_ceiling=2 * float(max(top_price, s.lowest_price)),
        shortest_cycle=float(shortest) / 2,
        longest_cycle=2 * float(longest),
    )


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


def _around_the_eoq(scenario: Scenario, s: Products) -> SearchBox:
    ages = np.geomspace(1e-6, 1, 7) * min(s.max_cycle, s.tau)
    rate = np.max(curve(scenario.demand).rate(scenario.numbers(), 0.0, ages, False))
    economic = float(np.sqrt(divide(2 * s.A, s.h * rate)))
    typical = np.clip(economic if 0 < economic < np.inf else s.tau, s.min_cycle, s.max_cycle)
    longest = max(10 * typical if np.isinf(s.max_cycle) else s.max_cycle, scenario.time_step or 0)
    return SearchBox(0.0, float(max(typical / 10, s.min_cycle)) / 2, 2 * float(longest))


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
