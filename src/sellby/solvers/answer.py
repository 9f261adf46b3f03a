"""Turn finished searches into a `Result`."""

from typing import Any

import numpy as np

from sellby.models import region
from sellby.result import LocalOptimum, Policy, Result, policy_fields
from sellby.solvers.case import LENGTH, Case
from sellby.solvers.nlp import optimality
from sellby.solvers.search import branching as lattice
from sellby.solvers.search.conflict import Conflict, find_conflict
from sellby.solvers.search.explore import NEAR_EDGE, Exploration, untie
from sellby.solvers.search.multistart import Point, Search


def answer(case: Case, found: Exploration) -> tuple[Result, np.ndarray | None]:
    """The result, and the full view's variables at its policy."""
    full, tied, unbounded = found
    if unbounded:
        trend = "shorter" if unbounded == "min_cycle" else "longer"
        message = f"no finite optimum: ever {trend} cycles earn more; set {unbounded}"
        return Result(status="invalid", message=message, starts=tuple(full.starts)), None
    optima = [point for point in full.optima() if point.profit_rate > 0]
    if not optima:
        return _without_policy(case, full).replace(starts=tuple(full.starts)), None

    checks = [_check(full, point) for point in optima]
    local = [
        LocalOptimum(
            **policy_fields(_policy(case, full, point)),
            first_order=check.first_order,
            kkt_residual=check.residual,
            second_order=check.second_order,
        )
        for point, check in zip(optima, checks, strict=True)
        if point is optima[0] or _is_local_optimum(case, point, check)
    ]
    shared: dict[str, Any] = {"local_optima": tuple(local), "starts": tuple(full.starts)}
    if case.scenario.has_lattice:
        return _on_lattice(case, full, tied, shared)
    binding, prices = _shadow_prices(case, full, checks[0])
    result = Result(
        status="solved",
        **policy_fields(local[0]),
        variables=_added_variables(full, optima[0].x),
        no_markdown=_profitable_policy(case, tied, tied.best()),
        binding=binding,
        shadow_prices=prices,
        **shared,
    )
    return result, optima[0].x


def _check(search: Search, point: Point) -> optimality.Check:
    return optimality.check(search.problem, point.x, search.view.size(search.problem, point.x))


def _policy(case: Case, search: Search, point: Point) -> Policy:
    return case.policy(search.view, search.problem, point.x)


def _profitable_policy(case: Case, search: Search, point: Point | None) -> Policy | None:
    return _policy(case, search, point) if point and point.profit_rate > 0 else None


def _is_local_optimum(case: Case, point: Point, check: optimality.Check) -> bool:
    box = case.box
    inside = box.shortest_cycle * NEAR_EDGE < point.x[LENGTH] < box.longest_cycle / NEAR_EDGE
    return bool(inside and check.first_order and check.second_order != "fails")


def _added_variables(search: Search, x: np.ndarray) -> dict[str, float]:
    return {search.view.names[column]: float(x[column]) for column in search.view.added}


def _shadow_prices(
    case: Case, search: Search, check: optimality.Check
) -> tuple[tuple[str, ...], dict[str, float]]:
    """The names that bind, and a price for those and for every limit and added constraint."""
    prices = dict.fromkeys(case.constraints(search.problem), 0.0)
    binding = []
    for source, gain, binds in check.prices:
        if binds and (name := case.name(source)):
            binding.append(name)
            prices[name] = prices.get(name, 0.0) + gain
    return tuple(dict.fromkeys(binding)), prices


def _without_policy(case: Case, search: Search) -> Result:
    if any(point.profit_rate > 0 for point in search.points):
        return _failed(search)
    known_feasible = bool(search.points) or not case.additions
    if known_feasible:
        unprofitable = Result(status="unprofitable", message=region.UNPROFITABLE)
        return unprofitable if search.settled else _failed(search)
    conflict = find_conflict(case, search.problem)
    if conflict is None or not (conflict.proved or search.settled):
        return _failed(search)
    return infeasible(conflict)


def infeasible(conflict: Conflict) -> Result:
    return Result(
        status="infeasible",
        message=conflict.message,
        conflict=conflict.names,
        conflict_proved=conflict.proved,
    )


def _failed(search: Search) -> Result:
    statuses = "; ".join(dict.fromkeys(start.status for start in search.starts))
    message = f"{search.solver.profile.name} reached no optimum from any start: {statuses}"
    return Result(status="failed", message=message)


def _on_lattice(
    case: Case, full: Search, tied: Search, shared: dict[str, Any]
) -> tuple[Result, np.ndarray | None]:
    plain = marked = lattice.best_on_lattice(case, tied)
    best = plain.point and plain.point._replace(x=untie(tied.view, full.view, plain.point.x))
    if full is not tied:
        marked = lattice.best_on_lattice(case, full, to_beat=best.profit_rate if best else 0.0)
        best = marked.point or best
    if best is None and (plain.found_losses or marked.found_losses):
        message = f"on its price and time steps, {region.UNPROFITABLE}"
        return Result(status="unprofitable", message=message, **shared), None
    if best is None:
        return infeasible(lattice.lattice_conflict(case, full)).replace(**shared), None
    warnings = []
    if marked.open_bound is not None:
        warnings.append(
            f"the lattice search stopped after {lattice.MAX_NODES} nodes; a policy on the lattice "
            f"may earn up to {marked.open_bound - best.profit_rate:.3g} more"
        )
    result = Result(
        status="solved",
        **policy_fields(_policy(case, full, best)),
        variables=_added_variables(full, best.x),
        no_markdown=_profitable_policy(case, tied, plain.point),
        binding=_shadow_prices(case, full, _check(full, best))[0],
        warnings=tuple(warnings),
        **shared,
    )
    return result, best.x
