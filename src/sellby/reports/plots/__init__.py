"""Plots, as functions that return matplotlib figures. `docs/plots.md` shows each."""

from sellby.reports.plots.solvers import performance_profile
from sellby.reports.plots.style import save

__all__ = ["performance_profile", "save"]
