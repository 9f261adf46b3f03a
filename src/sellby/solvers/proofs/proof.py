"""Choose the methods that can bound a case, run them, and keep the tightest bound."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sellby.features import PAPERS_PROFIT, Feature, in_words
from sellby.fields.groups import LIMITS
from sellby.models import region
from sellby.models.exact import Products
from sellby.result import DECISIONS, PROVED_GAP
from sellby.solvers import clock
from sellby.solvers.case import Case
from sellby.solvers.nlp.extent import Extent, Side
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.options import Options
from sellby.solvers.paper.verdicts import products_of
from sellby.solvers.proofs import earnings, long_cycles, schedules
from sellby.solvers.proofs.atoms import UncoveredError
from sellby.solvers.proofs.certificate import TOLERANCE, certify
from sellby.solvers.proofs.intervals import FAR, NEGLIGIBLE, Covered, are_empty, close_boxes
from sellby.solvers.proofs.scope import Scope
from sellby.solvers.proofs.statement import Bound, wording_for
from sellby.solvers.registry import find_solver
from sellby.solvers.search.explore import Exploration, widened
from sellby.solvers.search.starts import start_at

_FOUND_BETTER = "the proof found a better policy than any start; IPOPT polished it"


class Proof(NamedTuple):
    """The certificate's bound on one product's profit rate.

    better: a (p, t1, T) that beats the incumbent within the limits that the certificate knows of.
    """

    upper_bound: float
    better: tuple[float, float, float] | None


def has_certificate(case: Case) -> bool:
    """Whether the certificate bounds this case: its profit is the paper's."""
    return case.features <= PAPERS_PROFIT | {Feature.RESTRICTED}


def bounded(
    case: Case, found: Exploration, options: Options, least_size: float = NEGLIGIBLE
) -> tuple[Exploration, Bound | None]:
    """The search's outcome and the tightest bound on it, if there is one.

    If a proof comes across a better policy, IPOPT polishes it and the outcome includes it. The
    gap that is sought is relative to the objective or, if that is smaller, to `least_size`.
    """
    bounds: list[Bound] = []
    if (
        options.certify
        and has_certificate(case)
        and not (found.has_failed or clock.is_up(searching=False))
    ):
        found, certified = _by_certificate(case, found)
        if certified:
            bounds.append(certified)
    found = found.on_lattice()
    may_prove = options.certify and not (found.has_failed or found.why_unbounded)
    if may_prove and (by_enumeration := _by_enumeration(found)):
        if not by_enumeration.scope:
            return found, by_enumeration
        bounds.append(by_enumeration)
    elif may_prove and options.proof_boxes != 0 and schedules.covers(case):
        found, by_schedules = _by_schedules(case, found, options)
        if by_schedules:
            bounds.append(by_schedules)
    tight_enough = max(
        (found.final.value or 0.0) * (1 + options.proof_gap), negligible_profit(case)
    )
    for bound in bounds:
        if not bound.scope and (bound.value <= tight_enough or not case.additions):
            return found, bound

    if solvers_own := _by_global_solver(found):
        bounds.append(solvers_own)
    elif may_prove:
        found, by_boxes = _by_boxes(case, found, options, least_size)
        bounds.append(by_boxes)

    def looseness(bound: Bound) -> tuple[float, bool, float]:
        """Of bounds that are equal, or both tight enough, one that holds everywhere is better."""
        return (
            max(bound.value, reached + options.proof_gap * abs(reached)),
            bool(bound.scope),
            bound.value,
        )

    reached = found.final.value or 0.0
    return found, min(bounds, key=looseness, default=None)


def negligible_profit(case: Case) -> float:
    """A profit rate that counts as 0: a tiny share of the order cost of the shortest cycle."""
    if Feature.GENERAL in case.features:
        return 0.0
    return 1e-8 * case.scenario.order_cost / case.search_boxes[0].shortest_cycle


