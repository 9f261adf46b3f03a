"""Uno, as CasADi ships it."""

from sellby.solvers.backends import Backend, Job, Outcome, package_versions
from sellby.solvers.routes import run_through_casadi


def _run(job: Job) -> Outcome:
    options = {"preset": "filtersqp", "logger": "SILENT", "max_iterations": 300}
    return run_through_casadi(job, "uno", options | dict(job.options))


def _versions() -> dict[str, str] | None:
    import casadi

    return package_versions("casadi") if casadi.has_nlpsol("uno") else None


BACKENDS = [
    Backend(
        name="uno",
        summary="Uno's filter SQP",
        versions=_versions,
        run=_run,
        install="pip install 'casadi>=3.8'",
    )
]
