"""`solve`: compile, search, cross-check, prove, answer, audit."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import pyomo.environ as pyo

from sellby.errors import SellbyError
from sellby.features import Feature
from sellby.models.advice import with_advice
from sellby.models.audit import ACCURATE, Audit
from sellby.models.extension import Extend, apply_extension, load_extension
from sellby.models.mesh import REFINEMENTS, rechecked, refined
from sellby.models.quadrature import Mesh
from sellby.result import PROVED_GAP, HeuristicRun, Result
from sellby.scenario import Scenario
from sellby.solvers import clock, closed_form
from sellby.solvers.answer import answer, no_markdown_point
from sellby.solvers.audit import audit, audited, unresolved
from sellby.solvers.case import Case, case_of_model, case_of_scenario, load, solving
from sellby.solvers.head_start import (
    NOTHING,
    HeadStart,
    Prepared,
    first_case,
    head_starts,
    without_steps,
)
from sellby.solvers.options import Options, Profile
from sellby.solvers.paper.heuristic import cross_check
from sellby.solvers.paper.threshold import with_threshold
from sellby.solvers.proofs import proof
from sellby.solvers.proofs.statement import stated
from sellby.solvers.registry import Solver, find_solver, solver_for
from sellby.solvers.search.explore import Exploration, enumerate_only, explore
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.starts import point_of, start_from
from sellby.tables.scenario_file import scenario_from
from sellby.types import FilePath, ProductBlock


class Solution(NamedTuple):
    """A result, the point behind its policy, and what the audit found there."""

    case: Case
    result: Result
    point: Point | None = None
    audit: Audit = Audit()

    def load_into(self, model: ProductBlock) -> None:
        """Set the model's variables to the policy, if there is one."""
        if self.point:
            load(model, self.case, self.point.problem, self.point.x)


def solve(
    scenario: Scenario | pyo.ConcreteModel | FilePath,
    *,
    solver: FilePath | Profile = "ipopt",
    starts: int | None = None,
    seed: int = 0,
    certify: bool = True,
    proof_gap: float = PROVED_GAP,
    proof_boxes: int | None = None,
    time_limit: float | None = None,
    extend: Extend | FilePath | None = None,
    **fields: Any,
) -> Result:
    """Find the best price, markdown time and reorder cycle for one product.

    Parameters
    ----------
    scenario : Scenario, pyomo.environ.ConcreteModel, str or path
        A scenario, an example's name, a scenario file, or a model from `build_model`. A model is
        solved as it stands, with any edits, and its variables are left at the optimum.
    solver : str, path or Profile, default "ipopt"
        A name that `sellby solvers` lists, any Pyomo solver's name, or a solver profile.
    starts : int, optional
        The number of starting points. By default, as many as the problem calls for.
    seed : int, default 0
        The seed of the sampled starting points.
    certify : bool, default True
        Whether to prove an upper bound on the objective.
    proof_gap : float, optional
        The relative gap that a proof by boxes seeks, from 1e-9 to 1.
    proof_boxes : int, optional
        The most boxes that such a proof may use.
    time_limit : float, optional
        The seconds after which the best policy so far is returned.
    extend : callable, str or path, optional
        A function `extend(model)` that changes the Pyomo model, or a Python file that defines one.
    **fields
        Changes to the scenario's fields, such as `min_cycle=1` or `constraints=["Q <= 500"]`.
        A built model takes none.

    Returns
    -------
    Result
        The policy and what is known about it. An infeasible or unprofitable scenario does not
        raise; the result's `status` and `message` say so.

    Raises
    ------
    ScenarioError
        If a field is unknown or breaks a rule, or the model cannot be solved as stated.
    SellbyError
        If a file cannot be read, an option is out of range, or the solver is not installed or
        cannot honour the scenario.

    Examples
    --------
    >>> import sellby
    >>> result = sellby.solve("example1")
    >>> result.status, result.regime, round(result.profit_rate, 2)
    ('solved', 'none', 73517.48)

    With at most one order in each unit of time, a markdown pays:

    >>> result = sellby.solve("example1", min_cycle=1)
    >>> result.regime, round(result.price, 2), round(result.markdown_time, 2)
    ('timed', 855.17, 0.85)
    """
    options = Options(
        solver=solver,
        starts=starts,
        seed=seed,
        certify=certify,
        proof_gap=proof_gap,
        proof_boxes=proof_boxes,
        time_limit=time_limit,
        extend=load_extension(extend),
    )
    if not isinstance(scenario, pyo.Block):
        return with_threshold(solve_scenario(scenario_from(scenario, **fields), options))
    if fields:
        raise SellbyError(
            f"{next(iter(fields))} cannot change a built model; give it to build_model"
        )
    if callable(options.extend):
        apply_extension(options.extend, scenario)
    solution = solve_model(scenario, options)
    solution.load_into(scenario)
    return with_threshold(solution.result)


