"""Translate Pyomo expressions into CasADi ones, with mutable parameters as inputs.

Whatever cannot be translated is refused by name. Nothing is ever dropped.

What is not smooth becomes discrete, for branch and bound to decide. A comparison, `abs`, `min` or
`max` becomes a switch between two smooth forms, and `floor` or `ceil` an integer variable.
"""

import math
import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, NamedTuple

import casadi
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.numvalue import native_logical_types, native_numeric_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor
from pyomo.repn import generate_standard_repn

from sellby.errors import UntranslatableError, shorten

_TRIGONOMETRIC = [f"{a}{f}{h}" for f in ("sin", "cos", "tan") for a in ("", "a") for h in ("", "h")]
FUNCTIONS = ("exp", "log", "log10", "sqrt", *_TRIGONOMETRIC)
_OPERATIONS: dict[type, Callable[..., Any]] = {
    numeric.SumExpression: operator.add,
    numeric.ProductExpression: operator.mul,
    numeric.DivisionExpression: operator.truediv,
    numeric.PowExpression: casadi.power,
    logical.AndExpression: casadi.logic_and,
    logical.OrExpression: casadi.logic_or,
}


class Row(NamedTuple):
    """lower ≤ body ≤ upper, from a constraint, a variable's bounds, or the wall of a piece.

    source: the name of the component behind it.
    name: what results call it; None if they leave it out.
    jumps: whether the model jumps at its limits, so that they must be met to the last digit.
    open_side: -1 or 1 if the lower or the upper limit is itself excluded.
    """

    source: str
    name: str | None
    lower: Any
    body: casadi.SX
    upper: Any
    is_constraint: bool = False
    is_equality: bool = False
    jumps: bool = False
    open_side: int = 0

    @property
    def is_void(self) -> bool:
        """Whether it has come down to 0 ≥ 0, as a row under a condition that does not hold."""
        sides = [side for side in (self.lower, self.upper) if type(side) is float]
        holds = len(sides) == 2 and sides[0] <= 0 <= sides[1] and not self.open_side
        return holds and self.body.is_zero()


class Switch(NamedTuple):
    """`symbol` stands for 1 where `level` ≥ 0, and for 0 elsewhere."""

    source: str
    symbol: casadi.SX
    level: casadi.SX
    jumps: bool

    def wall(self, side: bool) -> Row:
        """What holds on that side of it. At a mere kink, both sides may have the wall itself."""
        lower, upper = (0.0, casadi.inf) if side else (-casadi.inf, 0.0)
        open_side = int(self.jumps and not side)
        return Row(
            self.source, None, lower, self.level, upper, jumps=self.jumps, open_side=open_side
        )


