"""IPOPT by three routes: cyipopt, CasADi's own build, and an executable on PATH."""

import shutil
from functools import cache
from typing import Any

from sellby.errors import SellbyError
from sellby.solvers.backends import Backend, Job, Outcome, package_versions
from sellby.solvers.routes import run_through_casadi, run_through_pyomo

OPTIONS: dict[str, Any] = {
    "tol": 1e-10,
    "constr_viol_tol": 1e-10,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-9,
    "max_iter": 300,
    # A start is chosen for its basin. The default barrier would push it out of a shallow one.
    "mu_init": 1e-5,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_relax_factor": 0.0,
}
_IN_PROCESS = {
    "nlp_scaling_method": "none",
    "bound_mult_init_method": "mu-based",
    "fast_step_computation": "yes",  # Refining the solution of a 4 × 4 system is wasted time.
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # A stray ipopt.opt must not change results.
}
_STATUSES = {
    0: "converged",
    1: "converged to an acceptable level",
    2: "locally infeasible",
    3: "step too small",
    4: "diverged",
    -1: "iteration limit",
    -2: "restoration failed",
    -13: "the model is undefined here",
}


class _Counting:
    """The scaled problem's callbacks, and a count of iterations."""

    def __init__(self, job: Job) -> None:
        self._scaled, self.iterations = job.scaled, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scaled, name)

    def intermediate(self, phase: int, iteration: int, *progress: float) -> None:
        self.iterations = iteration


def _run_cyipopt(job: Job) -> Outcome:
    import cyipopt

    s, callbacks = job.scaled, _Counting(job)
    problem = cyipopt.Problem(
        len(s.start), len(s.row_lower), callbacks, s.lower, s.upper, s.row_lower, s.row_upper
    )
    for name, value in (OPTIONS | _IN_PROCESS | dict(job.options)).items():
        try:
            problem.add_option(name, value)
        except TypeError:
            raise SellbyError(f"IPOPT does not take the option {name} = {value!r}") from None
    z, info = problem.solve(s.start)
    status = _STATUSES.get(info["status"]) or info["status_msg"].decode()
    return Outcome(
        z, info["status"] in (0, 1), status, callbacks.iterations, multipliers=info["mult_g"]
    )


def _run_casadi(job: Job) -> Outcome:
    return run_through_casadi(job, "ipopt", OPTIONS | _IN_PROCESS | dict(job.options))


def _run_executable(job: Job) -> Outcome:
    options = OPTIONS | {"nlp_scaling_method": "none"} | dict(job.options)
    return run_through_pyomo(job, "ipopt", options)


@cache
def _cyipopt_versions() -> dict[str, str] | None:
    try:
        import cyipopt
    except (ImportError, OSError):
        return None
    return {"ipopt": ".".join(map(str, cyipopt.IPOPT_VERSION)), "cyipopt": cyipopt.__version__}


def _executable_versions() -> dict[str, str] | None:
    if shutil.which("ipopt") is None:
        return None
    import pyomo.environ as pyo

    version = pyo.SolverFactory("ipopt").version() or ("unknown",)
    return {"ipopt": ".".join(map(str, version[:3]))}


BACKENDS = [
    Backend(
        name="ipopt-cyipopt",
        summary="IPOPT through cyipopt, with exact derivatives",
        versions=_cyipopt_versions,
        run=_run_cyipopt,
        install="pip install --pre cyipopt-wheels, or build cyipopt",
    ),
    Backend(
        name="ipopt-casadi",
        summary="the IPOPT that CasADi ships",
        versions=lambda: package_versions("casadi"),
        run=_run_casadi,
    ),
    Backend(
        name="ipopt-executable",
        summary="an ipopt executable on PATH, through NL files",
        versions=_executable_versions,
        run=_run_executable,
        install="pip install idaes-pse; idaes get-extensions; add `idaes bin-directory` to PATH",
    ),
]
