"""Demand curves: units sold per unit of time, given the price and the age of the stock."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo
from scipy import special

from sellby.errors import ScenarioError, did_you_mean
from sellby.models import adaptive, stretches
from sellby.models.exact import Moments, divide, moments
from sellby.models.expressions import exp, is_numeric, parse_expression, resolve
from sellby.models.peaks import hidden_peaks
from sellby.scenario import CURVES, Scenario, field_name

Fields = Mapping[str, Any]
"""A scenario's numbers by name: floats, or the Pyomo parameters that hold them."""

ARGUMENTS = ("price", "age", "marked_down")
"""What the analyst's own curve may use besides the scenario's fields."""


class Span(NamedTuple):
    """A stretch of the cycle with one price."""

    start: Any
    end: Any
    price: Any
    marked_down: Any


class Curve(Protocol):
    def rate(self, fields: Fields, price: Any, age: Any, marked_down: bool) -> Any:
        """Demand, for numbers, arrays or Pyomo expressions."""

    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Any]:
        """Expressions that, if none is negative, keep demand non-negative over the span."""

    def integrals(self, fields: Fields, span: Span) -> Moments:
        """∫ D dt and ∫ t·D dt over the span, without the model's quadrature."""

    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        """∫ D dt over spans of arrays, with D taken as 0 where it is negative."""


class Ramp:
    """The paper's demand: (a - b·price) exp(-λt), times (t/τ)^β once marked down."""

    def rate(self, fields: Fields, price: Any, age: Any, marked_down: bool) -> Any:
        faded = self.level(fields, price) * exp(-fields["decay_rate"] * age)
        if marked_down:
            return faded * (age / fields["ramp_time"]) ** fields["ramp_exponent"]
        return faded

    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Any]:
        return [] if span.marked_down else [self.level(fields, span.price)]  # Prices never rise.

    def integrals(self, fields: Fields, span: Span) -> Moments:
        return Moments(
            *(self.level(fields, span.price) * part for part in self.shape(fields, span))
        )

    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        return np.maximum(self.level(fields, span.price), 0) * np.maximum(
            self.shape(fields, span).mass, 0
        )

    @staticmethod
    def shape(fields: Fields, span: Span) -> Moments:
        lift = fields["ramp_exponent"] * span.marked_down, fields["ramp_time"]
        start, end = (moments(age, fields["decay_rate"], *lift) for age in span[:2])
        return end.since(start)

    @staticmethod
    def level(fields: Fields, price: Any) -> Any:
        return fields["demand_intercept"] - fields["price_slope"] * price


class Freshness:
    """Customers pay less for older stock: a exp(-λt) - b·price."""

    def rate(self, fields: Fields, price: Any, age: Any, marked_down: bool) -> Any:
        fresh = fields["demand_intercept"] * exp(-fields["decay_rate"] * age)
        return fresh - fields["price_slope"] * price

    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Any]:
        return [self.rate(fields, span.price, span.end, span.marked_down)]  # It only falls.

    def integrals(self, fields: Fields, span: Span) -> Moments:
        start, end = (moments(age, fields["decay_rate"]) for age in span[:2])
        faded, deterred = end.since(start), fields["price_slope"] * span.price
        return Moments(
            fields["demand_intercept"] * faded.mass - deterred * (span.end - span.start),
            fields["demand_intercept"] * faded.age - deterred * (span.end**2 - span.start**2) / 2,
        )

    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        return np.maximum(self.integrals(fields, self.selling(fields, span)).mass, 0)

    @staticmethod
    def selling(fields: Fields, span: Span) -> Span:
        """The span, up to the age at which demand reaches 0."""
        ratio = divide(fields["demand_intercept"], fields["price_slope"] * span.price)
        headroom = np.log(np.maximum(ratio, 1))
        last_age = np.where(headroom > 0, divide(headroom, fields["decay_rate"]), 0)
        return span._replace(end=np.clip(last_age, span.start, span.end))


class Elastic:
    """Constant elasticity: base_demand · (price / reference_price)^-elasticity · exp(-λt)."""

    def rate(self, fields: Fields, price: Any, age: Any, marked_down: bool) -> Any:
        return self._level(fields, price) * exp(-fields.get("decay_rate", 0.0) * age)

    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Any]:
        return []

    def integrals(self, fields: Fields, span: Span) -> Moments:
        start, end = (moments(age, fields.get("decay_rate", 0.0)) for age in span[:2])
        return Moments(*(self._level(fields, span.price) * part for part in end.since(start)))

    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        decay, length = fields.get("decay_rate", 0.0), span.end - span.start
        faded = np.exp(-decay * span.start) * length * special.exprel(-decay * length)
        return self._level(fields, span.price) * faded

    @staticmethod
    def _level(fields: Fields, price: Any) -> Any:
        ratio = price / fields["reference_price"]
        ratio = np.float64(ratio) if isinstance(ratio, float) else ratio  # 0 ** -1 must not raise.
        return fields["base_demand"] * ratio ** -fields["elasticity"]


