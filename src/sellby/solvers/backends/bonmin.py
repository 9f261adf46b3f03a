"""Bonmin, as CasADi ships it. It branches on integers and steps itself."""

import io
from contextlib import redirect_stdout

from sellby.solvers.backends import Backend, Job, Outcome, ipopt
from sellby.solvers.routes import casadi_versions, run_through_casadi

_QUIET = {"print_level": 0, "sb": "yes", "bb_log_level": 0, "option_file_name": ""}


def _run(job: Job) -> Outcome:
    options = ipopt.OPTIONS | ipopt.NAN_GUARD | _QUIET
    options |= {"nlp_scaling_method": "none", "time_limit": 60.0} | dict(job.options)
    with redirect_stdout(io.StringIO()):  # No option silences Bonmin's table of NLP solves.
        return run_through_casadi(job, "bonmin", options, infeasible_codes={"INFEASIBLE"})


BACKENDS = [
    Backend(
        name="bonmin",
        summary="Bonmin's branch and bound over IPOPT; local",
        versions=lambda: casadi_versions("bonmin"),
        run=_run,
        install="pip install 'casadi>=3.8'",
        takes_integers=True,
    )
]
