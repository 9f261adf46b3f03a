"""For a result table that came from a fit: the reasons to doubt each plan."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Protocol

import pandas as pd

from sellby.curves import PAPERS_CURVE
from sellby.result import DECISIONS
from sellby.tables.fitted import LEFT_OUT, Evidence, warnings_in
from sellby.tables.seen import SEEN, SLACK, PolicyRow, SeenRow, departures


class _FittedRow(PolicyRow, SeenRow, Protocol):
    """The cells of a result row from which doubts about its fit are drawn."""

    fit_warnings: str
    demand: str
    price_evidence: str
    min_price: float
    max_price: float


def fit_doubts(results: pd.DataFrame) -> pd.Series:
    """For each row, the fit's warnings, and where the plan leaves what the fit has seen."""
    doubts = pd.Series([[]] * len(results), results.index, object)
    if "fit_status" not in results:
        return doubts
    names = [*DECISIONS, "markdown_price", "lowest_price", "min_price", "max_price", *SEEN]
    figures = results.reindex(columns=names).apply(pd.to_numeric, errors="coerce")
    texts = results.reindex(columns=["fit_warnings", "demand", "regime", "price_evidence"])
    rows = figures.join(texts.astype(object).fillna("")).itertuples()
    return pd.Series([list(dict.fromkeys(_doubts(row))) for row in rows], results.index, object)


def _doubts(row: _FittedRow) -> Iterator[str]:
    if row.price_evidence == Evidence.NOT_ON_SALE:  # Nobody will act on its plan.
        return
    yield from warnings_in(str(row.fit_warnings), has_every_field=bool(row.regime))
    yield from departures(row, row, has_lift=row.demand == PAPERS_CURVE)
    if row.lowest_price_seen < row.highest_price_seen:
        for side, seen, limit in (
            ("high", row.highest_price_seen, row.max_price),
            ("low", row.lowest_price_seen, row.min_price),
        ):
            if abs(row.price - seen) < SLACK * seen:
                yield f"held at the {side}est price seen; a {side}er one is untried, and may pay"
            elif abs(row.price - limit) < SLACK * limit:
                yield f"held at its {side}est allowed price; a {side}er one may pay"


def grouped_doubts(names: pd.Series, doubts: pd.Series) -> list[tuple[str, list[str]]]:
    """Each doubt with the products that it concerns, the commonest first."""
    found = defaultdict(list)
    for name, own_doubts in zip(names, doubts, strict=True):
        for doubt in own_doubts:
            if doubt.startswith(LEFT_OUT):
                where = doubt.removeprefix(LEFT_OUT).strip()
                found["rows of the log were left out"].append(f"{name} ({where})")
            else:
                found[doubt].append(name)
    return sorted(found.items(), key=lambda pair: -len(pair[1]))