class OwnCurve:
    """The analyst's curve. Nothing is known of its shape, so it is sampled."""

    def __init__(
        self,
        names: frozenset[str],
        formula: Callable[[Fields], Any],
        optional: frozenset[str] = frozenset(),
    ) -> None:
        self.names, self.optional = names, optional
        self._formula = formula

    def rate(self, fields: Fields, price: Any, age: Any, marked_down: bool) -> Any:
        own = {"price": price, "age": age, "marked_down": float(marked_down)}
        return self._formula({**fields, **own})

    def form(self, fields: Fields, marked_down: bool) -> Any:
        """The curve as a Pyomo expression in `stretches.PRICE` and `stretches.AGE`."""
        return self.rate(fields, stretches.PRICE, stretches.AGE, marked_down)

    def smooth_spans(self, fields: Fields, span: Span) -> list[Span]:
        """The span, cut wherever demand at its price has a step or a kink."""
        try:
            form = self.rate(fields, span.price, stretches.AGE, span.marked_down)
            starts = [start for start, _ in stretches.cut(form, span.start, span.end, 0.0)]
        except ScenarioError:  # A function that takes only numbers can still be evaluated.
            return [span]
        return [span._replace(start=a, end=b) for a, b in pairwise([*starts, span.end])]

    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Any]:
        ages = [span.start + share * (span.end - span.start) for share in checkpoints]
        return [self.rate(fields, span.price, age, span.marked_down) for age in ages]

    def integrals(self, fields: Fields, span: Span) -> Moments:
        units = aged = 0.0
        for panels, rates in self._resolved(fields, span, adaptive.UNKNOWN_SHAPE):
            units += panels.integral(rates)
            aged += panels.integral(panels.nodes * rates)
        return Moments(units, aged)

    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        def one(*cells: float) -> float:
            own, part = dict(zip(fields, cells[4:], strict=True)), Span(*cells[:4])
            resolved = self._resolved(own, part, adaptive.SMOOTH, least=0.0)
            return sum(panels.integral(rates) for panels, rates in resolved)

        return np.vectorize(one, otypes=[float])(*span, *fields.values())

    def first_edges(self, fields: Fields, span: Span, panels: int) -> np.ndarray:
        """Where adaptive integration should begin, so that no narrow peak falls between nodes.

        A caller that asks for few panels has a short span, and is spared the search for peaks.
        """
        edges = adaptive.first_edges(span.start, span.end, panels)
        if panels < adaptive.UNKNOWN_SHAPE:
            return edges
        try:
            form = self.form(fields, span.marked_down)
        except ScenarioError:  # A function that takes only numbers.
            return edges
        peaks = hidden_peaks(form, np.array([span.price, span.price]), edges)
        marks = [age for peak in peaks for age in peak.edges if span.start < age < span.end]
        return np.union1d(edges, marks)

    def _resolved(
        self, fields: Fields, span: Span, panels: int, least: float = -np.inf
    ) -> list[tuple[adaptive.Panels, np.ndarray]]:
        """For each smooth part of the span, panels and the demand at their nodes."""

        def rates(ages: np.ndarray) -> np.ndarray:
            rate = self.rate(fields, span.price, ages, span.marked_down)
            return np.maximum(rate + 0 * ages, least)

        return [
            adaptive.resolve(rates, self.first_edges(fields, part, panels))
            for part in self.smooth_spans(fields, span)
        ]


@lru_cache(maxsize=64)
def curve(demand: str | Callable[..., Any]) -> Curve:
    """The curve that a scenario's `demand` names, spells out or computes."""
    if callable(demand):
        return _from_function(demand)
    if demand in CURVES:
        built_in: dict[str, Curve] = {
            "ramp": Ramp(),
            "freshness": Freshness(),
            "elastic": Elastic(),
        }
        return built_in[demand]
    if demand.strip().isidentifier() and (hint := did_you_mean(demand.lower(), CURVES, 0.7)):
        raise ScenarioError(f"unknown demand curve {demand!r}{hint}")
    formula = parse_expression(demand, "demand")
    return OwnCurve(formula.names, formula.value)


def smooth_spans(scenario: Scenario, spans: Iterable[Span]) -> list[Span]:
    """Those that last any time, cut wherever demand has a step or a kink."""
    demand, spans = curve(scenario.demand), [span for span in spans if span.end > span.start]
    if isinstance(demand, OwnCurve):
        return [part for span in spans for part in demand.smooth_spans(scenario.numbers(), span)]
    return spans


def _from_function(function: Callable[..., Any]) -> OwnCurve:
    """The first two arguments are price and age; any others are filled by name."""
    label = f"demand function {getattr(function, '__name__', '')}".strip()
    extra = list(inspect.signature(function).parameters.values())[2:]
    extra = [p for p in extra if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]

    def on_numbers(*arguments: Any, **keywords: Any) -> float:
        return pyo.value(function(*arguments, **keywords))  # Expr_if gives an expression even so.

    def or_nan(*arguments: Any, **keywords: Any) -> float:
        """Grids reach absurd prices and ages, where `math` raises what NumPy would let pass."""
        try:
            return on_numbers(*arguments, **keywords)
        except OverflowError:
            return np.nan

    def formula(values: Fields) -> Any:
        keywords = {}
        for parameter in extra:
            if (name := resolve(parameter.name, values)) is not None:
                keywords[parameter.name] = values[name]
            elif parameter.default is parameter.empty:
                wanted = field_name(parameter.name) or parameter.name
                raise ScenarioError(f"{label} takes {wanted}, which is not set")
        arguments = values["price"], values["age"]
        on_arrays = any(isinstance(argument, np.ndarray) for argument in arguments)
        call = np.vectorize(or_nan, otypes=[float]) if on_arrays else on_numbers
        call = call if all(map(is_numeric, arguments)) else function
        try:
            return call(*arguments, **keywords)
        except Exception as error:
            raise ScenarioError(
                f"{label} failed ({str(error).strip().splitlines()[0]}). It is called with Pyomo "
                "variables as well as numbers: use pyomo.environ.exp and the like, and no `if` "
                "on price or age"
            ) from error

    needed = frozenset(p.name for p in extra if p.default is p.empty)
    return OwnCurve(needed, formula, optional=frozenset(p.name for p in extra) - needed)
