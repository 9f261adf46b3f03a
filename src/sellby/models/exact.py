"""The paper's model in closed form, over NumPy arrays.

This is a second statement of the mathematics, independent of the Pyomo one. Everything
broadcasts, so the same lines serve one policy, a grid of them, or a million products.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from sellby.curves.moments import Moments, divide, moments
from sellby.types import Index, Numbers

_FIELDS = {
    "demand_intercept": np.nan,
    "price_slope": np.nan,
    "decay_rate": np.nan,
    "ramp_exponent": 3.0,
    "ramp_time": 1.0,
    "unit_cost": np.nan,
    "holding_cost": np.nan,
    "order_cost": np.nan,
    "discount": 0.0,
    "min_cycle": 0.0,
    "max_cycle": np.inf,
    "min_price": 0.0,
    "max_price": np.inf,
    "max_quantity": np.inf,
}
"""The scenario fields behind `Products`, in its order, and what stands in when one is unset."""


class Products(NamedTuple):
    """Scenarios under the paper's symbols: one product, or an array of them in each field."""

    a: Numbers
    b: Numbers
    lam: Numbers
    beta: Numbers
    tau: Numbers
    c: Numbers
    h: Numbers
    A: Numbers
    alpha: Numbers
    min_cycle: Numbers
    max_cycle: Numbers
    min_price: Numbers
    max_price: Numbers
    max_quantity: Numbers

    @classmethod
    def one(cls, numbers: Mapping[str, float]) -> Self:
        return cls(*(np.float64(numbers.get(name, unset)) for name, unset in _FIELDS.items()))

    @classmethod
    def many(cls, columns: Mapping[str, np.ndarray]) -> Self:
        """From a column for each field, in which NaN is an empty cell."""
        empty = np.full(len(columns["unit_cost"]), np.nan)
        given = ((columns.get(name, empty), unset) for name, unset in _FIELDS.items())
        return cls(*(np.where(np.isnan(column), unset, column) for column, unset in given))

    def by_field(self) -> dict[str, float]:
        """One product, under the fields' own names. An unset field has its stand-in, if any."""
        pairs = zip(_FIELDS, map(np.float64, self), strict=True)
        return {name: value for name, value in pairs if not np.isnan(value)}

    def take(self, index: Index) -> Self:
        return type(self)(*(np.asarray(field)[index] for field in self))

    def as_array(self) -> Self:
        return type(self)(*map(np.atleast_1d, self))

    def without_markdown(self) -> Self:
        """The same products with a markdown that changes neither price nor demand."""
        return self._replace(alpha=0 * self.alpha, beta=0 * self.beta)

    @property
    def lowest_price(self) -> np.ndarray:
        return np.maximum(self.c, self.min_price)

    @property
    def highest_price(self) -> np.ndarray:
        return np.minimum(self.a / self.b, self.max_price)

    def fade(self, age: Numbers) -> np.ndarray:
        """How demand at list price falls with age: exp(-λt)."""
        return np.exp(-self.lam * age)

    def ramp(self, age: Numbers) -> np.ndarray:
        """How marked-down demand rises and falls with age: (t/τ)^β exp(-λt)."""
        return (age / self.tau) ** self.beta * self.fade(age)

    def crest(self) -> np.ndarray:
        """The age at which `ramp` peaks, β/λ."""
        return np.where(self.beta > 0, divide(self.beta, self.lam), 0.0)


def fade_moments(products: Products, until: Numbers) -> Moments:
    return moments(until, products.lam)


def ramp_moments(products: Products, until: Numbers) -> Moments:
    return moments(until, products.lam, products.beta, products.tau)


