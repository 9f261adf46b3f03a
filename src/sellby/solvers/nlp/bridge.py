"""Translate a Pyomo model into a CasADi graph, with its mutable parameters as inputs.

Whatever cannot be translated is refused by name. Nothing is ever dropped.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import casadi
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from sellby.errors import ScenarioError

_PASSIVE = (
    pyo.Block,
    pyo.Var,
    pyo.Param,
    pyo.Expression,
    pyo.Set,
    pyo.RangeSet,
    pyo.SetOf,
    pyo.Suffix,
    pyo.BuildAction,
    pyo.BuildCheck,
)
_TRIGONOMETRIC = [f"{a}{f}{h}" for f in ("sin", "cos", "tan") for a in ("", "a") for h in ("", "h")]
FUNCTIONS = ("exp", "log", "log10", "sqrt", *_TRIGONOMETRIC)
_FUNCTIONS = {name: getattr(casadi, name) for name in FUNCTIONS} | {"abs": casadi.fabs}
_OPERATIONS: dict[type, Callable[..., Any]] = {
    numeric.SumExpression: lambda first, *rest: sum(rest, first),
    numeric.ProductExpression: operator.mul,
    numeric.DivisionExpression: operator.truediv,
    numeric.PowExpression: operator.pow,
    numeric.NegationExpression: operator.neg,
}


class Row(NamedTuple):
    """lower ≤ body ≤ upper, from a constraint or from a variable's bounds.

    `source` is the component's name in the model. `name` is its name in results, if they list it.
    """

    source: str
    name: str | None
    lower: Any
    body: casadi.SX
    upper: Any
    is_constraint: bool
    is_equality: bool


class Translator(StreamBasedExpressionVisitor):
    """Turns Pyomo expressions into CasADi ones, and collects their variables and parameters."""

    def __init__(self) -> None:
        super().__init__()
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self._known: dict[int, Any] = {}
        self._walked: list[Any] = []  # Kept alive, so that no id in `_known` is used again.

    def __call__(self, expression: Any) -> Any:
        return self.walk_expression(expression)

    def assign(self, component: Any, meaning: casadi.SX) -> None:
        """From now on, translate a variable or named expression as this."""
        self._known[id(component)] = meaning

    def symbols(self, components: Iterable[Any]) -> casadi.SX:
        return casadi.vertcat(casadi.SX(0, 1), *map(self, components))

    def objective(self, objective: Any) -> casadi.SX:
        """Negated if need be, so that more is better."""
        return casadi.SX(int(-objective.sense) * self._owned(objective, objective.expr))

    def constraint(self, constraint: Any, name: str | None = None) -> Row:
        return self.row(constraint, name, *constraint.to_bounded_expression())

    def row(self, source: Any, name: str | None, lower: Any, body: Any, upper: Any) -> Row:
        is_constraint = source.ctype is pyo.Constraint
        return Row(
            source.name,
            name,
            -casadi.inf if lower is None else self._owned(source, lower),
            casadi.SX(self._owned(source, body)),
            casadi.inf if upper is None else self._owned(source, upper),
            is_constraint,
            is_constraint and source.equality,
        )

    def _owned(self, owner: Any, expression: Any) -> Any:
        try:
            return self(expression)
        except _Untranslatable as error:
            raise ScenarioError(f"{owner.name}: {error}") from None

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, node: Any, position: int) -> tuple[bool, Any]:
        if type(node) in native_numeric_types:
            return False, float(node)
        if id(node) in self._known:
            return False, self._known[id(node)]
        if not hasattr(node, "is_expression_type"):
            raise _Untranslatable(f"{node!r} is not a number or an expression")
        return (True, None) if node.is_expression_type() else (False, self._leaf(node))

    def exitNode(self, node: Any, arguments: list[Any]) -> Any:
        self._walked.append(node)
        self._known[id(node)] = self._apply(node, arguments)
        return self._known[id(node)]

    def _apply(self, node: Any, arguments: list[Any]) -> Any:
        if node.is_named_expression_type():
            return arguments[0]
        if isinstance(node, numeric.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            return _FUNCTIONS[node.getname()](*arguments)
        for kind in type(node).__mro__:
            if kind in _OPERATIONS:
                return _OPERATIONS[kind](*arguments)
        raise _Untranslatable(f"cannot translate the operator {node.getname()}")

    def _leaf(self, node: Any) -> Any:
        if node.is_constant():
            return float(pyo.value(node))
        if node.is_variable_type() and not node.fixed and not node.is_continuous():
            raise _Untranslatable(f"{node.name} is discrete, and variables must be continuous")
        if node.is_variable_type():
            self.variables.append(node)
        elif node.is_parameter_type():
            self.parameters.append(node)
        else:
            raise _Untranslatable(f"cannot translate {node}")
        self._known[id(node)] = casadi.SX.sym("x")
        return self._known[id(node)]


class _Untranslatable(Exception):
    pass


def active_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise ScenarioError(f"the model must have one active objective, not {len(objectives)}")
    return objectives[0]


def active_constraints(model: Any) -> list[Any]:
    """The model's constraints, once it is clear that nothing else in it restricts the solution."""
    for component in model.component_objects(active=True):
        if component.ctype not in (*_PASSIVE, pyo.Constraint, pyo.Objective):
            raise ScenarioError(
                f"{component.name}: cannot translate a {component.ctype.__name__} component"
            )
    return list(model.component_data_objects(pyo.Constraint, active=True))
