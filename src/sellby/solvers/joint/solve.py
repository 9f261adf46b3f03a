"""`solve_jointly`: choose a method that the model's size affords, and the products to stock."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd
from pyomo.common.gc_manager import PauseGC

from sellby.errors import ScenarioError, SellbyError
from sellby.features import PAPER
from sellby.solvers.case import solving
from sellby.solvers.joint.building import JointModel, build
from sellby.solvers.joint.full_search import search_fully
from sellby.solvers.joint.mapped import NotSmoothError
from sellby.solvers.joint.one_run import run_once
from sellby.solvers.joint.problem import FEW, JointProblem, Starts
from sellby.solvers.joint.solution import JointSolution
from sellby.solvers.search.starts import MAX_PRODUCTS

MARGIN = 1e-9
"""The share of each capacity that is held back, so that rounding never overfills it."""

TIE = 1e-9
"""The share by which two plans' objectives must differ for one to count as better."""

Method = Callable[[JointModel], JointSolution]


def solve_jointly(problem: JointProblem, starts: Starts) -> JointSolution | None:
    """The best plan found for the products together.

    Returns None if they are too many to search, and the start is a valid plan as it stands.
    Raises `SellbyError` if they are too many, and are tied in a way that the start ignores.
    """
    is_many = len(starts.policies) > MAX_PRODUCTS
    if _suits_one_run(problem, starts, is_many):
        try:
            found = _by_one_run(problem, starts, takes_kinks=is_many)
        except NotSmoothError as error:
            if is_many and problem.is_tied:
                raise SellbyError(f"{error}, with over {MAX_PRODUCTS} products") from None
        else:
            doubts = _doubts_about_one_run(found, starts)
            if is_many or not doubts:
                return replace(found, warnings=(*found.warnings, *doubts))
    if not is_many:
        return _by_full_search(problem, starts)
    if problem.is_tied:
        raise SellbyError(_too_many(problem))
    return None


def _suits_one_run(problem: JointProblem, starts: Starts, is_many: bool) -> bool:
    """One run needs the paper's model and a start for every product. A few get the full search."""
    supported = PAPER | {"constraints"} if is_many else PAPER
    if not problem.features <= supported or len(starts.unbounded):
        return False
    profitable = len(starts.policies) - len(starts.unprofitable)
    return profitable > FEW or not problem.is_tied


def _doubts_about_one_run(found: JointSolution, starts: Starts) -> list[str]:
    """What only the full search can settle."""
    doubts = []
    if len(starts.unprofitable) and (found.policies is None or not found.only_restricts):
        doubts.append("those that earn nothing alone were left out, though they may now pay")
    if found.rests_on_search_box:
        doubts.append("a cycle rests on its search box, and a better plan may lie beyond it")
    return [f"with over {MAX_PRODUCTS} products, {doubt}" for doubt in doubts]


def _too_many(problem: JointProblem) -> str:
    if problem.at_cost_paid:
        return (
            f"the capacity {problem.at_cost_paid[0]} can honour quantity_discounts for up to "
            f"{MAX_PRODUCTS} products; name a column that holds the cost to count instead"
        )
    return (
        f"an extension or an objective can tie up to {MAX_PRODUCTS} products, or any "
        "number that have the paper's model"
    )


def _by_one_run(problem: JointProblem, starts: Starts, takes_kinks: bool) -> JointSolution:
    """Solve for the start's products, and then at most once for more and once for fewer.

    The start ignores the extension, which may need a left-out product or make another lose money.
    """
    limits = {name: limit * (1 - MARGIN) for name, limit in problem.limits.items()}
    problem = replace(problem, limits=limits)
    method = partial(run_once, takes_kinks=takes_kinks)

    def attempt(stocked: pd.Index) -> JointSolution:
        with PauseGC():  # The collector would walk thousands of blocks, again and again.
            return _plan_for(problem, method, starts.policies, stocked)

    found = attempt(starts.stocked)
    if found.needed:
        found = attempt(starts.stocked.union(found.needed))
    if found.policies is None or found.policies.empty or not problem.is_tied:
        return found
    earning = found.policies.index[found.policies.profit_rate > 0]
    if 0 < len(earning) < len(found.policies):
        without_losers = attempt(earning)
        if without_losers.value > max(found.value, 0):
            return without_losers
    return found


def _by_full_search(problem: JointProblem, starts: Starts) -> JointSolution:
    """Solve for the start's products, and then add or drop one at a time while that pays.

    Under an objective other than profit, which a plan's `sense` shows, no product is left out.
    """
    everyone = starts.policies.index
    tried: set[frozenset[int]] = set()

    def attempt(stocked: pd.Index) -> JointSolution:
        tried.add(frozenset(stocked))
        return _plan_for(problem, search_fully, starts.policies, stocked)

    best = attempt(starts.stocked if len(starts.stocked) else everyone)
    if not (problem.extend or problem.at_cost_paid):
        return best

    must_stock_all = best.policies is None or best.sense is not None
    if (must_stock_all or not best.only_restricts) and frozenset(everyone) not in tried:
        with_everyone = attempt(everyone)
        if must_stock_all or with_everyone.value > best.value:
            best = with_everyone

    while best.sense is None:
        neighbours = _neighbours(best, everyone)
        rivals = [attempt(stocked) for stocked in neighbours if frozenset(stocked) not in tried]
        rival = max(rivals, key=lambda plan: plan.value, default=best)
        if rival.value <= best.value * (1 + TIE):
            break
        best = rival
    return best


def _neighbours(plan: JointSolution, everyone: pd.Index) -> list[pd.Index]:
    """The sets of products that differ from the plan's by one, and are worth a solve."""
    stocked = everyone if plan.policies is None else plan.policies.index
    if len(everyone) <= FEW:
        doubtful = everyone
    elif plan.policies is None:
        return []
    else:
        doubtful = stocked[plan.policies.profit_rate <= 0]
    neighbours = [stocked.symmetric_difference([row]) for row in doubtful]
    return [neighbour for neighbour in neighbours if len(neighbour)]


def _plan_for(
    problem: JointProblem, method: Method, starts: pd.DataFrame, stocked: pd.Index
) -> JointSolution:
    """The plan that stocks these products, and leaves out the others in `starts`.

    An extension may credit a saving to a left-out product, which has no cost to save. So one that
    changes profit is also run on the stocked products alone, and the lower profit counts.
    """
    plan = _build_and_solve(problem, method, starts, stocked)
    if plan.policies is None or plan.only_restricts or not 0 < len(stocked) < len(starts):
        return plan
    try:
        alone = _build_and_solve(problem, method, starts.loc[stocked], stocked)
    except ScenarioError:  # The extension names a product that is left out.
        return plan
    is_conclusive = alone.status in ("solved", "unprofitable")
    if is_conclusive and alone.value < plan.value * (1 - TIE):
        return alone
    return plan


def _build_and_solve(
    problem: JointProblem, method: Method, starts: pd.DataFrame, stocked: pd.Index
) -> JointSolution:
    with solving():
        joint = build(problem, starts, stocked)
        solution = method(joint)
    warnings = (*joint.effect.warnings, *solution.warnings)
    return replace(solution, only_restricts=joint.effect.only_restricts, warnings=warnings)