def _by_certificate(case: Case, found: Exploration) -> tuple[Exploration, Bound | None]:
    """The outcome, with any better policy that the certificate finds, and the certificate's bound.

    A constraint on the markdown limits the price only in the problem that has a markdown. So where
    the two problems' limits differ, each is bounded within its own.
    """
    products = []
    for tree in found.trees:
        lower, upper = tree.root.unboxed_bounds
        if not (lower > upper).any():
            products.append(tightened(case, tree.root))
    if len(products) == 2:
        marked, no_markdown = products
        products = [marked] if marked == no_markdown else [marked, no_markdown.without_markdown()]

    before = found.value or 0.0
    upper_bounds = []
    for s in products:
        proved = prove(s, found.value)
        if proved is None:
            return found, None
        upper_bounds.append(proved.upper_bound)
        if proved.better:
            values = dict(zip(DECISIONS, proved.better, strict=True))
            found = found.resumed(
                start_at(case.marked, "certificate", values), find_solver("ipopt")
            )
    if (found.value or 0.0) > before * (1 + PROVED_GAP):
        found = found.warned(
            "the certificate found a better policy than any start; IPOPT polished it"
        )
    if not upper_bounds:
        return found, None
    left_out = f"it leaves out {in_words(case.additions, 'and')}" if case.additions else None
    return found, Bound(max(upper_bounds), shortfall=left_out)


def _by_boxes(
    case: Case, found: Exploration, options: Options, least_size: float
) -> tuple[Exploration, Bound]:
    """The outcome, with any better policy that boxes find, and their bound.

    If that policy is at the edge of the search box, the box is widened and the proof is repeated.
    """
    while True:
        covered = close_boxes(found, options, partial(_closes_side, case), least_size)
        bound = Bound(
            covered.bound, covered.scope, wording_for(case.marked).basis, covered.shortfall
        )
        better = covered.better
        if better is None:
            return found, bound
        before = found.final.value
        found = found.with_policy(better)
        if before is None or better.value - before > PROVED_GAP * abs(before):
            found = found.warned(_FOUND_BETTER)
        if not (covered.scope and any(better.edges)):
            return found, bound
        wider = widened(found).on_lattice()
        if wider.why_unbounded:
            return wider, bound
        if (wider.final.value or -np.inf) <= better.value:
            return found, bound
        found = wider


def _closes_side(case: Case, problem: Problem, side: Side, value: float) -> bool:
    """Whether the model's own structure bounds all that lies beyond this side by this value."""
    if problem.model.columns[side.column].kind != "length":
        return False
    if has_certificate(case) and _certificate_closes_side(case, problem, side, value):
        return True
    if side.direction < 0 or not case.features <= long_cycles.COVERED:
        return False
    s, price = case.scenario, problem.model.products[0].price
    usual_price, max_price = (
        problem.search_boxes[0].price_ceiling / 4,
        problem.unboxed_bounds[1][price],
    )
    if not (usual_price and earnings.are_separable(s)):
        return False
    return long_cycles.long_cycle_bound(s, side.edge, usual_price, max_price) <= value


def _certificate_closes_side(case: Case, problem: Problem, side: Side, value: float) -> bool:
    """Whether the certificate bounds all longer cycles, or all shorter ones, by this value."""
    s, edge = tightened(case, problem), np.float64(side.edge)
    s = s._replace(min_cycle=edge) if side.direction > 0 else s._replace(max_cycle=edge)
    if not problem.model.marks_down:
        s = s.without_markdown()
    proved = prove(s, value / (1 + 2 * TOLERANCE))  # Its bound may exceed this by its tolerance.
    return proved is not None and proved.upper_bound <= max(value, negligible_profit(case))


def _search_scope(found: Exploration) -> Scope | None:
    """The scope of a bound that holds only within the search box."""
    roots = [replace(tree.root, on_lattice=True) for tree in found.trees]
    return Scope.of(roots, [Extent.of(root, root.model.initial, FAR) for root in roots])


def _by_enumeration(found: Exploration) -> Bound | None:
    """The best value on a lattice of which the search has tried every point."""
    trees, model = found.final.trees, found.marked.root.model
    values = [point.value for tree in trees for point in tree.policies]
    if not (values and all(tree.enumerated for tree in trees)):
        return None
    is_everywhere = all(tree.enumerated == "everywhere" for tree in trees)
    basis = " and ".join(filter(None, ["by trying every step", wording_for(model).basis]))
    return Bound(max(*values, model.floor), None if is_everywhere else _search_scope(found), basis)


