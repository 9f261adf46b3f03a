"""Pyomo parameters that follow from others, and so cannot go stale when those are changed."""

from collections.abc import Callable, Mapping
from typing import Any

from pyomo.core.base.param import ParamData


class _Derived(ParamData):
    __slots__ = ()

    def __call__(self, exception: bool = True) -> float:
        parameter = self.parent_component()
        return parameter.derive(parameter.parent_block())[self.index()]

    def set_value(self, *arguments: Any, **keywords: Any) -> None:
        """A value that is set stays set."""
        self.__class__ = ParamData
        self.set_value(*arguments, **keywords)


def derive(parameter: Any, values: Callable[[Any], Mapping[Any, float]]) -> None:
    """Have an indexed, mutable parameter take its values from this function of its block."""
    parameter.derive = values
    for entry in parameter.values():
        entry.__class__ = _Derived
