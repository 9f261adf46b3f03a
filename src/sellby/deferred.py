"""Keep sellby's own processes from importing `scipy.stats` until something uses it.

Pyomo imports it as soon as SciPy is loaded, which takes half of a short run.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_NAME = "scipy.stats"


class _StandIn(ModuleType):
    def __getattr__(self, attribute: str) -> Any:
        if attribute == "__file__":  # `inspect` asks this of every module.
            raise AttributeError(attribute)
        if sys.modules.get(_NAME) is self:
            del sys.modules[_NAME]
        return getattr(import_module(_NAME), attribute)


def defer_scipy_stats() -> None:
    sys.modules.setdefault(_NAME, _StandIn(_NAME))
