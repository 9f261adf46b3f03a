"""What `SolverFactory("sellby")` returns in `pyomo.contrib.solver`, Pyomo's newer interface."""

import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue, NonNegativeFloat
from pyomo.common.tee import TeeStream
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from sellby.pyomo_plugin import loading, running
from sellby.pyomo_plugin.running import AnySolution

_CONFIG = SolverConfig()
_CONFIG.declare(
    "rel_gap", ConfigValue(domain=NonNegativeFloat, description="The gap that a proof seeks.")
)


class Sellby(SolverBase):
    """A solver for any Pyomo model.

    `solver_options` takes the options of `sellby.solve`, except `extend`, and passes any others on
    to the underlying solver. The results' `extra_info` has sellby's own `result`, its `message`,
    and each product's policy in `policies`.
    """

    name = "sellby"
    CONFIG = _CONFIG

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return running.VERSION

    def solve(self, model: BlockData, **keywords: Any) -> Results:
        """Solve the model. The keywords are those of `CONFIG`."""
        config = self.config(value=keywords, preserve_implicit=True)
        results, began = Results(), time.perf_counter()
        results.timing_info.start_timestamp = datetime.now(UTC)
        given = {"time_limit": config.time_limit, "proof_gap": config.rel_gap}
        given |= config.solver_options.value()
        solution = running.solve_any(model, {n: v for n, v in given.items() if v is not None})

        result = solution.result
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        results.termination_condition = _termination(solution)
        results.solution_status = _status(solution)
        results.incumbent_objective = result.objective
        results.objective_bound = running.bound_of(result)
        results.solution_loader = NoSolutionSolutionLoader(model, result.message or "")
        if solution.point:
            results.solution_loader = _Loader(model, solution)
        results.extra_info.result = result
        results.extra_info.message = running.message_of(result)
        results.extra_info.add("policies", ConfigValue(running.policies_of(model, solution)))
        results.solver_log = running.log_of(model, solution)
        results.timing_info.wall_time = time.perf_counter() - began
        with TeeStream(*config.tee) as streams:
            streams.STDOUT.write(results.solver_log)

        is_optimal = results.solution_status is SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise NoOptimalSolutionError from NoSolutionError(results.extra_info.message)
        if config.load_solutions:
            results.solution_loader.load_solution()
        return results


class _Loader(SolutionLoader):
    """One solution. Its multipliers are worked out when they are first asked for."""

    def __init__(self, model: BlockData, solution: AnySolution) -> None:
        self._pyomo_model, self._solution = model, solution
        self._values = loading.values_of(model, solution)

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[VarData] | None = None) -> Mapping[VarData, float]:
        if vars_to_load is None:
            return ComponentMap(self._values)
        return ComponentMap((each, self._values.get(each, each.value)) for each in vars_to_load)

    def get_duals(
        self, cons_to_load: Sequence[ConstraintData] | None = None
    ) -> dict[ConstraintData, float]:
        duals, _ = self._sensitivities
        return {each: duals[each] for each in (duals if cons_to_load is None else cons_to_load)}

    def get_reduced_costs(
        self, vars_to_load: Sequence[VarData] | None = None
    ) -> Mapping[VarData, float]:
        _, costs = self._sensitivities
        wanted = costs if vars_to_load is None else vars_to_load
        return ComponentMap((each, costs.get(each, 0.0)) for each in wanted)

    @cached_property
    def _sensitivities(self) -> tuple[ComponentMap, ComponentMap]:
        return loading.sensitivities(self._pyomo_model, self._solution)


def _termination(solution: AnySolution) -> TerminationCondition:
    result = solution.result
    if result.timed_out:
        return TerminationCondition.maxTimeLimit
    match result.status:
        case "solved" if running.is_an_optimum(solution):
            return TerminationCondition.convergenceCriteriaSatisfied
        case "infeasible" if result.proved:
            return TerminationCondition.provenInfeasible
        case "infeasible":
            return TerminationCondition.locallyInfeasible
        case "solved" | "unprofitable":
            return TerminationCondition.unknown
        case "invalid" if result.unbounded:
            return TerminationCondition.unbounded
    return TerminationCondition.error


def _status(solution: AnySolution) -> SolutionStatus:
    """As for IPOPT in this interface, `optimal` includes a local optimum. A bound tells more."""
    if solution.point is None:
        return SolutionStatus.noSolution
    return SolutionStatus.optimal if running.is_an_optimum(solution) else SolutionStatus.feasible
