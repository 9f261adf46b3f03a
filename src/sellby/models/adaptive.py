"""Adaptive integration on arrays: Gauss-Legendre panels, halved until the integrand is resolved.

The model's own quadrature has a fixed number of nodes. This is what it is checked against.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sellby.types import Numbers

ORDER = 16
TOLERANCE = 1e-12
MAX_HALVINGS = 60
MAX_PANELS = 5000

SMOOTH = 2
UNKNOWN_SHAPE = 64
"""How many panels to begin with: for a curve in closed form, and for any other."""

_GRADED = 4.0 ** np.arange(-8, 0)
_ROOTS, _WEIGHTS = legendre.leggauss(ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(_ROOTS, ORDER - 1))
_TO_THE_END = -legendre.legvander(_ROOTS, ORDER) @ legendre.legint(_TO_SERIES, lbnd=1)


class Panels(NamedTuple):
    """A composite rule. Arrays at its nodes have a row for each panel."""

    edges: np.ndarray

    @property
    def half_widths(self) -> np.ndarray:
        return np.diff(self.edges)[:, None] / 2

    @property
    def nodes(self) -> np.ndarray:
        return self.edges[:-1, None] + self.half_widths * (_ROOTS + 1)

    @property
    def weights(self) -> np.ndarray:
        return self.half_widths * _WEIGHTS

    def integral(self, values: np.ndarray) -> float:
        return float(np.sum(self.weights * values))

    def interpolated(self, values: np.ndarray, points: Numbers) -> np.ndarray:
        """At any points, the polynomials that take these values at the panels' nodes."""
        panel = np.clip(np.searchsorted(self.edges, points, side="right") - 1, 0, len(values) - 1)
        position = (points - self.edges[panel]) / self.half_widths[panel, 0] - 1
        series = np.moveaxis((values @ _TO_SERIES.T)[panel], -1, 0)
        return legendre.legval(np.nan_to_num(position), series, tensor=False)

    def integrals_to_the_end(self, values: np.ndarray) -> np.ndarray:
        """The integral from each node to the last edge."""
        by_panel = np.sum(self.weights * values, axis=1)
        later = np.append(np.cumsum(by_panel[:0:-1])[::-1], 0.0)
        return self.half_widths * (values @ _TO_THE_END.T) + later[:, None]


@np.errstate(all="ignore")
def resolve(
    integrand: Callable[[np.ndarray], np.ndarray], edges: np.ndarray
) -> tuple[Panels, np.ndarray]:
    """Refine these panels until the integrand is resolved. Return them, and its values there.

    The integrand may have several parts, stacked along a first axis. A panel is halved while the
    last terms of a part's Legendre series there matter to that part's integral.
    """
    panels = Panels(edges)
    values = integrand(panels.nodes)
    for _ in range(MAX_HALVINGS):
        sizes = np.sum(panels.weights * np.abs(values), axis=(-2, -1), keepdims=True)
        errors = panels.half_widths * np.abs(values @ _TO_SERIES[-2:].T)
        is_too_large = (errors > TOLERANCE * sizes).any(axis=-1)
        is_rough = is_too_large.reshape(-1, len(panels.edges) - 1).any(axis=0)
        if not is_rough.any() or len(is_rough) > MAX_PANELS:
            break
        rough = np.flatnonzero(is_rough)
        middles = (panels.edges[rough] + panels.edges[rough + 1]) / 2
        panels = Panels(np.insert(panels.edges, rough + 1, middles))
        values = np.repeat(values, 1 + is_rough, axis=-2)
        is_new = np.repeat(is_rough, 1 + is_rough)
        values[..., is_new, :] = integrand(panels.nodes[is_new])
    return panels, values


def first_edges(start: float, end: float, panels: int) -> np.ndarray:
    """Evenly spaced edges, and more towards the start, where powers of the age are not smooth."""
    shares = np.concatenate([[0.0], _GRADED / panels, np.arange(1, panels + 1) / panels])
    return start + (end - start) * shares
