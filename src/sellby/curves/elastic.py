"""Constant elasticity: base_demand · (price / reference_price)^-elasticity · exp(-λt)."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from sellby.curves.base import ClosedFormCurve, Extent, Regression, Span
from sellby.curves.moments import Moments, divide, moments
from sellby.elementary import exp
from sellby.types import Expression, Fields

GRID = 200
"""The prices, and the cycles, on the grid from which the extent is taken."""


class Elastic(ClosedFormCurve):
    name = "elastic"
    fields = ("base_demand", "reference_price", "elasticity")
    optional_fields = ("decay_rate",)
    scale_fields = ("reference_price",)
    regression = Regression.LOG_LINEAR
    has_own_box = True
    rank = 3

    def rate(
        self, fields: Fields, price: Expression, age: Expression, marked_down: bool
    ) -> Expression:
        return self._level(fields, price) * exp(-fields.get("decay_rate", 0.0) * age)

    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Expression]:
        return []

    def integrals(self, fields: Fields, span: Span) -> Moments:
        decay = fields.get("decay_rate", 0.0)
        shape = moments(span.end, decay).since(moments(span.start, decay))
        level = self._level(fields, span.price)
        return Moments(level * shape.mass, level * shape.age)

    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        decay, length = fields.get("decay_rate", 0.0), span.end - span.start
        faded = np.exp(-decay * span.start) * length * special.exprel(-decay * length)
        return self._level(fields, span.price) * faded

    @np.errstate(all="ignore")
    def extent(self, numbers: Mapping[str, float]) -> Extent:
        """Demand never reaches 0, so the extent is drawn around the best policy on a wide grid."""
        usual_price, max_price = numbers["reference_price"], numbers["max_price"]
        lowest = max(numbers["unit_cost"], numbers["min_price"]) or usual_price / 1e4
        highest = max(min(max_price, 1e5 * max(usual_price, lowest)), lowest)
        prices = np.geomspace(lowest, highest, GRID)

        min_cycle, decay = numbers["min_cycle"], np.float64(numbers.get("decay_rate", 0.0))
        time_to_pay_for_an_order = numbers["order_cost"] / (usual_price * numbers["base_demand"])
        usual_length = time_to_pay_for_an_order or min_cycle or numbers["ramp_time"]
        oldest = max(min(numbers["max_cycle"], float(divide(30, decay))), min_cycle)
        lengths = np.clip(usual_length * np.geomspace(1e-6, 1e8, GRID), min_cycle, oldest)

        merit = self._merit(numbers, prices[:, None], lengths)
        if numbers["elasticity"] <= 1 and np.isinf(max_price):
            # Profit rises with the price without end, so take the lowest price that pays.
            first_paying = np.argmax((merit > 0).any(axis=1) & (prices >= usual_price))
            merit[first_paying + 1 :] = -np.inf
        row, column = np.unravel_index(np.nan_to_num(merit, nan=-np.inf).argmax(), merit.shape)
        best_price, best_length = float(prices[row]), float(lengths[column])
        return Extent(
            top_price=min(3 * best_price / (1 - numbers["discount"]), max_price),
            shortest_cycle=max(best_length / 20, min_cycle),
            longest_cycle=min(30 * best_length, oldest),
        )

    def missing_price_limit(self, numbers: Mapping[str, float]) -> str | None:
        elasticity = numbers["elasticity"]
        if elasticity <= 1 and not numbers.get("max_price"):
            return (
                f"with an elasticity of {elasticity:g}, ever higher prices earn more; set max_price"
            )
        costs = ("unit_cost", "holding_cost", "disposal_cost")
        limits = ("min_price", "max_quantity", "price_step")
        keeps_price_above_0 = any(map(numbers.get, costs + limits)) or "price_ending" in numbers
        if elasticity > 1 and not keeps_price_above_0:
            return "with no cost for a unit, ever lower prices earn more; set min_price"
        return None

    def _merit(
        self, numbers: Mapping[str, float], prices: np.ndarray, lengths: np.ndarray
    ) -> np.ndarray:
        """The profit rate without a markdown, or where that is negative, the profit of a cycle."""
        units, stock_time = self.integrals(numbers, Span(0.0, lengths, prices, False))
        unit_cost = numbers["unit_cost"]
        carrying = numbers["holding_cost"] + unit_cost * numbers.get("spoilage_rate", 0.0)
        profit = (prices - unit_cost) * units - carrying * stock_time - numbers["order_cost"]
        merit = np.where(profit > 0, profit / lengths, profit)
        merit = np.where(units > numbers["max_quantity"], -np.inf, merit)
        # Among cycles that earn the same, prefer one near 1.
        return merit - 1e-12 * np.abs(merit * np.log(lengths))

    @staticmethod
    def _level(fields: Fields, price: Expression) -> Expression:
        ratio = price / fields["reference_price"]
        if isinstance(ratio, float):
            ratio = np.float64(ratio)  # At a price of 0, Python's own float would raise.
        return fields["base_demand"] * ratio ** -fields["elasticity"]


CURVE = Elastic()
