"""What a sensitivity study found."""

import numpy as np
from matplotlib import colors, ticker
from matplotlib.patches import Patch

from sellby.errors import SellbyError
from sellby.reports import words
from sellby.reports.plots import style
from sellby.studies.sensitivity import Sensitivity


def tornado(study: Sensitivity) -> style.Figure:
    """The change in profit at each parameter's lowest and highest value, widest first."""
    if study.grid:
        raise SellbyError("a tornado chart needs parameters varied one at a time, not on a grid")
    title, table = "What moves profit most", study.table.dropna(subset="profit_change")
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
    axes = style.dress(figure.add_subplot(), f"change in {style.PROFIT_RATE}", grid=False)
    entries = {}
    for side, (label, colour) in enumerate(
        [("lowest value tried", style.BLUE), ("highest value tried", style.ORANGE)]
    ):
        rows = [ends[name].iloc[side] for name in names]
        places = np.arange(len(names)) + (0.19, -0.19)[side]
        entries[label] = axes.barh(places, [row.profit_change for row in rows], 0.36, color=colour)
        labels = [f"{row.profit_change:+.1%} at {style.number(row.value, 4)}" for row in rows]
        axes.bar_label(entries[label], labels, padding=3, size=8, color=style.MUTED)
    low, high = min(table.profit_change.min(), 0), max(table.profit_change.max(), 0)
    room = 0.36 * ((high - low) or 1)
    axes.set_xlim(low - room, high + room)
    axes.axvline(0, color=style.INK, lw=0.8)
    axes.set_yticks(range(len(names)), names, color=style.INK, parse_math=False)
    axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend(figure, entries)
    return figure


def regime_map(study: Sensitivity) -> style.Figure:
    """The best regime at each point of a grid over two parameters."""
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
    axes = style.dress(figure.add_subplot(), across, up, grid=False)
    axes.pcolormesh(
        _edges(xs), _edges(ys), codes, cmap=colors.ListedColormap(palette), rasterized=True
    )
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    entries: dict[str, object] = {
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
    """Halfway between neighbours, and as far again at each end."""
    centres = np.sort(values)
    steps = np.diff(centres) if len(centres) > 1 else np.array([abs(centres[0]) or 1.0])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[centres[0] - steps[0] / 2], inner, [centres[-1] + steps[-1] / 2]])
