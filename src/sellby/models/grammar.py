"""What a formula may contain. It is parsed against a list of allowed forms, and never run."""

import ast
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable

from sellby.elementary import elementary, larger, smaller
from sellby.errors import ScenarioError, did_you_mean, shorten
from sellby.types import Expression

MAX_LENGTH = 2000
MAX_DEPTH = 60
MAX_TERMS = 500
MAX_ALTERNATIVES = 32


def _power(base: Expression, exponent: Expression) -> Expression:
    """On plain floats, `**` would give a complex number where `math.pow` raises."""
    if type(base) is float and type(exponent) is float:
        return math.pow(base, exponent)
    return base**exponent


UNARY: dict[str, Callable[[Expression], Expression]] = {
    name: elementary(name)
    for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh", "ceil", "floor")
} | {"abs": abs}
EXTREMES = {"min": smaller, "max": larger}
_FUNCTIONS = [*UNARY, *EXTREMES, "where", "integral"]
OPERATORS: dict[type, Callable[..., Expression]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
RELATIONS: dict[type, Callable[..., Expression]] = {
    ast.Lt: operator.le,
    ast.LtE: operator.le,
    ast.Gt: operator.ge,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
}
TESTS = RELATIONS | {ast.Lt: operator.lt, ast.Gt: operator.gt}
"""In a condition, unlike a constraint, `<` is not `<=`."""

_SPELLINGS = {r"\blambda\b": "λ", r"\^": "**", "≤": "<=", "≥": ">=", "[×·]": "*", "−": "-"}
_SPELLINGS |= {r"(?<![<>=!])=(?![=<>])": "==", r"\s+": " "}


def parse(text: str, label: str) -> ast.expr:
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


def check_forms(label: str, tree: ast.expr) -> None:
    """Refuse any form that is not listed here, and a formula that would be too costly."""

    def terms(node: ast.expr, depth: int) -> int:
        """The number of terms that the node will have."""
        if depth > MAX_DEPTH:
            raise ScenarioError(f"{label} is nested too deeply: over {MAX_DEPTH} levels")
        parts: list[ast.expr] = []
        copies = 1
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                pass
            case ast.Name():
                pass
            case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
                parts = [operand]
            case ast.BinOp(op=op, left=left, right=right) if type(op) in OPERATORS:
                parts = [left, right]
            case ast.Compare() | ast.BoolOp() if node is tree:
                parts = _sides(_comparisons(label, node))
            case ast.Call(func=ast.Name(id="where"), args=[test, *branches], keywords=[]):
                _check_call(label, "where", 1 + len(branches))
                comparisons = _comparisons(label, test)
                parts = _sides(comparisons) + branches
                copies = sum(len(comparison.ops) for comparison in comparisons)
            case ast.Call(func=ast.Name(id="integral"), args=parts, keywords=[]):
                _check_call(label, "integral", len(parts))
                if integrals_in(parts[0]):
                    raise ScenarioError(
                        f"{label}: an integral cannot lie inside another; multiply by it outside, "
                        "or use stock, which is all that is still to be sold, spoiled or left"
                    )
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


def integrals_in(tree: ast.expr) -> list[ast.Call]:
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [call for call in calls if getattr(call.func, "id", None) == "integral"]


def alternatives(label: str, tree: ast.expr) -> list[list[ast.Compare]]:
    """A constraint in disjunctive normal form: all the comparisons of some one list must hold."""
    found: list[list[ast.Compare]]
    match tree:
        case ast.Compare(ops=ops) if all(type(op) in RELATIONS for op in ops):
            return [[tree]]
        case ast.BoolOp(op=ast.Or(), values=parts):
            found = [each for part in parts for each in alternatives(label, part)]
        case ast.BoolOp(values=parts):
            found = [[]]
            for part in parts:
                found = [[*a, *b] for a in found for b in alternatives(label, part)]
                if len(found) > MAX_ALTERNATIVES:
                    break
        case ast.UnaryOp(op=ast.Not()):
            raise ScenarioError(f"{label} cannot use not; turn the comparison round")
        case _:
            raise ScenarioError(f"{label} must compare with <=, >= or ==")
    if len(found) > MAX_ALTERNATIVES:
        raise ScenarioError(
            f"{label} has over {MAX_ALTERNATIVES} alternatives; write it as several constraints"
        )
    return found


def _sides(comparisons: list[ast.Compare]) -> list[ast.expr]:
    return [side for each in comparisons for side in (each.left, *each.comparators)]


def _comparisons(label: str, test: ast.expr) -> list[ast.Compare]:
    match test:
        case ast.Compare(ops=ops) if all(type(op) in TESTS or type(op) is ast.NotEq for op in ops):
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
    if name in UNARY and arguments != 1:
        raise ScenarioError(f"{label}: {name} takes one argument")
    if name in EXTREMES and arguments < 2:
        raise ScenarioError(f"{label}: {name} takes two arguments or more")
    if name == "where" and arguments != 3:
        raise ScenarioError(f"{label}: where takes a condition and two values")
    if name == "integral" and not 1 <= arguments <= 3:
        raise ScenarioError(f"{label}: write integral(EXPR), with FROM or FROM, TO after EXPR")