def _by_schedules(
    case: Case, found: Exploration, options: Options
) -> tuple[Exploration, Bound | None]:
    """The outcome, with any better policy that a grid of schedules finds, and the grid's bound."""
    best = found.best
    if best is None:
        return found, None
    [product] = best.problem.model.products
    price, length = best.x[[product.price, product.length]].tolist()
    value, roots = best.value, [tree.root for tree in found.trees]
    try:
        grid = schedules.Schedules(case.scenario, roots, price, length, value)
    except UncoveredError:
        return found, None
    # The grid ignores price and time steps, so it need not be much finer than what they cost.
    cost_of_steps = 1 - (found.final.value or 0.0) / value
    gap = max(0.9 * options.proof_gap, cost_of_steps / 4)
    while (stalled := grid.refine(value, value * (1 + gap))) and not found.stepped:
        start = start_at(case.marked, "proof", grid.best_schedule())
        resumed = found.resumed(start, find_solver("ipopt"))
        if (resumed.value or 0.0) <= value * (1 + gap):
            break
        found, value = resumed, resumed.value or 0.0
    if value > best.value:
        found = found.warned(_FOUND_BETTER)
    shortfall = "its grid of prices and ages is too coarse"
    if stalled or found.stepped:
        shortfall = "it leaves out steps, max_discount, limits on the order and added constraints"
    return found, Bound(grid.bound, shortfall=shortfall)


def _by_global_solver(found: Exploration) -> Bound | None:
    """The solver's own bound, if it is a global solver and has bounded every problem it ran on."""
    backend = found.marked.solver.backend
    searched = [tree for tree in found.trees if tree.runs]
    if not (backend.is_global and searched):
        return None
    for tree in searched:
        if tree.upper_bound is None or tree.failures or tree.open_bound == np.inf:
            return None
    bases = f"by {backend.name}", wording_for(found.marked.root.model).basis
    basis = " and ".join(filter(None, bases))
    return Bound(max(tree.upper_bound or 0.0 for tree in searched), _search_scope(found), basis)


def holds_no_policy(problems: list[Problem], options: Options) -> Covered | None:
    """The proof by boxes that the problems are all infeasible; None if there is no such proof."""
    if not options.certify or options.proof_boxes == 0:
        return None
    return are_empty(problems, options)


def tightened(case: Case, problem: Problem) -> Products:
    """The case's product, with the problem's bounds on p, T and Q as its limits.

    Other additions only shrink the feasible set, so a bound that leaves them out still holds.
    """
    fields = products_of(case.scenario.replace(**dict.fromkeys(LIMITS)))._asdict()
    model = problem.model
    range_fields = {
        model.products[0].price: ("min_price", "max_price"),
        model.products[0].length: ("min_cycle", "max_cycle"),
    }
    for limit in problem.limits:
        if not limit.name:
            continue
        if limit.target in range_fields:
            least, most = range_fields[limit.target]
            fields[least] = max(fields[least], limit.lower)
            fields[most] = min(fields[most], limit.upper)
        elif limit.target == model.layout.target_of(model.figures[0, "order_quantity"]):
            fields["max_quantity"] = min(fields["max_quantity"], limit.upper)
    return Products(*map(np.float64, fields.values()))


def prove(s: Products, profit_rate: float | None) -> Proof | None:
    """Run the certificate on one product, for which `profit_rate` is the best found so far.

    The result is None if a verdict applies, or if no finite range of cycles holds the optimum.
    """
    if region.has_no_range_of_cycles(s) or any(each.applies for each in region.verdicts(s)):
        return None
    incumbent = profit_rate or 0.0
    [bound], best = certify(s.as_array(), np.array([incumbent]))
    best_rate, price, markdown_time, cycle_length = np.array(best).ravel().tolist()
    is_better = best_rate > incumbent * (1 + 1e-8)
    return Proof(float(bound), (price, markdown_time, cycle_length) if is_better else None)
