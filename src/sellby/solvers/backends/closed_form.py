"""The two solvers that work on the paper's formulas, and so can honour no addition."""

from sellby.features import PAPER
from sellby.solvers.backends import Backend, package_versions
from sellby.solvers.interface import ClosedForm

BACKENDS = [
    Backend(
        name="fast",
        summary="vectorised, for large tables; the paper's model and built-in limits",
        versions=lambda: package_versions("numpy", "scipy"),
        closed_form=ClosedForm.FAST,
        supports=PAPER,
        is_vectorised=True,
    ),
    Backend(
        name="heuristic",
        summary="the paper's alternating heuristic; local",
        versions=lambda: package_versions("numpy", "scipy"),
        closed_form=ClosedForm.HEURISTIC,
        supports=PAPER,
    ),
]
