"""`pyomo.environ.SolverFactory("sellby")`.

Pyomo has no entry point for solvers, so importing sellby registers this one.
"""

from typing import TYPE_CHECKING, Any

from pyomo.opt import SolverFactory

if TYPE_CHECKING:
    from sellby.pyomo_plugin.solver import SellbySolver


def register_solver() -> None:
    """Make `SolverFactory("sellby")` available."""
    SolverFactory.register("sellby", "The best policy of a model from build_model")(_make_solver)


def _make_solver(**keywords: Any) -> "SellbySolver":
    from sellby.pyomo_plugin.solver import SellbySolver  # It takes a second to import.

    return SellbySolver(**keywords)
