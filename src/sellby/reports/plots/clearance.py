"""The rule for clearing stock."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps, ticker

from sellby.reports.plots import style
from sellby.reports.units import Units

if TYPE_CHECKING:
    from sellby.shop.clearance import Clearance


def clearance_rule(clearance: "Clearance") -> style.Figure:
    """The price to charge for each age and amount of stock."""
    c, units = clearance, Units(clearance.currency, clearance.time_unit)
    title = "The price to charge, by the stock that is left"
    if not c.stock:
        return style.notice(title, "there is no stock")
    figure = style.new_figure(
        title,
        "Look it up as each period opens, and never go back up to a higher price. The dot is now.",
    )
    ages = f"age, in {units.span(2).split(maxsplit=1)[1]}" if c.time_unit else "age"
    axes = style.dress(figure.add_subplot(), ages, "units left", grid=False)
    edges, top = [*c.rule.index, c.max_age], c.stock + 0.5
    shades = colormaps["Oranges"](np.linspace(0.3, 0.85, len(c.rule.columns)))
    entries = {
        "no further cut": axes.stairs([top] * len(c.rule), edges, fill=True, color="#d5e6f2")
    }
    for (price, above), shade in zip(c.rule.items(), shades, strict=True):
        if above.notna().any():
            label = f"{units.money(price)} ({1 - price / c.list_price:.0%} off)"
            floor = (above + 0.5).fillna(top)
            entries[label] = axes.stairs(
                [top] * len(floor), edges, baseline=floor, fill=True, color=shade
            )
    axes.plot(c.age, c.stock, "o", color=style.INK, mec="white", ms=9, clip_on=False, zorder=3)
    axes.set(xlim=(c.age, c.max_age), ylim=(0, top))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if len(edges) <= 16:
        axes.set_xticks(edges)
    style.legend(figure, entries)
    return figure
