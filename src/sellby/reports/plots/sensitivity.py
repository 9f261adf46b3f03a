"""What a sensitivity study found."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colors, ticker
from matplotlib.artist import Artist
from matplotlib.patches import Patch

from sellby.errors import SellbyError
from sellby.reports import words
from sellby.reports.plots import style

if TYPE_CHECKING:
    from sellby.studies.sensitivity import Sensitivity


def tornado(study: "Sensitivity") -> style.Figure:
    """Plot the change in profit at each parameter's lowest and highest value, widest first.

    Parameters
    ----------
    study : Sensitivity
        A study from `sensitivity` that varies one parameter at a time.

    Returns
    -------
    Figure
        The plot. If there is no profit to measure changes from, the figure says so instead, and
        has that in ``notice``.

    Raises
    ------
    SellbyError
        If the study is on a grid.

    Examples
    --------
    >>> import sellby
    >>> study = sellby.sensitivity("example1", ["order_cost", "unit_cost"], solver="fast")
    >>> labels = sellby.plots.tornado(study).axes[0].get_yticklabels()
    >>> [label.get_text() for label in reversed(labels)]
    ['unit_cost', 'order_cost']
    """
    if study.grid:
        raise SellbyError("a tornado chart needs parameters varied one at a time, not on a grid")
    title = "What moves profit most"
    table = study.table.dropna(subset="profit_change")
    if study.anchor is None or table.empty:
        return style.notice(title, "there is no profit to measure changes from")
    groups = dict(list(table.sort_values("value").groupby("parameter", sort=False)))
    ends = {name: rows.iloc[[0, -1]] for name, rows in groups.items()}
    names = sorted(ends, key=lambda name: np.ptp([0, *ends[name].profit_change]))

    figure = style.new_figure(
        title,
        "The policy is chosen afresh at each value. Changes are from a profit rate of "
        f"{style.number(study.anchor.profit_rate)}.",
        height=1.9 + 0.42 * len(names),
    )
    axes = style.label_axes(figure.add_subplot(), f"change in {style.PROFIT_RATE}", grid=False)
    entries = {}
    for end, label, colour, offset in (
        (0, "lowest value tried", style.BLUE, 0.19),
        (1, "highest value tried", style.ORANGE, -0.19),
    ):
        rows = [ends[name].iloc[end] for name in names]
        places = np.arange(len(names)) + offset
        entries[label] = axes.barh(places, [row.profit_change for row in rows], 0.36, color=colour)
        labels = [f"{row.profit_change:+.1%} at {style.number(row.value, 4)}" for row in rows]
        axes.bar_label(entries[label], labels, padding=3, size=8, color=style.MUTED)
    low = min(table.profit_change.min(), 0)
    high = max(table.profit_change.max(), 0)
    room = 0.36 * ((high - low) or 1)
    axes.set_xlim(low - room, high + room)
    axes.axvline(0, color=style.INK, lw=0.8)
    axes.set_yticks(range(len(names)), names, color=style.INK, parse_math=False)
    axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend(figure, entries)
    return figure


def regime_map(study: "Sensitivity") -> style.Figure:
    """Plot the best regime at each point of a grid over two parameters.

    Parameters
    ----------
    study : Sensitivity
        A study from `sensitivity` with ``grid=True``. The first parameter runs across the plot.

    Returns
    -------
    Figure
        A cell for each point, coloured by its regime, or by its status where it has no policy.

    Raises
    ------
    SellbyError
        If the study is not on a grid of exactly two parameters.

    Examples
    --------
    >>> import sellby
    >>> vary = {"min_cycle": [0.1, 1], "discount": [0.3, 0.4]}
    >>> study = sellby.sensitivity("example1", vary, grid=True, solver="fast")
    >>> [axes] = sellby.plots.regime_map(study).axes
    >>> axes.get_xlabel(), axes.get_ylabel()
    ('min_cycle', 'discount')
    """
    if not study.grid or len(study.values) != 2:
        raise SellbyError("a map of regimes needs a grid over exactly two parameters")
    (across, xs), (up, ys) = study.values.items()
    outcomes = study.table.regime.fillna(study.table.status).to_numpy(str).reshape(len(xs), len(ys))
    outcomes = outcomes[np.ix_(np.argsort(xs), np.argsort(ys))].T
    found, codes = np.unique(outcomes, return_inverse=True)
    palette = [style.COLOURS.get(outcome, style.FAINT) for outcome in found]

    figure = style.new_figure(
        "Which regime is best", f"Each cell is solved at its {across} and {up}."
    )
    axes = style.label_axes(figure.add_subplot(), across, up, grid=False)
    axes.pcolormesh(
        _edges(xs), _edges(ys), codes, cmap=colors.ListedColormap(palette), rasterized=True
    )
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # The dot must not widen the axes.
    entries: dict[str, Artist] = {
        words.outcome(outcome): Patch(color=colour)
        for outcome, colour in zip(found, palette, strict=True)
    }
    base = study.scenario.numbers()
    if across in base and up in base:
        [entries["as it stands"]] = axes.plot(
            base[across], base[up], "o", color="white", mec=style.INK, ms=8
        )
    style.legend(figure, entries)
    return figure


def _edges(values: list[float]) -> np.ndarray:
    """The edges of the cells: halfway between neighbours, and half a step beyond each end."""
    centres = np.sort(values)
    steps = np.diff(centres) if len(centres) > 1 else np.array([abs(centres[0]) or 1.0])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[centres[0] - steps[0] / 2], inner, [centres[-1] + steps[-1] / 2]])
