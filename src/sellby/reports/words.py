"""The sentences that the terminal and the HTML report share."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from sellby.errors import counted
from sellby.reports.figures import figure as figure
from sellby.reports.units import Units
from sellby.result import COSTS, UNITS, LocalOptimum, Policy, Result
from sellby.scenario import Scenario

if TYPE_CHECKING:
    from sellby.studies.portfolio import Portfolio

REGIMES = {"none": "never mark down", "timed": "timed markdown", "immediate": "mark down at once"}
FIGURES = ["price", "markdown_time", "cycle_length", "order_quantity", "profit_rate"]
"""The columns by which a listing shows a policy."""

UNPROVED = {"unprofitable": "no profit found", "infeasible": "no feasible policy found"}
"""What these statuses may be called without a proof."""

Row = Sequence[object]


def outcome(name: str) -> str:
    """A regime in words, or a status as it is."""
    return REGIMES.get(name, name)


def columns(rows: Iterable[Row], left: Sequence[int] = (0,), indent: str = "  ") -> str:
    """Aligned text. The columns in `left` hold words; the rest hold numbers."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if at in left else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )
    return "\n".join((indent + line).rstrip() for line in lines)


def recommendation(result: Result) -> str:
    """What to do, in a sentence or two, or why there is no policy."""
    if result.policy is None:
        heading = result.status if result.proved else UNPROVED.get(result.status, result.status)
        return f"{heading.capitalize()}: {result.message}."
    policy, units = result.policy, Units.of(result.scenario)
    size = result.scenario.case_size if result.scenario else None
    cases = f" ({counted(round(policy.order_quantity / size), 'case')})" if size else ""
    quantity = units.quantity(policy.order_quantity)
    order = f"Order {quantity} units{cases} {units.every(policy.cycle_length)}"
    return " ".join(filter(None, [order + _pricing(policy, units), _ending(policy, units)]))


def _pricing(policy: Policy, units: Units) -> str:
    if math.isnan(policy.price):
        return f", at a cost of {units.money(policy.cost_rate)} {units.per_time}."
    listed = units.money(policy.price)
    marked = policy.schedule[1:]
    steps = [f"to {units.money(phase.price)} {units.at_age(phase.start)}" for phase in marked]
    if not marked:
        return f", sell at {listed}, and never mark down."
    if len(marked) > 3:
        steps = [f"{len(marked)} times, first {steps[0]} and last {steps[-1]}"]
    if policy.regime == "immediate":
        then = "".join(f", then {step}" for step in steps[1:])
        sold = "Only backorders pay" if policy.units_backlogged else "Nothing sells at"
        return (
            f", and mark down at once, from {listed} to {units.money(marked[0].price)}{then}. "
            f"{sold} the list price."
        )
    return f", sell at {listed}, and mark down {', then '.join(steps)}."


def _ending(policy: Policy, units: Units) -> str:
    """How the stock ends, unless it all sells just as the next order arrives."""
    sentences = []
    if policy.stockout_time < policy.cycle_length:
        sentences.append(f"The shelf is empty {units.at_age(policy.stockout_time)}.")
    if policy.waste_share >= 0.0005:
        sentences.append(f"{policy.waste_share:.1%} of each order is wasted.")
    return " ".join(sentences)


def goods(policy: Policy) -> list[tuple[str, float]]:
    """Where a cycle's units go. The list is empty if all are sold from the shelf."""
    lines = [(label, getattr(policy, name)) for name, label in UNITS.items()]
    _sold, *others = lines
    if not any(amount for _, amount in others):
        return []
    return [(label, amount) for label, amount in lines if amount]


