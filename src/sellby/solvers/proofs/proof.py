"""The certificate applied to a case: when its bound holds, and what the result says of it."""

from typing import NamedTuple

import numpy as np

from sellby.models import region
from sellby.models.exact import Products
from sellby.scenario import LIMITS, Scenario
from sellby.solvers.case import LENGTH, PRICE, Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.proofs.certificate import certify

PROVED_GAP = 1e-6
TRY_MAINGO = "--solver maingo (pip install maingopy) can bound the model as it stands, slowly"


class Proof(NamedTuple):
    upper_bound: float
    better: tuple[float, float, float] | None
    """A (p, t1, T) that beats the incumbent within the limits that the bound knows of."""


def why_no_proof(case: Case) -> str | None:
    if not case.scenario.has_papers_profit:
        return (
            f"no proof: the certificate covers the paper's demand and fixed discount; {TRY_MAINGO}"
        )
    if not case.only_restricts:
        return (
            f"no proof: the model's profit or its built-in constraints were changed; {TRY_MAINGO}"
        )
    return None


def products_of(scenario: Scenario) -> Products:
    s = Products.one(scenario.numbers())
    return s.without_markdown() if scenario.markdown_count == 0 else s


def tightened(case: Case, problem: Problem) -> Products:
    """The product, with the problem's bounds on p, T and Q as its limits.

    Other additions only shrink the feasible set, so a bound that leaves them out still holds.
    """
    limits = products_of(case.scenario.replace(**dict.fromkeys(LIMITS)))._asdict()
    for bound in problem.bounds:
        subject = {PRICE: "price", LENGTH: "cycle"}.get(bound.column)
        if subject and case.name(bound.source):
            limits[f"min_{subject}"] = max(limits[f"min_{subject}"], bound.lower)
            limits[f"max_{subject}"] = min(limits[f"max_{subject}"], bound.upper)
    for row, upper in zip(problem.nlp.rows, problem.row_upper, strict=True):
        if getattr(row.source, "body", None) is case.model.order_quantity:
            limits["max_quantity"] = min(limits["max_quantity"], upper)
    return Products(*map(np.float64, limits.values()))


def prove(s: Products, profit_rate: float | None) -> Proof | None:
    """None where the limits leave the cycle unbounded, so that no finite search covers it."""
    if any(verdict.applies for verdict in region.verdicts(s)):
        return None
    bound, best = certify(s.as_array(), np.array([profit_rate or 0.0]))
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
    return (
        f"{bound}; the bound leaves out {' and '.join(additions)}, so it may be loose; {TRY_MAINGO}"
    )
