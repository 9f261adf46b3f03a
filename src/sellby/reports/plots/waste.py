"""Profit against a cap on waste."""

import pandas as pd
from matplotlib import ticker

from sellby.reports.plots import policy, style
from sellby.reports.units import Units
from sellby.reports.words import REGIMES
from sellby.result import Result

NEEDS_EXTENSION = "it needs the extension that the result was solved with"


def draw_frontier(result: Result, frontier: pd.DataFrame | None) -> style.Figure:
    """The plot of what `matching_frontier` gave for this result, or the reason why it gave None."""
    title = "Profit against a cap on waste"
    if result.sense:
        return style.notice(title, policy.OTHER_GOAL)
    if result.profit_rate is None:
        return style.notice(title, policy.NO_POLICY)
    if not result.waste_share:
        return style.notice(title, "the best policy wastes nothing")
    if frontier is None:
        return style.notice(title, NEEDS_EXTENSION)

    note = "Each point is the best policy that spoils or leaves over no more than the cap."
    if frontier.cap.iloc[-1] > 0:
        note += " At the next cap down, no policy that earns money was found."
    figure = style.new_figure(title, note)
    profit = f"profit {Units.of(result.scenario).per_time}"
    axes = style.label_axes(figure.add_subplot(), "cap on waste, as a share of the order", profit)
    axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.plot(frontier.cap, frontier.profit_rate, color=style.MUTED, lw=1.2)
    entries = {}
    for regime, rows in frontier.groupby("regime"):
        colour = style.COLOURS[regime]
        [entries[REGIMES[regime]]] = axes.plot(
            rows.cap, rows.profit_rate, "o", color=colour, mec="white", ms=8, clip_on=False
        )
    axes.set(xlim=(0, 1.04 * result.waste_share), ylim=(0, 1.1 * result.profit_rate))
    style.legend(figure, entries)
    return figure