def money(policy: Policy) -> list[tuple[str, float]]:
    """Where a cycle's revenue goes. The last line is what is left or, with no price, the cost."""
    lines = [(label, getattr(policy, name)) for name, label in COSTS.items()]
    lines = [*lines[:3], *(line for line in lines[3:] if line[1])]
    costs = policy.cost_rate * policy.cycle_length
    added = costs - sum(amount for _, amount in lines)
    if abs(added) > 1e-9 * max(abs(costs), policy.revenue):
        lines.append(("added terms", added))
    if math.isnan(policy.revenue):
        return [*lines, ("cost", costs)]
    spent = [(label, -amount) for label, amount in lines]
    return [
        ("revenue", policy.revenue),
        *spent,
        ("profit", policy.profit_rate * policy.cycle_length),
    ]


def is_papers_policy(result: Result, optimum: LocalOptimum) -> bool:
    """Whether the paper's heuristic ends at this optimum, with a markdown."""
    found = result.heuristic_profit_rate
    return optimum.regime != "none" and math.isclose(found or 0, optimum.profit_rate, rel_tol=1e-6)


def markdown_verdict(result: Result) -> str | None:
    """Whether marking down pays, and by how much."""
    scenario, best = result.scenario, result.profit_rate
    if scenario is None or best is None or scenario.markdown_count == 0:
        return None
    if result.regime != "none":
        return _gain_from_markdown(result, best)
    if result.sense:
        return None
    return _why_no_markdown(result, scenario, best)


def _gain_from_markdown(result: Result, best: float) -> str | None:
    """How a policy with a markdown compares with the best policy without one."""
    match result.no_markdown_status:
        case "failed":
            return "What marking down gains is not known: the search without a markdown failed."
        case "invalid":
            return (
                "Without a markdown there is no finite optimum, and no policy found does as well."
            )
        case "infeasible":
            return "No policy without a markdown was found that meets the constraints."
    if result.sense:
        other = result.no_markdown
        return f"Without a markdown, the objective is {figure(other.objective)}." if other else None
    plain = result.no_markdown_profit_rate
    if plain is None:
        return "Marking down pays: without it, no policy was found that earns money."
    if plain > best:
        return f"Never marking down would earn more: {figure(plain)}, or {plain / best - 1:+.1%}."
    units = Units.of(result.scenario)
    return (
        f"Marking down pays: it earns {units.money(best - plain)} ({best / plain - 1:.1%}) "
        f"more {units.per_time} than the best policy without a markdown, which earns "
        f"{units.money(plain)}."
    )


def _why_no_markdown(result: Result, scenario: Scenario, best: float) -> str:
    """How a policy without a markdown compares with the best local optimum that has one."""
    rival = next((o for o in result.local_optima if o.regime != "none"), None)
    finding = "Marking down does not pay" if result.proved else "No markdown was found that pays"
    if rival is None or scenario.has_lattice:
        return f"{finding}."
    name = "The paper's policy" if is_papers_policy(result, rival) else "The best markdown"
    verdict = (
        f"{finding}. {name} (price {figure(rival.price)}, markdown at "
        f"{figure(rival.markdown_time)}, cycle {figure(rival.cycle_length)}) is only a local "
        f"optimum: never marking down earns {best / rival.profit_rate - 1:.1%} more."
    )
    if shortest := result.min_cycle_for_markdown:
        verdict += (
            f" If you cannot reorder every {figure(result.cycle_length, 3)}, set min_cycle: above "
            f"{shortest:.3g} it brings that policy back."
        )
    return verdict


def cross_check(result: Result) -> str:
    """How the paper's heuristic compares with the result."""
    run = result.heuristic
    earned = figure(result.heuristic_profit_rate)
    steps = counted(len(run.steps), "step")
    match result.cross_check:
        case "agrees" if run.policy is None:
            return "the paper's heuristic agrees: it finds no profit either"
        case "agrees":
            return f"the paper's heuristic agrees, reaching {earned} in {steps}"
        case "heuristic_worse":
            return f"the paper's heuristic does worse, stopping at {earned} after {steps}"
        case "heuristic_better":
            return f"the paper's heuristic beat every start with {earned}, so the solver restarted"
        case "heuristic_failed":
            return f"the paper's heuristic failed: {run.message}"
    return f"not run: {run.message}" if run.message and not run.steps else "not run"


