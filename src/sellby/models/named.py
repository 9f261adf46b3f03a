"""Pyomo expressions that print as their names inside other expressions.

Pyomo prints a named expression by writing it out, so `pprint` would show the profit rate as
pages of quadrature. These are ordinary expressions in every other way.
"""

from typing import Any

from pyomo.core.base.expression import ExpressionData, IndexedExpression, ScalarExpression


class _NamedData(ExpressionData):
    __slots__ = ()

    def _to_string(self, values: list[str], verbose: bool, smap: Any) -> str:
        writing_for_a_solver = smap is not None
        if writing_for_a_solver or self.parent_component() is None:
            return ExpressionData._to_string(self, values, verbose, smap)
        return str(self.name)


class Named(ScalarExpression):
    _to_string = _NamedData._to_string


class NamedSeries(IndexedExpression):
    _ComponentDataClass = _NamedData
