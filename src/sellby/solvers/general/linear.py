"""A linear programme, with or without integers, goes to HiGHS, which SciPy ships.

Tools such as GDPopt hand their solver linear master problems, and need an exact verdict on them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.proofs.statement import Bound
from sellby.solvers.search.multistart import Point, judge

_OPTIMAL, _INFEASIBLE, _UNBOUNDED = 0, 2, 3

LARGEST = 1e15
SMALLEST = 1e-9
"""HiGHS takes a larger number for infinity, and a smaller coefficient for 0."""


class LinearOutcome(NamedTuple):
    """An optimum and its bound. With no `point`, the model is unbounded or else infeasible."""

    point: Point | None = None
    bound: Bound | None = None
    is_unbounded: bool = False


def solve_linear(case: Case, gap: float) -> LinearOutcome | None:
    """None if the model is not one for HiGHS, or if its answer does not pass sellby's own test."""
    model = case.marked
    problem = replace(case.problem(model), on_lattice=True)
    has_whole_steps = all(s.stride == 1 and s.origin.is_integer() for s in problem.steps)
    if model.products or not (model.is_linear and has_whole_steps):
        return None
    zero = np.zeros(len(model.columns))
    gains, (matrix, low, high) = model.graph.slopes(zero, problem.p)[0], problem.linear_rows
    ends = np.abs(np.hstack([*problem.box, low, high]))
    sizes = np.abs(np.hstack([gains[gains != 0], matrix[matrix != 0]]))
    is_in_range = ((sizes > SMALLEST) & (sizes < LARGEST)).all()
    if problem.is_empty or not is_in_range or (ends[np.isfinite(ends)] >= LARGEST).any():
        return None

    is_integer = np.isin(np.arange(len(zero)), [steps.column for steps in problem.steps])
    found = optimize.milp(
        -gains,
        integrality=is_integer,
        bounds=optimize.Bounds(*problem.box),
        constraints=[optimize.LinearConstraint(sparse.csr_array(matrix), low, high)],
        options={"mip_rel_gap": gap / 10, "time_limit": max(clock.seconds_left(), 0.0)},
    )
    if found.status in (_INFEASIBLE, _UNBOUNDED):
        return LinearOutcome(is_unbounded=found.status == _UNBOUNDED)
    if found.x is None:
        return None
    x = problem.clip(np.where(is_integer, np.round(found.x), found.x))
    point = judge(problem, x, converged=found.status == _OPTIMAL)
    if point is None:
        return None
    if found.status != _OPTIMAL:
        clock.is_up()  # This records that the time limit cut the search short.
    least = found.mip_dual_bound if is_integer.any() else found.fun
    is_bounded = least is not None and (found.status == _OPTIMAL or is_integer.any())
    most = problem.value(zero) - least if is_bounded else math.inf
    return LinearOutcome(point, Bound(most))
