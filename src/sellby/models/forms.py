"""Forms: Pyomo expressions in placeholder variables, such as a demand curve in PRICE and AGE.

A form can be inspected, which a Python function cannot, and then evaluated at any price and age.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.visitor import identify_variables

from sellby.models.pyomo_internals import apply_operation
from sellby.types import Expression, Numbers

Node: TypeAlias = numeric.NumericValue
"""A part of a Pyomo expression."""


def placeholder(name: str) -> VarData:
    """A variable that belongs to no model."""
    variable = pyo.Var(name=name)
    variable.construct()
    return variable


PRICE, AGE = placeholder("price"), placeholder("age")


@dataclass(frozen=True, eq=False)
class OfAge:
    """A form as a function of the age. Unlike a closure, it is copied along with its model."""

    form: Expression
    age: VarData = field(default_factory=lambda: AGE)

    def __call__(self, age: Expression) -> Expression:
        return replaced(self.form, {id(self.age): age})

    @property
    def varies(self) -> bool:
        return uses(self.form, self.age)


def has_arguments(node: Node) -> bool:
    """Whether it is an operation, rather than a number, a parameter or a variable."""
    return hasattr(node, "is_expression_type") and node.is_expression_type()


def at(form: Expression, price: Expression, age: Expression) -> Expression:
    """The form, with these in place of PRICE and AGE."""
    return replaced(form, {id(PRICE): price, id(AGE): age})


def variables_in(node: Node) -> list[VarData]:
    return list(identify_variables(node)) if pyo.is_potentially_variable(node) else []


def uses(node: Node, variable: VarData) -> bool:
    return any(found is variable for found in variables_in(node))


def replaced(node: Node, replacements: dict[int, Expression]) -> Expression:
    """With parts replaced by their `id`. Shared parts stay shared, as those of a `max` are."""
    if id(node) not in replacements and has_arguments(node):
        parts = tuple(replaced(part, replacements) for part in node.args)
        is_same = all(new is old for new, old in zip(parts, node.args, strict=True))
        replacements[id(node)] = node if is_same else node.create_node_with_local_data(parts)
    return replacements.get(id(node), node)


def slope_in_age(node: Node) -> "Expression | None":
    """The derivative with respect to AGE, if the node is linear in it; otherwise None."""
    if node is AGE:
        return 1.0
    if not uses(node, AGE):
        return 0.0
    if isinstance(node, numeric.SumExpression | numeric.NegationExpression):
        slopes = [slope_in_age(part) for part in node.args if uses(part, AGE)]
        known = [slope for slope in slopes if slope is not None]
        if len(known) < len(slopes):
            return None
        return -known[0] if isinstance(node, numeric.NegationExpression) else sum(known)
    if not isinstance(node, numeric.ProductExpression | numeric.DivisionExpression):
        return None
    varying, factor = node.args
    is_product = isinstance(node, numeric.ProductExpression)
    if is_product and uses(factor, AGE):
        varying, factor = factor, varying
    slope = slope_in_age(varying)
    if slope is None or uses(factor, AGE):
        return None
    return slope * factor if is_product else slope / factor


def evaluated(
    node: Node, price: Numbers, age: Numbers, others: Mapping[int, Numbers] | None = None
) -> np.ndarray:
    """A form, or a part of one, at numbers or arrays. `others` has more placeholders, by `id`."""
    if not has_arguments(node):
        if node is PRICE or node is AGE:
            return np.asarray(price if node is PRICE else age, dtype=float)
        if others and id(node) in others:
            return np.asarray(others[id(node)], dtype=float)
        return np.asarray(pyo.value(node), dtype=float)
    parts = [evaluated(part, price, age, others) for part in node.args]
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
