"""For a table that knows today's prices or came from a fit: what to change, and what to doubt."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from sellby.result import DECISIONS, GAIN_COLUMNS
from sellby.tables.fitted import WARNING_SEPARATOR
from sellby.tables.headers import column_field, folded
from sellby.tables.seen import SEEN, SLACK, departures

SHOWN = 25
SAME = 0.005
"""A price is kept if it, or what it earns, would move by less than this share."""

NAMES = ("name", "productname", "itemname", "description", "product", "item")


class Changes(NamedTuple):
    """rows: those whose price should change, the most valuable first.
    clear: the part of the gain that comes from changes whose interval is above 0.
    at_the_top: the part that comes from prices at or above the highest seen.
    """

    rows: list[Any]
    raised: int
    cut: int
    kept: int
    today: float
    gain: float
    clear: float | None
    at_the_top: float


def names_of(results: pd.DataFrame) -> pd.Series:
    """Each row's id, with the product's name in front if another column has one."""
    ids = next((results[name] for name in results if column_field(name) == "id"), None)
    texts = {folded(name): cells for name, cells in results.items() if cells.dtype != float}
    names = next((texts[name] for name in NAMES if name in texts), None)
    rows = "row " + results.index.to_series().astype(str)
    if names is None or ids is None:
        return next((cells.fillna(rows) for cells in (ids, names) if cells is not None), rows)
    pairs = zip(names.fillna(""), ids.fillna(rows), strict=True)
    return pd.Series([id if name in id else f"{name} ({id})" for name, id in pairs], results.index)


def fit_doubts(results: pd.DataFrame) -> pd.Series:
    """For each row, the fit's warnings, and where the plan leaves what the fit has seen."""
    doubts = pd.Series([[]] * len(results), results.index, object)
    if "fit_status" not in results:
        return doubts
    texts = results.reindex(columns=["fit_warnings", "demand", "regime"]).astype(object).fillna("")
    rows = figures_of(results).join(texts).itertuples()
    return pd.Series([list(dict.fromkeys(_doubts(row))) for row in rows], results.index, object)


def _doubts(row: Any) -> Iterator[str]:
    for warning in filter(None, str(row.fit_warnings).split(WARNING_SEPARATOR)):
        if not (warning.startswith("missing") and row.regime):  # It was given to batch.
            yield warning
    yield from departures(row, row, has_lift=row.demand == "ramp")
    if row.lowest_price_seen < row.highest_price_seen:
        for side, seen in (("high", row.highest_price_seen), ("low", row.lowest_price_seen)):
            if abs(row.price - seen) < SLACK * seen:
                yield f"held at the {side}est price seen; a {side}er one is untried, and may pay"


def figures_of(results: pd.DataFrame) -> pd.DataFrame:
    names = [*DECISIONS, "markdown_price", "lowest_price", "profit_rate", "current_price"]
    names += [*GAIN_COLUMNS, *SEEN]
    return results.reindex(columns=names).apply(pd.to_numeric, errors="coerce")


def grouped_doubts(names: pd.Series, doubts: pd.Series) -> list[tuple[str, list[str]]]:
    """Each doubt with the products that it concerns, the commonest first."""
    found = defaultdict(list)
    for name, its in zip(names, doubts, strict=True):
        for doubt in its:
            found[doubt].append(name)
    return sorted(found.items(), key=lambda pair: -len(pair[1]))


def changes(results: pd.DataFrame, names: pd.Series, doubts: pd.Series) -> Changes | None:
    f = figures_of(results).assign(name=names, doubts=doubts)
    f["is_pooled"] = results.get("fit_status") == "pooled"
    f = f[(f.current_price > 0) & f.price.notna()]
    if f.empty or "profit_gain" not in results:
        return None
    f = f.assign(move=f.price / f.current_price - 1, is_clear=~(f.profit_gain_lower_95 <= 0))
    moved = f[(f.move.abs() >= SAME) & ~(f.profit_gain < SAME * f.current_profit_rate)]
    # Where today's price earns nothing, all of the new profit is gained.
    order = (-moved.profit_gain.fillna(moved.profit_rate)).argsort(kind="stable")
    has_intervals = moved.profit_gain_lower_95.notna().any()
    return Changes(
        rows=list(moved.iloc[order[:SHOWN]].itertuples()),
        raised=int((moved.move > 0).sum()),
        cut=int((moved.move < 0).sum()),
        kept=len(f) - len(moved),
        today=f.current_profit_rate.sum(),
        gain=moved.profit_gain.sum(),
        clear=moved.profit_gain[moved.profit_gain_lower_95 > 0].sum() if has_intervals else None,
        at_the_top=moved.profit_gain[moved.price >= moved.highest_price_seen * (1 - SLACK)].sum(),
    )
