"""What a solver gets, what it returns, and what it declares of itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from sellby.solvers.nlp.problem import Problem
    from sellby.solvers.nlp.scaling import Scaled


class Job(NamedTuple):
    """One run. `scaled` has the start, bounds and callbacks; `problem`, which a portfolio's
    run lacks, is what it was scaled from."""

    problem: "Problem | None"
    scaled: "Scaled"
    options: Mapping[str, Any]
    seed: int = 0


class Outcome(NamedTuple):
    """Where a run ended, in scaled variables, and what the solver says of it."""

    z: np.ndarray | None
    converged: bool
    status: str
    iterations: int | None = None
    upper_bound: float | None = None
    multipliers: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class Backend:
    """A solver. One without `run` works on the paper's formulas rather than on the model."""

    name: str
    summary: str
    versions: Callable[[], dict[str, str] | None]
    """The versions of what it is made of, or None if it is not installed."""
    run: Callable[[Job], Outcome] | None = None
    supports: frozenset[str] | None = None
    """The features that its own formulas cover. One that solves the model itself takes them all."""
    install: str = ""
    is_global: bool = False
    """Whether it searches the whole region itself, so that one run is enough."""
    takes_integers: bool = False
    """Whether it keeps the entries of z in `Scaled.whole` to whole numbers itself."""
    time_option: str | None = None
    """Its option for a time limit in seconds, if stopping it that way keeps its best point."""


def package_versions(*packages: str) -> dict[str, str] | None:
    try:
        return {package: metadata.version(package) for package in packages}
    except metadata.PackageNotFoundError:
        return None
