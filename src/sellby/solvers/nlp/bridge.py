"""Translate Pyomo expressions into CasADi ones, with mutable parameters as inputs.

Whatever cannot be translated is refused by name. Nothing is ever dropped.

What is not smooth becomes discrete, for branch and bound to decide. A comparison, `abs`, `min` or
`max` becomes a switch between two smooth forms, and `floor` or `ceil` an integer variable.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterable
from functools import partial, reduce
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import casadi
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.numvalue import NumericValue, native_logical_types, native_numeric_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor
from pyomo.repn import generate_standard_repn

from sellby.errors import UntranslatableError, shorten
from sellby.solvers.nlp.graph import symbol_hashes
from sellby.types import Expression

Translated: TypeAlias = casadi.SX | float
"""The translation of a Pyomo expression. A plain number stays a float."""

_TRIGONOMETRIC = ("sin", "sinh", "cos", "cosh", "tan", "tanh")
_INVERSE_TRIGONOMETRIC = ("asin", "asinh", "acos", "acosh", "atan", "atanh")
FUNCTIONS = ("exp", "log", "log10", "sqrt", *_TRIGONOMETRIC, *_INVERSE_TRIGONOMETRIC)
"""The smooth functions of one argument, which have the same names in Pyomo and in CasADi."""

_BINARY_OPERATIONS: dict[type, Callable[[Translated, Translated], casadi.SX]] = {
    numeric.SumExpression: operator.add,
    numeric.ProductExpression: operator.mul,
    numeric.DivisionExpression: operator.truediv,
    numeric.PowExpression: casadi.power,
    logical.AndExpression: casadi.logic_and,
    logical.OrExpression: casadi.logic_or,
}


class Row(NamedTuple):
    """lower ≤ body ≤ upper, from a constraint, a variable's bounds, or a smooth piece's boundary.

    source: the name of the Pyomo component that the row comes from.
    name: what results call the row; None if they leave it out.
    jumps: whether the model is discontinuous at the limits, which must then be met exactly.
    strict_side: -1 if the lower limit is a strict inequality, 1 if the upper is, and otherwise 0.
    """

    source: str
    name: str | None
    lower: Translated
    body: casadi.SX
    upper: Translated
    is_constraint: bool = False
    is_equality: bool = False
    jumps: bool = False
    strict_side: Literal[-1, 0, 1] = 0

    @property
    def is_trivial(self) -> bool:
        """Whether the row has reduced to 0 ≥ 0, as one does whose condition is false."""
        if self.strict_side or type(self.lower) is not float or type(self.upper) is not float:
            return False
        return self.lower <= 0 <= self.upper and self.body.is_zero()


class Switch(NamedTuple):
    """A binary choice between two smooth forms: `symbol` is 1 where `level` ≥ 0, and 0 elsewhere.

    source: the name of the Pyomo component in which the switch first appears.
    jumps: whether the model is discontinuous where `level` is 0, rather than merely kinked.
    """

    source: str
    symbol: casadi.SX
    level: casadi.SX
    jumps: bool

    def boundary(self, is_on: bool) -> Row:
        """The row that holds where the switch is on, or where it is off.

        At a kink both sides include level = 0. At a jump only the side that is on does.
        """
        if is_on:
            return Row(self.source, None, 0.0, self.level, casadi.inf, jumps=self.jumps)
        row = Row(self.source, None, -casadi.inf, self.level, 0.0, jumps=self.jumps)
        return row._replace(strict_side=1) if self.jumps else row


class Translator(StreamBasedExpressionVisitor):
    """A callable that translates Pyomo expressions. Those written alike give the same object.

    variables, parameters: the Pyomo components met so far, in the order met.
    roundings: for each `floor` and `ceil`, its integer variable and the row that defines it.
    constants: each subexpression of parameters alone, with the component that first used it.
    """

    def __init__(
        self,
        lengths: Iterable[Expression] = (),
        name_of: Callable[[ComponentData], str] = str,
    ) -> None:
        """`lengths` are durations that are never negative, and that rows have as factors."""
        super().__init__()
        self.variables: list[VarData] = []
        self.parameters: list[ParamData] = []
        self.roundings: list[tuple[casadi.SX, Row]] = []
        self.constants: list[tuple[str, casadi.SX]] = []
        self._name_of = name_of
        self._length_ids = set(map(id, lengths))
        self._source = ""  # The name of the component that is being translated.
        self._switches: dict[int, Switch] = {}  # By the id of the level.
        # By the id of a Pyomo node, or by an operation and its arguments.
        self._cache: dict[Hashable, Translated] = {}
        self._varying_ids: set[int] = set()  # Of the translations that depend on a variable.
        self._nonnegative_ids: set[int] = set()  # Of those like abs(x) and max(0, x).
        self._kept_alive: list[object] = []  # So that Python does not reuse a cached id.

    def __call__(self, expression: Expression) -> Translated:
        return self.walk_expression(expression)

    @property
    def switches(self) -> list[Switch]:
        """The switches made so far, each after those on which its level depends."""
        return list(self._switches.values())

    def has_met(self, component: ComponentData) -> bool:
        """Whether the component has appeared in anything translated so far."""
        return id(component) in self._cache

    def assign(self, component: ComponentData, meaning: casadi.SX) -> None:
        """From now on, translate a variable or named expression as `meaning`."""
        self._kept_alive.append(self._cache.get(id(component)))
        self._cache[id(component)] = meaning
        self._varying_ids.add(id(meaning))

    def symbols(self, components: Iterable[ComponentData]) -> casadi.SX:
        """The components' translations, as a column vector."""
        return casadi.vertcat(casadi.SX(0, 1), *map(self, components))

    def objective(self, objective: ObjectiveData) -> casadi.SX:
        """The objective as one to maximise: negated if its sense is to minimise."""
        self._source = self._name_of(objective)
        return casadi.SX(int(-objective.sense) * self(objective.expr))

    def constraint(self, constraint: ConstraintData, name: str | None = None) -> list[Row]:
        """The constraint's rows: one, or two for a ≤ b ≤ c where a or c has a variable."""
        relation = constraint.expr
        is_ranged = isinstance(relation, relational.RangedExpression)
        if is_ranged and any(map(pyo.is_potentially_variable, relation.args[::2])):
            ranges = [(None, left - right, 0) for left, right in pairwise(relation.args)]
            is_equality = False
        else:
            ranges = [constraint.to_bounded_expression()]
            is_equality = constraint.equality
        rows = (self.row(self._name_of(constraint), name, *parts) for parts in ranges)
        return [row._replace(is_constraint=True, is_equality=is_equality) for row in rows]

    def row(
        self,
        source: str,
        name: str | None,
        lower: "Expression | None",
        body: Expression,
        upper: "Expression | None",
    ) -> Row:
        """The row lower ≤ body ≤ upper, where None is no limit."""
        self._source = name or source
        low = -casadi.inf if lower is None else self(lower)
        high = casadi.inf if upper is None else self(upper)
        limits_sign_only = all(
            type(side) is float and side in (0, -casadi.inf, casadi.inf) for side in (low, high)
        )
        translated = self._as_conditional(body) if limits_sign_only else self(body)
        return Row(source, name, low, casadi.SX(translated), high)

    def _as_conditional(self, body: NumericValue) -> Translated:
        """Translate factor·rest as `rest if factor else 0`, if the factor is a binary or a length.

        The two have the same sign, which is all that a row with limits of 0 tests. The product
        would leave a degenerate row where the factor is 0, and the conditional leaves none.
        """
        if type(body) is numeric.ProductExpression:
            left, right = body.args
            if id(left) in self._length_ids:
                return self._cached(casadi.if_else, self(left), self(right), 0.0)
            for factor, rest in ((right, left), (left, right)):
                if hasattr(factor, "is_binary") and factor.is_binary():
                    is_on = self._at_most(0.5, self(factor))
                    return self._cached(casadi.if_else, is_on, self._as_conditional(rest), 0.0)
        return self(body)

    # The next three methods are the callbacks of Pyomo's walker. The first two return whether to
    # descend into a node and, if not, the node's translation.

    def initializeWalker(self, expression: NumericValue) -> tuple[bool, Translated | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(
        self, parent: ExpressionBase | None, node: NumericValue, position: int
    ) -> tuple[bool, Translated | None]:
        if type(node) in native_numeric_types or type(node) in native_logical_types:
            return False, float(node)
        if id(node) in self._cache:
            return False, self._cache[id(node)]
        if not hasattr(node, "is_expression_type"):
            raise self._refusal(f"{node!r} is not a number or an expression")
        if node.is_expression_type():
            return True, None
        return False, self._leaf(node)

    def exitNode(self, node: ExpressionBase, arguments: list[Translated]) -> Translated:
        self._kept_alive.append(node)
        self._cache[id(node)] = self._apply(node, arguments)
        return self._cache[id(node)]

    def _apply(self, node: ExpressionBase, arguments: list[Translated]) -> Translated:
        """The translation of an operator node, from the translations of its arguments."""
        if node.is_named_expression_type():
            return arguments[0]
        is_root = isinstance(node, numeric.UnaryFunctionExpression) and node.getname() == "sqrt"
        is_real_power = isinstance(node, numeric.PowExpression) and not _is_integer(arguments[1])
        if (is_root or is_real_power) and id(arguments[0]) in self._nonnegative_ids:
            # A solver may step past a piece's boundary, where max(0, x) ** 1.5 must stay defined.
            arguments = [self._cached(casadi.fabs, arguments[0]), *arguments[1:]]
        elif is_real_power and _is_integer_valued(node.arg(1)) and _may_be_negative(node.arg(0)):
            return self._signed_power(*arguments)
        for node_type in type(node).__mro__:
            if node_type in _BINARY_OPERATIONS:
                return reduce(partial(self._cached, _BINARY_OPERATIONS[node_type]), arguments)
        match node:
            case numeric.NegationExpression():
                return self._cached(operator.neg, *arguments)
            case numeric.UnaryFunctionExpression() if node.getname() in FUNCTIONS:
                return self._cached(getattr(casadi, node.getname()), *arguments)
            case numeric.UnaryFunctionExpression() if node.getname() in ("floor", "ceil"):
                return self._rounded(node.getname(), *arguments)
            case numeric.AbsExpression():
                return self._absolute(*arguments)
            case numeric.MinExpression():
                return reduce(self._smaller, arguments)
            case numeric.MaxExpression():
                return reduce(self._larger, arguments)
            case numeric.Expr_ifExpression():
                return self._if_then_else(node.arg(0), *arguments)
            case logical.NotExpression():
                return self._cached(casadi.logic_not, *arguments)
            case relational.RelationalExpression():
                return self._relation(node, arguments)
        raise self._refusal(f"cannot translate {type(node).__name__}, in {shorten(node)}")

    def _cached(self, operation: Callable[..., casadi.SX], *arguments: Translated) -> casadi.SX:
        """The operation's result, which is the same object whenever the arguments are the same."""
        key = operation, *map(_cache_key, arguments)
        if key not in self._cache:
            result = operation(casadi.SX(arguments[0]), *arguments[1:])
            self._cache[key] = result
            if any(id(argument) in self._varying_ids for argument in arguments):
                self._varying_ids.add(id(result))
            else:
                self.constants.append((self._source, result))
        return self._cache[key]

    def _at_most(self, low: Translated, high: Translated) -> casadi.SX:
        """1 where low ≤ high, and 0 elsewhere. It is a switch if it depends on a variable.

        A new switch counts as a kink, until `_if_then_else` finds that the model jumps there.
        """
        level = self._cached(operator.sub, high, low)
        if id(level) not in self._varying_ids:
            return self._cached(casadi.le, low, high)
        if id(level) not in self._switches:
            symbol = casadi.SX.sym("switch")
            self._switches[id(level)] = Switch(self._source, symbol, level, jumps=False)
            self._varying_ids.add(id(symbol))
        return self._switches[id(level)].symbol

    def _inequality(self, low: Translated, high: Translated, is_strict: bool) -> casadi.SX:
        if is_strict:
            return self._cached(casadi.logic_not, self._at_most(high, low))
        return self._at_most(low, high)

    def _equality(self, a: Translated, b: Translated) -> casadi.SX:
        return self._cached(casadi.logic_and, self._at_most(a, b), self._at_most(b, a))

    def _relation(self, node: ExpressionBase, sides: list[Translated]) -> casadi.SX:
        """1 where the comparison holds, and 0 elsewhere."""
        if isinstance(node, relational.InequalityExpression):
            return self._inequality(sides[0], sides[1], node.strict)
        if isinstance(node, relational.RangedExpression):
            above_lower = self._inequality(sides[0], sides[1], node.strict[0])
            below_upper = self._inequality(sides[1], sides[2], node.strict[1])
            return self._cached(casadi.logic_and, above_lower, below_upper)
        if isinstance(node, relational.EqualityExpression):
            return self._equality(*sides)
        return self._cached(casadi.logic_not, self._equality(*sides))

    def _if_then_else(
        self, condition: NumericValue, holds: Translated, then: Translated, otherwise: Translated
    ) -> casadi.SX:
        """An `Expr_if`, whose Pyomo `condition` translates to `holds`.

        The model is taken to jump at the condition's switches, unless this is a min or a max.
        """
        if isinstance(condition, relational.InequalityExpression):
            compared = [_cache_key(self(side)) for side in condition.args]
            branches = [_cache_key(then), _cache_key(otherwise)]
            is_min, is_max = branches == compared, branches == compared[::-1]
            if is_min or is_max:
                extreme = self._cached(casadi.if_else, holds, then, otherwise)
                if not is_min and 0.0 in branches:
                    self._nonnegative_ids.add(id(extreme))
                return extreme
        elif not isinstance(condition, relational.RelationalExpression | logical.BooleanExpression):
            # A number serves as a condition, which is true unless the number is 0.
            holds = self._cached(casadi.logic_not, self._equality(holds, 0.0))
        involved = symbol_hashes(casadi.SX(holds))
        for key, switch in self._switches.items():
            if switch.symbol.element_hash() in involved:
                self._switches[key] = switch._replace(jumps=True)
        return self._cached(casadi.if_else, holds, then, otherwise)

    def _smaller(self, a: Translated, b: Translated) -> casadi.SX:
        return self._cached(casadi.if_else, self._at_most(a, b), a, b)

    def _larger(self, a: Translated, b: Translated) -> casadi.SX:
        return self._cached(casadi.if_else, self._at_most(a, b), b, a)

    def _absolute(self, value: Translated) -> casadi.SX:
        is_positive = self._at_most(0.0, value)
        result = self._cached(casadi.if_else, is_positive, value, self._cached(operator.neg, value))
        self._nonnegative_ids.add(id(result))
        return result

    def _signed_power(self, base: Translated, exponent: Translated) -> casadi.SX:
        """x^n for an integer variable n, in a form that stays defined when n is relaxed.

        For x < 0 that form is |x|^n·cos(πn).
        """
        cached = self._cached
        sign_if_negative = cached(casadi.cos, cached(operator.mul, math.pi, exponent))
        is_positive = self._at_most(0.0, base)
        sign = cached(casadi.if_else, is_positive, 1.0, sign_if_negative)
        magnitude = cached(casadi.if_else, is_positive, base, cached(operator.neg, base))
        power = cached(casadi.power, cached(casadi.fabs, magnitude), exponent)
        return cached(operator.mul, sign, power)

    def _rounded(self, function: Literal["floor", "ceil"], value: Translated) -> casadi.SX:
        """The rounded value: a new integer variable, if the value depends on a variable."""
        if id(value) not in self._varying_ids:
            return self._cached(getattr(casadi, function), value)
        key = function, id(value)
        if key not in self._cache:
            integer = casadi.SX.sym(function)
            self._cache[key] = integer
            self._varying_ids.add(id(integer))
            remainder = value - integer
            if function == "floor":
                row = Row(self._source, None, 0.0, remainder, 1.0, jumps=True, strict_side=1)
            else:
                row = Row(self._source, None, -1.0, remainder, 0.0, jumps=True, strict_side=-1)
            self.roundings.append((integer, row))
        return self._cache[key]

    def _leaf(self, node: NumericValue) -> Translated:
        """A constant's value, or a new symbol for a variable or a mutable parameter."""
        if node.is_constant():
            return float(pyo.value(node))
        if not (node.is_variable_type() or node.is_parameter_type()) or node.is_logical_type():
            raise self._refusal(f"cannot translate {node}")
        symbol = casadi.SX.sym("x")
        self._cache[id(node)] = symbol
        if node.is_variable_type():
            self.variables.append(node)
            self._varying_ids.add(id(symbol))
        else:
            self.parameters.append(node)
        return symbol

    def _refusal(self, reason: str) -> UntranslatableError:
        return UntranslatableError(f"{self._source}: {reason}")


def _cache_key(argument: Translated) -> Hashable:
    """A number's value or an expression's id. The id is in a tuple, so that it equals no number."""
    return argument if type(argument) is float else (id(argument),)


def _is_integer(exponent: Translated) -> bool:
    return type(exponent) is float and exponent.is_integer()


def _is_integer_valued(exponent: NumericValue) -> bool:
    """Whether the exponent is linear in integer variables, with integer coefficients."""
    if not pyo.is_potentially_variable(exponent) or exponent.polynomial_degree() != 1:
        return False
    form = generate_standard_repn(exponent)
    coefficients = form.constant, *form.linear_coefs
    if not all(float(number).is_integer() for number in coefficients):
        return False
    return all(variable.is_integer() for variable in form.linear_vars)


def _may_be_negative(base: Expression) -> bool:
    if not pyo.is_potentially_variable(base):
        return pyo.value(base) < 0
    least, _ = compute_bounds_on_expr(base)
    return least is None or least < 0