class Translator(StreamBasedExpressionVisitor):
    """Call it on an expression. Expressions that are written alike translate to one object.

    variables, parameters: the components met so far.
    switches: each after those that its level depends on.
    roundings: for each `floor` and `ceil`, its integer and the row that defines it.
    constants: what is computed from data alone, with the component that it first stood in.
    """

    def __init__(self, lengths: Iterable[Any] = (), name_of: Callable[[Any], str] = str) -> None:
        super().__init__()
        self._name_of = name_of
        self._lengths = set(map(id, lengths))
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self.roundings: list[tuple[casadi.SX, Row]] = []
        self.constants: list[tuple[str, casadi.SX]] = []
        self._switches: dict[int, Switch] = {}
        self._owner = ""
        self._known: dict[Any, Any] = {}
        self._varying: set[int] = set()
        self._nonnegative: set[int] = set()
        self._walked: list[Any] = []  # Kept alive, so that no id in `_known` is used again.

    def __call__(self, expression: Any) -> Any:
        return self.walk_expression(expression)

    @property
    def switches(self) -> list[Switch]:
        return list(self._switches.values())

    def has_met(self, component: Any) -> bool:
        return id(component) in self._known

    def assign(self, component: Any, meaning: casadi.SX) -> None:
        """From now on, translate a variable or named expression as this."""
        self._walked.append(self._known.get(id(component)))
        self._known[id(component)] = meaning
        self._varying.add(id(meaning))

    def symbols(self, components: Iterable[Any]) -> casadi.SX:
        return casadi.vertcat(casadi.SX(0, 1), *map(self, components))

    def objective(self, objective: Any) -> casadi.SX:
        """Negated if need be, so that more is better."""
        self._owner = self._name_of(objective)
        return casadi.SX(int(-objective.sense) * self(objective.expr))

    def constraint(self, constraint: Any, name: str | None = None) -> list[Row]:
        relation = constraint.expr
        ranges = [(None, a - b, 0) for a, b in zip(relation.args, relation.args[1:], strict=False)]
        is_range = isinstance(relation, relational.RangedExpression)
        if not (is_range and any(map(pyo.is_potentially_variable, relation.args[::2]))):
            ranges = [constraint.to_bounded_expression()]
        rows = (self.row(self._name_of(constraint), name, *parts) for parts in ranges)
        is_equality = len(ranges) == 1 and constraint.equality
        return [row._replace(is_constraint=True, is_equality=is_equality) for row in rows]

    def row(self, source: str, name: str | None, lower: Any, body: Any, upper: Any) -> Row:
        self._owner = name or source
        low = -casadi.inf if lower is None else self(lower)
        high = casadi.inf if upper is None else self(upper)
        at_zero = all(
            type(side) is float and side in (0, -casadi.inf, casadi.inf) for side in (low, high)
        )
        return Row(
            source, name, low, casadi.SX(self._guarded(body) if at_zero else self(body)), high
        )

    def _guarded(self, body: Any) -> Any:
        """A binary or a length times something, held against 0, holds that where it is not 0.

        Written as a condition, it leaves no degenerate row behind where the factor is 0.
        """
        if type(body) is numeric.ProductExpression:
            if id(body.arg(0)) in self._lengths:
                return self._shared(casadi.if_else, *map(self, body.args), 0.0)
            for binary, rest in (body.args[::-1], body.args):
                if getattr(binary, "is_binary", bool)():
                    is_on = self._test(0.5, self(binary), jumps=False)
                    return self._shared(casadi.if_else, is_on, self._guarded(rest), 0.0)
        return self(body)

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, node: Any, position: int) -> tuple[bool, Any]:
        if type(node) in native_numeric_types or type(node) in native_logical_types:
            return False, float(node)
        if id(node) in self._known:
            return False, self._known[id(node)]
        if not hasattr(node, "is_expression_type"):
            raise self._refusal(f"{node!r} is not a number or an expression")
        return (True, None) if node.is_expression_type() else (False, self._leaf(node))

    def exitNode(self, node: Any, arguments: list[Any]) -> Any:
        self._walked.append(node)
        self._known[id(node)] = self._apply(node, arguments)
        return self._known[id(node)]

    def _apply(self, node: Any, arguments: list[Any]) -> Any:
        if node.is_named_expression_type():
            return arguments[0]
        is_root = isinstance(node, numeric.UnaryFunctionExpression) and node.getname() == "sqrt"
        is_power = isinstance(node, numeric.PowExpression) and not _is_whole(arguments[1])
        if (is_root or is_power) and id(arguments[0]) in self._nonnegative:
            # A solver steps past the wall of a piece, where max(0, x) ** 1.5 must stay defined.
            arguments = [self._shared(casadi.fabs, arguments[0]), *arguments[1:]]
        elif is_power and _is_whole_variable(node.arg(1)) and _may_be_negative(node.arg(0)):
            return self._signed_power(*arguments)
        for kind in type(node).__mro__:
            if kind in _OPERATIONS:
                return reduce(lambda a, b: self._shared(_OPERATIONS[kind], a, b), arguments)
        match node:
            case numeric.NegationExpression():
                return self._shared(operator.neg, *arguments)
            case numeric.UnaryFunctionExpression() if node.getname() in FUNCTIONS:
                return self._shared(getattr(casadi, node.getname()), *arguments)
            case numeric.UnaryFunctionExpression() if node.getname() in ("floor", "ceil"):
                return self._rounded(node.getname(), *arguments)
            case numeric.AbsExpression():
                is_positive = self._test(0.0, arguments[0], jumps=False)
                negated = self._shared(operator.neg, *arguments)
                size = self._shared(casadi.if_else, is_positive, *arguments, negated)
                self._nonnegative.add(id(size))
                return size
            case numeric.MinExpression() | numeric.MaxExpression():
                order = 1 if isinstance(node, numeric.MinExpression) else -1
                return reduce(lambda a, b: self._extreme(a, b, order), arguments)
            case numeric.Expr_ifExpression():
                return self._choice(node.arg(0), *arguments)
            case logical.NotExpression():
                return self._shared(casadi.logic_not, *arguments)
            case relational.RelationalExpression():
                return self._relation(node, arguments)
        raise self._refusal(f"cannot translate {type(node).__name__}, in {shorten(node)}")

    def _signed_power(self, base: Any, exponent: Any) -> Any:
        """x^n for an integer variable n. Below 0 it is |x|^n·cos(πn), which n may be relaxed in."""
        shared = self._shared
        sign = shared(casadi.cos, shared(operator.mul, math.pi, exponent))
        sign = shared(casadi.if_else, is_positive := self._test(0.0, base, jumps=False), 1.0, sign)
        size = shared(casadi.if_else, is_positive, base, shared(operator.neg, base))
        return shared(operator.mul, sign, shared(casadi.power, shared(casadi.fabs, size), exponent))

    def _shared(self, operation: Callable[..., Any], *arguments: Any) -> Any:
        key = operation, *map(_key, arguments)
        if key not in self._known:
            self._known[key] = result = operation(casadi.SX(arguments[0]), *arguments[1:])
            if any(id(argument) in self._varying for argument in arguments):
                self._varying.add(id(result))
            else:
                self.constants.append((self._owner, result))
        return self._known[key]

    def _test(self, low: Any, high: Any, jumps: bool) -> Any:
        """1 where low ≤ high, and 0 elsewhere."""
        level = self._shared(operator.sub, high, low)
        if id(level) not in self._varying:
            return self._shared(casadi.le, low, high)
        new = Switch(self._owner, casadi.SX.sym("switch"), level, jumps)
        switch = self._switches.get(id(level), new)
        self._switches[id(level)] = switch._replace(jumps=jumps or switch.jumps)
        self._varying.add(id(switch.symbol))
        return switch.symbol

    def _relation(self, node: Any, sides: list[Any]) -> Any:
        """Whether the model jumps here is left to the `Expr_if` that uses it."""

        def holds(low: Any, high: Any, strict: bool = False) -> Any:
            if strict:
                return self._shared(casadi.logic_not, holds(high, low))
            return self._test(low, high, jumps=False)

        if isinstance(node, relational.InequalityExpression):
            return holds(sides[0], sides[1], node.strict)
        if isinstance(node, relational.RangedExpression):
            return self._shared(casadi.logic_and, *map(holds, sides, sides[1:], node.strict))
        equal = self._shared(casadi.logic_and, *map(holds, sides, sides[::-1]))
        is_equality = isinstance(node, relational.EqualityExpression)
        return equal if is_equality else self._shared(casadi.logic_not, equal)

    def _choice(self, condition: Any, holds: Any, then: Any, otherwise: Any) -> Any:
        if isinstance(condition, relational.InequalityExpression):
            compared, branches = (
                [*map(_key, map(self, condition.args))],
                [_key(then), _key(otherwise)],
            )
            if branches in (compared, compared[::-1]):  # A min or a max.
                extreme = self._shared(casadi.if_else, holds, then, otherwise)
                if branches != compared and 0.0 in branches:
                    self._nonnegative.add(id(extreme))
                return extreme
        elif not isinstance(condition, relational.RelationalExpression | logical.BooleanExpression):
            holds = self._shared(casadi.logic_not, self._relation(_EQUALITY, [holds, 0.0]))
        involved = {symbol.element_hash() for symbol in casadi.symvar(casadi.SX(holds))}
        for key, switch in self._switches.items():
            if switch.symbol.element_hash() in involved:
                self._switches[key] = switch._replace(jumps=True)
        return self._shared(casadi.if_else, holds, then, otherwise)

    def _extreme(self, a: Any, b: Any, order: int) -> Any:
        return self._shared(casadi.if_else, self._test(a, b, jumps=False), *[a, b][::order])

    def _rounded(self, name: str, value: Any) -> Any:
        if id(value) not in self._varying:
            return self._shared(getattr(casadi, name), value)
        if (name, id(value)) not in self._known:
            self._known[name, id(value)] = whole = casadi.SX.sym(name)
            self._varying.add(id(whole))
            low, high, side = (0.0, 1.0, 1) if name == "floor" else (-1.0, 0.0, -1)
            row = Row(self._owner, None, low, value - whole, high, jumps=True, open_side=side)
            self.roundings.append((whole, row))
        return self._known[name, id(value)]

    def _leaf(self, node: Any) -> Any:
        if node.is_constant():
            return float(pyo.value(node))
        if not (node.is_variable_type() or node.is_parameter_type()) or node.is_logical_type():
            raise self._refusal(f"cannot translate {node}")
        self._known[id(node)] = symbol = casadi.SX.sym("x")
        (self.variables if node.is_variable_type() else self.parameters).append(node)
        if node.is_variable_type():
            self._varying.add(id(symbol))
        return symbol

    def _refusal(self, reason: str) -> UntranslatableError:
        return UntranslatableError(f"{self._owner}: {reason}")


def _key(argument: Any) -> Any:
    return argument if type(argument) is float else (id(argument),)


def _is_whole(exponent: Any) -> bool:
    return type(exponent) is float and exponent.is_integer()


def _is_whole_variable(exponent: Any) -> bool:
    """Whether it is a sum of whole multiples of integer variables, and a whole number."""
    if not pyo.is_potentially_variable(exponent) or exponent.polynomial_degree() != 1:
        return False
    form = generate_standard_repn(exponent)
    are_whole = all(float(number).is_integer() for number in (form.constant, *form.linear_coefs))
    return are_whole and all(variable.is_integer() for variable in form.linear_vars)


def _may_be_negative(base: Any) -> bool:
    if not pyo.is_potentially_variable(base):
        return pyo.value(base) < 0
    least, _ = compute_bounds_on_expr(base)
    return least is None or least < 0


_EQUALITY = relational.EqualityExpression((0, 0))
