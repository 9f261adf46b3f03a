"""Which bounds hold for a case, and what the result says of the tightest."""

from typing import NamedTuple

import numpy as np

from sellby.features import PAPERS_PROFIT, RESTRICTED, in_words
from sellby.models import region
from sellby.models.exact import Products
from sellby.result import ANSWERED, DECISIONS, PROVED_GAP, Result
from sellby.scenario import LIMITS
from sellby.solvers.case import Case
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.options import Options
from sellby.solvers.paper.verdicts import products_of
from sellby.solvers.proofs import free_price
from sellby.solvers.proofs.certificate import certify as run_certificate
from sellby.solvers.proofs.intervals import NEGLIGIBLE, are_empty, close_boxes
from sellby.solvers.registry import find_solver
from sellby.solvers.search.explore import Exploration
from sellby.solvers.search.starts import start_at

BOX_SCOPE = ", within the search box and for the model's own quadrature"


class Bound(NamedTuple):
    """No policy's objective, with its sign such that more is better, exceeds `value`.

    scope: where that holds, if not everywhere.
    shortfall: why it may be loose, or infinite.
    """

    value: float
    scope: str = ""
    shortfall: str | None = None


class Proof(NamedTuple):
    upper_bound: float
    better: tuple[float, float, float] | None
    """A (p, t1, T) that beats the incumbent within the limits that the bound knows of."""


def has_certificate(case: Case) -> bool:
    return case.features <= PAPERS_PROFIT | {RESTRICTED}


def bounded(case: Case, found: Exploration, options: Options) -> tuple[Exploration, Bound | None]:
    """The tightest bound to be had. IPOPT polishes a better policy that turns up on the way."""
    bounds: list[Bound] = []
    if options.certify and has_certificate(case) and not found.has_failed:
        found, bounds = _by_certificate(case, found)
    found = found.on_lattice()
    reached = (found.final.value or 0.0) * (1 + options.proof_gap)
    if bounds and (bounds[0].value <= reached or not case.additions):
        return found, bounds[0]
    if found.marked.solver.backend.is_global and (own := _by_the_solver(found)):
        bounds.append(own)
    elif options.certify and not (found.has_failed or found.endless):
        found, bound = _by_boxes(found, options)
        bounds += [bound, *(_by_a_free_price(case, found) if bound.shortfall else [])]
    return found, min(bounds, key=lambda bound: bound.value, default=None)


def _by_certificate(case: Case, found: Exploration) -> tuple[Exploration, list[Bound]]:
    """A constraint on the markdown limits the price only in the problem that has one, so where the
    two problems' limits differ, each is bounded within its own.
    """
    roots = [
        tree.root for tree in found.trees if not (tree.root.reach[0] > tree.root.reach[1]).any()
    ]
    products, bounds = [tightened(case, root) for root in roots], []
    before = found.value or 0.0
    if len(products) == 2:
        products[1:] = [products[1].without_markdown()] * (products[0] != products[1])
    for s in products:
        if (proved := prove(s, found.value)) is None:
            return found, []
        bounds.append(proved.upper_bound)
        if proved.better:
            values = dict(zip(DECISIONS, proved.better, strict=True))
            found = found.resumed(
                start_at(case.marked, "certificate", values), find_solver("ipopt")
            )
    if (found.value or 0.0) > before * (1 + PROVED_GAP):
        found = found.warned(
            "the certificate found a better policy than any start; IPOPT polished it"
        )
    left_out = f"it leaves out {in_words(case.additions, 'and')}" if case.additions else None
    return found, [Bound(max(bounds), shortfall=left_out)] if bounds else []


def _by_boxes(found: Exploration, options: Options) -> tuple[Exploration, Bound]:
    bound, better, shortfall = close_boxes(found, options)
    if better:
        before, found = found.final.value, found.with_policy(better)
        if before is None or better.value - before > PROVED_GAP * abs(before):
            found = found.warned(
                "the proof found a better policy than any start; IPOPT polished it"
            )
        if edge := better.edges[0]:
            found = found.warned(
                f"this policy is at the search box's edge, and one beyond may do better; set {edge}"
            )
    return found, Bound(bound, BOX_SCOPE, shortfall)


def _by_a_free_price(case: Case, found: Exploration) -> list[Bound]:
    if not (found.best and case.scenario.markdowns and case.features <= free_price.COVERED):
        return []
    roots = [tree.root for tree in found.trees if not tree.root.is_empty]
    value = free_price.free_price_bound(case.scenario, roots)
    return [Bound(value, ", within the search box", "it lets the price change at every age")]


def _by_the_solver(found: Exploration) -> Bound | None:
    searched = [tree for tree in found.trees if tree.runs]
    if not searched or any(
        tree.upper_bound is None or tree.failures or tree.open_bound == np.inf for tree in searched
    ):
        return None
    scope = f", by {found.marked.solver.describe()['route']}, within the search box"
    return Bound(max(tree.upper_bound or 0.0 for tree in searched), scope)


def holds_no_policy(problems: list[Problem], options: Options) -> bool:
    """Whether boxes prove it, within `BOX_SCOPE`."""
    return options.certify and options.proof_boxes != 0 and are_empty(problems, options)


def stated(result: Result, case: Case, bound: Bound | None) -> Result:
    if bound is None or result.status not in ANSWERED:
        return result
    if not bound.value < np.inf:
        return result.replace(proof=f"no proof: {bound.shortfall}")
    if case.marked.is_profit:
        bound = bound._replace(value=max(bound.value, result.profit_rate or 0.0))
        return result.replace(upper_bound=bound.value, proof=describe(bound, result.profit_rate))
    assert result.objective is not None
    reached = case.marked.sense * result.objective
    bound = bound._replace(value=max(bound.value, reached))
    claim = f"no policy does better than {_shown(case.marked.sense * bound.value)}"
    return result.replace(proof=_with_gap(claim, bound, reached))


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


def describe(bound: Bound, profit_rate: float | None) -> str:
    if profit_rate is None:
        return f"no policy earns more than {_shown(bound.value, 3)} per unit of time{bound.scope}"
    return _with_gap(f"no policy earns more than {bound.value:.9g}", bound, profit_rate)


def _shown(bound: float, digits: int = 9) -> str:
    return f"{bound:.{digits}g}" if abs(bound) > NEGLIGIBLE else "0"


def _with_gap(claim: str, bound: Bound, reached: float) -> str:
    gap = (bound.value - reached) / max(abs(reached), NEGLIGIBLE)
    size = f"{gap:.2%}" if 1e-4 <= gap < 100 else f"{gap:.1e}"
    claim = f"{claim} (gap {size}){bound.scope}"
    if gap <= PROVED_GAP:
        return f"globally optimal: {claim}"
    return f"{claim}; the bound may be loose, since {bound.shortfall}" if bound.shortfall else claim
