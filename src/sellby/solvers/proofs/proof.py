"""Which bounds hold for a case, and which of them says most."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sellby.features import PAPERS_PROFIT, RESTRICTED, in_words
from sellby.models import region
from sellby.models.exact import Products
from sellby.result import DECISIONS, PROVED_GAP
from sellby.scenario import LIMITS
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.extent import Extent, Side
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.options import Options
from sellby.solvers.paper.verdicts import products_of
from sellby.solvers.proofs import free_price
from sellby.solvers.proofs.certificate import certify as run_certificate
from sellby.solvers.proofs.intervals import FAR, Covered, are_empty, close_boxes
from sellby.solvers.proofs.scope import Scope
from sellby.solvers.proofs.statement import BY_QUADRATURE, Bound
from sellby.solvers.registry import find_solver
from sellby.solvers.search.explore import Exploration, widened
from sellby.solvers.search.starts import start_at


class Proof(NamedTuple):
    upper_bound: float
    better: tuple[float, float, float] | None
    """A (p, t1, T) that beats the incumbent within the limits that the bound knows of."""


def has_certificate(case: Case) -> bool:
    return case.features <= PAPERS_PROFIT | {RESTRICTED}


def bounded(case: Case, found: Exploration, options: Options) -> tuple[Exploration, Bound | None]:
    """The tightest bound to be had. IPOPT polishes a better policy that turns up on the way."""
    bounds: list[Bound] = []
    if (
        options.certify
        and has_certificate(case)
        and not (found.has_failed or clock.is_up(searching=False))
    ):
        found, bounds = _by_certificate(case, found)
    found = found.on_lattice()
    reached = max((found.final.value or 0.0) * (1 + options.proof_gap), next_to_nothing(case))
    if bounds and (bounds[0].value <= reached or not case.additions):
        return found, bounds[0]
    if found.marked.solver.backend.is_global and (own := _by_the_solver(found)):
        bounds.append(own)
    elif options.certify and not (found.has_failed or found.endless):
        found, bound = _by_boxes(case, found, options)
        bounds += [bound, *(_by_a_free_price(case, found) if bound.shortfall else [])]
    return found, min(bounds, key=lambda bound: (bound.value, bool(bound.scope)), default=None)


def next_to_nothing(case: Case) -> float:
    """A bound as low as this, beside what the product could earn before costs, counts as 0."""
    return 1e-8 * case.scenario.order_cost / case.search_boxes[0].shortest_cycle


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


def _by_boxes(case: Case, found: Exploration, options: Options) -> tuple[Exploration, Bound]:
    """A better policy at the edge of the box sends the search beyond it, and the proof after it."""
    while True:
        covered = close_boxes(found, options, partial(_is_certified, case))
        bound = Bound(covered.bound, covered.scope, BY_QUADRATURE, covered.shortfall)
        if (better := covered.better) is None:
            return found, bound
        before, found = found.final.value, found.with_policy(better)
        if before is None or better.value - before > PROVED_GAP * abs(before):
            found = found.warned(
                "the proof found a better policy than any start; IPOPT polished it"
            )
        if not (covered.scope and any(better.edges)):
            return found, bound
        wider = widened(found).on_lattice()
        if wider.endless or (wider.final.value or -np.inf) <= better.value:
            return (wider if wider.endless else found), bound
        found = wider


def _is_certified(case: Case, problem: Problem, side: Side, value: float) -> bool:
    """Whether the certificate bounds all longer cycles, or all shorter ones, by this value."""
    if not has_certificate(case) or problem.model.columns[side.column].kind != "length":
        return False
    limit = "min_cycle" if side.direction > 0 else "max_cycle"
    s = tightened(case, problem)._replace(**{limit: np.float64(side.edge)})
    s = s if problem.model.marks_down else s.without_markdown()
    proved = prove(s, value / (1 + 2e-7))
    return proved is not None and proved.upper_bound <= max(value, next_to_nothing(case))


def _search_scope(found: Exploration) -> Scope | None:
    roots = [replace(tree.root, on_lattice=True) for tree in found.trees]
    return Scope.of(roots, [Extent.of(root, root.model.resting, FAR) for root in roots])


def _by_a_free_price(case: Case, found: Exploration) -> list[Bound]:
    if not (found.best and case.scenario.markdowns and case.features <= free_price.COVERED):
        return []
    roots = [tree.root for tree in found.trees if not tree.root.is_empty]
    value = free_price.free_price_bound(case.scenario, roots)
    return [Bound(value, _search_scope(found), shortfall="it lets the price change at every age")]


def _by_the_solver(found: Exploration) -> Bound | None:
    searched = [tree for tree in found.trees if tree.runs]
    if not searched or any(
        tree.upper_bound is None or tree.failures or tree.open_bound == np.inf for tree in searched
    ):
        return None
    basis = f"by {found.marked.solver.backend.name} and {BY_QUADRATURE}"
    return Bound(max(tree.upper_bound or 0.0 for tree in searched), _search_scope(found), basis)


def holds_no_policy(problems: list[Problem], options: Options) -> Covered | None:
    """Where boxes prove it, if they do."""
    is_wanted = options.certify and options.proof_boxes != 0
    return (is_wanted and are_empty(problems, options)) or None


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
    if region.has_no_range_of_cycles(s) or any(told.applies for told in region.verdicts(s)):
        return None
    bound, best = run_certificate(s.as_array(), np.array([profit_rate or 0.0]))
    beaten = best.profit_rate[0] > (profit_rate or 0.0) * (1 + 1e-8)
    better = float(best.price[0]), float(best.markdown_time[0]), float(best.cycle_length[0])
    return Proof(float(bound[0]), better if beaten else None)
