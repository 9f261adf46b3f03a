"""An integrand, and its integral for a given policy by adaptive integration.

`integrals.py` puts the same integral into the Pyomo model. The audit compares the two.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.core.base.var import VarData

from sellby.elementary import is_numeric
from sellby.errors import ScenarioError, shorten
from sellby.models import adaptive, stretches
from sellby.models.course import Course
from sellby.models.expressions import Moment, Rule
from sellby.models.forms import AGE, PRICE, evaluated, placeholder, replaced, uses
from sellby.models.peaks import with_hidden_peaks
from sellby.types import Expression

STOCK, SALES = placeholder("stock"), placeholder("sales")


class Integrand(NamedTuple):
    """An integrand of the model, which holds none of the model's components.

    label: what messages call it.
    forms: the integrand at the list price and then, if there is a markdown, marked down.
    arguments: the placeholders for age, stock, sales and price, and then one for each input.
    resolved_until: the age beyond which it varies too quickly for any mesh that was tried.
    """

    label: str
    forms: tuple[Expression, ...]
    arguments: tuple[VarData, ...]
    resolved_until: float = math.inf

    def given(self, inputs: Sequence[float]) -> list[Expression]:
        """The forms in AGE, STOCK, SALES and PRICE alone."""
        values = (AGE, STOCK, SALES, PRICE, *inputs)
        pairs = zip(map(id, self.arguments), values, strict=True)
        replacements: dict[int, Expression] = dict(pairs)
        return [replaced(form, replacements) for form in self.forms]


class IntegralValue(NamedTuple):
    """What a model makes of one of its integrals at some point."""

    integrand: Integrand
    value: float
    start: float
    end: float
    inputs: Sequence[float]

    @classmethod
    def of(cls, integrand: Integrand, terms: Sequence[float]) -> "IntegralValue":
        value, start, end, *inputs = terms
        return cls(integrand, value, start, end, inputs)


def forms_of(label: str, rule: Rule, price: VarData, marks_down: bool) -> list[Expression]:
    """The rule's form at the list price and, if there is a markdown, marked down."""
    forms = []
    for marked_down in (0.0, 1.0) if marks_down else (0.0,):
        try:
            form = rule(Moment(AGE, STOCK, SALES, price, marked_down))
        except (PyomoException, TypeError) as error:
            raise ScenarioError(
                f"{label} failed ({str(error).strip().splitlines()[0]}). Its rule is given Pyomo "
                "variables: use pyomo.environ.exp and the like, and Expr_if in place of if or max"
            ) from error
        if not (is_numeric(form) or (hasattr(form, "is_numeric_type") and form.is_numeric_type())):
            raise ScenarioError(f"{label}: the rule must give a number, not {shorten(form)}")
        _refuse_kinks_in_stock(label, form)
        forms.append(form)
    return forms


def _refuse_kinks_in_stock(label: str, form: Expression) -> None:
    for kink in stretches.unsmooth_parts(form):
        if uses(kink.arg(0), STOCK) or uses(kink.arg(0), SALES):
            raise ScenarioError(
                f"{label}: an integrand cannot have a step or a kink in stock or sales. Make the "
                "age at which it comes a decision, tie that down with a constraint such as "
                "integral(sales, x) == 100, and use it as a limit"
            )


@np.errstate(all="ignore")
def integrate(
    courses: Sequence[Course], forms: Sequence[Expression], start: float, end: float
) -> tuple[float, float]:
    """The integral between two ages, and that of the integrand's absolute value."""
    total = size = 0.0
    for course in courses:
        span = course.span
        first, last = max(span.start, start), min(span.end, end)
        if last <= first:
            continue
        form = replaced(forms[-1 if span.marked_down else 0], {id(PRICE): float(span.price)})
        shape = replaced(form, {id(STOCK): 1.0, id(SALES): 1.0})
        for low, high in stretches.smooth_ranges(shape, first, last):
            edges = adaptive.first_edges(low, high, adaptive.UNKNOWN_SHAPE)
            known = course.panels.edges
            edges = np.union1d(edges, known[(low < known) & (known < high)])
            panels, values = adaptive.resolve(
                partial(_values, course, form), with_hidden_peaks(shape, 0.0, edges)
            )
            total += panels.integral(values)
            size += panels.integral(np.abs(values))
    return total, size


def _values(course: Course, form: Expression, ages: np.ndarray) -> np.ndarray:
    # Rounding must not take either below 0, where a root is undefined.
    stock, sales = (
        np.maximum(course.panels.interpolated(values, ages), 0.0)
        for values in (course.stock, course.sales)
    )
    return evaluated(form, 0.0, ages, {id(STOCK): stock, id(SALES): sales}) + 0 * ages
