"""Every use of Pyomo's private interface, each with its reason.

`tests/models/test_pyomo_internals.py` fails if a release of Pyomo changes one of them.
"""

import logging
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.base.param import IndexedParam, ParamData
from pyomo.core.expr import SumExpression
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolverResults

from sellby.types import Expression, Numbers, ProductBlock

# Short output from `pprint`
#
# Pyomo prints a named expression by writing it out, so the profit rate would fill pages with
# quadrature. The printing methods are replaced on the instance, because some solver interfaces,
# such as MAiNGO's, refuse a subclass of Expression.


def named(expr: Expression, doc: str | None = None) -> pyo.Expression:
    """An expression that prints as its name inside others."""
    expression = pyo.Expression(expr=expr, doc=doc)
    expression._to_string = partial(_print_name, expression)
    return expression


def named_sum(terms: Iterable[Expression], doc: str) -> pyo.Expression:
    """A sum of like terms, of which `pprint` shows the first."""
    expression = named(sum(terms), doc)
    expression._pprint = partial(_print_first_term, expression)
    return expression


def outlined(expr: Expression, outline: str, doc: str | None = None) -> pyo.Expression:
    """An expression of many terms, for which `pprint` shows the equation that it stands for."""
    expression = named(expr, doc)
    expression._pprint = partial(_print_outline, expression, outline)
    return expression


def _print_outline(expression: pyo.Expression, outline: str) -> tuple[object, ...]:
    *layout, _ = type(expression)._pprint(expression)
    return *layout, lambda *_: [outline]


def _print_name(
    expression: pyo.Expression, values: list[str], verbose: bool, smap: SymbolMap | None
) -> str:
    is_writing_for_a_solver = smap is not None
    if is_writing_for_a_solver or expression.parent_block() is None:
        return type(expression)._to_string(expression, values, verbose, smap)
    return str(expression.name)


def _print_first_term(expression: pyo.Expression) -> tuple[object, ...]:
    *layout, whole = type(expression)._pprint(expression)
    if not isinstance(expression.expr, SumExpression):
        return *layout, whole
    first, *others = expression.expr.args
    return *layout, lambda *_: [f"{first} + ... ({len(others)} more terms)"]


# Parameters that follow from others
#
# The search box and the ages of demand's kinks are computed from the model's parameters, and no
# Pyomo expression can state them. Another solver must still see their current values after the
# analyst has changed a parameter. Pyomo has no public way to choose the class of a Param's entries.


class DerivedParam(IndexedParam):
    """An indexed parameter that keeps its first values until it is told what to `follow`."""

    def __init__(self, values: Mapping[str, float] | Mapping[int, float], doc: str) -> None:
        self.compute: Callable[[ProductBlock], Mapping] | None = None
        super().__init__(list(values), initialize=values, mutable=True, within=pyo.Reals, doc=doc)

    def follow(self, compute: Callable[[ProductBlock], Mapping]) -> None:
        """From now on, take the values from this function of the parameter's block."""
        self.compute = compute

    def _setitem_when_not_present(
        self, index: Hashable, value: float, _check_domain: bool = True
    ) -> "_DerivedEntry":
        entry = self._data[index] = _DerivedEntry(self)
        entry._index = index
        entry.set_value(value, index)
        return entry


class _DerivedEntry(ParamData):
    """A value that the analyst sets is kept, and no longer follows."""

    __slots__ = ("is_overridden",)

    def __call__(self, exception: bool = True) -> float:
        parameter = self.parent_component()
        if parameter.compute is None or self.is_overridden:
            return super().__call__(exception)
        return parameter.compute(parameter.parent_block())[self.index()]

    def set_value(self, *arguments: object, **keywords: object) -> None:
        self.is_overridden = self.parent_component().compute is not None
        super().set_value(*arguments, **keywords)


# Figures whose names the analyst may take
#
# `sellby.compatibility` has the rule. Pyomo's `add_component` refuses a name that is in use, and
# assignment logs a warning. A subclass could change both, but `build_model` promises an ordinary
# ConcreteModel.


def let_analyst_replace(block: ProductBlock, figures: Mapping[str, pyo.Expression]) -> None:
    """Have the block's `add_component` first remove any of these that has the new name."""
    block.add_component = partial(_add_in_place, block, figures)


def _add_in_place(
    block: ProductBlock, figures: Mapping[str, pyo.Expression], name: str, val: Component
) -> None:
    if name in figures and block.component(name) is figures[name]:
        block.del_component(name)
    type(block).add_component(block, name, val)


@contextmanager
def replacing_quietly(names: Iterable[str]) -> Iterator[None]:
    """Within this context only, Pyomo does not warn when one of these expressions is replaced."""
    warning = re.compile(
        rf"Implicitly replacing the Component attribute ({'|'.join(names)}) "
        r"\(type=\S+ 'pyomo[\w.]*ScalarExpression'"
    )

    def is_other(record: logging.LogRecord) -> bool:
        return not warning.match(str(record.msg))

    logger = logging.getLogger("pyomo.core")
    logger.addFilter(is_other)
    try:
        yield
    finally:
        logger.removeFilter(is_other)


# Single operations


def apply_operation(node: ExpressionBase, arguments: Sequence[Numbers]) -> Numbers:
    """The node's operator on arrays. `pyo.value` takes only one number for each variable."""
    return node._apply_operation(arguments)


def identify_by_symbols(results: SolverResults, solution: Solution, symbols: SymbolMap) -> None:
    """Have `load_from` find the solution's components through this map, as NL solvers do.

    It would otherwise look them up by name, which fails for an index such as a date.
    """
    solution._cuid = False
    results._smap = symbols
