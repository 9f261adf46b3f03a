"""Results that come from the paper's formulas alone: the heuristic and `fast`."""

import numpy as np

from sellby.errors import SellbyError
from sellby.fields.groups import LIMITS
from sellby.models import region
from sellby.models.evaluation import paper_policy
from sellby.models.exact import Policies
from sellby.result import Policy, Result, policy_fields
from sellby.scenario import Scenario
from sellby.solvers.case import Case
from sellby.solvers.interface import ClosedForm
from sellby.solvers.paper import fast
from sellby.solvers.paper.heuristic import cross_check, run_heuristic
from sellby.solvers.paper.verdicts import products_of
from sellby.solvers.proofs import proof
from sellby.solvers.proofs.statement import Bound, stated
from sellby.solvers.registry import Solver

NO_RANGE = "the costs put no bound on the cycle; set min_cycle and max_cycle, or use --solver ipopt"


def solve_in_closed_form(case: Case, solver: Solver, certify: bool) -> Result | None:
    """Solve a case that has no verdict, then cross-check and certify the result.

    Returns None if the formulas cannot settle the case, or if the certificate beats `fast`.
    """
    scenario = case.scenario
    is_fast = solver.backend.closed_form is ClosedForm.FAST
    result = unaided(scenario, solver)
    if region.has_no_range_of_cycles(products_of(scenario)):
        return None
    if is_fast and result.status == "failed":
        return None

    if is_fast:
        run = run_heuristic(scenario)
        result = result.replace(heuristic=run, cross_check=cross_check(run, result.profit_rate))
    else:
        plain = unaided(scenario.replace(model="no-markdown", markdowns=None), solver)
        result = result.replace(no_markdown=plain.policy, no_markdown_status=plain.status)

    proved = proof.prove(products_of(scenario), result.profit_rate) if certify else None
    if proved is None:
        return result
    if proved.better and is_fast:
        return None
    if proved.better:
        warning = "the certificate found a better policy than the heuristic; use --solver ipopt"
        result = result.replace(warnings=(warning,))
    elif result.status == "failed":
        result = result.replace(status="unprofitable", message=region.NO_PROFIT_FOUND)
    return stated(result, Bound(proved.upper_bound), proof.negligible_profit(case))


def unaided(scenario: Scenario, solver: Solver) -> Result:
    """The solver's own result, with no cross-check or proof, for a scenario with no verdict."""
    if region.has_no_range_of_cycles(products_of(scenario)):
        return Result(status="failed", message=NO_RANGE)
    options = dict(solver.profile.options)
    is_fast = solver.backend.closed_form is ClosedForm.FAST
    start_price = None if is_fast else options.pop("start_price", None)
    if options or not isinstance(start_price, int | float | None):
        raise SellbyError("fast has no options, and heuristic only the number start_price")
    if is_fast:
        return _fast(scenario)
    run = run_heuristic(scenario, start_price)
    if run.policy is None:
        return Result(
            status="failed", message=f"the heuristic failed: {run.message}", heuristic=run
        )
    return Result(status="solved", **policy_fields(run.policy), heuristic=run)


def _fast(scenario: Scenario) -> Result:
    products = products_of(scenario).as_array()
    best, plain, settled = fast.solve_products(products)
    if not settled[0]:
        return Result(status="failed", message="fast could not settle this scenario")
    if (policy := _policy(scenario, best)) is None:
        return Result(status="unprofitable", message=region.NO_PROFIT_FOUND)
    prices = {name: float(gain[0]) for name, gain in fast.shadow_prices(products, best).items()}
    binding = {name: gain for name, gain in prices.items() if not np.isnan(gain)}
    return Result(
        status="solved",
        **policy_fields(policy),
        no_markdown=_policy(scenario, plain),
        binding=tuple(binding),
        shadow_prices={name: 0.0 for name in LIMITS if name in scenario.numbers()} | binding,
    )


def _policy(scenario: Scenario, found: Policies) -> Policy | None:
    """The first policy in `found`, or None if it earns nothing."""
    profit_rate, *decisions = (float(part[0]) for part in found)
    return paper_policy(scenario, *decisions) if profit_rate > 0 else None
