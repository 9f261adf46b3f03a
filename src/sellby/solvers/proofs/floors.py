"""A problem's network, with what is known of every feasible policy.

A box may hold points at which a phase has a negative length, or revenue is negative. Leaving those
out keeps a divisor, such as revenue in a margin, from changing sign within the box.
"""

import casadi
import numpy as np

from sellby.models.audit import FLOWS
from sellby.solvers.nlp.compiled import AS_BUILT
from sellby.solvers.nlp.graph import stack
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.proofs.atoms import Floor, UncoveredError
from sellby.solvers.proofs.network import Network

_FLOW_FIGURES = {AS_BUILT + name for name in FLOWS}
"""The integrals of demand, before any edit. The audit rejects a policy that makes one negative."""


def network_of(problem: Problem, outputs: casadi.SX, x: casadi.SX | None = None) -> Network:
    """The network for expressions in the problem's variables and parameters.

    x: what to put in place of the variables, for a change of coordinates.
    """
    model = problem.model
    symbols = casadi.vertcat(model.x, model.p)
    values = casadi.vertcat(model.x if x is None else x, problem.p)

    def with_floors(floors: list[Floor]) -> Network:
        expressions = stack(floor.expression for floor in floors)
        own, floored = casadi.substitute([outputs, expressions], [symbols], [values])
        floors = [Floor(floored[at], floor.least) for at, floor in enumerate(floors)]
        return Network(model.x, own, floors)

    limits = _limits(problem)
    flows = [figure for (_, name), figure in model.figures.items() if name in _FLOW_FIGURES]
    try:
        return with_floors([*limits, *(Floor(casadi.SX(flow), 0.0) for flow in flows)])
    except UncoveredError:  # The outputs may not need the part that has no enclosure.
        return with_floors([])


def _limits(problem: Problem) -> list[Floor]:
    """The floors that follow from the variables' bounds and from the rows that are in force."""
    model = problem.model
    floors = list(map(Floor, casadi.vertsplit(model.x), problem.unboxed_bounds[0].tolist()))
    rows = [row for row in model.layout.rows if row.name not in problem.dropped]
    limits = stack(limit for row in rows for limit in (row.lower, row.upper))
    numbers = np.array(casadi.Function("limits", [model.p], [limits]).call([problem.p])[0])
    for row, (lower, upper) in zip(rows, numbers.reshape(-1, 2).tolist(), strict=True):
        floors += [Floor(row.body, lower), Floor(-row.body, -upper)]
    return [floor for floor in floors if 0 <= floor.least < np.inf]
