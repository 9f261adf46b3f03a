"""The profit over all timings, with the starts and the optima that they reached."""

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sellby.curves import PAPERS_CURVE
from sellby.features import PAPERS_PROFIT, Feature
from sellby.fields.declared import TRAITS
from sellby.models.exact import Cycle, Products
from sellby.reports.plots import policy, style
from sellby.reports.words import REGIMES
from sellby.result import Policy, Result

GRID = 160

DRAWABLE = (
    PAPERS_PROFIT
    | {Feature.ROUNDED_MARKDOWN}
    | {name for name, traits in TRAITS.items() if traits.needs}
)
"""The features that the paper's formulas can draw. A field that needs another is idle alone."""
MARGIN = 3.0
"""The axis of T runs this many times past the outermost optima."""


@np.errstate(all="ignore")
def profit_landscape(result: Result) -> style.Figure:
    """Plot profit over markdown time and cycle length, with each start and local optimum.

    The best price is charged at each point. The markdown time is drawn as a share of the cycle, so
    the regime ``none`` is the top edge, ``immediate`` the bottom edge, and ``timed`` between them.

    Parameters
    ----------
    result : Result
        A result for the paper's demand, profit and single markdown.

    Returns
    -------
    Figure
        The plot. For any other result, the figure shows the reason instead, and has it in
        ``notice``.

    Examples
    --------
    >>> import sellby
    >>> figure = sellby.plots.profit_landscape(sellby.solve("example1", certify=False))
    >>> figure.legends[0].get_texts()[1].get_text()
    'never mark down: 73,517'
    """
    title = "The profit landscape"
    scenario, best = result.scenario, result.policy
    if best is None or scenario is None:
        return style.notice(title, policy.NO_POLICY)
    has_one_fixed_markdown = scenario.markdowns is None and scenario.markdown_count
    if scenario.demand != PAPERS_CURVE or not has_one_fixed_markdown:
        return style.notice(title, "it needs the paper's demand and its single markdown")
    if result.sense or not scenario.features <= DRAWABLE:
        return style.notice(title, "it needs the paper's profit")
    if not policy.has_plain_profit(scenario, best):
        return style.notice(title, policy.EXTENDED)

    optima: list[Policy] = [o for o in result.local_optima if o.profit_rate > 0]
    optima = optima or [best]
    reached = [o.cycle_length for o in optima]
    reached += [start.start_point["cycle_length"] for start in result.starts]
    lengths = np.geomspace(min(reached) / MARGIN, max(reached) * MARGIN, GRID)
    shares = np.linspace(0, 1, GRID)[:, None]
    product = Products.one(scenario.numbers())
    cycles = Cycle.of(product, shares * lengths, lengths)
    price = cycles.best_price()
    earned = np.nan_to_num(cycles.profit_rate(price))
    breaks_a_limit = (
        ~cycles.fits(price) | (lengths < product.min_cycle) | (lengths > product.max_cycle)
    )

    note = (
        "The best price is charged at each point. The top edge never marks down; the bottom edge "
        "marks down at once."
    )
    figure = style.new_figure(title, policy.with_caveat(note, result), height=4.8)
    axes = figure.add_subplot(xscale="log", xlim=lengths[[0, -1]], ylim=(-0.04, 1.04))
    style.label_axes(axes, "cycle length T", "markdown time t1, as a share of T", grid=False)
    style.label_decades(axes.xaxis)
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    levels = ticker.MaxNLocator(16).tick_values(0, max(earned.max(), best.profit_rate))
    filled = axes.contourf(lengths, shares[:, 0], earned, levels, cmap="Blues", alpha=0.75)
    bar = figure.colorbar(filled, format=lambda value, _: style.number(value, 6), aspect=30)
    bar.ax.tick_params(color=style.MUTED, labelcolor=style.MUTED, labelsize=9)
    bar.set_label(f"{style.PROFIT_RATE}; white is a loss", color=style.INK, size=9.5)

    entries = _draw_starts(axes, result)
    for rank, optimum in enumerate(optima):
        point = optimum.cycle_length, optimum.markdown_time / optimum.cycle_length
        marker, size = ("*", 17) if rank == 0 else ("D", 8)
        [dot] = axes.plot(*point, marker, ms=size, color=style.ORANGE, mec=style.INK, zorder=4)
        if rank < 3:
            entries[f"{REGIMES[optimum.regime]}: {style.number(optimum.profit_rate)}"] = dot
    if breaks_a_limit.any():
        face, edge, hatch = (style.RULED_OUT[key] for key in ("facecolor", "edgecolor", "hatch"))
        region = axes.contourf(
            lengths, shares[:, 0], breaks_a_limit, [0.5, 1], colors=[face], hatches=[hatch]
        )
        region.set(edgecolor=edge, linewidth=0)
        entries["breaks a limit"] = Patch(**style.RULED_OUT)
    style.legend(figure, entries, columns=3)
    return figure


def _draw_starts(axes: Axes, result: Result) -> dict[str, Artist]:
    """Join each start to where it ended, and return the entry for the legend."""

    def place(point: dict[str, float]) -> tuple[float, float]:
        return point["cycle_length"], point["markdown_time"] / point["cycle_length"]

    entries: dict[str, Artist] = {}
    for start in result.starts:
        origin = place(start.start_point)
        if start.end_point:
            axes.plot(*zip(origin, place(start.end_point), strict=True), color=style.INK, lw=0.7)
        [entries["a start"]] = axes.plot(*origin, "o", color="white", mec=style.INK, ms=5, zorder=3)
    return entries
