"""`solve`: search, cross-check, prove, and check the model's integrals at the answer."""

from os import PathLike
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sellby.errors import SellbyError
from sellby.models.demand import OwnCurve, curve
from sellby.models.evaluation import deepest_dip, integration_error, spans_of
from sellby.models.extension import Extend, apply_extension, load_extension
from sellby.models.quadrature import MAX_NODES, Mesh
from sellby.result import HeuristicRun, Result
from sellby.scenario import LATTICE, Scenario, as_scenario
from sellby.solvers.answer import answer
from sellby.solvers.case import ONE_AT_A_TIME, Case, case_of_model, case_of_scenario
from sellby.solvers.options import Options, Profile
from sellby.solvers.paper import closed_form
from sellby.solvers.paper.heuristic import cross_check, run_heuristic
from sellby.solvers.proofs import proof
from sellby.solvers.registry import Solver, find_solver
from sellby.solvers.search.explore import Exploration, explore
from sellby.solvers.search.multistart import Search
from sellby.solvers.search.sampling import Seed
from sellby.solvers.search.starts import point_of, seed_at

ACCURATE = 1e-9
"""The quadrature error, and the dip of demand below zero, above which the mesh is refined."""

TOLERABLE = 1e-6
REFINEMENTS = 8


def solve(
    scenario: Scenario | pyo.ConcreteModel | str,
    *,
    solver: str | PathLike[str] | Profile = "ipopt",
    starts: int | None = None,
    seed: int = 0,
    certify: bool = True,
    extend: Extend | str | PathLike[str] | None = None,
    **fields: Any,
) -> Result:
    """The best policy for a scenario, or for a model from `build_model` as it now stands.

    A model's variables are left at the optimum. Other keywords change the scenario's fields, as
    in `solve(scenario, model="no-markdown", constraints=["Q <= 500"])`; see `Options` for the rest.
    """
    options = Options(
        solver=solver, starts=starts, seed=seed, certify=certify, extend=load_extension(extend)
    )
    if not isinstance(scenario, pyo.Block):
        return solve_scenario(as_scenario(scenario, **fields), options)
    if fields:
        raise SellbyError(
            f"{next(iter(fields))} cannot change a built model; give it to build_model"
        )
    if callable(options.extend):
        apply_extension(options.extend, scenario)
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        return _solve_model(scenario, find_solver(solver), options)


def solve_scenario(scenario: Scenario, options: Options) -> Result:
    solver, extend = find_solver(options.solver), load_extension(options.extend)
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        if solver.backend.run is None:
            closed_form.refuse_additions(
                solver, scenario.additions() + ["an extension"] * bool(extend)
            )
            return _in_closed_form(scenario, solver, options)
        mesh = Mesh()
        for _ in range(REFINEMENTS):
            result, _ = _solve_case(case_of_scenario(scenario, extend, mesh), solver, options)
            finer, doubts = _review_mesh(scenario, result, mesh)
            if finer == mesh:
                break
            mesh = finer
        if scenario.has_lattice and result.status == "solved":
            unstepped = solve_scenario(scenario.replace(**dict.fromkeys(LATTICE)), options)
            result = result.replace(continuous_profit_rate=unstepped.profit_rate)
    return result.replace(warnings=(*result.warnings, *doubts))


def _solve_model(model: Any, solver: Solver, options: Options) -> Result:
    case = case_of_model(model)
    if solver.backend.run is None:
        closed_form.refuse_additions(solver, case.additions)
        result = _in_closed_form(case.scenario, solver, options)
        x = point_of(case.structure.full, result.policy) if result.policy else None
    else:
        result, x = _solve_case(case, solver, options)
    if x is not None:
        case.load(x)
    if case.scenario.has_lattice and result.local_optima:
        result = result.replace(continuous_profit_rate=result.local_optima[0].profit_rate)
    _, doubts = _review_mesh(case.scenario, result, model.blueprint.mesh)
    return result.replace(warnings=(*result.warnings, *doubts))


def _in_closed_form(scenario: Scenario, solver: Solver, options: Options) -> Result:
    result = closed_form.solve_in_closed_form(scenario, solver, options.certify)
    if result is None:
        result = solve_scenario(scenario, Options(certify=options.certify))
        return result.replace(warnings=("fast could not settle this one; IPOPT solved it",))
    return result.replace(scenario=scenario, solver=solver.describe())


