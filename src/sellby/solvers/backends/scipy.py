"""SciPy's SLSQP and differential evolution."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from sellby.errors import ScenarioError
from sellby.solvers.backends import Backend, Job, Outcome, package_versions

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def _minimise(job: Job, routine: Callable[..., "OptimizeResult"], **options: object) -> Outcome:
    """Call one of SciPy's minimisers with the job's objective, bounds and constraints."""
    from scipy import optimize

    scaled = job.scaled
    limited = np.isfinite(scaled.row_lower) | np.isfinite(scaled.row_upper)
    rows = optimize.NonlinearConstraint(
        lambda z: scaled.constraints(z)[limited],
        scaled.row_lower[limited],
        scaled.row_upper[limited],
        lambda z: scaled.dense_jacobian(z)[limited],
    )
    constraints = [rows] if limited.any() else []
    bounds = optimize.Bounds(scaled.lower, scaled.upper)
    with warnings.catch_warnings(action="ignore"):
        end = routine(scaled.objective, bounds=bounds, constraints=constraints, **options)
    return Outcome(end.x, bool(end.success), end.message, end.get("nit"))


def _run_slsqp(job: Job) -> Outcome:
    from scipy.optimize import minimize

    options = {"ftol": 1e-13, "maxiter": 300} | dict(job.options)
    start, gradient = job.scaled.start, job.scaled.gradient
    return _minimise(job, minimize, x0=start, jac=gradient, method="SLSQP", options=options)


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
