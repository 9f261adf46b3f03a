"""A sensitivity study as text for the terminal."""

from typing import TYPE_CHECKING

import pandas as pd

from sellby.features import in_words
from sellby.reports import words
from sellby.reports.text import wrap
from sellby.reports.words import FIGURES, columns, figure

if TYPE_CHECKING:
    from sellby.studies.sensitivity import Sensitivity

LISTED = 60
"""With more variants than this, only the count of each outcome is shown."""


def describe_sensitivity(study: "Sensitivity") -> str:
    opening = words.recommendation(study.base)
    if study.regime:
        opening = f"Following the {study.regime} regime. {opening}"
    parts = [wrap(opening), _variants(study), _elasticities(study), _break_evens(study)]
    if study.left_out:
        names = in_words(study.left_out, "and")
        parts.append(wrap(f"Elasticities and break-evens leave out {names}, since profit jumps."))
    return "\n\n".join(filter(None, parts))


def _variants(study: "Sensitivity") -> str:
    table = study.table
    outcomes = table.regime.fillna(table.status)
    if len(table) > LISTED:
        counts = [(name, f"{count:,}") for name, count in outcomes.value_counts().items()]
        return f"{len(table):,} scenarios; -o writes them all\n{columns(counts)}"
    changed = list(table.columns[: table.columns.get_loc("status")])
    rows = [
        (
            *(cell if isinstance(cell, str) else f"{cell:g}" for cell in row[changed]),
            outcomes[at] if pd.isna(row.message) else f"{outcomes[at]}*",
            *map(figure, row[FIGURES]),
            "-" if pd.isna(row.profit_change) else f"{row.profit_change:+z.1%}",
        )
        for at, row in table.iterrows()
    ]
    header = *changed, "regime", "p", "t1", "T", "Q", "profit_rate", "change"
    notes = [wrap(f"* {message}") for message in table.message.dropna().unique()]
    return "\n".join([columns([header, *rows], left=(0, len(changed))), *notes])


def _elasticities(study: "Sensitivity") -> str | None:
    rows = [(name, *map(_signed, row[FIGURES])) for name, row in study.elasticities.iterrows()]
    title = "Elasticities: the percentage change for +1% in each parameter"
    return f"{title}\n{columns([('parameter', *FIGURES), *rows])}" if rows else None


def _signed(value: float) -> str:
    if pd.isna(value):
        return "-"
    return f"{round(value, 3) + 0:+.3f}"  # Adding 0 turns -0.0 into 0.0.


def _break_evens(study: "Sensitivity") -> str:
    lines = [
        f"{row.parameter} {figure(row.value, 4)}: below it, {words.outcome(row.below)}; "
        f"above it, {words.outcome(row.above)}"
        for row in study.break_evens.itertuples()
    ]
    if not lines:
        lines = ["none: the best regime is the same at every value"]
    return "\n  ".join(
        ["Break-evens: where the best regime changes, one parameter at a time", *lines]
    )
