"""`solve`: compile, search, cross-check, prove, answer."""

from dataclasses import replace
from os import PathLike
from typing import Any

import pyomo.environ as pyo

from sellby.errors import SellbyError
from sellby.features import in_words
from sellby.models.advice import with_advice
from sellby.models.extension import Extend, apply_extension, load_extension
from sellby.models.quadrature import Mesh
from sellby.models.review import review_mesh
from sellby.result import PROVED_GAP, HeuristicRun, Result
from sellby.scenario import LATTICE, Scenario, as_scenario
from sellby.solvers.answer import answer
from sellby.solvers.case import Case, case_of_model, case_of_scenario, load, solving
from sellby.solvers.options import Options, Profile
from sellby.solvers.paper import closed_form
from sellby.solvers.paper.heuristic import cross_check, run_heuristic
from sellby.solvers.paper.threshold import with_threshold
from sellby.solvers.proofs import proof
from sellby.solvers.registry import Solver, solver_for
from sellby.solvers.search.explore import Exploration, explore
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.starts import point_of, start_from

REFINEMENTS = 8


def solve(
    scenario: Scenario | pyo.ConcreteModel | str,
    *,
    solver: str | PathLike[str] | Profile = "ipopt",
    starts: int | None = None,
    seed: int = 0,
    certify: bool = True,
    proof_gap: float = PROVED_GAP,
    proof_boxes: int | None = None,
    extend: Extend | str | PathLike[str] | None = None,
    **fields: Any,
) -> Result:
    """The best policy for a scenario, or for a model from `build_model` as it now stands.

    A model's variables are left at the optimum. Other keywords change the scenario's fields, as
    in `solve(scenario, model="no-markdown", constraints=["Q <= 500"])`; see `Options` for the rest.
    """
    options = Options(
        solver=solver,
        starts=starts,
        seed=seed,
        certify=certify,
        proof_gap=proof_gap,
        proof_boxes=proof_boxes,
        extend=load_extension(extend),
    )
    if not isinstance(scenario, pyo.Block):
        return with_threshold(solve_scenario(as_scenario(scenario, **fields), options))
    if fields:
        raise SellbyError(
            f"{next(iter(fields))} cannot change a built model; give it to build_model"
        )
    if callable(options.extend):
        apply_extension(options.extend, scenario)
    result, point = solve_model(scenario, options)
    if point:
        load(scenario, point.problem.named(point.x))
    return with_threshold(result)


def solve_case(case: Case, solver: Solver, options: Options) -> tuple[Result, Point | None]:
    """One solve, from a compiled model to its result and the point behind that."""
    if told := case.verdict:
        return told.replace(scenario=case.scenario, solver=solver.describe()), None
    found = explore(case, solver)
    found, checked = _cross_checked(case, found, solver)
    found, bound = proof.bounded(case, found, options)
    result, point = answer(case, found, options)
    result = result.replace(**checked, scenario=case.scenario, solver=solver.describe())
    return proof.stated(result, case, bound), point


def solve_scenario(scenario: Scenario, options: Options) -> Result:
    """Solve again on a finer mesh, for as long as the model's integrals are off at the answer."""
    solver, extend, mesh = solver_for(options), load_extension(options.extend), Mesh()
    solver.require(scenario.features | ({"extension"} if extend else set()))
    with solving():
        if solver.backend.run is None:
            return with_advice(_in_closed_form(scenario, solver, options.certify))
        for _ in range(REFINEMENTS):
            case = case_of_scenario(scenario, extend, mesh)
            result, _ = solve_case(case, solver, options)
            finer, doubts = review_mesh(scenario, result, mesh)
            if finer == mesh:
                break
            mesh = finer
        is_rounded = (
            result.continuous_profit_rate is not None and "rounded markdown" in case.features
        )
        if is_rounded and options.explain:
            unstepped = solve_scenario(
                scenario.replace(**dict.fromkeys(LATTICE)), replace(options, certify=False)
            )
            result = result.replace(continuous_profit_rate=unstepped.profit_rate)
    return with_advice(result.warned(*doubts))


def solve_model(model: Any, options: Options) -> tuple[Result, Point | None]:
    """The model itself is left as it is."""
    solver = solver_for(options)
    with solving():
        case = case_of_model(model)
        solver.require(case.features)
        if solver.backend.run is None:
            result = with_advice(_in_closed_form(case.scenario, solver, options.certify))
            return result, point_of(case, result.policy)
        result, point = solve_case(case, solver, options)
        _, doubts = review_mesh(case.scenario, result, model.blueprint.mesh)
    return with_advice(result.warned(*doubts)), point


def _in_closed_form(scenario: Scenario, solver: Solver, certify: bool) -> Result:
    result = closed_form.solve_in_closed_form(scenario, solver, certify)
    if result is None:
        result = solve_scenario(scenario, Options(certify=certify))
        return result.replace(warnings=("fast could not settle this one; IPOPT solved it",))
    return result.replace(scenario=scenario, solver=solver.describe())


def _cross_checked(case: Case, found: Exploration, solver: Solver) -> tuple[Exploration, dict]:
    """Run the paper's heuristic. If it does better, the solver restarts from its point."""
    if case.additions:
        why_not = f"it cannot honour {in_words(case.additions)}"
        return found, {"heuristic": HeuristicRun(message=why_not)}
    heuristic = run_heuristic(case.scenario)
    comparison = cross_check(heuristic, found.value)
    if comparison == "heuristic_better" and (policy := heuristic.policy):
        found = found.resumed(start_from(case.marked, "heuristic", policy), solver)
        found = found.warned(
            "the heuristic beat every start, so the solver restarted from its point"
        )
    return found, {"heuristic": heuristic, "cross_check": comparison}
