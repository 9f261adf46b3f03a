"""Two ways to reach a solver that back ends share: CasADi's plug-ins, and Pyomo's interfaces."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from sellby.solvers.interface import Job, Outcome, package_versions
from sellby.solvers.nlp.rebuild import as_pyomo
from sellby.solvers.nlp.scaling import OVERFLOW


def casadi_versions(plugin: str) -> dict[str, str] | None:
    return package_versions("casadi") if casadi.has_nlpsol(plugin) else None


def run_through_casadi(job: Job, plugin: str, options: Mapping[str, Any]) -> Outcome:
    s, key = job.scaled, (plugin, repr(options), *job.scaled.whole)
    graph = s.graph
    if key not in graph.solvers:
        z, size, origin = (graph.symbol(name, len(s.size)) for name in ("z", "size", "origin"))
        f_scale, g_scale = graph.symbol("f_scale"), graph.symbol("g_scale", len(s.g_scale))
        f, g = graph.values.function(origin + z * size, graph.p)
        p = casadi.vertcat(graph.p, size, origin, f_scale, g_scale)
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        whole = {"discrete": [at in s.whole for at in range(len(s.size))]} if s.whole else {}
        nlp = {"x": z, "p": p, "f": _unless_vast(f_scale * f), "g": _unless_vast(g_scale * g)}
        settings = quiet | whole | {plugin: dict(options)}
        graph.solvers[key] = casadi.nlpsol("solver", plugin, nlp, settings)
    solver = graph.solvers[key]
    end = solver(
        x0=s.start,
        p=np.concatenate([s.p, s.size, s.origin, [s.f_scale], s.g_scale]),
        lbx=s.lower,
        ubx=s.upper,
        lbg=s.row_lower,
        ubg=s.row_upper,
    )
    stats = solver.stats()
    status = str(stats["return_status"]).replace("_", " ").lower()
    return Outcome(
        end["x"].full().ravel(),
        stats["success"],
        status,
        stats.get("iter_count"),
        multipliers=end["lam_g"].full().ravel(),
    )


def _unless_vast(values: Any) -> Any:
    return values + casadi.if_else(casadi.fabs(values) < OVERFLOW, 0, np.nan)


def run_through_pyomo(job: Job, name: str, options: Mapping[str, Any]) -> Outcome:
    solver = pyo.SolverFactory(name)
    with posed(job) as (model, current_point):
        # Loading a failed solve raises, so look at the status first.
        results = solver.solve(model, options=dict(options), load_solutions=False)
        status = str(results.solver.termination_condition)
        counted = re.search(r"Number of Iterations\.*: *(\d+)", getattr(solver, "_log", None) or "")
        iterations = int(counted[1]) if counted else None
        if not pyo.check_optimal_termination(results):
            return Outcome(None, False, status, iterations)
        model.solutions.load_from(results)
        return Outcome(current_point(), True, status, iterations)


@contextmanager
def posed(job: Job) -> Iterator[tuple[Any, Callable[[], np.ndarray]]]:
    """The job as a Pyomo model of its own, and a way to read its point. Pyomo keeps quiet."""
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        yield as_pyomo(job.scaled)
