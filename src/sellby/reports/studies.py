"""Comparisons and portfolios as text for the terminal."""

import pandas as pd

from sellby.reports.text import wrap
from sellby.reports.words import columns, figure
from sellby.result import ANSWERED
from sellby.studies import compare
from sellby.studies.portfolio import Portfolio

LISTED = 20
RATIOS = (1, 2, 5, 10, 100, 1000)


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
        f"{count} scenario{'s' * int(count != 1)}; a solver found the best if it came within "
        f"{compare.FOUND:g} of it\n{columns(rows)}\n\n"
        "Dolan-Moré performance profile: found the best within this multiple of the quickest time\n"
        + columns([("solver", *(f"{ratio}×" for ratio in RATIOS)), *shares])
    )


def describe_portfolio(result: Portfolio, labels: list[str]) -> str:
    products = result.products.set_axis(labels)
    stocked = products[products.included].sort_values("profit_rate", ascending=False)
    opening = f"{result.status.capitalize()}: {result.message}."
    if result.status == "solved":
        opening = (
            f"Stock {len(stocked)} of {len(products)} products, for a total profit rate of "
            f"{figure(result.profit_rate)}. With no shared limit they would earn "
            f"{figure(products.standalone_profit_rate.sum())}."
        )
    if result.gap is not None:
        opening += f" No plan earns more than {figure(result.upper_bound)} (gap {result.gap:.4%})."

    limits = [("constraint", "used", "limit", "shadow price")]
    limits += [
        (
            name,
            *(
                figure(part.get(name))
                for part in (result.used, result.capacity, result.shadow_prices)
            ),
        )
        for name in list(result.capacity | result.shadow_prices)[:LISTED]
    ]
    figures = ["price", "markdown_time", "cycle_length", "order_quantity", "profit_rate"]
    plans = [("product", "regime", *figures)]
    plans += [
        (name, row.regime, *map(figure, row[figures])) for name, row in stocked[:LISTED].iterrows()
    ]
    more = f"\n  and {len(stocked) - LISTED} more; -o writes them all" * (len(stocked) > LISTED)
    parts = [wrap(opening), columns(limits), len(stocked) and columns(plans, left=(0, 1)) + more]
    parts.append(
        "\n".join(
            f"  {name} = {figure(value)}" for name, value in [*result.variables.items()][:LISTED]
        )
    )

    answered = products.status.isin(ANSWERED)
    if out := list(products.index[answered & ~products.included]):
        parts.append(
            wrap(
                ", ".join(out[:LISTED]) + f" and {len(out) - LISTED} more" * (len(out) > LISTED),
                "Left out",
            )
        )
    parts.append(
        "\n".join(
            wrap(f"{name}: {row.message}", row.status.capitalize())
            for name, row in products[~answered][:5].iterrows()
        )
    )
    return "\n\n".join(filter(None, parts))
