"""The audit that every policy passes before it is stated, whichever solver or command found it.

The audit does not rely on the search's pieces, bounds or scaling. It evaluates the whole model at
the point, and decides each of the model's conditions there.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sellby.models.audit import FLOWS, TOLERABLE, Audit, audit_policy
from sellby.models.edits import Edits
from sellby.result import Policy, Result
from sellby.scenario import Scenario
from sellby.solvers.case import Case
from sellby.solvers.nlp.compiled import AS_BUILT
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.search.branching import missed_steps
from sellby.solvers.search.multistart import Point

UNCHECKED = "an edit inside model.phase changes the integrals, so the audit could not check them"


@np.errstate(all="ignore")
def audit(case: Case, point: Point) -> Audit:
    """Check a point against the model, and each product's policy against its scenario."""
    model = case.marked if point.problem.model.marks_down else case.no_markdown
    whole = replace(case.problem(model, point.problem.base_boxes), on_lattice=True)
    found = Audit(_model_faults(whole, point))
    for owner, scenario in enumerate(case.scenarios):
        edits, figures = model.edits[owner], whole.figures(point.x, owner)
        flows = {name: figures[AS_BUILT + name] for name in FLOWS if AS_BUILT + name in figures}
        policy = whole.policy(point.x, owner)
        found = found.joined(audit_product(scenario, policy, edits, flows, figures["profit_rate"]))
    return found


def audit_product(
    scenario: Scenario, policy: Policy, edits: Edits, flows: Mapping[str, float], profit_rate: float
) -> Audit:
    """Check the model's figures for one product, as far as its edits leave them to be checked."""
    found = audit_policy(
        scenario, policy, {} if edits.integrals else flows, None if edits.ledger else profit_rate
    )
    return found.joined(Audit(doubts=(UNCHECKED,))) if edits.integrals else found


def _model_faults(whole: Problem, point: Point) -> tuple[str, ...]:
    """The constraints and steps that the point breaks, and any mismatch in its objective."""
    model, x = whole.model, point.x
    lower, body, upper, terms = model.row_values(x, whole.p, np.abs(x))[0].reshape(4, -1)
    terms_in_units = model.row_values(x, whole.p, point.problem.size(x))[0].reshape(4, -1)[-1]
    # A row's tolerance scales with its terms or, if all are near 0, with its variables' units.
    terms = np.fmax(np.abs(body), np.nan_to_num(terms, posinf=0.0))
    slack = TOLERABLE * np.fmax(terms, np.fmin(terms_in_units, 1.0))
    holds = (body >= lower - slack) & (body <= upper + slack)
    names = [
        row.name or row.source for row, held in zip(model.rows, holds, strict=True) if not held
    ]
    # `audit_policy` checks the sign of demand at far more ages than these rows do.
    faults = [f"it breaks {name}" for name in names if not name.endswith("demand_nonnegative")]
    if any(column.steps for column in model.columns):
        missed = missed_steps(point._replace(problem=whole))
        faults += [f"it is off the steps of {steps.name}" for steps in missed]
    value = whole.value(x)
    if not np.isclose(value, point.value, rtol=TOLERABLE, atol=1e-12):
        faults.append(f"its objective is {model.sense * value:.7g}, and not what the search found")
    return tuple(dict.fromkeys(faults))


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
