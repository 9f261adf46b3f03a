"""Why a model is infeasible: a smallest set of constraints that conflict, proved or not."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice, product

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt

from sellby.models import region
from sellby.result import Result
from sellby.scenario import LATTICE
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.rebuild import unboxed
from sellby.solvers.options import Options
from sellby.solvers.proofs import proof
from sellby.solvers.proofs.statement import BY_QUADRATURE
from sellby.solvers.registry import find_solver
from sellby.solvers.search.branching import search

MAX_SUBSETS = 200


def find_conflict(case: Case, problems: list[Problem], options: Options) -> Result | None:
    """Drop what is not needed for infeasibility, then look for a smaller set still.

    `problems` are those with and without a markdown. The structural constraints always stay:
    without them, negative demand at a negative margin would pass for profit. None if IPOPT finds
    a policy after all.
    """
    members = names = problems[0].restrictions

    def only(names: Sequence[str]) -> list[Problem]:
        return [p.without([name for name in members if name not in names]) for p in problems]

    def is_feasible(names: Sequence[str]) -> bool:
        if len(names) < len(members) and clock.is_up(
            searching=False
        ):  # The conflict stays as large as it is.
            return True
        ipopt = find_solver("ipopt")
        trees = (search(case, p, ipopt, -np.inf, any_will_do=True) for p in only(names)[::-1])
        return any(tree.policies or tree.open_bound is not None for tree in trees)

    if is_feasible(members):
        return None
    for name in members:
        if not is_feasible(rest := [other for other in names if other != name]):
            names = rest
    smaller = (list(c) for size in range(1, len(names)) for c in combinations(members, size))
    untested = (subset for subset in smaller if not set(subset) <= set(names))
    names = next((c for c in islice(untested, MAX_SUBSETS) if not is_feasible(c)), names)

    settled = [problem.settled() for problem in only(names)]
    clashes = [_clashing_limits(problem) for problem in settled]
    proved = all(
        clash is not None or _formulas_prove(case, problem) or _intervals_prove(problem)
        for problem, clash in zip(settled, clashes, strict=True)
    )
    names = [*names, *(clashes[0] or [])]
    return _infeasible(names) if proved else _by_boxes(names, settled, options)


def lattice_conflict(case: Case, problems: list[Problem], options: Options) -> Result:
    """What leaves no room on the lattice. It is proved where the range of p or T holds no step."""
    given = [name for name in LATTICE if getattr(case.scenario, name) is not None]
    names = []
    for problem in problems:
        lower, upper = problem.box
        for steps in replace(problem, on_lattice=True).steps:
            at = steps.column
            first, last = steps.inside(lower[at], upper[at])
            if first > last and at in problem.model.products[0][:2]:
                limits = [limit for limit in problem.limits if limit.target == at]
                ends = [
                    lim.name for lim in limits if lim.lower == lower[at] or lim.upper == upper[at]
                ]
                names += [
                    *(name for name in given if name[:4] == steps.name[:4]),
                    *filter(None, ends),
                ]
                break
        else:
            stepped = [replace(problem, on_lattice=True) for problem in problems]
            return _by_boxes([*given, *problems[0].restrictions], stepped, options)
    return _infeasible(names)


def _by_boxes(names: Sequence[str], problems: list[Problem], options: Options) -> Result:
    covered = proof.holds_no_policy(problems, options)
    if covered is None:
        return _infeasible(names, "not proved; try --solver maingo", is_proved=False)
    if covered.scope:
        shown = f"shown within the search box, for {covered.scope.box}; not proved beyond it"
        return _infeasible(names, shown, is_proved=False)
    return _infeasible(names, f"proved, within the search box and beyond it, {BY_QUADRATURE}")


def _infeasible(names: Sequence[str], evidence: str = "proved", is_proved: bool = True) -> Result:
    names = tuple(dict.fromkeys(names))
    *others, last = names or ("the model's constraints",)
    subject = f"{', '.join(others)} and {last} together" if others else last
    claim = "no policy meets" if is_proved else "no start found a policy that meets"
    return Result(
        status="infeasible",
        message=f"{claim} {subject} ({evidence})",
        conflict=names,
        conflict_proved=is_proved,
        proved=is_proved,
    )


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
    if not proof.has_certificate(case):
        return False
    verdicts = region.all_verdicts(proof.tightened(case, problem))
    return any(verdict.applies and verdict.status == "infeasible" for verdict in verdicts)


def _intervals_prove(problem: Problem) -> bool:
    """Whether interval arithmetic on the model, freed of the search box, finds it empty."""
    if (problem.reach[0] > problem.reach[1]).any():
        return True
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            fbbt(unboxed(problem), max_iter=5)
    except InfeasibleConstraintException:
        return True
    except Exception:  # An operator that it cannot bound proves nothing either way.
        return False
    return False
