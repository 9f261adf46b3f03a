"""One solver on one scenario, with no help from the heuristic or the certificate."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from sellby.errors import ScenarioError, UnsupportedError
from sellby.models.extension import load_extension
from sellby.models.quadrature import Mesh
from sellby.result import DECISIONS, Result
from sellby.scenario import Scenario, example
from sellby.solvers.answer import answer
from sellby.solvers.case import Case, case_of_scenario
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import FEASIBLE
from sellby.solvers.options import Options
from sellby.solvers.paper import closed_form
from sellby.solvers.registry import Solver, find_solver, solver_for
from sellby.solvers.search.explore import Search, explore
from sellby.solvers.search.starts import start_from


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


def warm_up(options: Options) -> None:
    """Pay for imports and first calls before any clock runs."""
    if not find_solver(options.solver).backend.is_global:
        run_trial(example("example1"), Options(solver=options.solver, starts=1))


@np.errstate(all="ignore")
def run_trial(scenario: Scenario, options: Options) -> Trial:
    """The clock covers choosing starts and solving, but not building or translating the model."""
    solver = solver_for(options)
    try:
        case = case_of_scenario(scenario, load_extension(options.extend), Mesh())
        solver.require(case.features)
        case.marked.graph.hessian_pattern  # noqa: B018  Compiled on first use.
        began = time.perf_counter()
        result, end = _run(case, solver)
        seconds = time.perf_counter() - began
    except UnsupportedError as error:
        return Trial("unsupported", message=str(error))
    except ScenarioError as error:
        return Trial("invalid", message=str(error))
    counts = [start.iterations for start in result.starts if start.iterations is not None]
    iterations = sum(counts) if counts else len(result.heuristic.steps) or None
    trial = Trial(result.status, iterations=iterations, seconds=seconds, message=result.message)
    return _judged(trial, *end) if end else trial


def _run(case: Case, solver: Solver) -> tuple[Result, tuple[Problem, np.ndarray] | None]:
    if told := closed_form.verdict(case.scenario, case.features):
        return told, None
    if solver.backend.run is None:
        result = closed_form.unaided(case.scenario, solver)
        start = result.policy and start_from(case, case.marked, "", result.policy)
        return result, (case.problem(case.marked), start.x) if start else None

    found = explore(case, solver, unaided=True)
    # Whether the solver calls a feasible point converged is its own opinion.
    problem, runs = found.marked
    trusted = [run._replace(point=run.point and run.point._replace(converged=True)) for run in runs]
    search = Search(problem, trusted)
    result, point = answer(case, found._replace(marked=search, no_markdown=search), solver)
    ends = [np.array([*start.end_point.values()]) for start in result.starts if start.end_point]
    if result.status == "failed" and ends:
        return result, (problem, min(ends, key=partial(_violation, problem)))
    return result, (point.problem, point.x) if point else None


def _violation(problem: Problem, x: np.ndarray) -> float:
    scaled = problem.scaled(x)
    return scaled.violation(scaled.start)


def _judged(trial: Trial, problem: Problem, x: np.ndarray) -> Trial:
    """Our own evaluation of the returned policy."""
    policy, violation = problem.policy(x), _violation(problem, x)
    if violation > FEASIBLE:
        trial = trial._replace(status="failed", message="its policy breaks a constraint")
    figures = {name: getattr(policy, name) for name in ("profit_rate", *DECISIONS)}
    return trial._replace(violation=violation, **figures)
