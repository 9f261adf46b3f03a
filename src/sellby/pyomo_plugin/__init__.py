"""`SolverFactory("sellby")`, in `pyomo.environ` and in `pyomo.contrib.solver`.

Pyomo has no entry point for solvers, so importing sellby registers this one.
"""

from types import ModuleType
from typing import TYPE_CHECKING, Any

from pyomo.common.dependencies import attempt_import
from pyomo.opt import SolverFactory

if TYPE_CHECKING:
    from sellby.pyomo_plugin.new_interface import Sellby
    from sellby.pyomo_plugin.solver import SellbySolver

_SUMMARY = "IPOPT from several starts, with a proof for small models"


def register_solver() -> None:
    """Make `SolverFactory("sellby")` available in both of Pyomo's interfaces."""
    SolverFactory.register("sellby", _SUMMARY)(_make_solver)
    # The new factory needs all of pyomo.core, so Pyomo is asked to call back once that is loaded.
    attempt_import("pyomo.contrib.solver.common.factory", callback=_register_with_new_factory)


def _register_with_new_factory(module: ModuleType, is_available: bool) -> None:
    if is_available:
        module.SolverFactory.register("sellby", doc=_SUMMARY)(_make_new_solver, _make_solver)


def _make_solver(**keywords: Any) -> "SellbySolver":
    from sellby.pyomo_plugin.solver import SellbySolver  # It takes a second to import.

    return SellbySolver(**keywords)


def _make_new_solver(**keywords: Any) -> "Sellby":
    from sellby.pyomo_plugin.new_interface import Sellby

    return Sellby(**keywords)
