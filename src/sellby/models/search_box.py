"""Finite bounds on price and cycle length, for solvers that need them, taken from the data.

They are a first guess, and no part of the problem. `solve` looks beyond them on the model itself,
and widens them to hold whatever does better there.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sellby.curves.base import ClosedFormCurve, Extent
from sellby.curves.moments import divide
from sellby.errors import ScenarioError
from sellby.models import quadrature, region
from sellby.models.demand import curve, require_numbers
from sellby.models.dependence import typical_numbers
from sellby.models.exact import Products
from sellby.models.forms import AGE, PRICE, uses
from sellby.models.spoilage import age_at_hazard
from sellby.scenario import Scenario

NEAR_EDGE = 1.3
"""A policy within this factor of the box's edge counts as held back by it."""

ROOM = 8.0
"""The factor by which the range of cycles is widened where the data are a poor guide to it."""


class SearchBox(NamedTuple):
    """Bounds on every price, on the cycle, and on the units left at its end."""

    price_ceiling: float
    shortest_cycle: float
    longest_cycle: float
    most_left: float = 0.0

    def widened(self, shortest: float = np.inf, longest: float = 0.0) -> "SearchBox":
        """Widened to hold cycles as short and as long as these."""
        shortest, longest = min(shortest, self.shortest_cycle), max(longest, self.longest_cycle)
        return self._replace(shortest_cycle=shortest, longest_cycle=longest)

    def with_room(
        self, min_cycle: float, max_cycle: float, min_price: float, max_price: float
    ) -> "SearchBox":
        """Widened to overlap a model's own bounds, which may lie outside it."""
        box = self
        needs_longer = self.longest_cycle / 2 < min_cycle < np.inf
        needs_shorter = 0 < max_cycle < 2 * self.shortest_cycle
        if needs_longer or needs_shorter:
            shortest = max_cycle / 4 if max_cycle > 0 else np.inf
            box = self.widened(shortest, 4 * min(min_cycle, 1e300))
        # Where demand ignores the price, the best price is the highest that is allowed.
        needed = max_price if not self.price_ceiling and max_price < np.inf else min_price
        return box._replace(price_ceiling=max(self.price_ceiling, 2 * min(needed, 1e300)))

    def edge_near(self, price: float, cycle_length: float, left: float = 0.0) -> str | None:
        """If such a policy is near an edge of the box, the limit that the edge stands in for."""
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
        """Widened so that such a policy lies well inside."""
        ceiling = 2 * price if self.price_ceiling else 0.0
        return self.joined(SearchBox(ceiling, cycle_length / 4, 4 * cycle_length, 4 * left))

    def joined(self, other: "SearchBox") -> "SearchBox":
        """The least box that holds both."""
        return self.widened(other.shortest_cycle, other.longest_cycle)._replace(
            price_ceiling=max(self.price_ceiling, other.price_ceiling),
            most_left=max(self.most_left, other.most_left),
        )

    def covering(self, scenario: Scenario) -> "SearchBox":
        """Widened to reach each of the scenario's limits."""
        most_left = scenario.max_quantity if self.most_left else None
        stated = SearchBox(
            scenario.max_price or 0.0,
            scenario.min_cycle or np.inf,
            scenario.max_cycle or 0.0,
            most_left or 0.0,
        )
        return self.joined(stated)

    def for_any_objective(self) -> "SearchBox":
        """The box is derived from the scenario's profit, so another objective needs more room."""
        return self.widened(self.shortest_cycle / ROOM, self.longest_cycle * ROOM)


@lru_cache(maxsize=8)
def search_box(scenario: Scenario) -> SearchBox:
    """Its `price_ceiling` is 0 if demand ignores the price, and no limit calls for one."""
    require_numbers(scenario.demand, scenario.numbers())
    s = Products.one(scenario.numbers())
    cheapest = np.min([s.c, *(scenario.quantity_discounts or {}).values()])
    s = s._replace(c=cheapest, max_cycle=np.minimum(s.max_cycle, _oldest(scenario)))
    top_price, shortest, longest = _extent(scenario, s)
    if not 0 < longest < np.inf:  # Only an added constraint can give this scenario an optimum.
        longest = scenario.ramp_time
    if scenario.display_effect:  # A full shelf sells more than the curve says, and for longer.
        shortest, longest = shortest / ROOM, max(min(ROOM * longest, float(s.max_cycle)), longest)
    if scenario.backlog_cost is not None:
        break_even_wait = divide(max(top_price - s.c, 0), np.float64(scenario.backlog_cost))
        waits = np.clip(break_even_wait, longest, ROOM * longest)
        longest = max(min(longest + waits, scenario.max_cycle or np.inf), longest)
    longest = max(longest, scenario.time_step or 0)
    shortest = min(shortest, longest) or longest / 1000
    if top_price:
        top_price = max(top_price, float(s.lowest_price))
    most_left = 0.0
    if scenario.salvage_value is not None:
        most_left = _largest_order(scenario, top_price, longest)
    return SearchBox(2 * float(top_price), float(shortest) / 2, 2 * float(longest), 2 * most_left)


def oldest_kink(scenario: Scenario) -> float:
    """The age up to which a formula's steps and kinks are looked for."""
    return scenario.max_age or scenario.max_cycle or ROOM * search_box(scenario).longest_cycle


def _oldest(scenario: Scenario) -> float:
    """`max_age` or, if that is sooner, the age by which all but one unit in 400 has spoiled."""
    return min(scenario.max_age or np.inf, age_at_hazard(scenario, 6.0))


