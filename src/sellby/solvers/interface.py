"""The interface of a back end: its input, its output and its declared capabilities."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from sellby.solvers.nlp.problem import Problem
    from sellby.solvers.nlp.scaling import Scaled


class Job(NamedTuple):
    """The input of one run.

    problem: the problem that `scaled` was made from. A portfolio's run has none.
    scaled: the starting point, the bounds and the callbacks, in scaled variables.
    options: the solver's own options.
    multipliers: if the start is believed to be a local optimum already, those of the scaled bounds
        and then of the scaled rows. One is positive at an upper limit, and negative at a lower.
    """

    problem: "Problem | None"
    scaled: "Scaled"
    options: Mapping[str, Any]
    seed: int = 0
    multipliers: np.ndarray | None = None


class Outcome(NamedTuple):
    """The output of one run.

    z: the final point, in scaled variables, if the solver returned one.
    status: the solver's verdict in words, for the user only.
    upper_bound: a global solver's bound on the objective, unscaled.
    multipliers: the Lagrange multipliers of the scaled constraints.
    infeasible: whether the solver concluded that the problem is infeasible, at least locally.
        If it is left out, `compatibility.says_infeasible` decides.
    """

    z: np.ndarray | None
    converged: bool
    status: str
    iterations: int | None = None
    upper_bound: float | None = None
    multipliers: np.ndarray | None = None
    infeasible: bool | None = None


class ClosedForm(Enum):
    """The methods that work on the paper's formulas instead of the Pyomo model."""

    FAST = auto()
    HEURISTIC = auto()


@dataclass(frozen=True, kw_only=True)
class Backend:
    """A solver and its capabilities. Code elsewhere asks for a capability, never for the name."""

    name: str
    summary: str
    versions: Callable[[], dict[str, str] | None]
    """Returns the versions of the solver's packages, or None if the solver is not installed."""
    run: Callable[[Job], Outcome] | None = None
    """Solves the model from one starting point. A closed-form solver has no `run`."""
    closed_form: ClosedForm | None = None
    """The method that a solver without `run` applies to the paper's formulas."""
    supports: frozenset[str] | None = None
    """The features that a closed-form solver covers. None means every feature."""
    install: str = ""
    """How to install the solver."""
    is_global: bool = False
    """Whether one run searches the whole region, so that no other starts are needed."""
    is_vectorised: bool = False
    """Whether the solver takes whole columns of a table at once."""
    takes_integers: bool = False
    """Whether the solver itself keeps the variables in `Scaled.whole` integer."""
    time_option: str | None = None
    """The solver's option for a time limit in seconds, if it then returns its best point."""

    @property
    def solves_the_model(self) -> bool:
        """Whether the solver works on the Pyomo model, as opposed to the paper's formulas."""
        return self.run is not None


def package_versions(*packages: str) -> dict[str, str] | None:
    """The version of each package, or None if any is not installed."""
    try:
        return {package: metadata.version(package) for package in packages}
    except metadata.PackageNotFoundError:
        return None
