"""Plots, as functions that return matplotlib figures. `docs/plots.md` shows each."""

from sellby.reports.plots.clearance import clearance_rule
from sellby.reports.plots.landscape import profit_landscape
from sellby.reports.plots.policy import cycle, profit_against_price
from sellby.reports.plots.sensitivity import regime_map, tornado
from sellby.reports.plots.solvers import performance_profile
from sellby.reports.plots.style import save
from sellby.reports.plots.waste import profit_against_waste

__all__ = [
    "clearance_rule",
    "cycle",
    "performance_profile",
    "profit_against_price",
    "profit_against_waste",
    "profit_landscape",
    "regime_map",
    "save",
    "tornado",
]
