"""Make `pyomo.environ.SolverFactory("sellby")` work, whichever of the two is imported first.

Pyomo has no entry point for solvers, and importing it here would slow `sellby --help`.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

_FACTORY = "pyomo.opt.base.solvers"


def install() -> None:
    if hasattr(sys.modules.get(_FACTORY), "SolverFactory"):
        _register(sys.modules[_FACTORY])
    else:
        sys.meta_path.insert(0, _Watcher())


def _register(module: Any) -> None:
    def make(**keywords: Any) -> Any:
        return import_module("sellby.solvers.factory").SellbySolver(**keywords)

    module.SolverFactory.register("sellby", "The best policy of a model from build_model")(make)


class _Watcher:
    """Registers the solver as soon as Pyomo's factory has been loaded."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec: Any = PathFinder.find_spec(name, path) if name == _FACTORY else None
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: Any) -> None:
                execute(module)
                _register(module)

            spec.loader.exec_module = execute_and_register
        return spec
