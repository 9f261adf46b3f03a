"""One product's shelf as numbers, and what any policy for it takes and gives.

Arrays have a row for each lot, oldest first. Lot i has i + 1 days of sale left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

WEEK = 7


@dataclass(frozen=True, eq=False, kw_only=True)
class Shelf:
    """The fields of `docs/daily.md`, with all times in days.

    ladder: the list price, and then its discounts, each lower than the one before.
    rates_at: from a row of prices for each lot, the rate at which it would sell alone at each.
    delivers: for each weekday, whether goods can arrive on it.
    smallest_order, largest_order: multiples of `case_size`. The largest may be infinite.
    selling_cost: the cost of each unit sold.
    """

    max_age: int
    lead_time: int
    markdown_days: int
    ladder: np.ndarray
    rates_at: Callable[[np.ndarray], np.ndarray]
    weekday_factors: np.ndarray
    oldest_first: float
    dispersion: float
    customers: np.ndarray | None
    delivers: np.ndarray
    case_size: int
    smallest_order: int
    largest_order: float
    unit_cost: float
    order_cost: float
    holding_cost: float
    selling_cost: float
    salvage_value: float
    lost_sale_cost: float

    @cached_property
    def rates(self) -> np.ndarray:
        """By lot and step of the ladder, before the weekday's factor."""
        return self.rates_at(np.tile(self.ladder, (self.max_age, 1)))

    @cached_property
    def period(self) -> int:
        """The days after which the problem repeats."""
        return 1 if np.ptp(self.weekday_factors) == 0 and self.delivers.all() else WEEK

    @cached_property
    def variance_ratio(self) -> float:
        """The variance of a day's customers over their mean."""
        if self.customers is None:
            return self.dispersion
        deviations = np.arange(len(self.customers)) - self.fresh_rate(0)
        return max(float(self.customers @ deviations**2) / self.fresh_rate(0), 1e-3)

    @cached_property
    def is_lumpy(self) -> bool:
        """Whether some days are likely to go without an order, though one could be placed."""
        spread = math.sqrt(self.variance_ratio * self.mean_demand)
        return self.order_cost > 0 or self.smallest_order > spread

    @cached_property
    def mean_demand(self) -> float:
        return self.demand(0, WEEK) / WEEK

    @cached_property
    def best_paying_step(self) -> int:
        """The step at which the last day's lot would earn most, if stock were bought for that."""
        margins = self.ladder - self.unit_cost - self.selling_cost
        return int(np.maximum(margins * self.rates[0], 0).argmax())

    @cached_property
    def simple_step(self) -> int:
        """The discount that is nearest to 20%, if there is any."""
        if len(self.ladder) == 1:
            return 0
        return 1 + int(np.abs(self.ladder[1:] - 0.8 * self.ladder[0]).argmin())

    @property
    def unsold_value(self) -> float:
        """What a unit brings in if it is never sold."""
        return self.salvage_value - self.holding_cost * (self.max_age - 1)

    def factor(self, day: int) -> float:
        """Days count from any Monday."""
        return float(self.weekday_factors[day % WEEK])

    def fresh_rate(self, day: int) -> float:
        """The rate of fresh stock at the list price, at which an empty shelf loses customers."""
        return self.factor(day) * float(self.rates[-1, 0])

    def demand(self, day: int, days: int) -> float:
        """What fresh stock would sell in so many days from this one."""
        return sum(self.fresh_rate(day + ahead) for ahead in range(days))

    def gamma_variance(self, day: int) -> float:
        """The variance of the factor on all of a day's rates, which gives the `dispersion`."""
        rate = self.fresh_rate(day)
        return (self.dispersion - 1) / rate if rate else 0.0

    def can_order(self, day: int) -> bool:
        return bool(self.delivers[(day + self.lead_time) % WEEK])

    def days_to_delivery(self, day: int) -> int:
        """From this day to the next after it on which goods can arrive."""
        return next(ahead for ahead in range(1, WEEK + 1) if self.delivers[(day + ahead) % WEEK])

    def whole_cases(self, units: float) -> int:
        """The smallest order of at least so many units, within the limits."""
        rounded = math.ceil(units / self.case_size) * self.case_size
        return int(min(max(rounded, self.smallest_order), self.largest_order))


class Morning(NamedTuple):
    """The state after the delivery, with a column for each of many shelves.

    arriving: a row for each order that is due in 1 to `lead_time` - 1 days.
    steps: for each of the first `markdown_days` lots, its step of the ladder yesterday.
    """

    day: int
    stock: np.ndarray
    arriving: np.ndarray
    steps: np.ndarray

    def tomorrow(self, left: np.ndarray, choice: "Choice") -> "Morning":
        """After a day of that choice has left this stock: the oldest lot goes, and one arrives."""
        due = np.vstack([self.arriving, choice.order])
        steps = np.vstack([choice.steps[1:], np.zeros_like(choice.steps[:1])])
        return Morning(self.day + 1, np.vstack([left[1:], due[:1]]), due[1:], steps)

    def of_shelves(self, chosen: np.ndarray) -> "Morning":
        return Morning(self.day, *(rows[:, chosen] for rows in self[1:]))


class Choice(NamedTuple):
    """Today's `steps`, and the units to order."""

    steps: np.ndarray
    order: np.ndarray


class Policy(Protocol):
    def choose(self, morning: Morning) -> Choice: ...


class Performance(NamedTuple):
    """A policy's long-run means for a day. The standard error is that of `profit`."""

    profit: float
    sold: float
    wasted: float
    lost: float
    std_error: float = 0.0

    @property
    def waste_share(self) -> float:
        """Of the units that are bought."""
        return self.wasted / (self.sold + self.wasted) if self.wasted > 1e-12 else 0.0

    @property
    def fill_rate(self) -> float:
        """The units sold, over those and the customers who found the shelf empty."""
        return self.sold / (self.sold + self.lost) if self.sold > 1e-12 else 0.0
