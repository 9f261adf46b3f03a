"""The certificate applied to a case: when its bound holds, and what the result says of it."""

from typing import NamedTuple

import numpy as np

from sellby.features import PAPERS_PROFIT, RESTRICTED, beyond, in_words
from sellby.models import region
from sellby.models.exact import Products
from sellby.result import ANSWERED, DECISIONS, PROVED_GAP, Result
from sellby.scenario import LIMITS
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.paper.verdicts import products_of
from sellby.solvers.proofs.certificate import certify as run_certificate
from sellby.solvers.registry import find_solver
from sellby.solvers.search.explore import Exploration
from sellby.solvers.search.starts import start_at

TRY_MAINGO = "--solver maingo (pip install maingopy) can bound the model as it stands, slowly"


class Proof(NamedTuple):
    upper_bound: float
    better: tuple[float, float, float] | None
    """A (p, t1, T) that beats the incumbent within the limits that the bound knows of."""


def why_no_proof(case: Case) -> str | None:
    if "objective" in case.features:
        reason = "the certificate covers the profit rate, not another objective"
    elif others := beyond(PAPERS_PROFIT, case.scenario.features):
        reason = f"the certificate does not cover {in_words(others)}"
    elif not case.features <= PAPERS_PROFIT | {RESTRICTED}:
        reason = "the model's profit or its built-in constraints were changed"
    else:
        return None
    return f"no proof: {reason}; {TRY_MAINGO}"


def bounded(case: Case, found: Exploration, certify: bool) -> tuple[Exploration, float | None]:
    """The certificate's bound, if it has one. IPOPT polishes a better policy that turns up.

    A constraint on the markdown limits the price only in the problem that has one, so where the
    two problems' limits differ, each is bounded within its own.
    """
    before, bounds = found.value, []
    if not certify or why_no_proof(case) or found.has_failed:
        return found, None
    roots = [
        tree.root for tree in found.trees if not (tree.root.reach[0] > tree.root.reach[1]).any()
    ]
    products = [tightened(case, root) for root in roots]
    if len(products) == 2:
        products[1:] = [products[1].without_markdown()] * (products[0] != products[1])
    for s in products:
        if (proved := prove(s, found.value)) is None:
            return found, None
        bounds.append(proved.upper_bound)
        if proved.better:
            values = dict(zip(DECISIONS, proved.better, strict=True))
            found = found.resumed(
                start_at(case.marked, "certificate", values), find_solver("ipopt")
            )
    if (found.value or 0.0) > (before or 0.0) * (1 + PROVED_GAP):
        found = found.warned(
            "the certificate found a better policy than any start; IPOPT polished it"
        )
    return found, max(bounds, default=None)


def stated(result: Result, case: Case, found: Exploration, bound: float | None) -> Result:
    """The result with the tightest bound known: the certificate's, or a global solver's own."""
    if result.status not in ANSWERED:
        return result
    searched = [tree for tree in found.trees if tree.runs]
    is_whole = all(
        tree.upper_bound is not None and not tree.failures and tree.open_bound != np.inf
        for tree in searched
    )
    own = max((tree.upper_bound or 0.0 for tree in searched), default=None) if is_whole else None
    by_solver = own is not None and (bound is None or (own < bound and bool(case.additions)))
    if (bound := own if by_solver else bound) is None:
        return result
    whose = f", by {result.solver['route']}, within the search box" * by_solver
    if not case.marked.is_profit:
        return result.replace(
            proof=f"no policy does better than {case.marked.sense * bound:.9g}{whose}"
        )
    bound = max(bound, result.profit_rate or 0.0)
    statement = describe(bound, result.profit_rate, [] if by_solver else case.additions)
    return result.replace(upper_bound=bound, proof=statement + whose)


def tightened(case: Case, problem: Problem) -> Products:
    """The product, with the problem's bounds on p, T and Q as its limits.

    Other additions only shrink the feasible set, so a bound that leaves them out still holds.
    """
    limits = products_of(case.scenario.replace(**dict.fromkeys(LIMITS)))._asdict()
    model = problem.model
    subjects = {model.products[0].price: "price", model.products[0].length: "cycle"}
    for limit in filter(lambda limit: limit.name, problem.limits):
        if subject := subjects.get(limit.target):
            limits[f"min_{subject}"] = max(limits[f"min_{subject}"], limit.lower)
            limits[f"max_{subject}"] = min(limits[f"max_{subject}"], limit.upper)
        elif limit.target == model.layout.target_of(model.figures[0, "order_quantity"]):
            limits["max_quantity"] = min(limits["max_quantity"], limit.upper)
    return Products(*map(np.float64, limits.values()))


def prove(s: Products, profit_rate: float | None) -> Proof | None:
    """None where the limits leave the cycle unbounded, so that no finite search covers it."""
    if any(verdict.applies for verdict in region.verdicts(s)):
        return None
    bound, best = run_certificate(s.as_array(), np.array([profit_rate or 0.0]))
    beaten = best.profit_rate[0] > (profit_rate or 0.0) * (1 + 1e-8)
    better = float(best.price[0]), float(best.markdown_time[0]), float(best.cycle_length[0])
    return Proof(float(bound[0]), better if beaten else None)


def describe(upper_bound: float, profit_rate: float | None, additions: list[str]) -> str:
    if profit_rate is None:
        return f"no policy earns more than {upper_bound:.3g} per unit of time"
    gap = upper_bound / profit_rate - 1
    if gap <= PROVED_GAP:
        return f"globally optimal: no policy earns more than {upper_bound:.9g} (gap {gap:.1e})"
    bound = f"no policy earns more than {upper_bound:.9g} (gap {gap:.2%})"
    if not additions:
        return bound
    left_out = in_words(additions, "and")
    return f"{bound}; the bound leaves out {left_out}, so it may be loose; {TRY_MAINGO}"
