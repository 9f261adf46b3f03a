"""Bounds on what a price earns per unit of time at an age: demand times the margin on a sale.

A unit sold at age t has a cost that no price affects. With the cumulative hazard H, it takes
exp(H(t)) units in the order, and exp(H(t))·∫ exp(-H) of stock held over time.
"""

from typing import NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo

from sellby.features import ANY_DEMAND, PAPERS_PROFIT, Feature
from sellby.fields.traits import Driver
from sellby.models.demand import curve
from sellby.models.dependence import policy_names
from sellby.models.ledger import cost_per
from sellby.scenario import Scenario
from sellby.solvers.nlp.bridge import Translator
from sellby.solvers.proofs import growth, taylor
from sellby.solvers.proofs.atoms import Floor, UncoveredError
from sellby.solvers.proofs.growth import Monomials, Range
from sellby.solvers.proofs.network import Network
from sellby.solvers.proofs.taylor import Model
from sellby.types import Numbers

COVERED = (
    PAPERS_PROFIT
    | ANY_DEMAND
    | {"markdowns", Feature.ROUNDED_MARKDOWN, Feature.RESTRICTED}
    | {"spoilage_rate", "spoilage_delay", "spoilage_shape", "disposal_cost", "salvage_value"}
)
"""The features under which a sale's cost depends on its age alone."""

CELLS_AT_ONCE = 4096


def are_separable(s: Scenario) -> bool:
    """Whether a cycle earns at most the sum over its ages, given features that are `COVERED`.

    It may not if leftovers fetch more than they cost, or if demand depends on other decisions.
    """
    numbers = _at_the_lowest_tier(s)
    leftover = cost_per(Driver.UNITS_ORDERED, numbers) + cost_per(Driver.UNITS_LEFT, numbers)
    return bool(leftover >= 0) and not policy_names(s)


def _at_the_lowest_tier(s: Scenario) -> dict[str, float]:
    return s.numbers() | {"unit_cost": min([s.unit_cost, *(s.quantity_discounts or {}).values()])}


def every_price(usual_price: float, max_price: float) -> np.ndarray:
    """The ends of intervals that cover all prices up to the limit, and are narrow where usual."""
    ratios = [0, *np.geomspace(1e-3, 1e9, 25), *np.geomspace(0.1, 10, 60), np.inf]
    return np.unique(np.minimum(usual_price * np.array(ratios), max_price))


class Cells(NamedTuple):
    """Bounds on the rate of earning. Arrays are by interval of price and interval of age.

    cheap, dear: the ends of a line, over the interval of price, that is above the rate's mean over
        the interval of age. They are -∞ where demand is negative throughout the cell.
    peak: by how much the rate at any one age can exceed that line.
    price_error, age_error: roughly how far the line would fall with narrower intervals.
    """

    cheap: np.ndarray
    dear: np.ndarray
    peak: np.ndarray
    price_error: np.ndarray
    age_error: np.ndarray


class UnitCost:
    """The cost of a unit that is sold at an age. It never falls with age."""

    def __init__(self, s: Scenario) -> None:
        numbers = _at_the_lowest_tier(s)
        ordered, spoiled = (
            cost_per(per, numbers) for per in (Driver.UNITS_ORDERED, Driver.UNITS_SPOILED)
        )
        self._fresh = ordered + cost_per(Driver.UNITS_SOLD, numbers)
        self._spoiled, self._holding = ordered + spoiled, cost_per(Driver.STOCK_TIME, numbers)
        self._rate, self._shape = s.spoilage_rate or 0.0, s.spoilage_shape or 1.0
        self._delay = s.spoilage_delay or 0.0
        x = casadi.SX.sym("x", 2)  # The price, and the time since spoilage began.
        hazard = self._rate * x[1] ** self._shape
        outputs = casadi.vertcat(casadi.exp(hazard), casadi.exp(-hazard))
        self._network = Network(x, outputs, [Floor(x[1], 0.0)])

    def at_least(self, ages: np.ndarray) -> np.ndarray:
        """A simple lower bound, which ignores the cost of holding what spoils."""
        hazard = self._rate * np.maximum(ages - self._delay, 0) ** self._shape
        return self._fresh + self._spoiled * np.expm1(np.fmin(hazard, 100)) + self._holding * ages

    def models(self, ages: np.ndarray) -> Model:
        """For each interval between `ages`, a model in price and age of a close lower bound.

        Spoilage must not begin inside an interval.
        """
        exposure = np.stack([0 * ages, np.maximum(ages - self._delay, 0)])
        both, _ = self._network.models(exposure[:, :-1], exposure[:, 1:])
        needed = Model(both.terms[:1], both.error[:1], both.ends[:1])

        # ∫ exp(-H) is concave, so it lies above the chord between lower bounds at the two ends.
        widths, (least_survival, most_survival) = np.diff(ages), np.maximum(both.ends[1], 0)
        mean_survival = both.terms[1, 0] - both.terms[1, 4] / 3 - both.error[1].sum(axis=0)
        gains = np.fmax(mean_survival, least_survival) * widths
        factors = self._spoiled + self._holding * np.append(0, np.cumsum(gains)) * (1 - 1e-10)
        chord = _line(factors[:-1], factors[1:], variable=1)
        # Its distance from the chord counts as error, so that wide intervals are split.
        chord.error[0, 1] = self._holding * (most_survival - least_survival) * widths / 8
        cost = taylor.product(chord, needed, self._network.rounding)
        cost.terms[:, 0] += self._fresh - self._spoiled
        return Model(cost.terms, cost.error, cost.ends + (self._fresh - self._spoiled))


