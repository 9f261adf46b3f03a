"""The audit that every policy passes before it is stated, whichever solver or command found it.

It trusts nothing of the search: not its pieces, its bounds or its scaling. The point is put into
the whole model, with each condition decided by the point itself.
"""

from dataclasses import replace

import numpy as np

from sellby.models.audit import FLOWS, TOLERABLE, Audit, audit_policy
from sellby.result import Result
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.search.branching import missed_steps
from sellby.solvers.search.multistart import Point

UNCHECKED = "an edit inside model.phase changes the integrals, so the audit could not check them"


@np.errstate(all="ignore")
def audit(case: Case, point: Point) -> Audit:
    model = case.marked if point.problem.model.marks_down else case.no_markdown
    whole = replace(case.problem(model, point.problem.least_boxes), on_lattice=True)
    found = Audit(_unmet(whole, point))
    for owner, scenario in enumerate(case.scenarios):
        edits, figures = model.edits[owner], whole.figures(point.x, owner)
        flows = {name: figures[key] for name in FLOWS if (key := f"built {name}") in figures}
        if edits.integrals:
            flows, found = {}, found.joined(Audit(doubts=(UNCHECKED,)))
        profit_rate = None if edits.ledger else figures["profit_rate"]
        found = found.joined(
            audit_policy(scenario, whole.policy(point.x, owner), flows, profit_rate)
        )
    return found


def _unmet(whole: Problem, point: Point) -> tuple[str, ...]:
    """What the point breaks, and whether it earns what the search says that it does."""
    model, x = whole.model, point.x
    lower, body, upper, terms = model.row_values(x, whole.p, np.abs(x))[0].reshape(4, -1)
    reach = model.row_values(x, whole.p, point.problem.size(x))[0].reshape(4, -1)[-1]
    # A row is measured by its terms or, where they are all near 0, by its variables' units.
    terms = np.fmax(np.abs(body), np.nan_to_num(terms, posinf=0.0))
    slack = TOLERABLE * np.fmax(terms, np.fmin(reach, 1.0))
    holds = (body >= lower - slack) & (body <= upper + slack)
    # Demand is checked at far more ages than these rows hold it at.
    names = [
        row.name or row.source for row, held in zip(model.rows, holds, strict=True) if not held
    ]
    faults = [f"it breaks {name}" for name in names if not name.endswith("demand_nonnegative")]
    if any(column.steps for column in model.columns):
        missed = missed_steps(point._replace(problem=whole))
        faults += [f"it is off the steps of {steps.name}" for steps in missed]
    value = whole.value(x)
    if not np.isclose(value, point.value, rtol=TOLERABLE, atol=1e-12):
        faults.append(f"its objective is {model.sense * value:.7g}, and not what the search found")
    return tuple(dict.fromkeys(faults))


def audited(result: Result, found: Audit) -> Result:
    """The result as it may be stated. One that failed keeps only the record of its search."""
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
