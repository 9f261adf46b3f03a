"""Names for the kinds of value that pass between sellby's parts."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    from pyomo.core.base.block import BlockData
    from pyomo.core.expr.numvalue import NumericValue

FilePath: TypeAlias = str | PathLike[str]

Numbers: TypeAlias = "float | np.ndarray"
"""One number, or an array of them."""

Index: TypeAlias = "int | slice | np.ndarray | tuple[int | slice | np.ndarray | None, ...]"
"""What selects entries of an array."""

Expression: TypeAlias = "float | np.ndarray | NumericValue"
"""A Pyomo expression, or numbers in its place: the model's formulas are written once for both."""

ProductBlock: TypeAlias = "BlockData"
"""A Pyomo block that holds one product, as `build_model` makes it."""

Fields: TypeAlias = Mapping[str, Expression]
"""A scenario's numbers by name: floats, arrays, or the Pyomo parameters that hold them."""

Settings: TypeAlias = Mapping[str, object]
"""Scenario fields by name, as they were given and before they are checked."""