def ramp_range(products: Products, start: Numbers, end: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of `ramp` between two ages. It has a single peak."""
    top = products.ramp(np.clip(products.crest(), start, end))
    return np.minimum(products.ramp(start), products.ramp(end)), top


def age_at_ramp_mass(products: Products, mass: Numbers) -> np.ndarray:
    """The age at which the integral of `ramp` from 0 reaches `mass`; infinite if it never does."""
    order = products.beta + 1
    with np.errstate(all="ignore"):
        unfaded = products.tau * (order * mass / products.tau) ** (1 / order)
        share = (products.lam * unfaded) ** order / special.gamma(order + 1)
        faded = special.gammaincinv(order, np.minimum(share, 1.0)) / products.lam
    return np.where(np.isinf(mass), np.inf, np.where(share < 1e-200, unfaded, faded))


class Cycle(NamedTuple):
    """A choice of (t1, T), held as its moments, in which profit and quantity are linear.

    Profit is a concave quadratic in the price, and quantity is linear in it.
    """

    products: Products
    listed: Moments
    marked: Moments
    length: Numbers

    @classmethod
    def of(cls, products: Products, markdown_time: Numbers, length: Numbers) -> Self:
        marked = ramp_moments(products, length).since(ramp_moments(products, markdown_time))
        return cls(products, fade_moments(products, markdown_time), marked, length)

    def quantity(self, price: Numbers) -> np.ndarray:
        a, b, keep = self.products.a, self.products.b, 1 - self.products.alpha
        return (a - b * price) * self.listed.mass + (a - b * keep * price) * self.marked.mass

    def profit(self, price: Numbers) -> np.ndarray:
        """Revenue less purchasing, holding and the order cost, over one cycle."""
        s = self.products

        def earned(charged: Numbers, phase: Moments) -> np.ndarray:
            return (s.a - s.b * charged) * ((charged - s.c) * phase.mass - s.h * phase.age)

        return earned(price, self.listed) + earned(price * (1 - s.alpha), self.marked) - s.A

    def profit_rate(self, price: Numbers) -> np.ndarray:
        return self.profit(price) / self.length

    def units_per_price(self) -> np.ndarray:
        """-∂Q/∂p."""
        return self.products.b * (self.listed.mass + (1 - self.products.alpha) * self.marked.mass)

    def curvature(self) -> np.ndarray:
        """-∂²profit/∂p²."""
        keep = 1 - self.products.alpha
        return 2 * self.products.b * (self.listed.mass + keep * keep * self.marked.mass)

    def free_price(self, surcharge: Numbers = 0.0) -> np.ndarray:
        """The price at which ∂profit/∂p = 0, with `surcharge` added to the unit cost."""
        s, keep = self.products, 1 - self.products.alpha
        mass = self.listed.mass + keep * self.marked.mass
        age = self.listed.age + keep * self.marked.age
        return ((s.a + s.b * (s.c + surcharge)) * mass + s.b * s.h * age) / self.curvature()

    def rationing_price(self) -> np.ndarray:
        """The lowest price that keeps the order within `max_quantity`."""
        at_no_charge = self.products.a * (self.listed.mass + self.marked.mass)
        return (at_no_charge - self.products.max_quantity) / self.units_per_price()

    def best_price(self, surcharge: Numbers = 0.0) -> np.ndarray:
        """The best price within the limits; the highest, if none meets `max_quantity`."""
        return self.allowed(np.maximum(self.free_price(surcharge), self.rationing_price()))

    def allowed(self, price: Numbers) -> np.ndarray:
        """The price, clipped to its limits."""
        return np.minimum(
            np.maximum(price, self.products.lowest_price), self.products.highest_price
        )

    def fits(self, price: Numbers) -> np.ndarray:
        """Whether the order at this price meets `max_quantity`."""
        return self.quantity(price) <= self.products.max_quantity * (1 + 1e-10)


class Policies(NamedTuple):
    """A policy for each product, and what it earns."""

    profit_rate: np.ndarray
    price: np.ndarray
    markdown_time: np.ndarray
    cycle_length: np.ndarray

    @classmethod
    def none_yet(cls, count: int, profit_rate: Numbers = -np.inf) -> Self:
        return cls(np.zeros(count) + profit_rate, *np.full((3, count), np.nan))

    def take(self, index: Index) -> Self:
        return type(self)(*(column[index] for column in self))

    def keep_better(self, owners: np.ndarray, found: "Policies", margin: float = 0.0) -> None:
        """Replace each product's policy by the best found for it, if that gains over `margin`.

        `owners` has the product that each of the found policies belongs to.
        """
        held = self.profit_rate[owners]
        better = np.flatnonzero(found.profit_rate > held + margin * np.maximum(held, 0))
        # Where a product is assigned twice the last value stays, so the best go last.
        better = better[np.argsort(found.profit_rate[better])]
        for mine, theirs in zip(self, found, strict=True):
            mine[owners[better]] = theirs[better]


class Sales(NamedTuple):
    """What is sold at one age: units per unit of time, and the margin on each."""

    rate: np.ndarray
    margin: Numbers

    @property
    def earning(self) -> np.ndarray:
        return self.rate * self.margin


def listed_sales(s: Products, price: Numbers, age: Numbers) -> Sales:
    return Sales((s.a - s.b * price) * s.fade(age), price - s.c - s.h * age)


def marked_sales(s: Products, price: Numbers, age: Numbers) -> Sales:
    charged = price * (1 - s.alpha)
    return Sales((s.a - s.b * charged) * s.ramp(age), charged - s.c - s.h * age)
