"""The analyst's formulas, and their values in numbers, arrays or Pyomo components."""

import ast
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from sellby.elementary import where
from sellby.errors import ScenarioError, did_you_mean, shorten
from sellby.fields.names import field_name
from sellby.models import grammar
from sellby.models.grammar import EXTREMES, OPERATORS, RELATIONS, TESTS, UNARY
from sellby.types import Expression, Fields

DECISION_SYMBOLS = {
    "p": "price",
    "t1": "markdown_time",
    "T": "cycle_length",
    "Q": "order_quantity",
    "TP": "profit_rate",
    "t": "age",
}


class Moment(NamedTuple):
    """What an integrand may use of one moment in the cycle.

    sales: the rate at which the shelf sells.
    price: the price of the moment.
    marked_down: 1 once the price has been cut, and 0 before.
    """

    age: Expression
    stock: Expression
    sales: Expression
    price: Expression
    marked_down: float


Rule = Callable[[Moment], Expression]
"""An integrand."""

Integrator = Callable[[str, Rule, Expression, "Expression | None"], Expression]
"""Gives an integral from its label for messages, its integrand and its two limits."""


class Comparison(NamedTuple):
    """`relation(left, right)`, where the relation is ≤, ≥ or =."""

    relation: Callable[..., Expression]
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Formula:
    """A parsed expression or constraint.

    label: says in messages where it came from.
    names: those that it needs to be given, which leaves out an integrand's `Moment`.
    """

    label: str
    tree: ast.expr
    names: frozenset[str]

    @property
    def has_integral(self) -> bool:
        return bool(grammar.integrals_in(self.tree))

    @property
    def names_in_integrands(self) -> set[str]:
        return {
            name for call in grammar.integrals_in(self.tree) for name in _names_in(call.args[0])
        }

    def unknown(self, known: Collection[str]) -> list[str]:
        return sorted(name for name in self.names if resolve(name, known) is None)

    def require(self, known: Collection[str]) -> None:
        """Refuse a name that means nothing here."""
        for name in self.unknown(known):
            if field := field_name(name):
                raise ScenarioError(f"{self.label} uses {field}, which is not set")
            hint = did_you_mean(name, known) or did_you_mean(name.lower(), known)
            hint = hint or f"; it may use {', '.join(sorted(known))}"
            if resolve(name, Moment._fields):
                hint = f", which varies over the cycle and so belongs inside integral(...){hint}"
            raise ScenarioError(f"{self.label}: unknown name {shorten(name)}{hint}")

    def value(self, values: Fields, integrator: Integrator | None = None) -> Expression:
        """The expression, in whatever `values` holds: numbers, arrays or Pyomo components."""
        with self._evaluation(values, integrator) as evaluation:
            return evaluation.value(self.tree)

    def alternatives(
        self, values: Fields, integrator: Integrator | None = None
    ) -> list[list[Comparison]]:
        """The constraint holds if all the comparisons of some one list do. Without `or` there is
        one list, and `1 <= T <= 3` gives it two comparisons.
        """
        with self._evaluation(values, integrator) as evaluation:
            compared = cache(evaluation.comparisons)  # Alternatives may share a comparison.
            return [
                [comparison for chain in chains for comparison in compared(chain)]
                for chains in grammar.alternatives(self.label, self.tree)
            ]

    def holds(self, values: Fields) -> np.ndarray | np.bool_:
        """Whether numbers, or arrays of them, meet the constraint, to within rounding."""
        any_holds: np.ndarray | np.bool_ = np.False_
        for comparisons in self.alternatives(values):
            all_hold: np.ndarray | np.bool_ = np.True_
            for relation, left, right in comparisons:
                is_close = np.isclose(left, right, rtol=1e-7, atol=0)
                all_hold = all_hold & np.logical_or(relation(left, right), is_close)
            any_holds = any_holds | all_hold
        return any_holds

    @contextmanager
    def _evaluation(self, values: Fields, integrator: Integrator | None) -> Iterator["_Evaluation"]:
        self.require(values)
        try:
            with np.errstate(all="ignore"):
                yield _Evaluation(self.label, values, integrator)
        except ScenarioError:
            raise
        except (ArithmeticError, ValueError):
            raise ScenarioError(f"{self.label} has a part that is no finite number") from None


def resolve(name: str, known: Collection[str]) -> str | None:
    """What a name in a formula means: itself, or the decision or field it is a symbol for."""
    meanings = (DECISION_SYMBOLS.get(name), name, field_name(name))
    return next((meaning for meaning in meanings if meaning in known), None)


@lru_cache(maxsize=256)
def parse_expression(text: str, label: str) -> Formula:
    if isinstance(tree := grammar.parse(text, label), ast.Compare | ast.BoolOp):
        raise ScenarioError(f"{label} must be a number, not a comparison")
    return _formula(label, tree)


