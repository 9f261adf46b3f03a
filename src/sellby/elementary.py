"""Functions that take numbers, arrays and Pyomo expressions, so that one formula serves all."""

from collections.abc import Callable

import numpy as np
from pyomo.core import expr as symbolic

from sellby.types import Expression


def is_numeric(value: object) -> bool:
    return isinstance(value, float | int | np.ndarray | np.generic)


def elementary(name: str) -> Callable[[Expression], Expression]:
    """The function that both NumPy and Pyomo have under this name."""
    on_numbers, on_expressions = getattr(np, name), getattr(symbolic, name)
    return lambda value: on_numbers(value) if is_numeric(value) else on_expressions(value)


exp = elementary("exp")
log = elementary("log")
sqrt = elementary("sqrt")
tanh = elementary("tanh")


def where(condition: Expression, then: Expression, otherwise: Expression) -> Expression:
    if isinstance(condition, np.ndarray):
        return np.where(condition, then, otherwise)
    if is_numeric(condition):
        return then if condition else otherwise
    return symbolic.Expr_if(condition, then, otherwise)


def smaller(x: Expression, y: Expression) -> Expression:
    return where(x <= y, x, y)


def larger(x: Expression, y: Expression) -> Expression:
    return where(x >= y, x, y)
