"""The rule that turns a phase's integrals into sums, which Pyomo can hold."""

import operator
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sellby.types import Expression

NODES = 24
MAX_NODES = 384
MAX_NESTED_NODES = 96
"""Spoilage that varies with age, or an integral of the stock, has a term for each pair of nodes."""


class Mesh(NamedTuple):
    """How finely the model integrates each phase, and where it checks demand."""

    nodes: int = NODES
    checkpoints: tuple[float, ...] = tuple(np.linspace(0, 1, 9).tolist())
    """The shares of a phase at which a curve of unknown shape is constrained to be non-negative."""
    breaks: tuple[float, ...] = ()
    """Ages at which the integrals are split, so that a narrow peak in demand gets its own nodes."""
    resolved_until: float = np.inf
    """The age beyond which demand varies too quickly for any mesh that was tried."""


@cache
def rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions in [0, 1] and their weights: Gauss-Legendre in s, where position = s³.

    The cube crowds the nodes towards the start of the phase, where t^β is not smooth for
    fractional β. With 24 nodes, β ≥ 1 and λT ≤ 25, the relative error is below 1e-12.
    """
    roots, weights = np.polynomial.legendre.leggauss(nodes)
    s = (roots + 1) / 2
    return s**3, 1.5 * s**2 * weights


@cache
def integration_matrix(nodes: int) -> np.ndarray:
    """Weights, in row i, for the integral from `rule`'s position i to 1."""
    legendre = np.polynomial.legendre
    roots, _ = legendre.leggauss(nodes)
    coefficients = np.linalg.inv(legendre.legvander(roots, nodes - 1))
    from_the_end = legendre.legvander(roots, nodes) @ legendre.legint(coefficients, lbnd=1)
    return -from_the_end * 1.5 * ((roots + 1) / 2) ** 2


def weighted_sum(weights: Sequence[float], terms: Sequence[Expression]) -> Expression:
    return sum(map(operator.mul, weights, terms))
