"""Where a form has a step or a kink in age, so that integrals can be split there.

Quadrature across a kink converges slowly, and across a step its derivatives are wrong. So a demand
curve, a rate of spoilage or an integrand is cut into stretches of age, in each of which it has one
smooth form.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.visitor import expression_to_string

from sellby.errors import ScenarioError, shorten
from sellby.models.forms import (
    AGE,
    PRICE,
    Node,
    at,
    evaluated,
    has_arguments,
    replaced,
    slope_in_age,
    uses,
    variables_in,
)
from sellby.types import Expression, Numbers

MAX_STRETCHES = 60
MAX_CROSSINGS = 3
MAX_THRESHOLDS = 6
"""How many kinks may lie within one another whose ages are solved for, and are stated outright."""

_SHARES = np.union1d(np.linspace(0, 1, 2001)[1:-1], [*np.geomspace(1e-15, 0.5, 1700), 1 - 1e-9])
"""The shares of a range of ages at which a change of form is looked for."""


class KinkError(ScenarioError):
    """A form cannot be split at its kinks. The message lacks the name of the formula."""


class Stretch(NamedTuple):
    """From this age until the next one's, the curve is `form`: an expression or a `Crossing`."""

    start: float
    form: "Expression | Crossing"


class Crossing(NamedTuple):
    """A kink whose age moves with a decision: it is where `level` rises through 0.

    age: that age as an expression, if it can be stated. If not, the model must solve for it.
    """

    level: Expression
    before: list[Stretch]
    after: list[Stretch]
    age: "Expression | None" = None


def has_kinks(form: Expression) -> bool:
    return any(uses(kink, AGE) for kink in _kinks(form))


@np.errstate(all="ignore")
def cut(
    form: Expression, start: float, end: float, top_price: float, depth: int = 0
) -> list[Stretch]:
    """The stretches between two ages, for prices up to `top_price` and today's parameters."""
    kink = next(_kinks(form), None)
    if kink is None:
        return [Stretch(start, form)]
    test = kink.arg(0)
    others = [each for each in variables_in(test) if each is not AGE and each is not PRICE]
    if others and (crossing := _stated_crossing(form, kink, start, end, top_price, depth)):
        return [Stretch(start, crossing)]
    if not all(variable.fixed for variable in others):
        raise _refusal(kink)
    ages = start + (end - start) * _SHARES
    if not uses(test, PRICE):
        breaks = _changes(lambda age: _side(kink, 0.0, age), ages)
        sides = [_side(kink, 0.0, (a + b) / 2) for a, b in pairwise([start, *breaks, end])]
        forms = [replaced(form, {id(kink): _on_side(kink, side)}) for side in sides]
        return joined(forms, [start, *breaks, end], top_price, depth)
    return _cut_at_a_moving_kink(form, kink, start, end, top_price, depth)


def smooth_ranges(form: Expression, start: float, end: float) -> list[tuple[float, float]]:
    """The ranges of age over which a form in AGE alone is smooth."""
    ranges = pairwise([*(age for age, _ in cut(form, start, end, 0.0)), end])
    # A kink at either end leaves a range of no length.
    return [(low, high) for low, high in ranges if low != high] or [(start, end)]


def _stated_crossing(
    form: Expression, kink: Node, start: float, end: float, top_price: float, depth: int
) -> Crossing | None:
    """The crossing at a kink, if its condition is linear in age with a slope of known sign."""
    level = _level(kink)
    slope = None if level is None else slope_in_age(level)
    if level is None or slope is None or depth >= MAX_THRESHOLDS:
        return None
    least, most = compute_bounds_on_expr(slope)
    rises = least is not None and least > 0
    if not rises and not (most is not None and most < 0):
        return None
    before, after = (
        cut(replaced(form, {id(kink): _on_side(kink, side)}), start, end, top_price, depth + 1)
        for side in (not rises, rises)
    )
    return Crossing(level if rises else -level, before, after, -at(level, PRICE, 0.0) / slope)


def _level(kink: Node) -> "Expression | None":
    """What is at least 0 on the kink's true side; None for a rounding or a test of equality."""
    test = kink.arg(0)
    if isinstance(kink, numeric.AbsExpression):
        return test
    if isinstance(test, relational.InequalityExpression):
        return test.arg(1) - test.arg(0)
    return None


def _cut_at_a_moving_kink(
    form: Expression, kink: Node, start: float, end: float, top_price: float, depth: int
) -> list[Stretch]:
    """`cut`, for a kink whose condition depends on the price."""
    test, ages = kink.arg(0), start + (end - start) * _SHARES
    is_abs = isinstance(kink, numeric.AbsExpression)
    level = _level(kink)
    if level is None or depth >= MAX_CROSSINGS:
        raise _refusal(kink)
    prices, ages = np.linspace(0, top_price, 513)[:, None], ages[::8]
    levels = np.nan_to_num(evaluated(level, prices, ages) + 0 * ages)
    crosses = (levels > 0).any(axis=1) & (levels < 0).any(axis=1)
    if not crosses.any():  # Its side depends on the price alone.
        age = float(ages[np.abs(levels).mean(axis=0).argmax()])
        holds = at(level >= 0 if is_abs else test, PRICE, age)
        choice = pyo.Expr_if(holds, _on_side(kink, True), _on_side(kink, False))
        return cut(replaced(form, {id(kink): choice}), start, end, top_price, depth)

    flips = np.diff(np.sign(levels[crosses]))
    if (flips > 0).any() and (flips < 0).any():
        # Cut at the level's turning points, so that it crosses 0 once in each part.
        price = float(np.median(prices[crosses]))
        turns = _changes(
            lambda t: evaluated(level, price, t * 1.000001) > evaluated(level, price, t), ages[1:-1]
        )
        if not turns:
            raise _refusal(kink)
        return joined([form] * (len(turns) + 1), [start, *turns, end], top_price, depth + 1)
    rises = bool((flips > 0).any())
    before, after = (
        cut(replaced(form, {id(kink): _on_side(kink, side)}), start, end, top_price, depth + 1)
        for side in (not rises, rises)
    )
    return [Stretch(start, Crossing(level if rises else -level, before, after))]


