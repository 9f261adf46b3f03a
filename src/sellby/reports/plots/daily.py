"""A daily policy, and what it would mean if customers chose otherwise."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from sellby.fields.daily import WEEKDAYS
from sellby.reports.daily import price_text
from sellby.reports.plots import style
from sellby.reports.units import Units

if TYPE_CHECKING:
    from sellby.shop.daily import DailyPolicy
    from sellby.shop.daily.maps import PolicyMap

PALE = "#d5e6f2"


def draw_policy(policy: "DailyPolicy", found: "PolicyMap") -> style.Figure:
    day = f" on a {WEEKDAYS[found.weekday]}" if policy.shelf.period > 1 else ""
    due = " The orders on their way are typical ones." if policy.shelf.lead_time > 1 else ""
    if not policy.shelf.can_order(found.weekday):
        due += " No order can be placed on this day."
    figure = style.new_figure(
        f"What to order and to charge{day}",
        "The fresher stock has its usual mix of dates. Dots are mornings that the policy leads "
        f"to.{due}",
    )
    left, right = figure.subplots(1, 2, sharey=True)
    edges = [_edges(found.last_day), _edges(found.fresher)]

    cases = found.orders / policy.shelf.case_size
    colours = colormaps["Blues"](np.linspace(0.05, 0.8, int(min(cases.max() + 1, 256))))
    mesh = left.pcolormesh(
        *edges, cases, cmap=ListedColormap(colours), vmin=-0.5, vmax=cases.max() + 0.5
    )
    bar = figure.colorbar(mesh, ticks=ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
    bar.ax.tick_params(color=style.MUTED, labelcolor=style.MUTED, labelsize=9)
    bar.outline.set_visible(False)
    _label(left, "cases to order" if policy.shelf.case_size > 1 else "units to order", found)
    left.set_ylabel("fresher units", color=style.INK, size=9.5)

    ladder, units = policy.shelf.ladder, Units(policy.currency)
    shades = [PALE, *colormaps["Oranges"](np.linspace(0.3, 0.85, len(ladder) - 1))]
    right.pcolormesh(
        *edges, found.steps, cmap=ListedColormap(shades), vmin=-0.5, vmax=len(ladder) - 0.5
    )
    _label(right, "price on the last day", found)
    entries = {
        price_text(ladder[step], units): Patch(color=shades[step])
        for step in np.unique(found.steps).tolist()
    }
    style.legend(figure, entries, columns=6)
    return figure


def _edges(centres: np.ndarray) -> np.ndarray:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return np.append(centres - half, centres[-1] + half)


def _label(axes: Axes, title: str, found: "PolicyMap") -> None:
    style.label_axes(axes, "units on their last day", grid=False)
    axes.set_title(title, color=style.INK, size=9.5)
    axes.set(xlim=_edges(found.last_day)[[0, -1]], ylim=_edges(found.fresher)[[0, -1]])
    axes.plot(*found.typical, "o", color=style.INK, alpha=0.25, ms=2.5, mew=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))


def draw_oldest_first(policy: "DailyPolicy", table: pd.DataFrame) -> style.Figure:
    """table: from `DailyPolicy.by_oldest_first`."""
    title = "Profit against waste, by the share who take the oldest lot"
    if not (table.profit_rate.any() or table.waste_share.any()):
        return style.notice(title, "no order pays at any share")
    figure = style.new_figure(
        title,
        f"Each point is marked with its oldest_first. This policy assumes "
        f"{policy.shelf.oldest_first:g}, at the star.",
    )
    money = f", in {policy.currency}" if policy.currency else ""
    axes = figure.add_subplot()
    style.label_axes(axes, "waste, as a share of what is bought", f"profit a day{money}")
    waste, profit = (table.filter(like=name).to_numpy() for name in ("waste", "profit"))
    # The axes keep a least span, so that differences which do not matter look small.
    width, height = max(1.15 * waste.max(), 0.01), max(np.ptp(profit), 0.03 * np.abs(profit).max())
    middle = (profit.min() + profit.max()) / 2
    axes.set(xlim=(-0.04 * width, width), ylim=(middle - 0.65 * height, middle + 0.65 * height))
    entries = {}
    for label, prefix, colour, offset in (
        ("a policy that is made for each share", "", style.BLUE, 7),
        ("this policy, unchanged", "unchanged_", style.ORANGE, -13),
    ):
        points = table[[f"{prefix}waste_share", f"{prefix}profit_rate"]].to_numpy()
        [entries[label]] = axes.plot(*points.T, "o-", color=colour, ms=5, lw=1.2)
        for shares, point in _apart(table.index.tolist(), points, (width, height)):
            axes.annotate(shares, point, (0, offset), textcoords="offset points").set(
                color=colour, size=8.5, ha="center"
            )
    axes.plot(policy.waste_share, policy.profit_rate, "*", color=style.INK, ms=11, zorder=3)
    axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend(figure, entries)
    return figure


def _apart(
    shares: list[float], points: np.ndarray, spans: tuple[float, float]
) -> list[tuple[str, tuple[float, float]]]:
    """A label for each point. Neighbours that would overlap get one for their range."""
    groups = [[0]]
    for at in range(1, len(points)):
        is_near = np.abs(points[at] - points[groups[-1][0]]) <= np.multiply(spans, (0.06, 0.08))
        if is_near.all():
            groups[-1].append(at)
        else:
            groups.append([at])
    labels = []
    for group in groups:
        ends = dict.fromkeys(f"{shares[at]:g}" for at in (group[0], group[-1]))
        waste, profit = points[group].mean(axis=0)
        labels.append(("–".join(ends), (waste, profit)))
    return labels