def solve_case(
    case: Case, solver: Solver, options: Options, start: HeadStart | None = None
) -> Solution:
    """One solve, from a compiled model to its audited result."""
    if verdict := case.verdict:
        return Solution(case, _labelled(verdict, case, solver))
    if not solver.backend.solves_the_model:
        return _in_closed_form(case, solver, options)
    start = start or head_starts([case], solver)[0]
    # With a rounded markdown, the cost of the steps comes from a solve of its own.
    needs_only_the_lattice = Feature.ROUNDED_MARKDOWN in case.features and not (
        options.lists_rivals or options.certify
    )
    found = enumerate_only(case, solver) if needs_only_the_lattice else None
    found = found or explore(case, solver, start.roots)
    found, heuristic_fields = _cross_checked(case, found, start.heuristic, solver)
    found, bound = proof.bounded(case, found, options)
    result, point = answer(case, found, options)
    result = stated(result.replace(**heuristic_fields), bound, proof.negligible_profit(case))
    no_markdown = None
    if result.no_markdown and result.regime != "none":
        no_markdown = no_markdown_point(found)
    return _audited(case, _labelled(result, case, solver), point, no_markdown)


def solve_scenario(scenario: Scenario, options: Options, prepared: Prepared = NOTHING) -> Result:
    """The result for a checked scenario, without `min_cycle_for_markdown`, which `solve` adds.

    What `prepare` has done for it beforehand saves time, and does not change the result.
    """
    solution, _ = refined_solution(scenario, options, prepared)
    return solution.result


def refined_solution(
    scenario: Scenario, options: Options, prepared: Prepared = NOTHING
) -> tuple[Solution, Mesh]:
    """A solution and its mesh. The mesh is refined for as long as the audit asks for that."""
    solver, extend = solver_for(options), load_extension(options.extend)
    solver.require(scenario.features | ({Feature.EXTENSION} if extend else set()))
    with solving(), clock.time_limit(options.time_limit) as deadline:
        mesh, case, start = prepared.get(scenario) or first_case(scenario, extend)
        for attempt in range(1, REFINEMENTS + 1):
            solution = _on_mesh(case, solver, options, mesh, start)
            finer = refined(scenario, mesh, solution.audit)
            if finer == mesh or attempt == REFINEMENTS:
                break
            if not solution.audit.faults and clock.is_up(searching=False):
                break
            mesh, case, start = finer, case_of_scenario(scenario, extend, finer), None
        if solution.audit.faults and solution.audit.needs_nodes:
            solution = _within_resolved_cycles(solution, extend, solver, options, mesh)
        result = _with_cost_of_rounding(solution.result, case, options, prepared)
    return _finished(solution._replace(result=result), deadline), mesh


def solve_model(model: ProductBlock, options: Options) -> Solution:
    """Solve a built model without changing it. A policy that needs a finer mesh therefore fails."""
    solver = solver_for(options)
    with solving(), clock.time_limit(options.time_limit) as deadline:
        case = case_of_model(model)
        solver.require(case.features)
        solution = _on_mesh(case, solver, options, rechecked(case.scenario, model.blueprint.mesh))
    result, found = solution.result, solution.audit
    if found.needs_nodes:
        result = with_advice_on_nodes(result, found)
    elif result.status == "failed" and found.dip_at is not None:
        advice = "give solve the scenario and extend=, and it will hold demand at more ages"
        result = result.replace(message=f"{result.message}; {advice}")
    return _finished(solution._replace(result=result), deadline)


def with_advice_on_nodes(result: Result, found: Audit) -> Result:
    """For a built model that failed the audit for want of nodes, which cannot be added now."""
    if result.status != "failed" or not found.needs_nodes:
        return result
    return result.replace(message=f"{result.message}; build_model(nodes=...) takes more nodes")


def _on_mesh(
    case: Case, solver: Solver, options: Options, mesh: Mesh, start: HeadStart | None = None
) -> Solution:
    """Solve a case, with no proof if its quadrature may miss something: no bound would hold."""
    doubts = unresolved(case, [mesh])
    solution = solve_case(
        case, solver, replace(options, certify=False) if doubts else options, start
    )
    return solution._replace(result=solution.result.warned(*doubts))


