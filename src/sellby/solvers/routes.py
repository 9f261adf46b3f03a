"""Two ways to reach a solver that back ends share: CasADi's plug-ins, and Pyomo's interfaces."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from sellby.solvers.backends import Job, Outcome


def run_through_casadi(job: Job, plugin: str, options: Mapping[str, Any]) -> Outcome:
    s, key = job.scaled, (plugin, repr(options))
    graph = s.graph
    if key not in graph.solvers:
        z, size = graph.symbol("z", len(s.size)), graph.symbol("size", len(s.size))
        f_scale, g_scale = graph.symbol("f_scale"), graph.symbol("g_scale", len(s.g_scale))
        f, g = graph.values.function(z * size, graph.p)
        p = casadi.vertcat(graph.p, size, f_scale, g_scale)
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        nlp = {"x": z, "p": p, "f": f_scale * f, "g": g_scale * g}
        graph.solvers[key] = casadi.nlpsol("solver", plugin, nlp, quiet | {plugin: dict(options)})
    solver = graph.solvers[key]
    end = solver(
        x0=s.start,
        p=np.concatenate([s.p, s.size, [s.f_scale], s.g_scale]),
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
    """The Pyomo model, set up for a while as the job's problem, and a way to read its point."""
    problem, s = job.problem, job.scaled
    assert problem is not None
    nlp, model = problem.nlp, problem.nlp.model
    with ExitStack() as undo:
        undo.enter_context(LoggingIntercept(module="pyomo", level=logging.CRITICAL))
        for variable in (*nlp.variables, *(variable for variable, _ in nlp.aliases)):
            undo.callback(variable.set_value, variable.value, skip_validation=True)
        for variable, value, lower, upper in zip(
            nlp.variables, s.unscale(s.start), *problem.box, strict=True
        ):
            undo.callback(setattr, variable, "bounds", (variable.lower, variable.upper))
            variable.bounds = float(lower), float(upper)
            variable.set_value(float(value), skip_validation=True)

        limited = np.isfinite(s.row_lower) | np.isfinite(s.row_upper)
        rows = {id(row.source): s.g_scale[i] for i, row in enumerate(nlp.rows) if limited[i]}
        scaling = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        for constraint in list(model.component_data_objects(pyo.Constraint, active=True)):
            if id(constraint) in rows:
                scaling[constraint] = float(rows[id(constraint)])
            else:  # It is infinite, or among the bounds above.
                constraint.deactivate()
                undo.callback(constraint.activate)
        scaling.update((v, float(1 / size)) for v, size in zip(nlp.variables, s.size, strict=True))
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        scaling[objective] = float(-s.f_scale)

        ties = pyo.ConstraintList()
        for name, component in (("scaling_factor", scaling), ("markdown_ties", ties)):
            if model.component(name) is None:
                model.add_component(name, component)
                undo.callback(model.del_component, component)
        for variable, stand_in in nlp.aliases:
            variable.set_value(stand_in.value, skip_validation=True)
            ties.add(variable == stand_in)
        yield model, lambda: np.array([variable.value for variable in nlp.variables]) / s.size