def _solve_case(case: Case, solver: Solver, options: Options) -> tuple[Result, np.ndarray | None]:
    identity: dict[str, Any] = {"scenario": case.scenario, "solver": solver.describe()}
    view = case.structure.full  # Translating refuses what it cannot honour, whatever the verdict.
    if case.only_restricts and (told := closed_form.verdict(case.scenario, bool(case.additions))):
        return told.replace(**identity), None
    found, warnings = explore(case, solver, options), []

    heuristic = HeuristicRun(message=f"it cannot honour {' or '.join(case.additions)}")
    comparison = "not_run"
    if not case.additions:
        heuristic = run_heuristic(case.scenario)
        comparison = cross_check(heuristic, _profit_rate(found.full))
        if comparison == "heuristic_better" and (policy := heuristic.policy):
            found.full.run(Seed("heuristic", point_of(view, policy)))
            warnings.append(
                "the heuristic beat every start, so the solver restarted from its point"
            )

    upper_bound, statement = found.full.upper_bound, None
    if options.certify and not (statement := proof.why_no_proof(case)):
        upper_bound = _certify(case, found, warnings) if found.full.starts else None
    result, x = answer(case, found)
    if result.status not in ("solved", "unprofitable"):
        upper_bound = statement = None
    elif upper_bound is not None:
        upper_bound = max(upper_bound, result.profit_rate or 0.0)
        own = upper_bound == found.full.upper_bound
        statement = proof.describe(upper_bound, result.profit_rate, [] if own else case.additions)
        statement += f", by {solver.backend.name}, within the search box" * own
    return result.replace(
        heuristic=heuristic,
        cross_check=comparison,
        upper_bound=upper_bound,
        proof=statement,
        warnings=(*warnings, *result.warnings),
        **identity,
    ), x


def _profit_rate(search: Search) -> float | None:
    best = search.best()
    return best.profit_rate if best and best.profit_rate > 0 else None


def _certify(case: Case, found: Exploration, warnings: list[str]) -> float | None:
    """The tightest bound known. A better policy that turns up is polished by IPOPT and kept."""
    search, before = found.full, _profit_rate(found.full)
    proved = proof.prove(proof.tightened(case, search.problem), before)
    if proved is None:
        return search.upper_bound
    if proved.better:
        search.run(seed_at(search.view, "certificate", *proved.better), find_solver("ipopt"))
        if (_profit_rate(search) or 0.0) > (before or 0.0) * (1 + proof.PROVED_GAP):
            warnings.append(
                "the certificate found a better policy than any start; IPOPT polished it"
            )
    if search.upper_bound is not None and case.additions:
        return min(proved.upper_bound, search.upper_bound)
    return proved.upper_bound


def _review_mesh(scenario: Scenario, result: Result, mesh: Mesh) -> tuple[Mesh, list[str]]:
    """A mesh that would serve the result's policies better, and doubts if this one is kept."""
    policies = [policy for policy in (result.policy, result.no_markdown) if policy]
    error = max((integration_error(scenario, p, mesh.nodes) for p in policies), default=0.0)
    dip, share = 0.0, 0.0
    if isinstance(curve(scenario.demand), OwnCurve):
        spans = (span for p in policies for span in spans_of(p.schedule, p.cycle_length))
        dip, share = max(
            (deepest_dip(scenario, s) for s in spans if s.end > s.start), default=(0, 0)
        )
    doubts = []
    if error > TOLERABLE:
        doubts.append(
            f"with {mesh.nodes} quadrature nodes the model's integrals are off by {error:.1e}, "
            "so the policy may be slightly off; build_model(nodes=...) takes more"
        )
    if dip > TOLERABLE:
        doubts.append(f"between the ages that the model checks, demand dips {dip:.1e} below zero")
    if error > ACCURATE and mesh.nodes < MAX_NODES:
        mesh = mesh._replace(nodes=2 * mesh.nodes)
    if dip > 100 * ACCURATE and share not in mesh.checkpoints:
        mesh = mesh._replace(checkpoints=(*mesh.checkpoints, share))
    return mesh, doubts