@lru_cache(maxsize=256)
def parse_constraint(text: str, default_name: str) -> tuple[str, Formula]:
    """The name and the comparisons in `[NAME:] EXPR`."""
    named = re.match(r"\s*(\w[\w .-]{0,79}?)\s*:", text)
    name, body = (named[1], text[named.end() :]) if named else (default_name, text)
    label = f"constraint {shorten(text)}"
    tree = grammar.parse(body, label)
    grammar.alternatives(label, tree)
    return name, _formula(label, tree)


@lru_cache(maxsize=256)
def parse_objective(text: str) -> tuple[str, Formula]:
    """The sense and the expression in `max EXPR` or `min EXPR`."""
    label = f"objective {shorten(text)}"
    if not (sense := re.match(r"\s*(max|min)(imi[sz]e)?\b:?", text, re.IGNORECASE)):
        raise ScenarioError(f'{label} must start with max or min, as in "min cost_rate"')
    return sense[1].lower(), parse_expression(text[sense.end() :], label)


def _formula(label: str, tree: ast.expr) -> Formula:
    grammar.check_forms(label, tree)
    return Formula(label, tree, frozenset(_names_in(tree)))


def _names_in(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Name(id=name):
            yield name
            return
        case ast.Call(func=ast.Name(id="integral"), args=[integrand, *parts]):
            yield from (name for name in _names_in(integrand) if not resolve(name, Moment._fields))
        case ast.Call(args=parts):
            pass
        case _:
            parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
    for part in parts:
        yield from _names_in(part)


_Branch = Callable[[], Expression]


class _Evaluation(NamedTuple):
    """Works out the parts of one formula."""

    label: str
    values: Mapping[str, Expression]
    integrator: Integrator | None

    def value(self, node: ast.expr) -> Expression:
        result: Expression
        match node:
            case ast.Name(id=name):
                return self.values[resolve(name, self.values) or name]
            case ast.Constant(value=int() | float() as number):
                # Floats overflow at once, where whole numbers would grow for hours.
                result = float(number)
            case ast.UnaryOp(op=op, operand=operand):
                result = OPERATORS[type(op)](self.value(operand))
            case ast.BinOp(op=op, left=left, right=right):
                result = OPERATORS[type(op)](self.value(left), self.value(right))
            case ast.Call(func=ast.Name(id="where"), args=[test, *branches]):
                result = self._choose(test, *(cache(partial(self.value, b)) for b in branches))
            case ast.Call(func=ast.Name(id="integral"), args=[integrand, *limits]):
                result = self._integral(integrand, *map(self.value, limits))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                parts = [self.value(argument) for argument in arguments]
                result = UNARY[name](*parts) if name in UNARY else reduce(EXTREMES[name], parts)
            case _:
                raise ValueError(node)
        if isinstance(result, float) and not math.isfinite(result):
            raise OverflowError
        return float(result) if isinstance(result, float) else result

    def comparisons(self, chain: ast.Compare) -> list[Comparison]:
        sides = [self.value(side) for side in (chain.left, *chain.comparators)]
        pairs = zip(chain.ops, sides, sides[1:], strict=False)
        return [Comparison(RELATIONS[type(op)], left, right) for op, left, right in pairs]

    def _integral(
        self, integrand: ast.expr, start: Expression = 0.0, end: "Expression | None" = None
    ) -> Expression:
        if self.integrator is None:
            raise ScenarioError(
                f"{self.label} cannot use integral, which is for constraints and objectives; "
                "declare a decision, and constrain it to equal the integral"
            )

        def rule(at: Moment) -> Expression:
            return self._replace(values={**self.values, **at._asdict()}).value(integrand)

        return self.integrator(self.label, rule, start, end)

    def _choose(self, test: ast.expr, then: _Branch, otherwise: _Branch) -> Expression:
        """`where`. A branch is computed only if the test may select it."""
        match test:
            case ast.UnaryOp(operand=part):
                return self._choose(part, otherwise, then)
            case ast.BoolOp(op=op, values=[first, *others]):
                rest = others[0] if len(others) == 1 else ast.BoolOp(op, others)
                later = cache(partial(self._choose, rest, then, otherwise))
                branches = (later, otherwise) if isinstance(op, ast.And) else (then, later)
                return self._choose(first, *branches)
            case ast.Compare(left=left, ops=[op, *ops], comparators=[right, *others]):
                if ops:
                    chained = ast.Compare(right, ops, others)
                    then = cache(partial(self._choose, chained, then, otherwise))
                if isinstance(op, ast.NotEq):
                    op, then, otherwise = ast.Eq(), otherwise, then
                holds = TESTS[type(op)](self.value(left), self.value(right))
                if isinstance(holds, bool | np.bool_):
                    return then() if holds else otherwise()
                return where(holds, then(), otherwise())
        raise ValueError(test)
