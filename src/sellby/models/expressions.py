"""The analyst's formulas: parsed against a list of allowed forms, and never handed to `eval`."""

import ast
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, lru_cache, partial, reduce

import numpy as np
from pyomo.core.expr.relational_expr import RelationalExpression

from sellby.elementary import elementary, is_numeric, larger, smaller, where
from sellby.errors import ScenarioError, did_you_mean, shorten
from sellby.fields.names import field_name
from sellby.types import Expression, Fields

MAX_LENGTH = 2000
MAX_DEPTH = 60
MAX_TERMS = 500

DECISION_SYMBOLS = {
    "p": "price",
    "t1": "markdown_time",
    "T": "cycle_length",
    "Q": "order_quantity",
    "TP": "profit_rate",
    "t": "age",
}


def _power(base: Expression, exponent: Expression) -> Expression:
    """On plain floats, `**` would give a complex number where `math.pow` raises."""
    if type(base) is float and type(exponent) is float:
        return math.pow(base, exponent)
    return base**exponent


_UNARY: dict[str, Callable[[Expression], Expression]] = {
    name: elementary(name)
    for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh", "ceil", "floor")
} | {"abs": abs}
_EXTREMES = {"min": smaller, "max": larger}
_FUNCTIONS = [*_UNARY, *_EXTREMES, "where"]
_OPERATORS: dict[type, Callable[..., Expression]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_RELATIONS: dict[type, Callable[..., Expression]] = {
    ast.Lt: operator.le,
    ast.LtE: operator.le,
    ast.Gt: operator.ge,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
}
_TESTS = _RELATIONS | {ast.Lt: operator.lt, ast.Gt: operator.gt}
"""In a condition, unlike a constraint, `<` is not `<=`."""

_SPELLINGS = {r"\blambda\b": "λ", r"\^": "**", "≤": "<=", "≥": ">=", "[×·]": "*", "−": "-"}
_SPELLINGS |= {r"(?<![<>=!])=(?![=<>])": "==", r"\s+": " "}


@dataclass(frozen=True)
class Formula:
    """A parsed expression. `label` says in messages where it came from."""

    label: str
    tree: ast.expr
    names: frozenset[str]

    def unknown(self, known: Collection[str]) -> list[str]:
        return sorted(name for name in self.names if resolve(name, known) is None)

    def require(self, known: Collection[str]) -> None:
        """Refuse a name that means nothing here."""
        for name in self.unknown(known):
            if field := field_name(name):
                raise ScenarioError(f"{self.label} uses {field}, which is not set")
            hint = did_you_mean(name, known) or did_you_mean(name.lower(), known)
            hint = hint or f"; it may use {', '.join(sorted(known))}"
            raise ScenarioError(f"{self.label}: unknown name {shorten(name)}{hint}")

    def value(self, values: Fields) -> Expression:
        """The expression, in whatever `values` holds: numbers, arrays or Pyomo components."""
        return self._checked(self.tree, values)

    def relations(self, values: Fields) -> list[RelationalExpression]:
        """One Pyomo relation for each comparison: `1 <= T <= 3` gives two."""
        assert isinstance(self.tree, ast.Compare)
        sides = [self._checked(side, values) for side in (self.tree.left, *self.tree.comparators)]
        pairs = list(zip(self.tree.ops, sides, sides[1:], strict=False))
        if any(is_numeric(left) and is_numeric(right) for _, left, right in pairs):
            raise ScenarioError(f"{self.label} compares two plain numbers")
        return [_RELATIONS[type(relation)](left, right) for relation, left, right in pairs]

    def holds(self, values: Fields) -> np.ndarray | np.bool_:
        """Whether numbers, or arrays of them, meet the comparison, to within rounding."""
        assert isinstance(self.tree, ast.Compare)
        sides = [self._checked(side, values) for side in (self.tree.left, *self.tree.comparators)]
        holds: np.ndarray | np.bool_ = np.True_
        for relation, left, right in zip(self.tree.ops, sides, sides[1:], strict=False):
            is_met = _RELATIONS[type(relation)](left, right)
            holds = holds & np.logical_or(is_met, np.isclose(left, right, rtol=1e-7, atol=0))
        return holds

    def _checked(self, node: ast.expr, values: Fields) -> Expression:
        self.require(values)
        try:
            with np.errstate(all="ignore"):
                return _evaluate(node, values)
        except (ArithmeticError, ValueError):
            raise ScenarioError(f"{self.label} has a part that is no finite number") from None


def resolve(name: str, known: Collection[str]) -> str | None:
    """What a name in a formula means: itself, or the decision or field it is a symbol for."""
    meanings = (DECISION_SYMBOLS.get(name), name, field_name(name))
    return next((meaning for meaning in meanings if meaning in known), None)


@lru_cache(maxsize=256)
def parse_expression(text: str, label: str) -> Formula:
    if isinstance(tree := _parse(text, label), ast.Compare):
        raise ScenarioError(f"{label} must be a number, not a comparison")
    return _formula(label, tree)


@lru_cache(maxsize=256)
def parse_constraint(text: str, default_name: str) -> tuple[str, Formula]:
    """The name and the comparison in `[NAME:] EXPR`."""
    named = re.match(r"\s*(\w[\w .-]{0,79}?)\s*:", text)
    name, body = (named[1], text[named.end() :]) if named else (default_name, text)
    label = f"constraint {shorten(text)}"
    tree = _parse(body, label)
    if not isinstance(tree, ast.Compare) or any(type(op) not in _RELATIONS for op in tree.ops):
        raise ScenarioError(f"{label} must compare with <=, >= or ==")
    return name, _formula(label, tree)


@lru_cache(maxsize=256)
def parse_objective(text: str) -> tuple[str, Formula]:
    """The sense and the expression in `max EXPR` or `min EXPR`."""
    label = f"objective {shorten(text)}"
    if not (sense := re.match(r"\s*(max|min)(imi[sz]e)?\b:?", text, re.IGNORECASE)):
        raise ScenarioError(f'{label} must start with max or min, as in "min cost_rate"')
    return sense[1].lower(), parse_expression(text[sense.end() :], label)


def _parse(text: str, label: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ScenarioError(f"{label} is too long: over {MAX_LENGTH} characters")
    for spelling, python in _SPELLINGS.items():
        text = re.sub(spelling, python, text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(unicodedata.normalize("NFC", text.strip()), mode="eval").body
    except SyntaxError as error:
        raise ScenarioError(f"{label} cannot be read: {error.msg}") from None
    except (RecursionError, MemoryError, ValueError):
        raise ScenarioError(f"{label} cannot be read: it is nested too deeply") from None


def _formula(label: str, tree: ast.expr) -> Formula:
    names: set[str] = set()

    def terms(node: ast.expr, depth: int) -> int:
        """The number of terms that the node will have. Any form not listed here is refused."""
        if depth > MAX_DEPTH:
            raise ScenarioError(f"{label} is nested too deeply: over {MAX_DEPTH} levels")
        parts: list[ast.expr] = []
        copies = 1
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                pass
            case ast.Name(id=name):
                names.add(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                parts = [operand]
            case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
                parts = [left, right]
            case ast.Compare(left=left, comparators=others) if node is tree:
                parts = [left, *others]
            case ast.Call(func=ast.Name(id="where"), args=[test, *branches], keywords=[]):
                _check_call(label, "where", 1 + len(branches))
                comparisons = _comparisons(label, test)
                parts = [side for c in comparisons for side in (c.left, *c.comparators)] + branches
                copies = sum(len(comparison.ops) for comparison in comparisons)
            case ast.Call(func=ast.Name(id=name), args=parts, keywords=[]):
                _check_call(label, name, len(parts))
                copies = 2 ** (len(parts) - 1)  # min and max mention each argument twice
            case _:
                raise ScenarioError(
                    f"{label}: {shorten(ast.unparse(node))} is not allowed; use numbers, names, "
                    f"+ - * / **, and {', '.join(_FUNCTIONS)}"
                )
        return 1 + copies * sum(terms(part, depth + 1) for part in parts)

    if terms(tree, 0) > MAX_TERMS:
        raise ScenarioError(f"{label} is too costly: over {MAX_TERMS} terms")
    return Formula(label, tree, frozenset(names))


def _comparisons(label: str, test: ast.expr) -> list[ast.Compare]:
    match test:
        case ast.Compare(ops=ops) if all(type(op) in _TESTS or type(op) is ast.NotEq for op in ops):
            return [test]
        case ast.BoolOp(values=parts):
            return [comparison for part in parts for comparison in _comparisons(label, part)]
        case ast.UnaryOp(op=ast.Not(), operand=part):
            return _comparisons(label, part)
    raise ScenarioError(
        f"{label}: where needs a comparison first, as in where(age < 2, a, b), "
        f"not {shorten(ast.unparse(test))}"
    )


def _check_call(label: str, name: str, arguments: int) -> None:
    if name not in _FUNCTIONS:
        hint = " (did you mean log?)" if name == "ln" else did_you_mean(name, _FUNCTIONS)
        raise ScenarioError(f"{label}: unknown function {shorten(name)}{hint}")
    if name in _UNARY and arguments != 1:
        raise ScenarioError(f"{label}: {name} takes one argument")
    if name in _EXTREMES and arguments < 2:
        raise ScenarioError(f"{label}: {name} takes two arguments or more")
    if name == "where" and arguments != 3:
        raise ScenarioError(f"{label}: where takes a condition and two values")


_Branch = Callable[[], Expression]


def _choose(test: ast.expr, values: Fields, then: _Branch, otherwise: _Branch) -> Expression:
    """`where`. A branch is computed only if the test may select it."""
    match test:
        case ast.UnaryOp(operand=part):
            return _choose(part, values, otherwise, then)
        case ast.BoolOp(op=op, values=[first, *others]):
            rest = others[0] if len(others) == 1 else ast.BoolOp(op, others)
            later = cache(partial(_choose, rest, values, then, otherwise))
            branches = (later, otherwise) if isinstance(op, ast.And) else (then, later)
            return _choose(first, values, *branches)
        case ast.Compare(left=left, ops=[op, *ops], comparators=[right, *others]):
            if ops:
                chained = ast.Compare(right, ops, others)
                then = cache(partial(_choose, chained, values, then, otherwise))
            if isinstance(op, ast.NotEq):
                op, then, otherwise = ast.Eq(), otherwise, then
            holds = _TESTS[type(op)](_evaluate(left, values), _evaluate(right, values))
            if isinstance(holds, bool | np.bool_):
                return then() if holds else otherwise()
            return where(holds, then(), otherwise())
    raise ValueError(test)


def _evaluate(node: ast.expr, values: Fields) -> Expression:
    result: Expression
    match node:
        case ast.Name(id=name):
            return values[resolve(name, values) or name]
        case ast.Constant(value=int() | float() as number):
            result = float(number)  # Floats overflow at once; whole numbers would grow for hours.
        case ast.UnaryOp(op=op, operand=operand):
            result = _OPERATORS[type(op)](_evaluate(operand, values))
        case ast.BinOp(op=op, left=left, right=right):
            result = _OPERATORS[type(op)](_evaluate(left, values), _evaluate(right, values))
        case ast.Call(func=ast.Name(id="where"), args=[test, *branches]):
            result = _choose(
                test, values, *(cache(partial(_evaluate, b, values)) for b in branches)
            )
        case ast.Call(func=ast.Name(id=name), args=arguments):
            parts = [_evaluate(argument, values) for argument in arguments]
            result = _UNARY[name](*parts) if name in _UNARY else reduce(_EXTREMES[name], parts)
        case _:
            raise ValueError(node)
    if isinstance(result, float) and not math.isfinite(result):
        raise OverflowError
    return float(result) if isinstance(result, float) else result
