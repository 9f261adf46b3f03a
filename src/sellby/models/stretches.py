"""Where a demand curve has a step or a kink in age, so that integrals can be split there.

Quadrature across a kink converges slowly, and across a step its derivatives are wrong. So the
curve is traced as a Pyomo expression in PRICE and AGE, and cut into stretches of age in each of
which it has one smooth form.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.visitor import identify_variables

from sellby.errors import ScenarioError, shorten
from sellby.models.pyomo_internals import apply_operation
from sellby.types import Expression, Numbers

Node: TypeAlias = numeric.NumericValue
"""A part of a Pyomo expression."""

MAX_STRETCHES = 60
MAX_CROSSINGS = 3

_SHARES = np.union1d(np.linspace(0, 1, 2001)[1:-1], [*np.geomspace(1e-15, 0.5, 1700), 1 - 1e-9])
"""The shares of a range of ages at which a change of form is looked for."""

PRICE, AGE = pyo.Var(name="price"), pyo.Var(name="age")
PRICE.construct()
AGE.construct()


class Stretch(NamedTuple):
    """From this age until the next one's, the curve is `form`: an expression or a `Crossing`."""

    start: float
    form: "Expression | Crossing"


class Crossing(NamedTuple):
    """A kink whose age moves with the price: it is where `level` rises through 0."""

    level: Expression
    before: list[Stretch]
    after: list[Stretch]


def has_arguments(node: Node) -> bool:
    """Whether it is an operation, rather than a number, a parameter or a variable."""
    return hasattr(node, "is_expression_type") and node.is_expression_type()


def at(form: Expression, price: Expression, age: Expression) -> Expression:
    """The form, with these in place of PRICE and AGE."""
    return _replaced(form, {id(PRICE): price, id(AGE): age})


def uses(node: Node, variable: pyo.Var) -> bool:
    return pyo.is_potentially_variable(node) and any(
        v is variable for v in identify_variables(node)
    )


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
    ages = start + (end - start) * _SHARES
    if not uses(test, PRICE):
        breaks = _changes(lambda age: _side(kink, 0.0, age), ages)
        sides = [_side(kink, 0.0, (a + b) / 2) for a, b in pairwise([start, *breaks, end])]
        forms = [_replaced(form, {id(kink): _on_side(kink, side)}) for side in sides]
        return joined(forms, [start, *breaks, end], top_price, depth)
    return _cut_at_a_moving_kink(form, kink, start, end, top_price, depth)


def _cut_at_a_moving_kink(
    form: Expression, kink: Node, start: float, end: float, top_price: float, depth: int
) -> list[Stretch]:
    """`cut`, for a kink whose condition depends on the price."""
    test, ages = kink.arg(0), start + (end - start) * _SHARES
    is_abs = isinstance(kink, numeric.AbsExpression)
    if not (is_abs or isinstance(test, relational.InequalityExpression)) or depth == MAX_CROSSINGS:
        raise _refusal(kink)
    level = test if is_abs else test.arg(1) - test.arg(0)
    prices, ages = np.linspace(0, top_price, 513)[:, None], ages[::8]
    levels = np.nan_to_num(evaluated(level, prices, ages) + 0 * ages)
    crosses = (levels > 0).any(axis=1) & (levels < 0).any(axis=1)
    if not crosses.any():  # Its side depends on the price alone.
        age = float(ages[np.abs(levels).mean(axis=0).argmax()])
        holds = at(level >= 0 if is_abs else test, PRICE, age)
        choice = pyo.Expr_if(holds, _on_side(kink, True), _on_side(kink, False))
        return cut(_replaced(form, {id(kink): choice}), start, end, top_price, depth)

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
        cut(_replaced(form, {id(kink): _on_side(kink, side)}), start, end, top_price, depth + 1)
        for side in (not rises, rises)
    )
    return [Stretch(start, Crossing(level if rises else -level, before, after))]


def breaks_of(stretches: list[Stretch]) -> list[float]:
    """The fixed ages at which one stretch gives way to another, outer ones first."""
    inner = (part for _, form in stretches if isinstance(form, Crossing) for part in form[1:])
    return [*(start for start, _ in stretches[1:]), *(a for part in inner for a in breaks_of(part))]


def structure_of(stretches: list[Stretch]) -> list[object]:
    """The stretches' forms as text, which does not depend on the ages of the breaks."""
    return [
        [str(form.level), *map(structure_of, form[1:])] if isinstance(form, Crossing) else str(form)
        for _, form in stretches
    ]


def joined(
    forms: list[Expression], edges: list[float], top_price: float, depth: int = 0
) -> list[Stretch]:
    """The stretches of each form in turn, between one edge and the next."""
    stretches: list[Stretch] = []
    for form, (start, end) in zip(forms, pairwise(edges), strict=True):
        stretches += cut(form, start, end, top_price, depth)
        if max(len(stretches), len(forms)) > MAX_STRETCHES:
            raise ScenarioError(
                f"demand has over {MAX_STRETCHES} steps or kinks before age {edges[-1]:g}; "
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


def _kinks(node: Node) -> Iterator[Node]:
    """The parts that are not smooth, innermost first, except those that only the price decides."""
    if not has_arguments(node):
        return
    is_choice = isinstance(node, numeric.Expr_ifExpression)
    is_unary = isinstance(node, numeric.UnaryFunctionExpression)
    is_kink = is_choice or (is_unary and node.getname() in ("abs", "floor", "ceil"))
    if node.nargs():
        yield from _kinks(node.arg(0))
    if is_kink and (uses(node.arg(0), AGE) or (is_choice and not uses(node.arg(0), PRICE))):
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


def _replaced(node: Node, replacements: dict[int, Expression]) -> Expression:
    """With parts replaced by their `id`. Shared parts stay shared, as those of a `max` are."""
    if id(node) not in replacements and has_arguments(node):
        parts = tuple(_replaced(part, replacements) for part in node.args)
        is_same = all(new is old for new, old in zip(parts, node.args, strict=True))
        replacements[id(node)] = node if is_same else node.create_node_with_local_data(parts)
    return replacements.get(id(node), node)


def evaluated(node: Node, price: Numbers, age: Numbers) -> np.ndarray:
    """A form, or a part of one, at numbers or arrays."""
    if not has_arguments(node):
        if node is PRICE or node is AGE:
            return np.asarray(price if node is PRICE else age, dtype=float)
        return np.asarray(pyo.value(node), dtype=float)
    parts = [evaluated(part, price, age) for part in node.args]
    match node:
        case numeric.Expr_ifExpression():
            return np.where(*parts)
        case numeric.UnaryFunctionExpression():
            return getattr(np, node.getname())(*parts)
        case numeric.MinExpression() | numeric.MaxExpression():
            return reduce(getattr(np, f"{node.getname()}imum"), parts)
        case relational.RangedExpression():
            return (parts[0] <= parts[1]) & (parts[1] <= parts[2])
    return np.asarray(apply_operation(node, parts))


def _refusal(kink: Node) -> ScenarioError:
    return ScenarioError(
        f"demand: cannot tell at which ages {shorten(kink)} changes form, since they move with the "
        "price; write it as a choice between two smooth forms that cross once"
    )
