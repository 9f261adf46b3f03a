"""One solver on one scenario, with no help from the heuristic or the certificate."""

import time
from typing import NamedTuple

import numpy as np

from sellby.errors import ScenarioError, UnsupportedError
from sellby.models.audit import Audit
from sellby.models.extension import load_extension
from sellby.models.mesh import REFINEMENTS, first_mesh, refined
from sellby.result import DECISIONS, Result
from sellby.scenario import Scenario
from sellby.solvers import closed_form
from sellby.solvers.answer import answer
from sellby.solvers.audit import audit, audited
from sellby.solvers.case import Case, case_of_scenario, solving
from sellby.solvers.nlp.scaling import FEASIBLE
from sellby.solvers.options import Options
from sellby.solvers.registry import Solver, solver_for
from sellby.solvers.search.explore import explore
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.starts import point_of


class Trial(NamedTuple):
    status: str
    profit_rate: float | None = None
    violation: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    price: float | None = None
    markdown_time: float | None = None
    cycle_length: float | None = None
    message: str | None = None
    objective: float | None = None
    merit: float | None = None
    """The objective, with its sign such that more is better."""


@solving()
def run_trial(scenario: Scenario, options: Options) -> Trial:
    """The clock covers choosing starts and solving, but not building the model, or the audit."""
    solver = solver_for(options)
    try:
        mesh = first_mesh(scenario)
        for _ in range(REFINEMENTS):
            case = case_of_scenario(scenario, load_extension(options.extend), mesh)
            solver.require(case.features)
            case.marked.graph.hessian_pattern  # noqa: B018  Compiled on first use.
            began = time.perf_counter()
            result, end = _run(case, solver)
            seconds = time.perf_counter() - began
            found = audit(case, end) if end and result.status == "solved" else Audit()
            if not found.faults or (finer := refined(scenario, mesh, found)) == mesh:
                break
            mesh = finer
        result = audited(result, found)
    except UnsupportedError as error:
        return Trial("unsupported", message=str(error))
    except ScenarioError as error:
        return Trial("invalid", message=str(error))
    counts = [start.iterations for start in result.starts if start.iterations is not None]
    iterations = sum(counts) if counts else len(result.heuristic.steps) or None
    trial = Trial(result.status, iterations=iterations, seconds=seconds, message=result.message)
    return _judged(trial, end) if end else trial


def _run(case: Case, solver: Solver) -> tuple[Result, Point | None]:
    """Whether the solver calls a feasible point converged is only its own opinion."""
    if told := case.verdict:
        return told, None
    if solver.backend.run is None:
        result = closed_form.unaided(case.scenario, solver)
        return result, point_of(case, result.policy)
    found = explore(case, solver, unaided=True)
    if any(run.record.objective is not None for run in found.marked.runs):
        found.marked.runs[:] = [run._replace(settled=True) for run in found.marked.runs]
    result, point = answer(case, found)
    ends = [np.array([*start.end_point.values()]) for start in result.starts if start.end_point]
    if result.status == "failed" and ends:
        points = (Point(found.marked.root, x, found.marked.root.value(x), False) for x in ends)
        point = min(points, key=_violation)
    return result, point


def _violation(point: Point) -> float:
    scaled = point.problem.scaled(point.x)
    return scaled.violation(scaled.start)


def _judged(trial: Trial, point: Point) -> Trial:
    """Our own evaluation of the returned policy."""
    policy, violation = point.policy, _violation(point)
    if violation > FEASIBLE:
        trial = trial._replace(status="failed", message="its policy breaks a constraint")
    figures = {name: getattr(policy, name) for name in ("profit_rate", "objective", *DECISIONS)}
    return trial._replace(violation=violation, merit=point.value, **figures)
