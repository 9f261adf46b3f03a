"""What a result may say of a bound. Each phrase claims what was shown, and no more."""

from typing import NamedTuple

import numpy as np

from sellby.models import region
from sellby.result import ANSWERED, PROVED_GAP, Result
from sellby.solvers.nlp.compiled import CompiledModel
from sellby.solvers.proofs.intervals import NEGLIGIBLE
from sellby.solvers.proofs.scope import Scope

BY_QUADRATURE = "for the model's own quadrature"
"""The `basis` of a bound on the Pyomo model, whose integrals are sums over nodes."""


class Wording(NamedTuple):
    """How to speak of a model: what a solution is, what would help a proof, and its `basis`."""

    solution: str
    what_helps: str
    basis: str | None


OF_PRODUCTS = Wording(
    "policy",
    "a larger --proof-boxes, tighter limits on price and cycle, or fewer decisions may help",
    BY_QUADRATURE,
)
OF_ALGEBRA = Wording(
    "solution", "a larger proof_boxes, tighter bounds, or fewer variables may help", None
)


def wording_for(model: CompiledModel) -> Wording:
    return OF_PRODUCTS if model.products else OF_ALGEBRA


class Bound(NamedTuple):
    """No policy's objective, with its sign such that more is better, exceeds `value`.

    scope: where the bound holds, if not everywhere.
    basis: what else the bound rests on. The certificate, with its exact integrals, has none.
    shortfall: why the bound may be loose, or infinite.
    """

    value: float
    scope: Scope | None = None
    basis: str | None = None
    shortfall: str | None = None


def stated(
    result: Result,
    bound: Bound | None,
    negligible_profit: float = 0.0,
    least_size: float = NEGLIGIBLE,
    wording: Wording = OF_PRODUCTS,
) -> Result:
    """The result with its bound, and with the sentence that says what the bound proves.

    A profit rate of at most `negligible_profit` counts as 0. The gap is relative to the objective
    or, if that is smaller, to `least_size`.
    """
    if bound is None or result.status not in ANSWERED:
        return result
    if not bound.value < np.inf:
        return result.replace(
            proof=f"not proved: {wording.what_helps}. There is no bound{_reason_clause(bound)}"
        )
    result = result.replace(bound_scope="box" if bound.scope else "everywhere")
    if result.status == "unprofitable":
        return _stated_unprofitable(result, bound, negligible_profit)

    assert result.objective is not None
    sign = -1 if result.sense == "min" else 1
    reached = sign * result.objective
    bound = bound._replace(value=max(bound.value, reached))
    gap = (bound.value - reached) / max(abs(reached), least_size)
    gap_text = f"{gap:.2%}" if 1e-4 <= gap < 100 else f"{gap:.1e}"
    verb = "does better than" if result.sense else "earns more than"
    figure = f"{_formatted(sign * bound.value)} (gap {gap_text})"
    claim = _claim(bound, verb, figure, wording.solution)
    if gap > 1:
        qualifiers = _scope_clause(bound) + _reason_clause(bound)
        proof = f"not proved: {wording.what_helps}. The bound is {figure}{qualifiers}"
    elif gap > PROVED_GAP:
        proof = f"{claim}; the bound may be loose{_reason_clause(bound)}"
    elif bound.scope:
        proof = f"best {claim}{_remedy_clause(bound.scope)}"
    else:
        proof = f"globally optimal: {claim}"
    return result.replace(
        upper_bound=None if result.sense else bound.value,
        objective_bound=sign * bound.value,
        proof=proof,
        proved=gap <= PROVED_GAP and not bound.scope,
    )


def _stated_unprofitable(result: Result, bound: Bound, negligible_profit: float) -> Result:
    """As `stated`, for a product on which the search found no profit."""
    value = max(bound.value, 0.0)
    claim = _claim(bound, "earns more than", f"{_formatted(value, 3)} per unit of time")
    result = result.replace(upper_bound=value, objective_bound=value)
    if value > max(negligible_profit, NEGLIGIBLE):
        return result.replace(
            proof=f"not proved: {claim}; the bound may be loose{_reason_clause(bound)}"
        )
    if bound.scope:
        return result.replace(proof=claim + _remedy_clause(bound.scope))
    message = (result.message or "").replace(region.NO_PROFIT_FOUND, region.UNPROFITABLE)
    return result.replace(message=message, proof=claim, proved=True)


def _claim(bound: Bound, verb: str, figure: str, solution: str = "policy") -> str:
    """The clause that no policy does better than the figure, with the bound's scope and basis."""
    if bound.scope:
        basis = f", {bound.basis}" if bound.basis else ""
        return f"for {bound.scope.box}: within the search box, none {verb} {figure}{basis}"
    basis = f", within the search box or beyond it, {bound.basis}" if bound.basis else ""
    return f"no {solution} {verb} {figure}{basis}"


def _scope_clause(bound: Bound) -> str:
    return f" for {bound.scope.box}" if bound.scope else ""


def _reason_clause(bound: Bound) -> str:
    return f", since {bound.shortfall}" if bound.shortfall else ""


def _remedy_clause(scope: Scope) -> str:
    return f"; to prove more, {scope.remedy}" if scope.remedy else ""


def _formatted(bound: float, digits: int = 9) -> str:
    return f"{bound:.{digits}g}" if abs(bound) > NEGLIGIBLE else "0"
