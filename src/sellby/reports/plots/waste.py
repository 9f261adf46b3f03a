"""Profit against a cap on waste."""

import math
from os import PathLike
from typing import Any

from matplotlib import ticker

from sellby.models.extension import Extend
from sellby.reports.plots import policy, style
from sellby.reports.units import Units
from sellby.reports.words import REGIMES
from sellby.result import Result
from sellby.studies.waste import waste_frontier

NEEDS_EXTENSION = "it needs the extension that the result was solved with"


def profit_against_waste(
    result: Result, extend: Extend | str | PathLike[str] | None = None
) -> style.Figure:
    """The best profit under each cap on `waste_share`. Give the result's `extend` again."""
    title = "Profit against a cap on waste"
    if result.profit_rate is None or result.sense:
        return style.notice(title, policy.OTHER_GOAL if result.sense else policy.NO_POLICY)
    if not result.waste_share:
        return style.notice(title, "the best policy wastes nothing")
    if result.extended and extend is None:
        return style.notice(title, NEEDS_EXTENSION)
    frontier = waste_frontier(result, extend)
    if not len(frontier) or not math.isclose(
        frontier.profit_rate[0], result.profit_rate, rel_tol=1e-6
    ):
        return style.notice(title, NEEDS_EXTENSION)

    note = "Each point is the best policy that spoils or leaves over no more than the cap."
    if frontier.cap.iloc[-1] > 0:
        note += " At the next cap down, no policy that earns money was found."
    figure = style.new_figure(title, note)
    profit = f"profit {Units.of(result.scenario).per_time}"
    axes = style.dress(figure.add_subplot(), "cap on waste, as a share of the order", profit)
    axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.plot(frontier.cap, frontier.profit_rate, color=style.MUTED, lw=1.2)
    entries = {}
    for regime, rows in frontier.groupby("regime"):
        marks: dict[str, Any] = {
            "color": style.COLOURS[regime],
            "mec": "white",
            "ms": 8,
            "clip_on": False,
        }
        [entries[REGIMES[regime]]] = axes.plot(rows.cap, rows.profit_rate, "o", **marks)
    axes.set(xlim=(0, 1.04 * result.waste_share), ylim=(0, 1.1 * result.profit_rate))
    style.legend(figure, entries)
    return figure
