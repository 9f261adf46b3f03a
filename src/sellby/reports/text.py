"""A result as text for the terminal."""

import textwrap
from collections.abc import Mapping

from sellby.reports import words
from sellby.reports.units import Units
from sellby.reports.words import Row, columns, figure
from sellby.result import DECISIONS, Policy, Result

WIDTH = 88


def wrap(text: str, label: str = "") -> str:
    """A paragraph of the terminal's width, hanging beside its label if it has one."""
    if label:
        label = f"{label:<13}"
    hanging = " " * len(label)
    return textwrap.fill(
        text, WIDTH, initial_indent=label, subsequent_indent=hanging, break_on_hyphens=False
    )


def with_id(product_id: str | None, sentence: str) -> str:
    return f"{product_id}: {sentence}" if product_id else sentence


def describe(result: Result, details: bool = False) -> str:
    """The answer on one screen. `details` adds each start and each step of the heuristic."""
    product_id = result.scenario.id if result.scenario else None
    verdict = words.markdown_verdict(result)
    parts: list[str | None] = [wrap(with_id(product_id, words.recommendation(result)))]
    if result.policy:
        parts += [
            _figures(result),
            _goods(result.policy),
            wrap(verdict) if verdict else None,
            _schedule(result),
            _optima(result),
        ]
    parts.append("\n".join(wrap(text, label) for label, text in words.assurances(result).items()))
    if details:
        parts += [_starts(result), _steps(result)]
    return "\n\n".join(filter(None, parts))


def describe_general(result: Result, policies: Mapping[str, Policy]) -> str:
    """The answer for a Pyomo model that is not one product's, with its products' policies."""
    if result.objective is None:
        lines = [wrap(f"{result.status}: {result.message}")]
    else:
        lines = [f"solved: the objective is {figure(result.objective)}"]
    names = ["price", "markdown_time", "cycle_length", "order_quantity", "profit_rate"]
    for block, policy in policies.items():
        lines.append(f"{block}: " + ", ".join(f"{n} {figure(getattr(policy, n))}" for n in names))
    converged = sum(start.objective is not None for start in result.starts)
    lines.append(f"{converged} of {len(result.starts)} starts ended at a feasible point")
    if proof := words.proof(result):
        lines.append(wrap(proof, "Proof"))
    return "\n".join(lines)


def _figures(result: Result) -> str:
    """The policy, and beside it where the money goes."""
    assert result.policy is not None and result.cycle_length is not None
    names = ["price", "markdown_price", "markdown_time"]
    if result.stockout_time != result.cycle_length:
        names.append("stockout_time")
    names += ["cycle_length", "order_quantity", "profit_rate"]
    if result.sense:
        names.append("cost_rate")
    policy = [("Policy", f"({result.regime})")]
    policy += [
        (name, figure(getattr(result, name))) for name in names if getattr(result, name) is not None
    ]
    policy += [(name, figure(value)) for name, value in result.variables.items()]
    units = Units.of(result.scenario)
    sign = f" ({units.currency})" if units.currency else ""
    money = [(f"Money{sign}", "per cycle", units.per_time if units.time_unit else "per time unit")]
    money += [
        (name, figure(amount, 3), figure(amount / result.cycle_length, 3))
        for name, amount in words.money(result.policy)
    ]
    height = max(len(policy), len(money))
    policy += [("", "")] * (height - len(policy))
    money += [("", "", "")] * (height - len(money))
    rows = [(*left, "  ", *right) for left, right in zip(policy, money, strict=True)]
    return columns(rows, left=(0, 3))


def _goods(policy: Policy) -> str | None:
    rows = [
        (label, figure(amount), f"{amount / policy.order_quantity:.1%}")
        for label, amount in words.goods(policy)
    ]
    return columns([("Units", "per cycle", "of the order"), *rows]) if rows else None


def _schedule(result: Result) -> str | None:
    if len(result.schedule) <= 2 or result.price is None:
        return None
    rows = [
        (figure(start), figure(price), f"{1 - price / result.price:.1%}")
        for start, price in result.schedule
    ]
    return "Schedule\n" + columns([("from age", "price", "discount"), *rows], left=())


def _optima(result: Result) -> str | None:
    if not result.local_optima:
        return None
    shown = result.local_optima[:5]
    goal = "objective" if result.sense else "profit_rate"
    rows: list[Row] = [("regime", "price", "markdown_time", "cycle_length", goal, "order 1, 2", "")]
    rows += [
        (
            optimum.regime,
            figure(optimum.price),
            figure(optimum.markdown_time),
            figure(optimum.cycle_length),
            figure(optimum.objective),
            f"{'ok' if optimum.first_order else 'fails'}, {optimum.second_order}",
            "the paper's" if words.is_papers_policy(result, optimum) else "",
        )
        for optimum in shown
    ]
    title = "Local optima, best first"
    if result.scenario and result.scenario.has_lattice:
        title = "Local optima without the steps, best first"
    if len(result.local_optima) > len(shown):
        title += f" ({len(result.local_optima) - len(shown)} more in --json)"
    return f"{title}\n{columns(rows, left=(0, 5, 6))}"


def _point(values: dict[str, float] | None) -> str:
    if not values:
        return "-"
    return ", ".join(figure(values[name], 4) for name in DECISIONS if name in values)


def _starts(result: Result) -> str | None:
    rows = [
        (
            start.label,
            _point(start.start_point),
            _point(start.end_point),
            figure(start.objective),
            "-" if start.iterations is None else str(start.iterations),
            start.status,
        )
        for start in result.starts
    ]
    goal = "objective" if result.sense else "profit_rate"
    header = "aimed at", "from p, t1, T", "to p, t1, T", goal, "iterations", "status"
    return "Starts\n" + columns([header, *rows], left=(0, 1, 2, 5)) if rows else None


def _steps(result: Result) -> str | None:
    rows = [(step, *map(figure, figures)) for step, *figures in result.heuristic.steps]
    header = "step", "price", "markdown_time", "cycle_length", "profit_rate"
    return "The paper's heuristic\n" + columns([header, *rows], left=()) if rows else None
