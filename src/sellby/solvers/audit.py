"""The audit that every policy passes before it is stated, whichever solver or command found it.

The audit does not rely on the search's pieces, bounds or scaling. It evaluates the whole model at
the point, and decides each of the model's conditions there.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sellby.models.audit import FLOWS, TOLERABLE, Audit, audit_integrals, audit_policy
from sellby.models.dependence import names_in_curves
from sellby.models.edits import Edits
from sellby.models.integrand import IntegralValue
from sellby.models.quadrature import Mesh
from sellby.result import Policy, Result
from sellby.scenario import Scenario
from sellby.solvers.case import Case
from sellby.solvers.nlp.compiled import AS_BUILT, integral_prefix
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.nlp.scaling import gross_excess
from sellby.solvers.search import unused_markdowns
from sellby.solvers.search.multistart import Point
from sellby.solvers.search.tree import missed_steps

UNCHECKED = "an edit inside model.phase changes the integrals, so the audit could not check them"


@np.errstate(all="ignore")
def audit(case: Case, point: Point) -> Audit:
    """Check a point against the model, and each product's policy against its scenario."""
    model = case.marked if point.problem.model.marks_down else case.no_markdown
    whole = replace(case.problem(model, point.problem.base_boxes), on_lattice=True)
    found = Audit(_model_faults(whole, point))
    if unused_markdowns.counts_unused_markdown(case, point):
        found = found.joined(Audit((unused_markdowns.FAULT,)))
    for owner, scenario in enumerate(case.scenarios):
        edits, figures = model.edits[owner], whole.figures(point.x, owner)
        flows = {name: figures[AS_BUILT + name] for name in FLOWS if AS_BUILT + name in figures}
        policy = whole.policy(point.x, owner)
        integrals = []
        for number, integrand in enumerate(model.integrands[owner]):
            terms = [v for name, v in figures.items() if name.startswith(integral_prefix(number))]
            integrals.append(IntegralValue.of(integrand, terms))
        profit_rate = figures["profit_rate"]
        found = found.joined(audit_product(scenario, policy, edits, flows, profit_rate, integrals))
    return found


def audit_product(
    scenario: Scenario,
    policy: Policy,
    edits: Edits,
    flows: Mapping[str, float],
    profit_rate: float,
    integrals: Sequence[IntegralValue],
) -> Audit:
    """Check the model's figures for one product, as far as its edits leave them to be checked."""
    found = audit_policy(
        scenario, policy, {} if edits.integrals else flows, None if edits.ledger else profit_rate
    )
    if edits.integrals:
        return found.joined(Audit(doubts=(UNCHECKED,)))
    if found.faults:
        return found._replace(has_integrals=bool(integrals))
    return found.joined(audit_integrals(scenario, policy, integrals))


def _model_faults(whole: Problem, point: Point) -> tuple[str, ...]:
    """The constraints and steps that the point breaks, and any mismatch in its objective."""
    model, x = whole.model, point.x
    lower, body, upper, terms = model.row_values(x, whole.p, np.abs(x))[0].reshape(4, -1)
    terms_in_units = model.row_values(x, whole.p, point.problem.size(x))[0].reshape(4, -1)[-1]
    # A row's tolerance scales with its terms or, if all are near 0, with its variables' units.
    terms = np.fmax(np.abs(body), np.nan_to_num(terms, posinf=0.0))
    slack = TOLERABLE * np.fmax(terms, np.fmin(terms_in_units, 1.0))
    below, above = (
        np.where(limit == 0, slack, np.fmin(slack, 10 * gross_excess(limit)))
        for limit in (lower, upper)
    )
    holds = (body >= lower - below) & (body <= upper + above)
    names = [
        row.name or row.source for row, held in zip(model.rows, holds, strict=True) if not held
    ]
    # `audit_policy` checks the signs of demand and spoilage at far more ages than these rows do.
    signs = ("demand_nonnegative", "spoilage_nonnegative") if model.products else ()
    faults = [f"it breaks {name}" for name in names if not name.endswith(signs)]
    if any(column.steps for column in model.columns):
        missed = missed_steps(point._replace(problem=whole))
        faults += [f"it is off the steps of {steps.name}" for steps in missed]
    value = whole.value(x)
    if not np.isclose(value, point.value, rtol=TOLERABLE, atol=1e-12):
        faults.append(f"its objective is {model.sense * value:.7g}, and not what the search found")
    return tuple(dict.fromkeys(faults))


def unresolved(case: Case, meshes: Sequence[Mesh]) -> list[str]:
    """A warning for each formula that its product's mesh cannot follow at every age.

    The audit sees only the answer, and so cannot tell whether a better one was hidden there.
    """
    doubts = []
    for scenario, mesh, integrands in zip(
        case.scenarios, meshes, case.marked.integrands, strict=True
    ):
        limits = [(" or ".join(names_in_curves(scenario)), mesh.resolved_until)]
        limits += [(f"the integrand of {each.label}", each.resolved_until) for each in integrands]
        doubts += [
            f"{what} varies too quickly for a quadrature of {mesh.nodes} nodes over cycles beyond "
            f"{limit:.4g}, so a better one may lie there; set max_cycle, or lower it"
            for what, limit in limits
            if limit < math.inf
        ]
    return list(dict.fromkeys(doubts))


def audited(result: Result, found: Audit) -> Result:
    """The result with the audit's warnings or, after a fault, a failure with no policy."""
    if not found.faults:
        return result.warned(*dict.fromkeys(found.doubts))
    return Result(
        status="failed",
        message=f"the best policy found failed the audit: {'; '.join(found.faults)}",
        scenario=result.scenario,
        starts=result.starts,
        solver=result.solver,
        warnings=result.warnings,
        extended=result.extended,
    )