class Earnings:
    """The rate of earning before, or after, the first markdown.

    Raise `UncoveredError` for a curve with kinks.
    """

    def __init__(self, s: Scenario, marked_down: bool) -> None:
        translate, model = Translator(), pyo.ConcreteModel()
        model.price, model.age = pyo.Var(), pyo.Var()
        x = translate.symbols([model.price, model.age])
        rate = curve(s.demand).rate(s.numbers(), model.price, model.age, marked_down)
        demand, cost = casadi.SX(translate(rate)), casadi.SX.sym("cost")
        if translate.switches or translate.roundings:
            raise UncoveredError("the curve has kinks")
        floors = [Floor(x[0], 0.0), Floor(x[1], 0.0)]
        self._unit_cost = UnitCost(s)
        self._demand = Network(x, demand, floors)
        outputs = casadi.vertcat(demand, (x[0] - cost) * demand)
        self._far = Network(casadi.vertcat(x, cost), outputs, [*floors, Floor(demand, 0.0)])

    @property
    def work(self) -> int:
        """A measure of the arithmetic for one cell."""
        return self._demand.work

    def cells(self, prices: np.ndarray, ages: np.ndarray) -> Cells:
        """The bounds between consecutive prices and ages. The last price may be infinite."""
        finite, costs = prices[np.isfinite(prices)], self._unit_cost.models(ages)
        shape = len(finite) - 1, len(ages) - 1
        rows, columns = np.indices(shape).reshape(2, -1)
        parts = []
        for start in range(0, len(rows), CELLS_AT_ONCE):
            i, j = rows[start:][:CELLS_AT_ONCE], columns[start:][:CELLS_AT_ONCE]
            cost = Model(costs.terms[..., j], costs.error[..., j], costs.ends[..., j])
            lower, upper = np.stack([prices[i], ages[j]]), np.stack([prices[i + 1], ages[j + 1]])
            parts.append(np.array(self._bounded(lower, upper, cost)))
        table = np.hstack(parts).reshape(-1, *shape)
        if prices[-1] == np.inf:
            most = self.most(finite[-1], np.inf, ages[:-1], ages[1:])
            zeros = np.zeros_like(most)
            tail = Cells(most, most, zeros, np.maximum(most, 0), zeros)
            table = np.concatenate([table, np.array(tail)[:, None]], axis=1)
        return Cells(*table)

    def _bounded(self, lower: np.ndarray, upper: np.ndarray, cost: Model) -> Cells:
        demand, is_undefined = self._demand.models(lower, upper)
        least_demand, most_demand = demand.ends[0].copy()
        # The cost is only a lower bound, so it matters that a policy's demand is not negative.
        np.maximum(demand.ends, 0, out=demand.ends)
        price, rounding = _line(lower[0], upper[0], variable=0), self._demand.rounding
        slack = rounding * (upper[0] + np.abs(cost.ends[:, :1]))
        ends = taylor.widened(price.ends - cost.ends[:, ::-1], slack)
        margin = Model(price.terms - cost.terms, cost.error + slack, ends)
        rate = taylor.product(margin, demand, rounding)

        constant, by_price, by_age, price_square, age_square, cross = rate.terms[0]
        price_error, age_error = rate.error[0, 0] + np.abs(price_square), rate.error[0, 1]
        middle = constant - age_square / 3 + price_error + age_error  # 2ε² - 1 averages -1/3.
        peak = np.abs(by_age) + np.abs(cross) + np.abs(age_square) + age_square / 3

        # Where demand may be negative, a policy may gain as much as a whole cell by crossing 0.
        may_cross = least_demand < -1e-9 * most_demand
        price_error = price_error + np.where(may_cross, np.abs(by_price), 0)
        age_error = age_error + np.where(may_cross, np.abs(by_age), 0)

        highest = rate.ends[0, 1]
        is_flat = ~(middle < highest)  # Then the interval is the better bound.
        is_empty = is_undefined | (most_demand < 0)
        middle = np.select([is_empty, is_flat], [-np.inf, highest], middle)
        by_price, peak = np.where(is_empty | is_flat, 0, [by_price, peak])
        errors = np.where(is_empty, 0, np.fmin([price_error, age_error], np.inf))
        return Cells(middle - by_price, middle + by_price, peak, *errors)

    def most(
        self, cheap: Numbers, dear: Numbers, start: Numbers, end: Numbers, extra_cost: Numbers = 0.0
    ) -> np.ndarray:
        """A bound on the rate between two prices and two ages; -∞ if demand there is negative.

        The arguments are broadcast. `dear` and `end` may be infinite.
        """
        arrays = np.array(np.broadcast_arrays(cheap, start, dear, end, extra_cost))
        lower, upper, [extra] = np.split(arrays.reshape(5, -1), [2, 4])
        is_tail = upper == np.inf
        powers = np.zeros((3, lower.shape[1], 2))
        powers[0, :, 0], powers[1, :, 1] = is_tail
        cost = self._unit_cost.at_least(lower[1]) + extra
        lowest, highest = (np.vstack([x, cost]) for x in (lower, np.where(is_tail, lower, upper)))
        variables = Range(Monomials(highest, powers), Monomials(-lowest, powers))
        _, (demand, rate) = growth.enclose(self._far, variables)
        rate = np.select([demand < 0, np.isnan(rate)], [-np.inf, np.inf], rate)
        return rate.reshape(arrays.shape[1:])


def _line(first: np.ndarray, last: np.ndarray, variable: int) -> Model:
    """The model in price and age of what rises from `first` to `last` along one of them."""
    terms = np.zeros((1, 6, len(first)))
    terms[0, 0], terms[0, 1 + variable] = (first + last) / 2, (last - first) / 2
    return Model(terms, np.zeros((1, 2, len(first))), np.array([[first, last]]))
