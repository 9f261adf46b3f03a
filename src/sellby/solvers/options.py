"""How to solve, as opposed to what to solve."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sellby.errors import SellbyError
from sellby.result import PROVED_GAP
from sellby.types import FilePath

if TYPE_CHECKING:
    from sellby.models.extension import Extend
    from sellby.parallel.sandbox import Sandbox

MAX_STARTS = 10_000
MAX_BOXES = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Profile:
    """A named choice of solver, number of starts and solver options."""

    name: str
    solver: str
    starts: int | None = None
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The choices that `solve`, `solve_batch` and `compare` share.

    solver: a name that `sellby solvers` lists, any Pyomo solver's, or the path of a profile.
    starts: how many starting points; by default, as many as the problem calls for.
    seed: the seed of the sampled starts, beyond those aimed at the three regimes.
    certify: whether to prove an upper bound on the profit rate.
    proof_gap, proof_boxes: the relative gap that a proof by boxes seeks, and its limit on boxes.
    time_limit: the seconds after which a solve returns the best policy so far.
    extend: a function `extend(model)`, or the path of a Python file that defines one.
    explain: whether to look for the conflict behind an infeasible model, and to work out the
        profit lost to price and time steps.
    sandbox: the process in which a table's rows are solved, if not this one.
    lists_rivals: whether the lesser local optima are wanted too.
    """

    solver: FilePath | Profile = "ipopt"
    starts: int | None = None
    seed: int = 0
    certify: bool = False
    proof_gap: float = PROVED_GAP
    proof_boxes: int | None = None
    extend: "Extend | FilePath | None" = None
    explain: bool = True
    lists_rivals: bool = True
    time_limit: float | None = None
    sandbox: "Sandbox | None" = None

    def __post_init__(self) -> None:
        if self.starts is not None and not 1 <= self.starts <= MAX_STARTS:
            raise SellbyError(f"starts must be between 1 and {MAX_STARTS}, not {self.starts}")
        if not 1e-9 <= self.proof_gap <= 1:
            raise SellbyError(f"proof_gap must be between 1e-9 and 1, not {self.proof_gap}")
        if self.proof_boxes is not None and not 0 <= self.proof_boxes <= MAX_BOXES:
            raise SellbyError(
                f"proof_boxes must be between 0 and {MAX_BOXES:,}, not {self.proof_boxes}"
            )
        if self.time_limit is not None and not self.time_limit > 0:
            raise SellbyError(f"the time limit must be above 0, not {self.time_limit}")
        if self.seed < 0:
            raise SellbyError(f"seed must be at least 0, not {self.seed}")