def binding(result: Result) -> list[str]:
    """The constraints that bind, each with its shadow price if it has one."""
    return [
        f"{name} (shadow price {figure(result.shadow_prices[name], 4)})"
        if name in result.shadow_prices
        else name
        for name in result.binding
    ]


def lattice_cost(result: Result) -> str | None:
    """What keeping prices and times on their steps costs."""
    cost, continuous = result.lattice_cost, result.continuous_profit_rate
    if cost is None or continuous is None:
        return None
    optimum = figure(continuous)
    if cost < -1e-9 * continuous:
        return f"rounding the markdown down gains {figure(-cost)} on the unrounded {optimum}"
    cost = max(cost, 0)
    return (
        f"they cost {figure(cost)} ({cost / continuous:.3%}) of the continuous optimum, {optimum}"
    )


def proof(result: Result) -> str | None:
    if result.proof is None and result.status == "solved":
        best = "policy" if result.policy else "solution"
        return f"not proved: this is the best {best} found, and it has no bound"
    return result.proof


def assurances(result: Result) -> dict[str, str]:
    """What stands behind the answer, by heading."""
    converged = sum(start.objective is not None for start in result.starts)
    versions = result.solver.get("versions", {})
    solver = result.solver.get("route", "") + f" {versions.get('ipopt', '')}".rstrip()
    if result.starts:
        solver += f"; {converged} of {len(result.starts)} starts ended at {_kind_of_end(result)}"
    objective = None
    if result.sense:
        formula = result.scenario.objective if result.scenario else None
        objective = f"{formula or result.sense}: {figure(result.objective, 7)}"
    lines = {
        "Objective": objective,
        "Binding": ", ".join(binding(result)),
        "Conflict": ", ".join(result.conflict),
        "Steps": lattice_cost(result),
        "Proof": proof(result),
        "Cross-check": cross_check(result) if result.policy or result.heuristic.steps else None,
        "Solver": solver if result.policy or result.starts else None,
    }
    return {label: text for label, text in lines.items() if text}


def _kind_of_end(result: Result) -> str:
    """What a start ends at, given that it runs with the steps, cases and other integers relaxed."""
    scenario = result.scenario
    if scenario and (scenario.has_lattice or scenario.case_size):
        return "a feasible point, with the steps and cases relaxed"
    return "a feasible policy" if result.policy else "a point of the relaxed problem"


def portfolio_verdict(result: "Portfolio") -> str:
    """What a portfolio stocks and earns, and how far that may be from the best."""
    products = result.products
    if result.status != "solved":
        return f"{UNPROVED.get(result.status, result.status).capitalize()}: {result.message}."
    stocked = f"Stock {products.included.sum()} of {len(products)} products"
    if result.sense:
        return (
            f"{stocked}, for a total objective ({result.sense}) of {figure(result.objective, 7)}."
        )
    alone = "With no shared limit" if result.capacity else "Each on its own,"
    verdict = (
        f"{stocked}, for a total profit rate of {figure(result.profit_rate)}. {alone} they would "
        f"earn {figure(products.standalone_profit_rate.sum())}."
    )
    if result.gap is None:
        return f"{verdict} No bound on the best plan is known."
    among = "" if result.is_complete else " for the rows that were solved"
    bound = f"plan{among} earns more than {figure(result.upper_bound)} (gap {result.gap:.4%}"
    if result.bound_proved:
        return f"{verdict} No {bound}, proved)."
    return f"{verdict} By each product's own search, no {bound}, not proved)."


def checks(optimum: LocalOptimum) -> str:
    """Whether the first- and second-order conditions hold at a local optimum."""
    first = "first order holds" if optimum.first_order else "first order fails"
    return f"{first}, second order {optimum.second_order}"
