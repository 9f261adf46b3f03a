"""One solver on one scenario, with no help from the heuristic or the certificate."""

import time
from typing import NamedTuple

import numpy as np

from sellby.errors import ScenarioError, UnsupportedError
from sellby.models.extension import load_extension
from sellby.models.quadrature import Mesh
from sellby.result import Result
from sellby.scenario import Scenario, example
from sellby.solvers.answer import answer
from sellby.solvers.case import Case, case_of_scenario
from sellby.solvers.nlp.problem import FEASIBLE
from sellby.solvers.options import Options
from sellby.solvers.paper import closed_form
from sellby.solvers.registry import Solver, find_solver
from sellby.solvers.search.explore import explore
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


class _Returned(NamedTuple):
    result: Result
    x: np.ndarray | None
    iterations: int | None


def warm_up(options: Options) -> None:
    """Pay for imports and first calls before any clock runs."""
    if not find_solver(options.solver).backend.is_global:
        run_trial(example("example1"), Options(solver=options.solver, starts=1))


@np.errstate(all="ignore")
def run_trial(scenario: Scenario, options: Options) -> Trial:
    """The clock covers choosing starts and solving, but not building or translating the model."""
    solver = find_solver(options.solver)
    try:
        case = case_of_scenario(scenario, load_extension(options.extend), Mesh())
        case.structure.full.nlp.graph.hessian_pattern  # noqa: B018  Compiled on first use.
        began = time.perf_counter()
        result, x, iterations = _run(case, solver, options)
        seconds = time.perf_counter() - began
    except UnsupportedError as error:
        return Trial("unsupported", message=str(error))
    except ScenarioError as error:
        return Trial("invalid", message=str(error))
    trial = Trial(result.status, iterations=iterations, seconds=seconds, message=result.message)
    return trial if x is None else _judged(trial, case, x)


def _run(case: Case, solver: Solver, options: Options) -> _Returned:
    view = case.structure.full
    if solver.backend.run is None:
        closed_form.refuse_additions(solver, case.additions)
        result = closed_form.verdict(case.scenario) or closed_form.unaided(case.scenario, solver)
        x = point_of(view, result.policy) if result.policy else None
        return _Returned(result, x, len(result.heuristic.steps) or None)
    if case.only_restricts and (told := closed_form.verdict(case.scenario, bool(case.additions))):
        return _Returned(told, None, None)

    found = explore(case, solver, options, unaided=True)
    # Whether the solver calls a feasible point converged is its own opinion.
    found.full.points = [point._replace(converged=True) for point in found.full.points]
    result, x = answer(case, found)
    counts = [start.iterations for start in found.full.starts if start.iterations is not None]
    ends = [start.end_point for start in found.full.starts if start.end_point]
    if result.status == "failed" and ends:
        x = min((np.array([*end.values()]) for end in ends), key=lambda x: _violation(case, x))
    return _Returned(result, x, sum(counts) if counts else None)


def _violation(case: Case, x: np.ndarray) -> float:
    view = case.structure.full
    problem = case.problem(view)
    scaled = problem.scaled(x, view.size(problem, x))
    return scaled.violation(scaled.start)


def _judged(trial: Trial, case: Case, x: np.ndarray) -> Trial:
    """Our own evaluation of the returned policy."""
    view = case.structure.full
    policy, violation = case.policy(view, case.problem(view), x), _violation(case, x)
    if violation > FEASIBLE:
        trial = trial._replace(status="failed", message="its policy breaks a constraint")
    return trial._replace(
        profit_rate=policy.profit_rate,
        violation=violation,
        price=policy.price,
        markdown_time=policy.markdown_time,
        cycle_length=policy.cycle_length,
    )
