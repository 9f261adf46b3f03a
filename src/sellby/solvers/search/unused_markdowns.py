"""An objective must not count the price of a markdown that lasts no time."""

import numpy as np

from sellby.features import Feature
from sellby.solvers.case import Case
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.starts import start_at

FAULT = (
    "its objective counts the price of a markdown that lasts no time; "
    "add a constraint such as cycle_length - markdown_time >= 1"
)


def counts_unused_markdown(case: Case, point: Point) -> bool:
    """Whether the objective falls once the markdowns that last no time are taken out."""
    problem, model = point.problem, point.problem.model
    has_own_objective = case.features & {"objective", Feature.CHANGED}
    if not (has_own_objective and model.marks_down) or case.no_markdown is case.marked:
        return False
    [product], x = model.products, point.x.copy()
    lengths = np.diff(x[[*product.ages, product.end]])
    if (lengths > 0).all():
        return False
    if (lengths > 0).any():
        for k in np.flatnonzero(lengths <= 0):
            x[product.marked_prices[k]] = x[product.prices[k]]
        value = case.problem(case.marked).value(x)
    else:
        x = start_at(case.no_markdown, "", problem.named(x)).x
        value = case.problem(case.no_markdown).value(x)
    return point.value - value > 1e-6 * abs(point.value)
