"""Why a model is infeasible: a smallest set of constraints that conflict, proved or not."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, islice, product

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt

from sellby.fields.groups import LATTICE
from sellby.models import region
from sellby.result import Result
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.rebuild import unboxed
from sellby.solvers.options import Options
from sellby.solvers.proofs import proof
from sellby.solvers.proofs.statement import wording_for
from sellby.solvers.registry import find_solver
from sellby.solvers.search.branching import search
from sellby.solvers.search.nodes import Root

MAX_SUBSETS = 200


def find_conflict(
    case: Case, problems: list[Problem], options: Options, narrows: bool = True
) -> Result | None:
    """An infeasible result that names a conflict, or None if IPOPT finds a policy after all.

    A deletion filter drops each constraint that infeasibility does not need. Smaller subsets are
    then tried in turn. `problems` are those with and without a markdown. The structural
    constraints always stay: without them, negative demand at a negative margin would pass for
    profit. Unless it `narrows`, it treats the constraints as a whole, and names none.
    """
    restrictions = problems[0].restrictions if narrows else []

    def with_only(names: Sequence[str]) -> list[Problem]:
        dropped = [name for name in restrictions if name not in names]
        return [problem.without(dropped) for problem in problems]

    def is_feasible(names: Sequence[str]) -> bool:
        if len(names) < len(restrictions) and clock.is_up(searching=False):
            return True  # There is no time to shrink the conflict any further.
        ipopt = find_solver("ipopt")
        for problem in reversed(with_only(names)):
            tree = search(case, Root(problem), ipopt, -np.inf, any_will_do=True)
            if tree.policies or tree.open_bound is not None:
                return True
        return False

    if is_feasible(restrictions):
        return None
    conflict = restrictions
    for name in restrictions:
        rest = [other for other in conflict if other != name]
        if not is_feasible(rest):
            conflict = rest
    for subset in islice(_smaller_subsets(restrictions, conflict), MAX_SUBSETS):
        if not is_feasible(subset):
            conflict = subset
            break

    settled = [problem.settled() for problem in with_only(conflict)]
    clashes = [_clashing_limits(problem) for problem in settled]
    is_proved = all(
        clash is not None or _formulas_prove(case, problem) or _intervals_prove(problem)
        for problem, clash in zip(settled, clashes, strict=True)
    )
    if narrows:
        conflict = [*conflict, *(clashes[0] or [])]
    return _infeasible(settled, conflict) if is_proved else _by_boxes(conflict, settled, options)


def _smaller_subsets(restrictions: list[str], conflict: list[str]) -> Iterator[list[str]]:
    """The subsets smaller than the conflict, but for its own, which are known to be feasible."""
    for size in range(1, len(conflict)):
        for subset in combinations(restrictions, size):
            if not set(subset) <= set(conflict):
                yield list(subset)


def lattice_conflict(case: Case, problems: list[Problem], options: Options) -> Result:
    """An infeasible result that names the limits within which no step lies."""
    given = [name for name in LATTICE if getattr(case.scenario, name) is not None]
    names = []
    for problem in problems:
        conflict = _range_without_a_step(problem, given)
        if conflict is None:
            stepped = [replace(each, on_lattice=True) for each in problems]
            return _by_boxes([*given, *problems[0].restrictions], stepped, options)
        names += conflict
    return _infeasible(problems, names)


def _range_without_a_step(problem: Problem, given: list[str]) -> list[str] | None:
    """The step fields and limits at fault, if the range of p or T contains no step."""
    product, (lower, upper) = problem.model.products[0], problem.box
    for steps in replace(problem, on_lattice=True).steps:
        at = steps.column
        first, last = steps.inside(lower[at], upper[at])
        if first > last and at in (product.price, product.length):
            if at == product.price:
                fields = [name for name in given if name != "time_step"]
            else:
                fields = [name for name in given if name == steps.name]
            limits = [
                limit.name
                for limit in problem.limits
                if limit.name
                and limit.target == at
                and (limit.lower == lower[at] or limit.upper == upper[at])
            ]
            return [*fields, *limits]
    return None


def _by_boxes(names: Sequence[str], problems: list[Problem], options: Options) -> Result:
    """An infeasible result, with as much as the proof by boxes can show."""
    covered = proof.holds_no_policy(problems, options)
    if covered is None:
        return _infeasible(problems, names, "not proved; try --solver maingo", is_proved=False)
    if covered.scope:
        shown = f"shown within the search box, for {covered.scope.box}; not proved beyond it"
        return _infeasible(problems, names, shown, is_proved=False)
    basis = wording_for(problems[0].model).basis
    evidence = f"proved, within the search box and beyond it, {basis}" if basis else "proved"
    return _infeasible(problems, names, evidence)


def _infeasible(
    problems: list[Problem], names: Sequence[str], evidence: str = "proved", is_proved: bool = True
) -> Result:
    names = tuple(dict.fromkeys(names))
    *others, last = names or ("the model's constraints",)
    subject = f"{', '.join(others)} and {last} together" if others else last
    solution = wording_for(problems[0].model).solution
    claim = f"no {solution} meets" if is_proved else f"no start found a {solution} that meets"
    return Result(
        status="infeasible",
        message=f"{claim} {subject} ({evidence})",
        conflict=names,
        conflict_proved=is_proved,
        proved=is_proved,
    )


def _clashing_limits(problem: Problem) -> list[str] | None:
    """The names of a lower and an upper limit on one quantity that cross, if any do."""
    for below, above in product(problem.limits, repeat=2):
        cross = below.lower > above.upper + 1e-9 * min(abs(above.upper), 1e300)
        # An unnamed limit is the search box's, which proves nothing beyond x ≥ 0.
        is_conclusive = above.name and (below.name or above.upper <= 0)
        if below.target == above.target and cross and is_conclusive:
            return [name for name in (below.name, above.name) if name]
    return None


def _formulas_prove(case: Case, problem: Problem) -> bool:
    """Whether the bounds on p, T and Q are ones that the paper's model is known not to meet."""
    if not proof.has_certificate(case):
        return False
    verdicts = region.all_verdicts(proof.tightened(case, problem))
    return any(verdict.applies and verdict.status == "infeasible" for verdict in verdicts)


def _intervals_prove(problem: Problem) -> bool:
    """Whether interval arithmetic on the model, without the search box, proves infeasibility."""
    if (problem.unboxed_bounds[0] > problem.unboxed_bounds[1]).any():
        return True
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            fbbt(unboxed(problem), max_iter=5)
    except InfeasibleConstraintException:
        return True
    except Exception:  # An operator that FBBT cannot bound proves nothing either way.
        return False
    return False
