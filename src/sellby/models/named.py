"""Pyomo expressions that keep `pprint` short.

Pyomo prints a named expression by writing it out, so the profit rate would fill pages with
quadrature. Only the printing is changed, and on the instance: some solver interfaces, such as
MAiNGO's, refuse a subclass of Expression and an indexed one.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression


def named(expr: Any, doc: str | None = None) -> pyo.Expression:
    """An expression that prints as its name inside others."""
    expression = pyo.Expression(expr=expr, doc=doc)
    expression._to_string = partial(_print_name, expression)
    return expression


def named_sum(terms: Iterable[Any], doc: str) -> pyo.Expression:
    """A sum of like terms, of which `pprint` shows the first."""
    expression = named(sum(terms), doc)
    expression._pprint = partial(_print_first_term, expression)
    return expression


def outlined(expr: Any, outline: str, doc: str | None = None) -> pyo.Expression:
    """An expression of many terms, for which `pprint` shows the equation that it stands for."""
    expression = named(expr, doc)
    expression._pprint = partial(_print_outline, expression, outline)
    return expression


def _print_outline(expression: Any, outline: str) -> tuple[Any, ...]:
    *layout, _ = type(expression)._pprint(expression)
    return *layout, lambda *_: [outline]


def _print_name(expression: Any, values: list[str], verbose: bool, smap: Any) -> str:
    writing_for_a_solver = smap is not None
    if writing_for_a_solver or expression.parent_block() is None:
        return type(expression)._to_string(expression, values, verbose, smap)
    return str(expression.name)


def _print_first_term(expression: Any) -> tuple[Any, ...]:
    *layout, whole = type(expression)._pprint(expression)
    if not isinstance(expression.expr, SumExpression):
        return *layout, whole
    first, *others = expression.expr.args
    return *layout, lambda *_: [f"{first} + ... ({len(others)} more terms)"]
