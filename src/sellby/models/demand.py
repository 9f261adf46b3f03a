"""A scenario's demand curve, whether it is built in, a formula or a Python function."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
import pyomo.environ as pyo

from sellby.curves import CURVES, built_in
from sellby.curves.base import ClosedFormCurve, Curve, Span
from sellby.curves.moments import Moments
from sellby.elementary import is_numeric
from sellby.errors import ScenarioError, did_you_mean
from sellby.fields.names import field_name
from sellby.models import adaptive, forms, stretches
from sellby.models.expressions import parse_expression, resolve
from sellby.models.peaks import with_hidden_peaks
from sellby.scenario import Scenario
from sellby.types import Expression, Fields

ARGUMENTS = ("price", "age", "marked_down")
"""What the analyst's own curve may use besides the scenario's fields."""

DemandFunction = Callable[..., Expression]


class OwnCurve:
    """A curve of unknown shape, which is therefore sampled. It has a closed form's methods.

    names, optional: the numbers that it needs, and those that it reads if they are set.
    """

    def __init__(
        self,
        names: frozenset[str],
        formula: Callable[[Fields], Expression],
        optional: frozenset[str] = frozenset(),
    ) -> None:
        self.names, self.optional = names, optional
        self._formula = formula

    def rate(
        self, fields: Fields, price: Expression, age: Expression, marked_down: bool | np.ndarray
    ) -> Expression:
        own = {"price": price, "age": age, "marked_down": float(marked_down)}
        return self._formula({**fields, **own})

    def form(self, fields: Fields, marked_down: bool | np.ndarray) -> Expression:
        """The curve as a Pyomo expression in `forms.PRICE` and `forms.AGE`."""
        return self.rate(fields, forms.PRICE, forms.AGE, marked_down)

    def smooth_spans(self, fields: Fields, span: Span) -> list[Span]:
        """The span, cut wherever demand at its price has a step or a kink."""
        try:
            form = self.rate(fields, span.price, forms.AGE, span.marked_down)
            ranges = stretches.smooth_ranges(form, span.start, span.end)
        except ScenarioError:  # A function that takes only numbers can still be evaluated.
            return [span]
        return [span._replace(start=a, end=b) for a, b in ranges]

    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Expression]:
        """Demand at these shares of the span."""
        ages = [span.start + share * (span.end - span.start) for share in checkpoints]
        return [self.rate(fields, span.price, age, span.marked_down) for age in ages]

    def integrals(self, fields: Fields, span: Span) -> Moments:
        units = aged = 0.0
        for panels, rates in self._resolved(fields, span, adaptive.UNKNOWN_SHAPE):
            units += panels.integral(rates)
            aged += panels.integral(panels.nodes * rates)
        return Moments(np.asarray(units), np.asarray(aged))

    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        def one(start: float, end: float, price: float, is_down: bool, *numbers: float) -> float:
            own, part = dict(zip(fields, numbers, strict=True)), Span(start, end, price, is_down)
            resolved = self._resolved(own, part, adaptive.SMOOTH, least=0.0)
            return sum(panels.integral(rates) for panels, rates in resolved)

        return np.vectorize(one, otypes=[float])(*span, *fields.values())

    def first_edges(self, fields: Fields, span: Span, panels: int) -> np.ndarray:
        """The panels with which to begin adaptive integration, so that none hides a narrow peak.

        A caller that asks for few panels has a short span, and is spared the search for peaks.
        """
        edges = adaptive.first_edges(span.start, span.end, panels)
        if panels < adaptive.UNKNOWN_SHAPE:
            return edges
        try:
            form = self.form(fields, span.marked_down)
        except ScenarioError:  # A function that takes only numbers.
            return edges
        return with_hidden_peaks(form, span.price, edges)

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


Demand = ClosedFormCurve | OwnCurve


@lru_cache(maxsize=64)
def curve(demand: str | DemandFunction) -> Demand:
    """The curve that a scenario's `demand` names, spells out or computes."""
    if callable(demand):
        return _from_function(demand)
    if declared := built_in(demand):
        return declared if isinstance(declared, ClosedFormCurve) else _from_rate(declared)
    if demand.strip().isidentifier() and (hint := did_you_mean(demand.lower(), CURVES, 0.7)):
        raise ScenarioError(f"unknown demand curve {demand!r}{hint}")
    formula = parse_expression(demand, "demand")
    return OwnCurve(formula.names, formula.value)