def _largest_order(scenario: Scenario, top_price: float, longest: float) -> float:
    """What the longest cycle would sell at cost, or the most that the supplier's terms call for."""
    positions, weights = quadrature.rule(quadrature.NODES)
    price, demand = max(scenario.unit_cost, top_price / 100), curve(scenario.demand)
    rates = demand.rate(typical_numbers(scenario, price)[0], price, longest * positions, False)
    terms = scenario.min_quantity, scenario.case_size, *(scenario.quantity_discounts or ())
    most = max(longest * np.sum(weights * np.maximum(rates, 0)), *filter(None, terms), 1e-9)
    return float(min(most, scenario.max_quantity or np.inf))


def _extent(scenario: Scenario, s: Products) -> Extent:
    demand = curve(scenario.demand)
    if isinstance(demand, ClosedFormCurve):
        if demand.is_linear:
            return _linear_extent(demand, scenario, s)
        if extent := demand.extent(scenario.numbers() | s.by_field()):
            return extent
    if _needs_no_price(scenario):
        return _around_the_eoq(scenario, s)
    guesses = range(len(typical_numbers(scenario, 0.0)))
    prices, shortest, longest = zip(
        *(_sampled_extent(scenario, s, k) for k in guesses), strict=True
    )
    return Extent(max(prices), min(shortest), max(longest))


def _linear_extent(demand: ClosedFormCurve, scenario: Scenario, s: Products) -> Extent:
    """From the bounds on the optimum of the paper's model."""
    if not demand.has_lift or scenario.markdown_count == 0:
        s = s.without_markdown()
    choke_price, min_cycle = float(s.a / s.b), float(s.min_cycle)
    shortest, longest = float(region.shortest_cycle(s)), float(region.longest_cycle(s))
    if s.c < choke_price:
        last_sale_at_cost = float(demand.last_selling_age(s.by_field(), s.c))
        longest = max(min(longest, last_sale_at_cost), min_cycle)
    surely_within_quantity = max(float(s.max_quantity / s.a), min_cycle)
    return Extent(choke_price, min(shortest, surely_within_quantity), longest)


def _needs_no_price(scenario: Scenario) -> bool:
    numbers, demand = typical_numbers(scenario, PRICE)[0], curve(scenario.demand)
    forms = (demand.rate(numbers, PRICE, AGE, down) for down in (False, True))
    is_limited = bool(scenario.min_price or scenario.max_price)
    return not (is_limited or any(uses(form, PRICE) for form in forms))


def _around_the_eoq(scenario: Scenario, s: Products) -> Extent:
    """For demand that ignores the price: around the cycle of the economic order quantity."""
    ages = np.geomspace(1e-6, 1, 7) * min(s.max_cycle, s.tau)
    rate = np.max(curve(scenario.demand).rate(typical_numbers(scenario, 0.0)[0], 0.0, ages, False))
    economic = float(np.sqrt(divide(2 * s.A, (s.h + s.c * (scenario.spoilage_rate or 0)) * rate)))
    if not 0 < economic < np.inf:
        economic = scenario.ramp_time
    min_cycle, max_cycle = float(s.min_cycle), float(s.max_cycle)
    typical = max(min(economic, max_cycle), min_cycle)
    longest = max(min(10 * typical, max_cycle), min_cycle)
    if scenario.max_cycle:  # Demand may change with age in any way, so look further if allowed.
        longest = min(scenario.max_cycle, 100 * longest)
    return Extent(0.0, max(typical / 10, min_cycle), longest)


def _sampled_extent(scenario: Scenario, s: Products, guess: int) -> Extent:
    """For a curve of unknown shape, from a grid of prices and one of its `typical_numbers`."""
    demand = curve(scenario.demand)

    def rate(price: np.ndarray, age: np.ndarray | float = 0.0) -> np.ndarray:
        return demand.rate(typical_numbers(scenario, price)[guess], price, age, False) + 0 * price

    top_price, min_cycle = float(s.max_price), float(s.min_cycle)
    prices = max(s.c, s.min_price, 1e-6) * np.geomspace(1, 1e15, 200)
    rates = rate(prices)
    if (rates < 0).any():  # Demand at age 0 must not be negative, which caps the list price.
        end = int(np.argmax(rates < 0))
        choke = optimize.brentq(rate, prices[end - 1], prices[end]) if end else prices[0]
        top_price = min(top_price, choke)
    earnings = np.nan_to_num((prices - s.c) * rates, posinf=0.0)
    if np.isfinite(top_price) and earnings.max() > 0:  # A limit may be far above any useful price.
        top_price = min(top_price, 30 * prices[earnings.argmax()])
    longest = min(float(s.max_cycle), float(divide(max(top_price - s.c, 0), s.h)))
    unknown = {"max_price": top_price, "max_cycle": longest}
    if missing := [name for name, bound in unknown.items() if np.isinf(bound)]:
        raise ScenarioError(
            f"set {' and '.join(missing)}: no bound follows from this demand curve and the costs"
        )
    longest = max(longest, min_cycle)
    prices = np.linspace(s.c, top_price, 20)[1:, None]
    earning = (prices - s.c) * rate(prices, longest * np.linspace(0, 1, 20) ** 3)
    peak = earning[np.isfinite(earning)].max(initial=0.0)
    return Extent(top_price, max(float(divide(s.A, peak)) / 4, min_cycle), longest)
