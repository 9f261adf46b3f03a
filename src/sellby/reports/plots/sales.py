"""Sales against price, as a log showed them and as its fit has them."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from matplotlib import ticker
from matplotlib.lines import Line2D

from sellby.reports.plots import style

COLUMNS = 3


class Panel(NamedTuple):
    """One item. The arrays have an entry for each band of prices, as `sales_by_price` does."""

    title: str
    today: float
    suggested: float
    price: np.ndarray
    sold: np.ndarray
    fitted: np.ndarray
    time: np.ndarray
    lasted: np.ndarray

    @classmethod
    def of(cls, title: str, today: float, suggested: float, cell: object) -> Self | None:
        """The panel for a cell of `sales_by_price`, unless that is empty or has been edited."""
        try:
            price, sold, fitted, time, lasted = np.array(json.loads(str(cell)), float).T
        except (ValueError, TypeError, RecursionError):
            return None
        if price.ndim != 1 or not (np.isfinite(price + sold + fitted).all() and (time > 0).all()):
            return None
        return cls(title, today, suggested, price, sold, fitted, time, lasted)


def draw_sales(panels: Sequence[Panel], per_time: str) -> style.Figure:
    rows = math.ceil(len(panels) / COLUMNS)
    note = (
        "Each dot is the mean at one price, net of weekdays, seasons and factors. The larger it "
        "is, the longer that price held."
    )
    figure = style.new_figure(f"Units sold {per_time}, against price", note, 1.2 + 1.8 * rows)
    for at, panel in enumerate(panels):
        axes = style.label_axes(figure.add_subplot(rows, min(len(panels), COLUMNS), at + 1))
        axes.set_title(panel.title, size=9, color=style.INK, loc="left", parse_math=False)
        axes.axvline(panel.today, color=style.MUTED, lw=1, ls=":")
        axes.axvline(panel.suggested, color=style.ORANGE, lw=1.5)
        axes.plot(panel.price, panel.fitted, color=style.MUTED, lw=1.2)
        axes.scatter(
            panel.price,
            panel.sold,
            s=8 + 70 * panel.time / panel.time.max(),
            facecolors=np.where(panel.lasted >= 0.5, style.BLUE, "white"),
            edgecolors=style.BLUE,
            zorder=3,
        )
        axes.margins(x=0.1)
        axes.set_ylim(0, 1.15 * max(panel.sold.max(), panel.fitted.max()))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(4))
    entries = {
        "a price that lasted": Line2D([], [], ls="", marker="o", color=style.BLUE),
        "a short-lived one": Line2D([], [], ls="", marker="o", color=style.BLUE, mfc="white"),
        "the fit": Line2D([], [], color=style.MUTED, lw=1.2),
        "today": Line2D([], [], color=style.MUTED, lw=1, ls=":"),
        "next": Line2D([], [], color=style.ORANGE, lw=1.5),
    }
    style.legend(figure, entries, columns=5)
    return figure