def names_used(demand: str | DemandFunction) -> frozenset[str]:
    """The names that the curve needs. For a formula they include price and age, as spelt there."""
    found = curve(demand)
    return found.names if isinstance(found, OwnCurve) else frozenset(found.fields)


def require_numbers(demand: object, numbers: Fields) -> None:
    """A built-in curve may need parameters, which a scenario cannot know to require."""
    declared = built_in(demand)
    if declared and (missing := [name for name in declared.fields if name not in numbers]):
        raise ScenarioError(f"missing {', '.join(missing)}, for the {declared.name} curve")


def smooth_spans(scenario: Scenario, spans: Iterable[Span]) -> list[Span]:
    """The spans that are not empty, cut wherever demand has a step or a kink."""
    demand, spans = curve(scenario.demand), [span for span in spans if span.end > span.start]
    if isinstance(demand, OwnCurve):
        return [part for span in spans for part in demand.smooth_spans(scenario.numbers(), span)]
    return spans


def _from_rate(declared: Curve) -> OwnCurve:
    """For a built-in curve that declares no more than its rate."""

    def formula(values: Fields) -> Expression:
        require_numbers(declared.name, values)
        price, age, marked_down = (values[name] for name in ARGUMENTS)
        try:
            return declared.rate(values, price, age, bool(marked_down))
        except ArithmeticError:
            raise ScenarioError(
                f"the {declared.name} curve has a part that is no finite number"
            ) from None

    return OwnCurve(frozenset(declared.fields), formula, frozenset(declared.optional_fields))


def _from_function(function: DemandFunction) -> OwnCurve:
    """The first two arguments are price and age; any others are filled by name."""
    label = f"demand function {getattr(function, '__name__', '')}".strip()
    extra = list(inspect.signature(function).parameters.values())[2:]
    extra = [p for p in extra if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]

    def on_numbers(price: float, age: float, /, **keywords: float) -> float:
        # Expr_if gives an expression even when its arguments are numbers.
        return pyo.value(function(price, age, **keywords))

    def nan_on_overflow(price: float, age: float, /, **keywords: float) -> float:
        """Grids reach extreme prices and ages, where `math` raises and NumPy would not."""
        try:
            return on_numbers(price, age, **keywords)
        except OverflowError:
            return np.nan

    def formula(values: Fields) -> Expression:
        keywords = {}
        for parameter in extra:
            if (name := resolve(parameter.name, values)) is not None:
                keywords[parameter.name] = values[name]
            elif parameter.default is parameter.empty:
                wanted = field_name(parameter.name) or parameter.name
                raise ScenarioError(f"{label} takes {wanted}, which is not set")
        price, age = values["price"], values["age"]
        call: DemandFunction = on_numbers
        if not (is_numeric(price) and is_numeric(age)):
            call = function
        elif isinstance(price, np.ndarray) or isinstance(age, np.ndarray):
            call = np.vectorize(nan_on_overflow, otypes=[float])
        try:
            return call(price, age, **keywords)
        except Exception as error:
            raise ScenarioError(
                f"{label} failed ({str(error).strip().splitlines()[0]}). It is called with Pyomo "
                "variables as well as numbers: use pyomo.environ.exp and the like, and no `if` "
                "on price or age"
            ) from error

    needed = frozenset(p.name for p in extra if p.default is p.empty)
    return OwnCurve(needed, formula, optional=frozenset(p.name for p in extra) - needed)
