"""Names on the model that give way to a component of the analyst's.

A figure that a release adds must not take its name from an extension that already uses it.
"""

import logging
import re
from functools import partial
from typing import Any

from sellby.models.named import named
from sellby.result import LATER_FIGURES

_NAMES = "|".join([*LATER_FIGURES, "spoilage_scale"])
_REPLACED = re.compile(
    rf"Implicitly replacing the Component attribute ({_NAMES}) \(type=\S+ "
    r"'pyomo[\w.]*ScalarExpression'"
)
logging.getLogger("pyomo.core").addFilter(lambda record: not _REPLACED.match(str(record.msg)))


def add_yielding(block: Any, expressions: dict[str, Any]) -> None:
    """Add those of the expressions whose names the block does not have yet."""
    new = {name: named(expr) for name, expr in expressions.items() if block.component(name) is None}
    for name, expression in new.items():
        block.add_component(name, expression)
    block.blueprint.yielding |= new
    block.add_component = partial(_add_in_place, block, block.blueprint.yielding)


def _add_in_place(block: Any, yielding: dict[str, Any], name: str, component: Any) -> None:
    if name in yielding and block.component(name) is yielding[name]:
        block.del_component(name)
    type(block).add_component(block, name, component)
