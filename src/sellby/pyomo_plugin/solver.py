"""What `pyo.SolverFactory("sellby")` returns: the solver behind Pyomo's usual interface."""

import ast
import math
import shlex
import time
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.core.base.block import BlockData
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from sellby.errors import SellbyError, shorten
from sellby.pyomo_plugin import loading, running
from sellby.pyomo_plugin.running import AnySolution
from sellby.result import Policy, Result

_IGNORED = (
    "keepfiles",
    "symbolic_solver_labels",
    "file_determinism",
    "report_timing",
    "warmstart",
    "solver_io",
)
"""Keywords of Pyomo's other solvers that change nothing here."""


class SellbySolver:
    """A Pyomo solver for any model.

    `options` takes the options of `sellby.solve`, except `extend`, and passes any others on to the
    underlying solver. After a solve, `result` is sellby's own `Result`, and `policies` has each
    product's policy by the name of its block.
    """

    name = "sellby"

    def __init__(self, options: Mapping[str, object] | None = None, **keywords: object) -> None:
        self.options = Bunch()
        self.set_options({name: value for name, value in keywords.items() if name not in _IGNORED})
        self.set_options(options or {})
        self.result: Result | None = None
        self.policies: dict[str, Policy] = {}

    def set_options(self, options: str | Mapping[str, object]) -> None:
        """Set options from a mapping, or from text such as `"starts=12 tol=1e-8"`."""
        self.options.update(_as_mapping(options))

    def config_block(self, init: bool = False) -> ConfigDict:
        """The flags of `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return running.VERSION

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """There is nothing to release."""

    def solve(
        self,
        model: BlockData,
        tee: bool = False,
        load_solutions: bool = True,
        options: str | Mapping[str, object] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        suffixes: Iterable[str] = (),
        **keywords: object,
    ) -> SolverResults:
        """Solve the model. A `dual` or `rc` suffix is filled even if `suffixes` omits it."""
        for name, value in keywords.items():
            if name not in _IGNORED and value is not None:
                raise SellbyError(f"SolverFactory('sellby') cannot honour {name}")
        began = time.perf_counter()
        given = {
            **_as_mapping(self.options),
            **_as_mapping(options or {}),
            **_as_mapping(options_string),
            **_as_mapping({"timelimit": timelimit}),
        }
        solution = running.solve_any(model, given)
        self.result, self.policies = solution.result, running.policies_of(model, solution)
        if tee:
            print(running.log_of(model, solution), end="")

        results = _summary(solution, time.perf_counter() - began)
        if solution.point:
            status = SolutionStatus.optimal if self.result.proved else SolutionStatus.feasible
            loading.record(model, solution, results, status, wants_duals=bool(suffixes))
            if load_solutions:
                loading.load_now(model, results)
        return results


def _as_mapping(options: str | Mapping[str, object]) -> dict[str, object]:
    """The options by name, in Python's own types, leaving out any that are None."""
    if not isinstance(options, str):
        pairs = ((name, value) for name, value in options.items() if value is not None)
        return {name: v.item() if isinstance(v, np.generic) else v for name, v in pairs}
    found = {}
    for word in shlex.split(options):
        name, equals, text = word.partition("=")
        if not equals:
            raise SellbyError(f"an option is written name=value, not {shorten(word)}")
        try:
            found[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            found[name] = text
    return found


def _summary(solution: AnySolution, seconds: float) -> SolverResults:
    """Pyomo's results object, with the status and bounds but no solution yet."""
    result, results = solution.result, SolverResults()
    results.solver.name = "sellby"
    results.solver.time = seconds
    results.solver.status, results.solver.termination_condition = _ending(solution)
    results.solver.message = running.message_of(result)
    bound = running.bound_of(result)
    reached = 0.0 if result.status == "unprofitable" else result.objective
    if reached is not None and result.sense == "min":
        results.problem.sense = pyo.minimize
        results.problem.lower_bound = -math.inf if bound is None else bound
        results.problem.upper_bound = reached
    elif reached is not None:
        results.problem.sense = pyo.maximize
        results.problem.lower_bound = reached
        results.problem.upper_bound = math.inf if bound is None else bound
    return results


def _ending(solution: AnySolution) -> tuple[SolverStatus, TerminationCondition]:
    """`optimal` and `infeasible` are kept for what is proved over the whole feasible set."""
    result = solution.result
    if result.timed_out:
        return SolverStatus.aborted, TerminationCondition.maxTimeLimit
    match result.status:
        case "solved" if result.proved:
            return SolverStatus.ok, TerminationCondition.optimal
        case "solved" if not running.is_an_optimum(solution):
            return SolverStatus.warning, TerminationCondition.feasible
        case "solved":
            return SolverStatus.ok, TerminationCondition.locallyOptimal
        case "infeasible" if result.proved:
            return SolverStatus.warning, TerminationCondition.infeasible
        case "infeasible" | "unprofitable":
            return SolverStatus.warning, TerminationCondition.noSolution
        case "invalid" if result.unbounded:
            return SolverStatus.error, TerminationCondition.unbounded
        case "invalid":
            return SolverStatus.error, TerminationCondition.invalidProblem
    return SolverStatus.error, TerminationCondition.solverFailure
