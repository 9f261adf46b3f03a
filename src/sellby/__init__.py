"""The best price, markdown time and reorder cycle for perishable goods.

Names load on first use, so that `sellby --help` need not wait for Pyomo or pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sellby.errors import ScenarioError as ScenarioError
    from sellby.errors import SellbyError as SellbyError
    from sellby.result import Policy as Policy
    from sellby.result import Result as Result
    from sellby.scenario import Scenario as Scenario
    from sellby.scenario import example as example

__version__ = "0.1.0"

_HOMES = {
    "Policy": "result",
    "Result": "result",
    "Scenario": "scenario",
    "ScenarioError": "errors",
    "SellbyError": "errors",
    "example": "scenario",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sellby' has no attribute {name!r}")
    return getattr(import_module(f"sellby.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
