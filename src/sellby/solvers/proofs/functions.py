"""The functions of one argument that boxes can enclose, and what is known of their shapes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

OfArray: TypeAlias = Callable[[np.ndarray], np.ndarray]


class Unary(NamedTuple):
    """A function whose first three derivatives each keep their sign.

    slope, curvature: the first and the second derivative.
    is_symmetric: whether it is odd or even. The signs then need hold only on each side of 0.
    has_pole: whether it is infinite at 0, inside its domain.
    third_bound: a bound on the size of the third derivative, which then need not keep its sign.
    """

    value: OfArray
    slope: OfArray
    curvature: OfArray
    domain: tuple[float, float] = (-np.inf, np.inf)
    is_symmetric: bool = False
    has_pole: bool = False
    third_bound: float | None = None


UnaryName = Literal[
    "exp",
    "expm1",
    "exprel",
    "log",
    "fabs",
    "sinh",
    "cosh",
    "tanh",
    "atan",
    "asinh",
    "asin",
    "atanh",
    "acosh",
    "log of a base",
]


def _exprel(x: np.ndarray) -> np.ndarray:
    """(exp(x) - 1) / x, which is the integral of exp(s·x) over s from 0 to 1."""
    return np.where(x == 0, 1.0, np.where(x == np.inf, np.inf, np.expm1(x) / x))


def _exprel_derivative(order: int, x: np.ndarray) -> np.ndarray:
    """By parts, or by the power series near 0, where that would cancel."""
    by_parts = _exprel(x)
    for k in range(1, order + 1):
        by_parts = (np.exp(x) - k * by_parts) / x
    series = [1 / (math.factorial(k) * (k + order + 1)) for k in reversed(range(15))]
    return np.where(np.abs(x) < 0.5, np.polyval(series, x), by_parts)


def _one_less_square(x: np.ndarray) -> np.ndarray:
    return (1 - x) * (1 + x)


_symmetric = partial(Unary, is_symmetric=True)

UNARY: dict[UnaryName, Unary] = {
    "exp": Unary(np.exp, np.exp, np.exp),
    "expm1": Unary(np.expm1, np.exp, np.exp),
    "exprel": Unary(_exprel, partial(_exprel_derivative, 1), partial(_exprel_derivative, 2)),
    "log": Unary(np.log, np.reciprocal, lambda x: -(x**-2), (0, np.inf)),
    "fabs": _symmetric(np.abs, np.sign, np.zeros_like),
    "sinh": _symmetric(np.sinh, np.cosh, np.sinh),
    "cosh": _symmetric(np.cosh, np.sinh, np.cosh),
    "tanh": _symmetric(
        np.tanh,
        lambda x: np.cosh(x) ** -2,
        lambda x: -2 * np.tanh(x) * np.cosh(x) ** -2,
        third_bound=2,
    ),
    "atan": _symmetric(
        np.arctan, lambda x: 1 / (1 + x * x), lambda x: -2 * x / (1 + x * x) ** 2, third_bound=2
    ),
    "asinh": _symmetric(
        np.arcsinh, lambda x: 1 / np.hypot(1, x), lambda x: -x / np.hypot(1, x) ** 3, third_bound=1
    ),
    "asin": _symmetric(
        np.arcsin,
        lambda x: _one_less_square(x) ** -0.5,
        lambda x: x * _one_less_square(x) ** -1.5,
        (-1, 1),
    ),
    "atanh": _symmetric(
        np.arctanh,
        lambda x: 1 / _one_less_square(x),
        lambda x: 2 * x / _one_less_square(x) ** 2,
        (-1, 1),
    ),
    "acosh": Unary(
        np.arccosh,
        lambda x: (-_one_less_square(x)) ** -0.5,
        lambda x: -x * (-_one_less_square(x)) ** -1.5,
        (1, np.inf),
    ),
    # For x^y written as exp(y·log x). A negative x is not ruled out, since y may be an integer.
    "log of a base": Unary(np.log, np.reciprocal, lambda x: -(x**-2)),
}


def unary(function: UnaryName | float) -> Unary:
    """The function of this name or, for a number, the power with that exponent."""
    if isinstance(function, str):
        return UNARY[function]
    exponent = function
    is_integer = exponent.is_integer()
    return Unary(
        lambda x: x**exponent,
        lambda x: exponent * x ** (exponent - 1),
        lambda x: exponent * (exponent - 1) * x ** (exponent - 2),
        domain=(-np.inf if is_integer else 0, np.inf),
        is_symmetric=is_integer and exponent > 0,
        has_pole=is_integer and exponent < 0,
        third_bound=0 if exponent == 2 else None,
    )
