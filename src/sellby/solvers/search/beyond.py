"""Look outside the search box, on the model as it stands, for a better policy or for no optimum.

The box is derived from the scenario's numbers alone, and takes no account of an extension, an
objective or a constraint. So a sample reaches far past it, and IPOPT runs from the promising
points. A point that ends at or beyond an edge of the box is then followed outward, in geometric
strides, until the objective falls.
"""

import numpy as np

from sellby.solvers import clock
from sellby.solvers.search.far_probes import far_points
from sellby.solvers.search.multistart import Point, optima
from sellby.solvers.search.outward import (
    Outside,
    Unbounded,
    follow_outward,
    is_at_an_edge,
    with_exact_value,
    with_sound_orders,
)
from sellby.solvers.search.tree import Tree

POLE = 1e12
"""An objective this many times its typical value at the starts is taken to be near a pole."""

MAX_FOLLOWED = 3


def look_beyond(tree: Tree, to_beat: float) -> list[Outside]:
    """Points outside the tree's box that beat `to_beat`. Integers may be relaxed at them."""
    floor = min(tree.root.model.floor, to_beat)
    ends = (point for run in tree.runs for point in run.points)
    known = {id(point): point for point in (*tree.policies, *ends)}.values()
    points = [
        p for p in (*known, *far_points(tree, to_beat)) if p.value > floor and is_at_an_edge(p)
    ]
    found = []
    sound = (with_exact_value(tree.case, p) for p in filter(None, map(with_sound_orders, points)))
    for point in optima(point._replace(converged=True) for point in sound)[:MAX_FOLLOWED]:
        if not clock.is_up() and (outside := follow_outward(tree.case, point)):
            found.append(outside)
    # The policy to beat may itself lie far along an unbounded direction, so a tie counts there.
    nearly = to_beat - 1e-6 * abs(to_beat)
    return [each for each in found if each.point.beats(nearly if each.unbounded else to_beat)]


def at_a_pole(best: Point, trees: list[Tree]) -> Unbounded | None:
    """The pole that the best point approaches, if no run converged and its objective is vast."""
    problem, x = best.problem, best.x
    if best.converged or not abs(best.value) > POLE * usual_value(trees):
        return None
    slopes = np.abs(problem.model.graph.slopes(x, problem.p)[0] * x)
    at = int(np.nan_to_num(slopes).argmax())
    name = problem.model.names[at]
    pole = x[at]
    if slopes[at] < 1e3 * abs(best.value):  # The pole is at 0, or at infinity.
        if at not in problem.model.added or at in problem.unbounded:
            return Unbounded(f"more extreme values of {name}", f"give {name} bounds")
        lower, upper = (side[at] for side in problem.box)
        if not (lower <= 0 <= upper and abs(x[at]) < 1e-6 * (upper - lower)):
            return None
        pole = 0.0
    return Unbounded(
        f"closer values of {name} to {pole:.6g}", f"add a limit that keeps {name} away from it"
    )


def usual_value(trees: list[Tree]) -> float:
    """The median size of the objective over the starting points."""
    starts = ((tree.root, run.record.start_point) for tree in trees for run in tree.runs)
    values = [abs(root.value(np.array([*point.values()]))) for root, point in starts]
    return float(np.median([value for value in values if value > 0] or [np.inf]))