def breaks_of(stretches: list[Stretch]) -> list[float]:
    """The fixed ages at which one stretch gives way to another, outer ones first."""
    crossings = (form for _, form in stretches if isinstance(form, Crossing))
    inner = (part for crossing in crossings for part in (crossing.before, crossing.after))
    return [*(start for start, _ in stretches[1:]), *(a for part in inner for a in breaks_of(part))]


def structure_of(stretches: list[Stretch]) -> list[object]:
    """The stretches' forms as text, which does not depend on the ages of the breaks."""
    structure: list[object] = []
    for _, form in stretches:
        if isinstance(form, Crossing):
            sides = map(structure_of, (form.before, form.after))
            structure.append([_as_text(form.level), *sides])
        else:
            structure.append(_as_text(form))
    return structure


def _as_text(form: Expression) -> str:
    """Components go by their own names, which stay the same when a model becomes a block."""

    def label(part: Node) -> str:
        return "PRICE" if part is PRICE else part.getname(fully_qualified=False)

    return expression_to_string(form, labeler=label)


def joined(
    forms: list[Expression], edges: list[float], top_price: float, depth: int = 0
) -> list[Stretch]:
    """The stretches of each form in turn, between one edge and the next."""
    stretches: list[Stretch] = []
    for form, (start, end) in zip(forms, pairwise(edges), strict=True):
        stretches += cut(form, start, end, top_price, depth)
        if max(len(stretches), len(forms)) > MAX_STRETCHES:
            raise KinkError(
                f"it has over {MAX_STRETCHES} steps or kinks before age {edges[-1]:g}; "
                "set max_cycle, or lower it"
            )
    return stretches


def _changes(side: Callable[[np.ndarray], np.ndarray], ages: np.ndarray) -> list[float]:
    """The ages at which a step function changes, by bisection between the given ages."""
    sides = np.nan_to_num(side(ages) + 0 * ages)
    [places] = np.nonzero(np.diff(sides))
    low, high = ages[places], ages[places + 1]
    for _ in range(60 if len(places) else 0):
        middle = (low + high) / 2
        is_same = side(middle) == sides[places]
        low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
    return list(dict.fromkeys(float(f"{age:.14g}") for age in high))


def unsmooth_parts(node: Node) -> Iterator[Node]:
    """The choices, absolute values and roundings, outside the model's named expressions."""
    if has_arguments(node) and not node.is_named_expression_type():
        if _is_unsmooth(node):
            yield node
        for part in node.args:
            yield from unsmooth_parts(part)


def _is_unsmooth(node: Node) -> bool:
    is_unary = isinstance(node, numeric.UnaryFunctionExpression)
    is_choice = isinstance(node, numeric.Expr_ifExpression)
    return is_choice or (is_unary and node.getname() in ("abs", "floor", "ceil"))


def _kinks(node: Node) -> Iterator[Node]:
    """The parts that are not smooth, innermost first, except those that only decisions settle."""
    if not has_arguments(node):
        return
    is_choice = isinstance(node, numeric.Expr_ifExpression)
    if node.nargs():
        yield from _kinks(node.arg(0))
    if _is_unsmooth(node):
        test = node.arg(0)
        if uses(test, AGE) or (is_choice and not variables_in(test)):
            yield node
    for part in node.args[1:]:
        yield from _kinks(part)


def _side(kink: Node, price: Numbers, age: Numbers) -> np.ndarray:
    """Which form the kink takes: a truth value for `abs` or a choice, or a rounding's value."""
    if isinstance(kink, numeric.AbsExpression):
        return evaluated(kink.arg(0), price, age) >= 0
    is_choice = isinstance(kink, numeric.Expr_ifExpression)
    return evaluated(kink.arg(0), price, age) != 0 if is_choice else evaluated(kink, price, age)


def _on_side(kink: Node, side: bool | np.ndarray) -> Expression:
    """The smooth form that the kink has on this `_side`."""
    if isinstance(kink, numeric.AbsExpression):
        return kink.arg(0) if side else -kink.arg(0)
    if isinstance(kink, numeric.Expr_ifExpression):
        return kink.arg(1 if side else 2)
    return float(side)


def _refusal(kink: Node) -> KinkError:
    if all(each is AGE or each is PRICE for each in variables_in(kink.arg(0))):
        cause, advice = "the price", "a choice between two smooth forms that cross once"
    else:
        cause, advice = "a decision", "a choice by age, as in where(age < LIMIT, a, b)"
    return KinkError(
        f"cannot tell at which ages {shorten(kink)} changes form, since they move with {cause}; "
        f"write it as {advice}"
    )


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Name the formula in any `KinkError`."""
    try:
        yield
    except KinkError as error:
        raise ScenarioError(f"{label}: {error}") from None
