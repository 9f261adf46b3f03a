"""The rule for clearing stock."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps, ticker

from sellby.reports.plots import style
from sellby.reports.units import Units

if TYPE_CHECKING:
    from sellby.shop.clearance import Clearance


def clearance_rule(clearance: "Clearance") -> style.Figure:
    """Plot the price to charge at each age, for each amount of stock that is left.

    Parameters
    ----------
    clearance : Clearance
        What `clear` returns for one product.

    Returns
    -------
    Figure
        The plot. If there is no stock, the figure says so instead, and has that in ``notice``.

    Examples
    --------
    >>> import sellby
    >>> clearance = sellby.clear("data/leftover.toml", [0.2, 0.3, 0.5], stock=60)
    >>> sellby.plots.clearance_rule(clearance).axes[0].get_ylabel()
    'units left'
    """
    rule = clearance.rule
    units = Units(clearance.currency, clearance.time_unit)
    title = "The price to charge, by the stock that is left"
    if not clearance.stock:
        return style.notice(title, "there is no stock")
    figure = style.new_figure(
        title,
        "Look it up as each period opens, and never go back up to a higher price. The dot is now.",
    )
    ages = f"age, in {units.plural}" if clearance.time_unit else "age"
    axes = style.label_axes(figure.add_subplot(), ages, "units left", grid=False)
    edges = [*rule.index, clearance.max_age]
    top = clearance.stock + 0.5
    shades = colormaps["Oranges"](np.linspace(0.3, 0.85, len(rule.columns)))
    entries = {"no further cut": axes.stairs([top] * len(rule), edges, fill=True, color="#d5e6f2")}
    for (price, above), shade in zip(rule.items(), shades, strict=True):
        if above.notna().any():
            label = f"{units.money(price)} ({1 - price / clearance.list_price:.0%} off)"
            floor = (above + 0.5).fillna(top)
            entries[label] = axes.stairs(
                [top] * len(floor), edges, baseline=floor, fill=True, color=shade
            )
    axes.plot(
        clearance.age,
        clearance.stock,
        "o",
        color=style.INK,
        mec="white",
        ms=9,
        clip_on=False,
        zorder=3,
    )
    axes.set(xlim=(clearance.age, clearance.max_age), ylim=(0, top))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if len(edges) <= 16:
        axes.set_xticks(edges)
    style.legend(figure, entries)
    return figure
