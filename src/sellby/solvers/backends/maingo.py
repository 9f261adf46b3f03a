"""MAiNGO, a deterministic global solver. It can bound models that the certificate cannot."""

from sellby.solvers.backends import Backend, Job, Outcome, package_versions
from sellby.solvers.routes import job_as_pyomo

WEIGHT = 1e5
"""A factor on the objective. MAiNGO's local tolerances are absolute, and too loose at order 1."""


def _run(job: Job) -> Outcome:
    from pyomo.contrib.appsi.base import TerminationCondition
    from pyomo.contrib.appsi.solvers import MAiNGO

    solver = MAiNGO()
    solver.config.load_solution = False
    solver.config.tolerances.epsilonR = 1e-4
    solver.config.tolerances.epsilonA = 1e-9
    solver.config.tolerances.deltaEq = 1e-9  # The smallest that MAiNGO accepts.
    solver.config.tolerances.deltaIneq = 1e-9
    quiet = {"loggingDestination": 0, "writeResultFile": 0, "confirmTermination": 0}
    solver.maingo_options = quiet | {"maxTime": 300} | dict(job.options)
    with job_as_pyomo(job) as (model, current_point):
        model.objective.expr *= WEIGHT
        results = solver.solve(model)
        ending = results.termination_condition
        if results.best_feasible_objective is None:
            infeasible = ending in (
                TerminationCondition.infeasible,
                TerminationCondition.infeasibleOrUnbounded,
            )
            return Outcome(None, False, ending.name, infeasible=infeasible)
        results.solution_loader.load_vars()
        bound = results.best_objective_bound / WEIGHT / job.scaled.f_scale
        return Outcome(current_point(), True, ending.name, upper_bound=float(bound))


BACKENDS = [
    Backend(
        name="maingo",
        summary="MAiNGO, global, with a bound of its own; slow",
        versions=lambda: package_versions("maingopy"),
        run=_run,
        install="pip install maingopy",
        is_global=True,
        takes_integers=True,
        time_option="maxTime",
    )
]
