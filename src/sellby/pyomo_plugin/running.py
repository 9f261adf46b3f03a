"""What Pyomo's two interfaces share: the options, the choice of route, and a result's words."""

import re
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunction

from sellby.errors import SellbyError
from sellby.models.blueprint import Blueprint
from sellby.reports import words
from sellby.reports.text import describe, describe_general
from sellby.result import Policy, Result
from sellby.solvers.general import GeneralSolution, product_blocks, solve_general
from sellby.solvers.nlp.components import name_in
from sellby.solvers.options import Options
from sellby.solvers.registry import as_profile
from sellby.solvers.solve import Solution, solve_model
from sellby.version import __version__

AnySolution = Solution | GeneralSolution

VERSION = tuple(map(int, re.findall(r"\d+", __version__)))

_OWN_OPTIONS = ("solver", "starts", "seed", "certify", "proof_gap", "proof_boxes", "time_limit")
_SWITCHES = dict.fromkeys(["true", "yes", "1"], True) | dict.fromkeys(["false", "no", "0"], False)


def solve_any(model: BlockData, given: dict[str, object]) -> AnySolution:
    """Solve a product's model as `solve` would, and any other by the general route."""
    options = _options(given)
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise SellbyError(
            "sellby solves a ConcreteModel or one of its blocks, and no model of pyomo.kernel; "
            "for an AbstractModel, call create_instance first"
        )
    if isinstance(getattr(model, "blueprint", None), Blueprint):
        return solve_model(model, options)
    kinds = pyo.Objective, pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction
    if next(model.component_data_objects(kinds, active=True), None) is None:
        raise SellbyError(
            "there is nothing to solve: this model has no objective or constraint, and was not "
            "made by sellby.build_model"
        )
    return solve_general(model, product_blocks(model), options)


def policies_of(model: BlockData, solution: AnySolution) -> dict[str, Policy]:
    """Each product's policy, by the name of its block."""
    if isinstance(solution, Solution):
        return {model.name: policy} if (policy := solution.result.policy) else {}
    names = (name_in(model, block) for block in solution.blocks)
    return dict(zip(names, solution.policies, strict=False))


def message_of(result: Result) -> str:
    return "; ".join(filter(None, [result.message, words.proof(result), *result.warnings]))


def log_of(model: BlockData, solution: AnySolution) -> str:
    """What `tee` prints."""
    result = solution.result
    if isinstance(solution, Solution):
        text = describe(result, details=True)
    else:
        text = describe_general(result, policies_of(model, solution))
    return "".join(f"warning: {warning}\n" for warning in result.warnings) + f"{text}\n"


def is_an_optimum(solution: AnySolution) -> bool:
    """Whether the solution is at least a local optimum, and not merely the best point seen.

    One product's solution always counts, with a warning if no run converged there.
    """
    if solution.point is None or solution.result.timed_out:
        return False
    return solution.result.proved or solution.point.converged or isinstance(solution, Solution)


def bound_of(result: Result) -> float | None:
    """Pyomo cannot say that a bound holds only within a box, so such a bound is left out."""
    return result.objective_bound if result.bound_scope == "everywhere" else None


def _options(given: dict[str, object]) -> Options:
    """Take sellby's own options out of `given`, and put the rest in the solver's profile."""
    if seconds := given.pop("timelimit", None):  # To Pyomo, 0 means no limit.
        given["time_limit"] = seconds
    own: dict[str, Any] = {"solver": "ipopt", "certify": True}
    for name in _OWN_OPTIONS:
        if name in given:
            own[name] = given.pop(name)
    own["certify"] = _SWITCHES.get(str(own["certify"]).lower())
    for name, value in own.items():
        if name != "solver" and not isinstance(value, int | float):
            wanted = "true or false" if name == "certify" else "a number"
            raise SellbyError(f"the option {name} must be {wanted}")
    profile = as_profile(own.pop("solver"))
    return Options(solver=replace(profile, options=profile.options | given), **own)
