"""Why a model is infeasible: a smallest set of constraints that conflict, proved or not."""

import logging
import math
from collections.abc import Sequence
from itertools import combinations, islice, product

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt

from sellby.models import region
from sellby.result import Result
from sellby.scenario import LATTICE
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.rebuild import unboxed
from sellby.solvers.proofs import proof
from sellby.solvers.registry import find_solver
from sellby.solvers.search.branching import ON_STEP
from sellby.solvers.search.multistart import ascend, judge
from sellby.solvers.search.sampling import sample_peaks

STARTS = 6
MAX_SUBSETS = 200


def find_conflict(case: Case, problem: Problem) -> Result | None:
    """Drop what is not needed for infeasibility, then look for a smaller set still.

    The structural constraints always stay: without them, negative demand at a negative margin
    would pass for profit. None if IPOPT finds the problem feasible after all.
    """
    members = names = problem.constraints

    def only(names: Sequence[str]) -> Problem:
        return problem.without([name for name in members if name not in names])

    if _is_feasible(case, problem):
        return None
    for name in members:
        if not _is_feasible(case, only(rest := [other for other in names if other != name])):
            names = rest
    smaller = (list(c) for size in range(1, len(names)) for c in combinations(members, size))
    untested = (subset for subset in smaller if not set(subset) <= set(names))
    names = next(
        (c for c in islice(untested, MAX_SUBSETS) if not _is_feasible(case, only(c))), names
    )

    clash = _clashing_limits(only(names))
    if clash is not None:
        return _infeasible([*names, *clash], proved=True)
    return _infeasible(names, _formulas_prove(case, only(names)) or _intervals_prove(only(names)))


def lattice_conflict(case: Case, problem: Problem) -> Result:
    """What leaves no room on the lattice. It is proved where the range of p or T holds no step."""
    given = [name for name in LATTICE if getattr(case.scenario, name) is not None]
    for steps in problem.steps:
        lower, upper = (side[steps.column] for side in problem.box)
        if math.ceil(steps.position(lower) - ON_STEP) > steps.position(upper) + ON_STEP:
            limits = [limit for limit in problem.limits if limit.target == steps.column]
            ends = [limit.name for limit in limits if limit.lower == lower or limit.upper == upper]
            own = [name for name in given if name[:4] == steps.name[:4]]
            return _infeasible([*own, *filter(None, ends)], proved=True)
    return _infeasible([*given, *problem.constraints], proved=False)


def _infeasible(names: Sequence[str], proved: bool) -> Result:
    names = tuple(dict.fromkeys(names))
    *others, last = names or ("the model's constraints",)
    subject = f"{', '.join(others)} and {last} together" if others else last
    message = f"no start found a policy that meets {subject} (not proved; try --solver maingo)"
    return Result(
        status="infeasible",
        message=f"no policy meets {subject} (proved)" if proved else message,
        conflict=names,
        conflict_proved=proved,
    )


def _is_feasible(case: Case, problem: Problem) -> bool:
    if problem.is_empty:
        return False
    starts, ipopt = sample_peaks(case, problem, STARTS, seed=0), find_solver("ipopt")
    sampled = any(judge(problem, start.x, converged=False) for start in starts)
    return sampled or any(ascend(problem, start, ipopt).point for start in starts)


def _clashing_limits(problem: Problem) -> list[str] | None:
    """The names behind a lower and an upper limit on one quantity that cross."""
    for below, above in product(problem.limits, repeat=2):
        cross = below.lower > above.upper + 1e-9 * min(abs(above.upper), 1e300)
        # An unnamed limit is the search box's, which proves nothing beyond x ≥ 0.
        counts = above.name and (below.name or above.upper <= 0)
        if below.target == above.target and cross and counts:
            return [name for name in (below.name, above.name) if name]
    return None


def _formulas_prove(case: Case, problem: Problem) -> bool:
    """Whether the bounds on p, T and Q are ones that the paper's model is known not to meet."""
    if proof.why_no_proof(case):
        return False
    verdicts = region.all_verdicts(proof.tightened(case, problem))
    return any(verdict.applies and verdict.status == "infeasible" for verdict in verdicts)


def _intervals_prove(problem: Problem) -> bool:
    """Whether interval arithmetic on the model, freed of the search box, finds it empty."""
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL), np.errstate(all="ignore"):
            fbbt(unboxed(problem), max_iter=5)
    except InfeasibleConstraintException:
        return True
    except Exception:  # An operator that it cannot bound proves nothing either way.
        return False
    return False
