"""The rule that turns a phase's integrals into sums, which Pyomo can hold."""

from functools import cache
from typing import NamedTuple

import numpy as np

NODES = 24
MAX_NODES = 384


class Mesh(NamedTuple):
    """How finely the model looks at each phase."""

    nodes: int = NODES
    checkpoints: tuple[float, ...] = tuple(np.linspace(0, 1, 9).tolist())
    """The shares of a phase at which a curve of unknown shape is held above zero."""


@cache
def rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions in [0, 1] and their weights: Gauss-Legendre in s, where position = s³.

    The cube crowds the nodes towards the start of the phase, where t^β is not smooth for
    fractional β. With 24 nodes, β ≥ 1 and λT ≤ 25, the relative error is below 1e-12.
    """
    roots, weights = np.polynomial.legendre.leggauss(nodes)
    s = (roots + 1) / 2
    return s**3, 1.5 * s**2 * weights
