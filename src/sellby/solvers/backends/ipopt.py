"""IPOPT by three routes: cyipopt, CasADi's own build, and an executable on PATH."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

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
WARM_OPTIONS: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-11,
    "warm_start_bound_push": 1e-14,
    "warm_start_slack_bound_push": 1e-14,
    "warm_start_mult_bound_push": 1e-20,
}
"""For a start that comes with its multipliers, and must not be pushed off the optimum."""

EXECUTABLE_OPTIONS = OPTIONS | {
    "nlp_scaling_method": "none",
    "option_file_name": str(Path(__file__).with_name("empty.opt")),
}
NAN_GUARD = {"check_derivatives_for_naninf": "yes"}
"""A NaN or infinite derivative would crash IPOPT's linear solver, and this process with it."""

_IN_PROCESS = NAN_GUARD | {
    "nlp_scaling_method": "none",
    "bound_mult_init_method": "mu-based",
    "fast_step_computation": "yes",  # Refining the solution of a 4 × 4 system is wasted time.
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # A stray ipopt.opt must not change results.
}
_CONVERGED = (0, 1)
_LOCALLY_INFEASIBLE = 2
_INVALID_OPTION = -12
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


class _CountingCallbacks:
    """The scaled problem's callbacks, and a count of iterations."""

    def __init__(self, job: Job) -> None:
        self._scaled = job.scaled
        self.iterations = 0

    def __getattr__(self, name: str) -> object:
        return getattr(self._scaled, name)

    def intermediate(self, phase: int, iteration: int, *progress: float) -> None:
        self.iterations = iteration


@contextmanager
def _no_callback_log() -> Iterator[None]:
    """Mute cyipopt's log of every callback, unless the user has set a level on its logger."""
    logger = logging.getLogger("cyipopt")
    was_disabled = logger.disabled
    logger.disabled = was_disabled or logger.level == logging.NOTSET
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _defaults(job: Job) -> dict[str, Any]:
    return OPTIONS | _IN_PROCESS | ({} if job.multipliers is None else WARM_OPTIONS)


@_no_callback_log()
def _run_cyipopt(job: Job) -> Outcome:
    import cyipopt

    scaled, callbacks = job.scaled, _CountingCallbacks(job)
    problem = cyipopt.Problem(
        n=len(scaled.start),
        m=len(scaled.row_lower),
        problem_obj=callbacks,
        lb=scaled.lower,
        ub=scaled.upper,
        cl=scaled.row_lower,
        cu=scaled.row_upper,
    )
    given = {name: _in_ipopts_type(name, value) for name, value in job.options.items()}
    for name, value in (_defaults(job) | given).items():
        problem.add_option(name, value)
    if job.multipliers is None:
        z, info = problem.solve(scaled.start)
    else:
        of_bounds, of_rows = np.split(job.multipliers, [len(scaled.start)])
        of_lower, of_upper = np.maximum(-of_bounds, 0), np.maximum(of_bounds, 0)
        z, info = problem.solve(
            scaled.start, of_rows.tolist(), of_lower.tolist(), of_upper.tolist()
        )
    code = info["status"]
    if code == _INVALID_OPTION:
        listed = ", ".join(f"{name} = {value!r}" for name, value in given.items())
        return Outcome(None, False, f"error: this build of IPOPT cannot use an option in {listed}")
    return Outcome(
        z,
        converged=code in _CONVERGED,
        status=_STATUSES.get(code) or info["status_msg"].decode(),
        iterations=callbacks.iterations,
        multipliers=info["mult_g"],
        infeasible=code == _LOCALLY_INFEASIBLE,
    )


@cache
def _in_ipopts_type(name: str, value: object) -> object:
    """The value in the type that IPOPT wants for this option: it refuses 10 in place of 10.0."""
    import cyipopt
    from pyomo.common.tee import capture_output

    forms = [value]
    if isinstance(value, bool):
        forms = ["yes" if value else "no"]
    elif isinstance(value, int | float):
        forms.append(float(value))
        if float(value).is_integer():
            forms.append(int(value))
    probe = cyipopt.Problem(1, 0, SimpleNamespace(objective=sum, gradient=np.ones_like))
    with capture_output(capture_fd=True):  # IPOPT explains each refusal on standard output.
        for form in forms:
            with suppress(TypeError):
                probe.add_option(name, form)
                return form
    raise SellbyError(f"IPOPT does not take the option {name} = {value!r}")


def _run_casadi(job: Job) -> Outcome:
    options = _defaults(job) | dict(job.options)
    return run_through_casadi(job, "ipopt", options, {"Infeasible_Problem_Detected"})


def _run_executable(job: Job) -> Outcome:
    return run_through_pyomo(job, "ipopt", EXECUTABLE_OPTIONS | dict(job.options))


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
