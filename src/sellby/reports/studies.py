"""Comparisons, portfolios and sensitivity studies as text for the terminal."""

import pandas as pd

from sellby.reports.words import columns
from sellby.studies import compare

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
