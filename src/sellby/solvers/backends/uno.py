"""Uno, as CasADi ships it."""

from sellby.solvers.backends import Backend, Job, Outcome
from sellby.solvers.routes import casadi_versions, run_through_casadi


def _run(job: Job) -> Outcome:
    options = {"preset": "filtersqp", "logger": "SILENT", "max_iterations": 300}
    return run_through_casadi(job, "uno", options | dict(job.options))


BACKENDS = [
    Backend(
        name="uno",
        summary="Uno's filter SQP",
        versions=lambda: casadi_versions("uno"),
        run=_run,
        install="pip install 'casadi>=3.8'",
    )
]
