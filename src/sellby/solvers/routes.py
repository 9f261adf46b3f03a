"""Two ways to reach a solver that back ends share: CasADi's plug-ins, and Pyomo's interfaces."""

import logging
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from sellby.solvers.interface import Job, Outcome, package_versions
from sellby.solvers.nlp.rebuild import as_pyomo
from sellby.solvers.nlp.scaling import OVERFLOW, Scaled

_INFEASIBLE = (pyo.TerminationCondition.infeasible, pyo.TerminationCondition.infeasibleOrUnbounded)


def casadi_versions(plugin: str) -> dict[str, str] | None:
    return package_versions("casadi") if casadi.has_nlpsol(plugin) else None


def run_through_casadi(
    job: Job, plugin: str, options: Mapping[str, object], infeasible_codes: Collection[str] = ()
) -> Outcome:
    """Run a CasADi plug-in. `infeasible_codes` are its return statuses that mean infeasibility."""
    scaled = job.scaled
    key, built = (plugin, repr(options), *scaled.whole), scaled.graph.solvers
    if key not in built:
        built[key] = _casadi_solver(scaled, plugin, options)
    solver = built[key]
    guesses = {"x0": scaled.start}
    if job.multipliers is not None:
        guesses["lam_x0"], guesses["lam_g0"] = np.split(job.multipliers, [len(scaled.start)])
    end = solver(
        **guesses,
        p=np.concatenate([scaled.p, scaled.size, scaled.origin, [scaled.f_scale], scaled.g_scale]),
        lbx=scaled.lower,
        ubx=scaled.upper,
        lbg=scaled.row_lower,
        ubg=scaled.row_upper,
    )
    stats = solver.stats()
    code = str(stats["return_status"])
    return Outcome(
        end["x"].full().ravel(),
        converged=stats["success"],
        status=code.replace("_", " ").lower(),
        iterations=stats.get("iter_count"),
        multipliers=end["lam_g"].full().ravel(),
        infeasible=code in infeasible_codes,
    )


def _casadi_solver(scaled: Scaled, plugin: str, options: Mapping[str, object]) -> casadi.Function:
    """A solver that takes the scaling as parameters, so that it serves every start."""
    graph, count = scaled.graph, len(scaled.size)
    z, size, origin = (graph.symbol(name, count) for name in ("z", "size", "origin"))
    f_scale, g_scale = graph.symbol("f_scale"), graph.symbol("g_scale", len(scaled.g_scale))
    f, g = graph.values.function(origin + z * size, graph.p)
    nlp = {
        "x": z,
        "p": casadi.vertcat(graph.p, size, origin, f_scale, g_scale),
        "f": _nan_on_overflow(f_scale * f),
        "g": _nan_on_overflow(g_scale * g),
    }
    settings: dict[str, object] = {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        plugin: dict(options),
    }
    if scaled.whole:
        settings["discrete"] = [column in scaled.whole for column in range(count)]
    return casadi.nlpsol("solver", plugin, nlp, settings)


def _nan_on_overflow(values: casadi.SX | casadi.MX) -> casadi.SX | casadi.MX:
    return values + casadi.if_else(casadi.fabs(values) < OVERFLOW, 0, np.nan)


def run_through_pyomo(job: Job, name: str, options: Mapping[str, object]) -> Outcome:
    """Run the solver that Pyomo's `SolverFactory` knows by this name."""
    solver = pyo.SolverFactory(name)
    with job_as_pyomo(job) as (model, current_point):
        # Loading a failed solve raises, so look at the status first.
        results = solver.solve(model, options=dict(options), load_solutions=False)
        ending = results.solver.termination_condition
        counted = re.search(r"Number of Iterations\.*: *(\d+)", getattr(solver, "_log", None) or "")
        iterations = int(counted[1]) if counted else None
        if not pyo.check_optimal_termination(results):
            return Outcome(None, False, str(ending), iterations, infeasible=ending in _INFEASIBLE)
        model.solutions.load_from(results)
        return Outcome(current_point(), True, str(ending), iterations)


@contextmanager
def job_as_pyomo(job: Job) -> Iterator[tuple[pyo.ConcreteModel, Callable[[], np.ndarray]]]:
    """The job as a Pyomo model, and a function that reads its point. Pyomo's log is muted."""
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        yield as_pyomo(job.scaled)
