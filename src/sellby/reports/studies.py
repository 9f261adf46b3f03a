"""Comparisons and portfolios as text for the terminal."""

from typing import TYPE_CHECKING

import pandas as pd

from sellby.errors import counted
from sellby.reports.text import wrap
from sellby.reports.words import FIGURES, columns, figure, portfolio_verdict
from sellby.result import ANSWERED
from sellby.studies import compare

if TYPE_CHECKING:
    from sellby.studies.portfolio import Portfolio

LISTED = 20
"""The most products, variables or constraints that a list shows."""

RATIOS = (1, 2, 5, 10, 100, 1000)
"""The multiples of the quickest time at which the performance profile is shown."""


def _formatted(value: float, form: str) -> str:
    return "-" if pd.isna(value) else format(value, form)


def describe_comparison(trials: pd.DataFrame) -> str:
    summary = compare.summary(trials)
    forms = {
        "found_best": ".1%",
        "no_answer": "d",
        "worst_shortfall": ".1e",
        "worst_violation": ".1e",
        "median_iterations": ".0f",
        "median_seconds": ".3g",
    }
    rows = [
        ("", *(name.split("_")[0] for name in forms)),
        ("solver", *(name.split("_")[1] for name in forms)),
    ]
    rows += [
        (solver, *(_formatted(summary.at[solver, name], form) for name, form in forms.items()))
        for solver in summary.index
    ]
    profile = compare.performance_profile(trials, RATIOS)
    shares = [(solver, *(f"{share:.0%}" for share in profile[solver])) for solver in profile]
    count = summary.scenarios.iloc[0]
    return (
        f"{counted(count, 'scenario')}; a solver found the best if it came within "
        f"{compare.FOUND:g} of it\n{columns(rows)}\n\n"
        "Dolan-Moré performance profile: found the best within this multiple of the quickest time\n"
        + columns([("solver", *(f"{ratio}×" for ratio in RATIOS)), *shares])
    )


def describe_portfolio(result: "Portfolio", labels: list[str]) -> str:
    products = result.products.set_axis(labels)
    answered = products.status.isin(ANSWERED)
    left_out = list(products.index[answered & ~products.included])
    variables = [(name, figure(value)) for name, value in result.variables.items()]
    troubles = [
        wrap(f"{name}: {row.message}", row.status.capitalize())
        for name, row in products[~answered][:5].iterrows()
    ]
    doubts = products.message[products.included].dropna()[:5]
    troubles += [wrap(f"{name}: {message}", "Warning") for name, message in doubts.items()]
    parts = [
        wrap(portfolio_verdict(result)),
        _capacities(result),
        _plans(products[products.included]),
        columns(variables[:LISTED]),
        wrap(", ".join(left_out[:LISTED]) + _more(len(left_out)), "Left out"),
        "\n".join(troubles),
    ]
    return "\n\n".join(filter(None, parts))


def _more(count: int) -> str:
    return f" and {count - LISTED:,} more" if count > LISTED else ""


def _capacities(result: "Portfolio") -> str:
    figures = result.used, result.capacity, result.shadow_prices
    names = list(result.capacity | result.shadow_prices)[:LISTED]
    rows = [(name, *(figure(part.get(name)) for part in figures)) for name in names]
    return columns([("constraint", "used", "limit", "shadow price"), *rows]) if rows else ""


def _plans(stocked: pd.DataFrame) -> str:
    best = stocked.sort_values("profit_rate", ascending=False)[:LISTED]
    shown = [
        name
        for name in (*FIGURES, "cost_rate", "waste_share")
        if name in best and best[name].notna().any()
    ]
    rows = [(name, row.regime, *map(figure, row[shown])) for name, row in best.iterrows()]
    table = columns([("product", "regime", *shown), *rows], left=(0, 1)) if rows else ""
    if len(stocked) > LISTED:
        return f"{table}\n {_more(len(stocked))}; -o writes them all"
    return table
