"""What every plot shares: its figure, colours and axes. Nothing here touches pyplot or rcParams."""

import base64
import io
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from sellby.tables.writing import check_output, replacing
from sellby.types import FilePath

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
WIDTH = 6.8
DOTS_PER_INCH = 150

INK, MUTED, FAINT = "#1c2733", "#5b6773", "#e4e8ec"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN = "#0072b2", "#e69f00", "#009e73"
SERIES = (BLUE, ORANGE, GREEN, "#cc79a7", "#d55e00", "#56b4e9", INK)
COLOURS = {"none": BLUE, "timed": ORANGE, "immediate": GREEN, "unprofitable": "#9aa4ae"}
RULED_OUT: dict[str, Any] = {
    "facecolor": "#f1f3f5c0",
    "edgecolor": "#aeb6bf",
    "hatch": "///",
    "linewidth": 0,
}
PROFIT_RATE = "profit per unit of time"


class Figure(matplotlib.figure.Figure):
    """A matplotlib figure that a notebook shows whether or not pyplot was ever imported.

    Attributes
    ----------
    notice : str or None
        Why there is nothing to draw, if the plot does not apply.

    Examples
    --------
    >>> import sellby
    >>> figure = sellby.plots.cycle(sellby.solve("example1", order_cost=1e7, solver="fast"))
    >>> figure.notice
    'there is no policy to show'
    """

    notice: str | None = None

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.encode("png"), {"width": round(100 * self.get_figwidth())}

    def encode(self, image_format: str) -> bytes:
        """The bytes of an image file in a format such as ``"png"``."""
        image = io.BytesIO()
        self.savefig(image, format=image_format, dpi=DOTS_PER_INCH)
        return image.getvalue()

    def as_base64(self) -> str:
        """A PNG file as text, to embed in a page."""
        return base64.b64encode(self.encode("png")).decode()


def save(figure: matplotlib.figure.Figure, path: FilePath) -> None:
    """Write a figure to a file, whole or not at all.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        Any matplotlib figure.
    path : path
        Where to write it. The suffix, ``.png``, ``.svg`` or ``.pdf``, sets the format.

    Returns
    -------
    None

    Raises
    ------
    SellbyError
        If the path has another suffix, or cannot be written.

    Examples
    --------
    >>> import sellby
    >>> import pathlib, tempfile
    >>> figure = sellby.plots.cycle(sellby.solve("example1", solver="fast"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cycle.pdf")
    ...     sellby.plots.save(figure, path)
    ...     path.read_bytes()[:4]
    b'%PDF'
    """
    check_output(path, suffixes=IMAGE_SUFFIXES)
    with replacing(path) as draft:
        figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=DOTS_PER_INCH)


def new_figure(title: str, note: str = "", height: float = 4.2) -> Figure:
    """A figure under a title and a note on how to read it. Both are plain text, never mathtext."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained", facecolor="white")
    used = 0.1  # Inches from the top.
    for text, size, columns, colour, weight in (
        (title, 11.5, 66, INK, "bold"),
        (note, 9, 98, MUTED, "normal"),
    ):
        if lines := textwrap.wrap(text, columns):
            label = figure.text(0.1 / WIDTH, 1 - used / height, "\n".join(lines), va="top")
            label.set(size=size, color=colour, weight=weight, parse_math=False)
            used += len(lines) * size * 1.25 / 72 + 0.06
    figure.set_layout_engine("constrained", rect=(0.005, 0, 0.985, 1 - used / height))
    return figure


def notice(title: str, reason: str) -> Figure:
    """A figure that says why a plot does not apply."""
    figure = new_figure(title, f"Not drawn: {reason}.", height=1.1)
    figure.notice = reason
    return figure


def label_axes(axes: Axes, x: str = "", y: str = "", grid: bool = True) -> Axes:
    """Label the axes, and mute everything that is not data."""
    axes.set_xlabel(x, color=INK, size=9.5, parse_math=False)
    axes.set_ylabel(y, color=INK, size=9.5, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["bottom", "left"]].set_color(MUTED)
    axes.tick_params(which="both", color=MUTED, labelcolor=MUTED, labelsize=9)
    axes.set_axisbelow(True)
    if grid:
        axes.grid(axis="y", color=FAINT)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value, 6)))
    return axes


def label_decades(axis: Axis) -> None:
    """Plain numbers on a logarithmic axis, as many as its range has room for."""
    low, high = axis.get_view_interval()
    if high > 3000 * low:
        steps = [1.0]
    elif high > 300 * low:
        steps = [1.0, 3.0]
    else:
        steps = [1.0, 2.0, 5.0]
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value, 6)))
    axis.set_minor_formatter(ticker.NullFormatter())


def legend(figure: Figure, entries: Mapping[str, Any], columns: int = 4) -> None:
    """Put a legend under the plot. `entries` maps each label to its artist or container."""
    box = figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
        labelcolor=INK,
        handlelength=2.4,
        columnspacing=1.4,
    )
    for text in box.get_texts():
        text.set_parse_math(False)


def number(value: float, digits: int = 3) -> str:
    """A number for a label: whole if it is large, or else to so many digits."""
    if 10 ** (digits - 1) <= abs(value) < 1e10:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"  # Adding 0.0 turns -0.0 into 0.0.
