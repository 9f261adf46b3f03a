"""One solver on one scenario, with no help from the heuristic or the certificate."""

import time
from dataclasses import replace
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
    """How one solver did on one scenario: a row of `compare`'s table."""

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
    """Run and time one solver. The time covers the starts and the runs, not the build or audit."""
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
            finer = refined(scenario, mesh, found) if found.faults else mesh
            if finer == mesh:
                break
            mesh = finer
        result = audited(result, found)
    except UnsupportedError as error:
        return Trial("unsupported", message=str(error))
    except ScenarioError as error:
        return Trial("invalid", message=str(error))
    trial = Trial(
        result.status, iterations=_iterations(result), seconds=seconds, message=result.message
    )
    return _with_policy(trial, end) if end else trial


def _iterations(result: Result) -> int | None:
    """The total over all starts or, for the heuristic, its number of steps."""
    counts = [start.iterations for start in result.starts if start.iterations is not None]
    if counts:
        return sum(counts)
    return len(result.heuristic.steps) or None


def _run(case: Case, solver: Solver) -> tuple[Result, Point | None]:
    """The result and its point or, after a failure, the end point that is nearest to feasible."""
    if verdict := case.verdict:
        return verdict, None
    if not solver.backend.solves_the_model:
        result = closed_form.unaided(case.scenario, solver)
        return result, point_of(case, result.policy)
    found = explore(case, replace(solver, is_unaided=True))
    # Any feasible point counts as an answer, whether or not the solver claims convergence.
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


def _with_policy(trial: Trial, point: Point) -> Trial:
    """The trial with sellby's own evaluation of the point that the solver returned."""
    policy, violation = point.policy, _violation(point)
    if violation > FEASIBLE:
        trial = trial._replace(status="failed", message="its policy breaks a constraint")
    figures = {name: getattr(policy, name) for name in ("profit_rate", "objective", *DECISIONS)}
    return trial._replace(violation=violation, merit=point.value, **figures)
