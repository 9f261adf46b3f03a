"""Uno, as CasADi ships it."""

from sellby.solvers.backends import Backend, Job, Outcome
from sellby.solvers.routes import casadi_versions, run_through_casadi

_INFEASIBLE = {
    "Converged with infeasible stationary point",
    "Terminated with infeasible small step",
}
"""CasADi's return codes for Uno that mean local infeasibility."""


def _run(job: Job) -> Outcome:
    options = {"preset": "filtersqp", "logger": "SILENT", "max_iterations": 300}
    return run_through_casadi(job, "uno", options | dict(job.options), _INFEASIBLE)


BACKENDS = [
    Backend(
        name="uno",
        summary="Uno's filter SQP",
        versions=lambda: casadi_versions("uno"),
        run=_run,
        install="pip install 'casadi>=3.8'",
    )
]
