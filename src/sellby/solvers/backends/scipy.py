"""SciPy's SLSQP and differential evolution."""

import warnings
from typing import Any

import numpy as np

from sellby.errors import ScenarioError
from sellby.solvers.backends import Backend, Job, Outcome, package_versions


def _minimise(job: Job, routine: Any, *start: Any, **options: Any) -> Outcome:
    from scipy import optimize

    s = job.scaled
    limited = np.isfinite(s.row_lower) | np.isfinite(s.row_upper)
    rows = optimize.NonlinearConstraint(
        lambda z: s.constraints(z)[limited],
        s.row_lower[limited],
        s.row_upper[limited],
        lambda z: s.dense_jacobian(z)[limited],
    )
    bounds = optimize.Bounds(s.lower, s.upper)
    with warnings.catch_warnings(action="ignore"):
        end = routine(
            s.objective, *start, bounds=bounds, constraints=[rows] * int(limited.any()), **options
        )
    return Outcome(end.x, bool(end.success), end.message, end.get("nit"))


def _run_slsqp(job: Job) -> Outcome:
    from scipy.optimize import minimize

    options = {"ftol": 1e-13, "maxiter": 300} | dict(job.options)
    s = job.scaled
    return _minimise(job, minimize, s.start, jac=s.gradient, method="SLSQP", options=options)


def _run_evolution(job: Job) -> Outcome:
    from scipy.optimize import differential_evolution

    if not np.isfinite(job.scaled.upper - job.scaled.lower).all():
        raise ScenarioError("differential-evolution needs finite bounds on every variable")
    options = {"tol": 1e-8, "polish": False, "rng": job.seed} | dict(job.options)
    return _minimise(job, differential_evolution, **options)


BACKENDS = [
    Backend(
        name="slsqp",
        summary="SciPy's SLSQP",
        versions=lambda: package_versions("scipy"),
        run=_run_slsqp,
    ),
    Backend(
        name="differential-evolution",
        summary="SciPy's differential evolution; no derivatives, no starts",
        versions=lambda: package_versions("scipy"),
        run=_run_evolution,
        is_global=True,
    ),
]
