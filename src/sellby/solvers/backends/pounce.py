"""POUNCE, an interior-point solver behind Pyomo's NL-file interface."""

from sellby.solvers.backends import Backend, Job, Outcome, ipopt, package_versions
from sellby.solvers.routes import run_through_pyomo


def _run(job: Job) -> Outcome:
    import pyomo_pounce  # noqa: F401  Importing it registers the solver.

    return run_through_pyomo(job, "pounce", ipopt.EXECUTABLE_OPTIONS | dict(job.options))


BACKENDS = [
    Backend(
        name="pounce",
        summary="POUNCE, interior point, through NL files",
        versions=lambda: package_versions("pyomo-pounce", "pounce-solver"),
        run=_run,
        install="pip install pyomo-pounce",
    )
]
