"""What `pyo.SolverFactory("sellby")` returns: `solve`, behind Pyomo's usual interface."""

import logging
import re
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

import sellby
from sellby.errors import SellbyError
from sellby.models.blueprint import scenario_of
from sellby.reports.text import describe
from sellby.result import Result
from sellby.solvers.answer import checked
from sellby.solvers.case import load
from sellby.solvers.options import Options
from sellby.solvers.registry import as_profile
from sellby.solvers.search.multistart import Point
from sellby.solvers.solve import solve_model

_OWN_OPTIONS = ("solver", "starts", "seed", "certify", "proof_gap", "proof_boxes")
_FOR_FILES = ("keepfiles", "symbolic_solver_labels", "report_timing", "warmstart", "suffixes")
"""Keywords of Pyomo's other solvers that change nothing here."""

_ENDINGS = {
    "solved": (SolverStatus.ok, TerminationCondition.optimal),
    "unprofitable": (SolverStatus.warning, TerminationCondition.noSolution),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "invalid": (SolverStatus.error, TerminationCondition.invalidProblem),
    "failed": (SolverStatus.error, TerminationCondition.solverFailure),
}


class SellbySolver:
    """`options` takes those of `sellby.solve`, but for `extend`; the rest go to the solver.

    After a solve, `result` is sellby's own `Result`.
    """

    name = "sellby"

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        self.options = Bunch(**{**(options or {}), **keywords})
        self.result: Result | None = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", sellby.__version__)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """There is nothing to release."""

    def solve(
        self,
        model: Any,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> SolverResults:
        for name, value in keywords.items():
            if name not in _FOR_FILES and value is not None:
                raise SellbyError(f"SolverFactory('sellby') cannot honour {name}")
        scenario_of(model)
        began = time.perf_counter()
        self.result, point = solve_model(model, _options({**self.options, **(options or {})}))
        if tee:
            print(describe(self.result, details=True))
        for warning in self.result.warnings:
            logging.getLogger("sellby").warning(warning)

        results = _summary(self.result, time.perf_counter() - began)
        if point is not None and load_solutions:
            load(model, point.problem.named(point.x))
            if (suffix := _dual_suffix(model)) is not None:
                suffix.clear_all_values()
                suffix.update(_duals(model, point))
        elif point is not None:
            results.solution.insert(_solution(model, point))
        return results


def _options(given: dict[str, Any]) -> Options:
    own: dict[str, Any] = {"solver": "ipopt", "certify": True} | {
        n: given.pop(n) for n in _OWN_OPTIONS if n in given
    }
    profile = as_profile(own.pop("solver"))
    return Options(solver=replace(profile, options=profile.options | given), **own)


def _summary(result: Result, seconds: float) -> SolverResults:
    results = SolverResults()
    results.solver.name, results.solver.time = "sellby", seconds
    results.solver.status, results.solver.termination_condition = _ENDINGS[result.status]
    if (result.message or "").startswith("no finite optimum"):
        results.solver.termination_condition = TerminationCondition.unbounded
    results.solver.message = "; ".join(
        filter(None, [result.message, result.proof, *result.warnings])
    )
    if result.upper_bound is not None:
        results.problem.lower_bound = result.profit_rate or 0.0
        results.problem.upper_bound = result.upper_bound
    return results


def _dual_suffix(model: Any) -> Any:
    suffix = model.component("dual")
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.import_enabled() else None


def _duals(model: Any, point: Point) -> list[tuple[Any, float]]:
    """Pyomo's sign: the change in the objective for each unit by which a right-hand side rises."""
    found: dict[str, float] = {}
    for row, dual in checked(point).duals:
        found[row.source] = found.get(row.source, 0.0) + point.problem.model.sense * dual
    constraints = model.component_data_objects(pyo.Constraint, active=True)
    return [(constraint, found.get(constraint.name, 0.0)) for constraint in constraints]


def _solution(model: Any, point: Point) -> Any:
    """What `model.solutions.load_from` takes."""
    load(copy := model.clone(), point.problem.named(point.x))
    solution = SolverResults().solution.add()
    solution.status, solution._cuid = SolutionStatus.optimal, False
    for variable in copy.component_data_objects(pyo.Var):
        if variable.value is not None and not variable.fixed:
            solution.variable[variable.name] = {"Value": variable.value}
    for constraint, dual in _duals(model, point):
        solution.constraint[constraint.name] = {"Dual": dual}
    return solution
