"""The best price, markdown time and reorder cycle for perishable goods.

Names load on first use, so that `sellby --help` need not wait for Pyomo or pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sellby.pyomo_plugin import register_solver
from sellby.version import __version__ as __version__

if TYPE_CHECKING:
    from sellby import plots as plots
    from sellby.errors import ScenarioError as ScenarioError
    from sellby.errors import SellbyError as SellbyError
    from sellby.models.build import build_model as build_model
    from sellby.models.evaluation import evaluate as evaluate
    from sellby.models.integrals import integral as integral
    from sellby.result import Policy as Policy
    from sellby.result import Result as Result
    from sellby.scenario import Scenario as Scenario
    from sellby.scenario import example as example
    from sellby.shop.clearance import Clearance as Clearance
    from sellby.shop.clearance import clear as clear
    from sellby.shop.daily import DailyPolicy as DailyPolicy
    from sellby.shop.daily import daily_policy as daily_policy
    from sellby.shop.daily import order as order
    from sellby.shop.fit import fit as fit
    from sellby.shop.fit import predict as predict
    from sellby.shop.fit import simulate_sales as simulate_sales
    from sellby.shop.simulation import Simulation as Simulation
    from sellby.shop.simulation import simulate as simulate
    from sellby.solvers.solve import solve as solve
    from sellby.studies.batch import solve_batch as solve_batch
    from sellby.studies.compare import compare as compare
    from sellby.studies.export import export as export
    from sellby.studies.generate import generate as generate
    from sellby.studies.portfolio import portfolio as portfolio
    from sellby.studies.sensitivity import sensitivity as sensitivity
    from sellby.tables.scenario_file import read_scenario as read_scenario
    from sellby.workflows.report import report as report

_HOMES = {
    "Clearance": "shop.clearance",
    "DailyPolicy": "shop.daily",
    "Policy": "result",
    "Result": "result",
    "Scenario": "scenario",
    "ScenarioError": "errors",
    "SellbyError": "errors",
    "Simulation": "shop.simulation",
    "build_model": "models.build",
    "evaluate": "models.evaluation",
    "example": "scenario",
    "clear": "shop.clearance",
    "compare": "studies.compare",
    "daily_policy": "shop.daily",
    "export": "studies.export",
    "fit": "shop.fit",
    "generate": "studies.generate",
    "integral": "models.integrals",
    "order": "shop.daily",
    "portfolio": "studies.portfolio",
    "predict": "shop.fit",
    "read_scenario": "tables.scenario_file",
    "report": "workflows.report",
    "sensitivity": "studies.sensitivity",
    "simulate": "shop.simulation",
    "simulate_sales": "shop.fit",
    "solve": "solvers.solve",
    "solve_batch": "studies.batch",
}
__all__ = [*_HOMES, "plots"]

register_solver()


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("sellby.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'sellby' has no attribute {name!r}")
    return getattr(import_module(f"sellby.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
