"""Why a model is infeasible: a smallest set of constraints that conflict, proved or not."""

import logging
from itertools import combinations, islice
from typing import Any, NamedTuple

import casadi
import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt

from sellby.models import region
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.proofs import proof
from sellby.solvers.registry import find_solver
from sellby.solvers.search.multistart import Search
from sellby.solvers.search.sampling import sample_peaks

STARTS = 6
MAX_SUBSETS = 200


class Conflict(NamedTuple):
    names: tuple[str, ...]
    proved: bool

    @property
    def message(self) -> str:
        *others, last = self.names or ("the model's constraints",)
        subject = f"{', '.join(others)} and {last} together" if others else last
        if self.proved:
            return f"no policy meets {subject} (proved)"
        return f"no start found a policy that meets {subject} (not proved; try --solver maingo)"


def find_conflict(case: Case, problem: Problem) -> Conflict | None:
    """Drop what is not needed for infeasibility, then look for a smaller set still.

    The structural constraints always stay: without them, negative demand at a negative margin
    would pass for profit. None if IPOPT finds the problem feasible after all.
    """
    if _is_feasible(case, problem):
        return None
    members = case.constraints(problem)

    def only(names: Any) -> Problem:
        return problem.without([c for name in members if name not in names for c in members[name]])

    names = list(members)
    for name in members:
        if not _is_feasible(case, only(rest := [other for other in names if other != name])):
            names = rest
    smaller = (list(c) for size in range(1, len(names)) for c in combinations(members, size))
    untested = (subset for subset in smaller if not set(subset) <= set(names))
    names = next(
        (c for c in islice(untested, MAX_SUBSETS) if not _is_feasible(case, only(c))), names
    )

    clash = _clashing_limits(case, only(names))
    if clash is not None:
        return Conflict(tuple(dict.fromkeys([*names, *clash])), proved=True)
    dropped = [c for name in members if name not in names for c in members[name]]
    proved = _formulas_prove(case, only(names)) or _propagation_proves(case, dropped)
    return Conflict(tuple(names), proved)


def _is_feasible(case: Case, problem: Problem) -> bool:
    if problem.is_empty or _clashing_limits(case, problem) is not None:
        return False
    search = Search(case.structure.full, problem, find_solver("ipopt"))
    seeds = sample_peaks(case, search.view, problem, STARTS, seed=0)
    if any(search.judge(seed.x, converged=False) for seed in seeds):
        return True
    for seed in seeds:
        search.run(seed)
        if search.points:
            return True
    return False


def _clashing_limits(case: Case, problem: Problem) -> list[str] | None:
    """The names behind a lower and an upper limit on one quantity that cross."""
    limits: list[tuple[Any, Any, float, float]] = [
        (bound.source, bound.column, bound.lower, bound.upper) for bound in problem.bounds
    ]
    rows = problem.nlp.rows
    for row, lower, upper in zip(rows, problem.row_lower, problem.row_upper, strict=True):
        same = next(i for i, other in enumerate(rows) if casadi.is_equal(other.body, row.body, 3))
        limits.append((row.source, ("row", same), lower, upper))
    named = [(case.name(limit[0]), *limit[1:]) for limit in limits]
    for below, quantity, lower, _ in named:
        for above, other, _, upper in named:
            cross = quantity == other and lower > upper + 1e-9 * min(abs(upper), 1e300)
            # An unnamed limit is the search box's, which proves nothing beyond x ≥ 0.
            if cross and above and (below or upper <= 0):
                return [name for name in (below, above) if name]
    return None


def _formulas_prove(case: Case, problem: Problem) -> bool:
    """Whether the bounds on p, T and Q are ones that the paper's model is known not to meet."""
    if proof.why_no_proof(case):
        return False
    verdicts = region.all_verdicts(proof.tightened(case, problem))
    return any(verdict.applies and verdict.status == "infeasible" for verdict in verdicts)


def _propagation_proves(case: Case, dropped: list[Any]) -> bool:
    """Whether interval arithmetic on the model, freed of the search box, finds it empty."""
    model = case.model.clone()
    if case.scenario.has_lattice:
        model.lattice.deactivate()
    for constraint in dropped:
        model.find_component(constraint).deactivate()
    model.search_box.store_values(
        {"price_ceiling": np.inf, "shortest_cycle": 0, "longest_cycle": np.inf}
    )
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            fbbt(model, max_iter=5)
    except InfeasibleConstraintException:
        return True
    except Exception:  # An operator that it cannot bound proves nothing either way.
        return False
    return False
