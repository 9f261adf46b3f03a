"""Turn finished searches into a `Result`."""

from sellby.models import region
from sellby.result import LocalOptimum, Policy, Result, policy_fields
from sellby.solvers.case import Case
from sellby.solvers.nlp.optimality import Check, check
from sellby.solvers.registry import Solver
from sellby.solvers.search import branching
from sellby.solvers.search.conflict import find_conflict, lattice_conflict
from sellby.solvers.search.explore import Exploration, Search
from sellby.solvers.search.multistart import Point, optima


def answer(case: Case, found: Exploration, solver: Solver) -> tuple[Result, Point | None]:
    """The result, and the point at which its policy lies."""
    result, point = _verdict(case, found, solver)
    starts = tuple(run.record for run in found.marked.runs)
    return result.replace(starts=starts, warnings=(*found.warnings, *result.warnings)), point


def _verdict(case: Case, found: Exploration, solver: Solver) -> tuple[Result, Point | None]:
    if found.unbounded:
        trend = "shorter" if found.unbounded == "min_cycle" else "longer"
        message = f"no finite optimum: ever {trend} cycles earn more; set {found.unbounded}"
        return Result(status="invalid", message=message), None
    peaks = [point for point in found.optima if point.value > 0]
    if not peaks:
        return _without_policy(case, found.marked, solver), None

    checks = [check(point.problem, point.x) for point in peaks]
    local = tuple(
        LocalOptimum(
            **policy_fields(point.problem.policy(point.x)),
            first_order=checked.first_order,
            kkt_residual=checked.residual,
            second_order=checked.second_order,
        )
        for point, checked in zip(peaks, checks, strict=True)
        if point is peaks[0] or _is_local_optimum(point, checked)
    )
    if case.scenario.has_lattice:
        result, point = _on_lattice(case, found, solver)
        continuous = local[0].profit_rate if point else None
        return result.replace(local_optima=local, continuous_profit_rate=continuous), point
    plain = next(iter(optima(found.no_markdown.points)), None)
    return _solved(peaks[0], checks[0], plain).replace(local_optima=local), peaks[0]


def _solved(best: Point, checked: Check, no_markdown: Point | None) -> Result:
    problem, model = best.problem, best.problem.model
    prices, binding = dict.fromkeys(problem.constraints, 0.0), []
    for row, dual in checked.duals:
        if row.name:
            binding.append(row.name)
            prices[row.name] = prices.get(row.name, 0.0) + (dual if row.is_equality else abs(dual))
    return Result(
        status="solved",
        **policy_fields(problem.policy(best.x)),
        variables={model.names[column]: float(best.x[column]) for column in model.added},
        no_markdown=_profitable_policy(no_markdown),
        binding=tuple(dict.fromkeys(binding)),
        shadow_prices=prices,
    )


def _profitable_policy(point: Point | None) -> Policy | None:
    return point.problem.policy(point.x) if point and point.value > 0 else None


def _is_local_optimum(point: Point, checked: Check) -> bool:
    at_edge = point.problem.search_box.edge_near(point.x[point.problem.model.length])
    return not at_edge and checked.first_order and checked.second_order != "fails"


def _without_policy(case: Case, search: Search, solver: Solver) -> Result:
    statuses = "; ".join(dict.fromkeys(run.record.status for run in search.runs))
    message = f"{solver.profile.name} reached no optimum from any start: {statuses}"
    failed, settled = Result(status="failed", message=message), any(r.settled for r in search.runs)
    if any(point.value > 0 for point in search.points):
        return failed
    if search.points or not case.additions:
        return Result(status="unprofitable", message=region.UNPROFITABLE) if settled else failed
    conflict = find_conflict(case, search.problem)
    return conflict if conflict and (conflict.conflict_proved or settled) else failed


def _on_lattice(case: Case, found: Exploration, solver: Solver) -> tuple[Result, Point | None]:
    plain = marked = branching.branch_and_bound(case, found.no_markdown.points, solver)
    if found.marked is not found.no_markdown:
        to_beat = plain.point.value if plain.point else 0.0
        marked = branching.branch_and_bound(case, found.marked.points, solver, to_beat)
    best = marked.point or plain.point
    if best is None and (plain.found_losses or marked.found_losses):
        message = f"on its price and time steps, {region.UNPROFITABLE}"
        return Result(status="unprofitable", message=message), None
    if best is None:
        return lattice_conflict(case, found.marked.problem), None
    result = _solved(best, check(best.problem, best.x), plain.point).replace(shadow_prices={})
    if marked.open_bound is not None:
        result = result.warned(
            f"the lattice search stopped after {branching.MAX_NODES} nodes; a policy on the "
            f"lattice may earn up to {marked.open_bound - best.value:.3g} more"
        )
    return result, best
