"""How solvers compare."""

from itertools import cycle

import pandas as pd
from matplotlib import ticker

from sellby.reports.plots import style
from sellby.studies import compare


def performance_profile(trials: pd.DataFrame) -> style.Figure:
    """Plot Dolan and Moré's performance profile: how often each solver is right within a time.

    Parameters
    ----------
    trials : DataFrame
        A table from `compare`. Its ``solver``, ``shortfall`` and ``seconds`` are used.

    Returns
    -------
    Figure
        A line for each solver: the share of scenarios on which it found the best policy, against
        the time allowed as a multiple of the quickest solver's.

    Examples
    --------
    >>> import sellby
    >>> import pandas as pd
    >>> trials = pd.DataFrame({"solver": ["ipopt", "fast"], "shortfall": 0.0, "seconds": [2, 0.1]})
    >>> figure = sellby.plots.performance_profile(trials)
    >>> [text.get_text() for text in figure.legends[0].get_texts()]
    ['ipopt', 'fast']
    """
    profile = compare.performance_profile(trials)
    widest = 2 * profile.index.max()
    profile.loc[widest] = profile.iloc[-1]  # Each line runs on to the edge.

    figure = style.new_figure(
        "Performance profile",
        "Higher is better. The left edge shows how often a solver is the quickest, "
        "the right edge how often it finds the best policy at all.",
    )
    axes = figure.add_subplot(xscale="log", xlim=(1, widest), ylim=(-0.02, 1.02))
    style.label_axes(
        axes, "time allowed, as a multiple of the quickest", "scenarios solved to the best"
    )
    style.label_decades(axes.xaxis)
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    lines = {}
    for solver, colour, dashes in zip(profile, cycle(style.SERIES), cycle(["-", "--", "-.", ":"])):
        [lines[solver]] = axes.step(
            profile.index, profile[solver], where="post", color=colour, ls=dashes, lw=2
        )
    style.legend(figure, lines)
    return figure