def _within_resolved_cycles(
    failed: Solution, extend: Extend | None, solver: Solver, options: Options, mesh: Mesh
) -> Solution:
    """The best policy among the cycles that the finest mesh can integrate."""
    scenario = failed.case.scenario
    mesh = rechecked(scenario, mesh)
    if (scenario.min_cycle or 0.0) < mesh.resolved_until < math.inf:
        limit = f"resolved cycles: stockout_time <= {mesh.resolved_until!r}"
        case = case_of_scenario(
            scenario.replace(constraints=(*scenario.constraints, limit)), extend, mesh
        )
        solution = _on_mesh(case, solver, options, mesh)
        if solution.result.status == "solved":
            return solution._replace(result=solution.result.replace(scenario=scenario))
    message = f"{failed.result.message}; set max_cycle, or lower it"
    return failed._replace(result=failed.result.replace(message=message))


def _audited(
    case: Case, result: Result, point: Point | None, no_markdown: Point | None
) -> Solution:
    """Audit the best point, and the best without a markdown. If that one fails, it is left out."""
    if point is None:
        return Solution(case, result)
    main_audit = audit(case, point)
    other_audit = audit(case, no_markdown) if no_markdown else Audit()
    if other_audit.faults:
        result = result.replace(no_markdown=None, no_markdown_status="failed")
    if main_audit.faults:
        point = None
    return Solution(case, audited(result, main_audit), point, main_audit.joined(other_audit))


def _labelled(result: Result, case: Case, solver: Solver) -> Result:
    """The result with its scenario, its solver and the case's warnings filled in."""
    has_own_objective = "objective" in case.features and not case.scenario.objective
    is_extended = has_own_objective or bool(case.features & {Feature.CHANGED, Feature.RESTRICTED})
    result = result.replace(scenario=case.scenario, solver=solver.describe(), extended=is_extended)
    return result.warned(*case.warnings)


def _finished(solution: Solution, deadline: clock.Deadline) -> Solution:
    result = finished(solution.result, solution.audit, deadline)
    return solution._replace(result=with_advice(result))


def finished(result: Result, found: Audit, deadline: clock.Deadline) -> Result:
    """The result with warnings about accuracy and the time limit."""
    if result.status == "solved" and found.error > 10 * ACCURATE:
        result = result.warned(
            f"the model's quadrature is off by {found.error:.1e}, so the policy may be slightly "
            "off; build_model(nodes=...) takes more nodes"
        )
    if not deadline.was_reached or result.proved or result.status == "invalid":
        return result
    result = result.replace(timed_out=True)
    if result.status == "solved":
        return result.warned("the time limit was reached, so this is the best policy so far")
    if not deadline.has_cut_the_search:
        return result
    return Result(  # A search that was cut short proves no absence.
        status="failed",
        message="no policy was found within the time limit",
        timed_out=True,
        scenario=result.scenario,
        solver=result.solver,
        starts=result.starts,
    )


def _with_cost_of_rounding(
    result: Result, case: Case, options: Options, prepared: Prepared
) -> Result:
    """The result with the right `continuous_profit_rate`, if the marked-down price is rounded.

    That rounding is part of the relaxed problem too, so the scenario is solved again without steps.
    """
    is_rounded = (
        result.continuous_profit_rate is not None and Feature.ROUNDED_MARKDOWN in case.features
    )
    if not (is_rounded and options.explain):
        return result
    if clock.is_up(searching=False):
        return result.replace(continuous_profit_rate=None)
    options = replace(options, certify=False)
    continuous = solve_scenario(without_steps(case.scenario), options, prepared)
    return result.replace(continuous_profit_rate=continuous.profit_rate)


def _in_closed_form(case: Case, solver: Solver, options: Options) -> Solution:
    """Solve from the paper's formulas, and fall back on IPOPT where they cannot settle the case."""
    result = closed_form.solve_in_closed_form(case, solver, options.certify)
    if result is None:
        solution = solve_case(case, find_solver("ipopt"), Options(certify=options.certify))
        warning = f"{solver.backend.name} could not settle this one; IPOPT solved it"
        return solution._replace(result=solution.result.replace(warnings=(warning,)))
    return _audited(case, _labelled(result, case, solver), point_of(case, result.policy), None)


def _cross_checked(
    case: Case, found: Exploration, heuristic: HeuristicRun, solver: Solver
) -> tuple[Exploration, dict[str, object]]:
    """Resume the search from the policy of the paper's heuristic, if that is better.

    Returns the search, and the result's fields that describe the cross-check.
    """
    if not heuristic.steps:
        return found, {"heuristic": heuristic}
    comparison = cross_check(heuristic, found.value)
    if comparison == "heuristic_better" and heuristic.policy:
        found = found.resumed(start_from(case.marked, "heuristic", heuristic.policy), solver)
        found = found.warned(
            "the heuristic beat every start, so the solver restarted from its point"
        )
    return found, {"heuristic": heuristic, "cross_check": comparison}
