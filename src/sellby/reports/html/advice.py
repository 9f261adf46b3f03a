"""For a table that knows today's prices or came from a fit: what to change, and what to doubt."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import pandas as pd

from sellby.curves import PAPERS_CURVE
from sellby.result import DECISIONS, GAIN_COLUMNS
from sellby.tables.fitted import warnings_in
from sellby.tables.headers import column_field, folded
from sellby.tables.seen import SEEN, SLACK, PolicyRow, SeenRow, departures

SHOWN = 25
"""The most price changes that the page lists."""

NEGLIGIBLE = 0.005
"""A price is kept if it, or what it earns, would move by less than this share."""

NAME_HEADERS = ("name", "productname", "itemname", "description", "product", "item")
"""The folded headers of columns that may hold a product's name, the likeliest first."""


class Changes(NamedTuple):
    """The price changes that a table advises.

    rows: the rows whose price should change, the most valuable first.
    raised, cut, kept: how many prices go up, go down and stay.
    today, gain: the total profit rate at today's prices, and what the changes add to it.
    clear: the part of the gain that comes from changes whose interval is above 0.
    at_the_top: the part that comes from prices at or above the highest seen.
    """

    rows: list[tuple[object, ...]]
    raised: int
    cut: int
    kept: int
    today: float
    gain: float
    clear: float | None
    at_the_top: float


class _FittedRow(PolicyRow, SeenRow, Protocol):
    """The cells of a result row from which doubts about its fit are drawn."""

    fit_warnings: str
    demand: str


def names_of(results: pd.DataFrame) -> pd.Series:
    """Each row's id, with the product's name in front if another column has one."""
    ids = next((results[name] for name in results if column_field(name) == "id"), None)
    texts = {folded(name): cells for name, cells in results.items() if cells.dtype != float}
    names = next((texts[name] for name in NAME_HEADERS if name in texts), None)
    rows = "row " + results.index.to_series().astype(str)
    if ids is None:
        return rows if names is None else names.fillna(rows)
    if names is None:
        return ids.fillna(rows)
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


def _doubts(row: _FittedRow) -> Iterator[str]:
    yield from warnings_in(str(row.fit_warnings), has_every_field=bool(row.regime))
    yield from departures(row, row, has_lift=row.demand == PAPERS_CURVE)
    if row.lowest_price_seen < row.highest_price_seen:
        for side, seen in (("high", row.highest_price_seen), ("low", row.lowest_price_seen)):
            if abs(row.price - seen) < SLACK * seen:
                yield f"held at the {side}est price seen; a {side}er one is untried, and may pay"


def figures_of(results: pd.DataFrame) -> pd.DataFrame:
    """The numeric columns that the advice uses, with NaN for any that the table lacks."""
    names = [*DECISIONS, "markdown_price", "lowest_price", "profit_rate", "current_price"]
    names += [*GAIN_COLUMNS, *SEEN]
    return results.reindex(columns=names).apply(pd.to_numeric, errors="coerce")


def grouped_doubts(names: pd.Series, doubts: pd.Series) -> list[tuple[str, list[str]]]:
    """Each doubt with the products that it concerns, the commonest first."""
    found = defaultdict(list)
    for name, own_doubts in zip(names, doubts, strict=True):
        for doubt in own_doubts:
            found[doubt].append(name)
    return sorted(found.items(), key=lambda pair: -len(pair[1]))


def changes(results: pd.DataFrame, names: pd.Series, doubts: pd.Series) -> Changes | None:
    """The advised changes, or None if the table does not know today's prices."""
    rows = figures_of(results).assign(name=names, doubts=doubts)
    rows["is_pooled"] = results.get("fit_status") == "pooled"
    rows = rows[(rows.current_price > 0) & rows.price.notna()]
    if rows.empty or "profit_gain" not in results:
        return None
    rows = rows.assign(
        move=rows.price / rows.current_price - 1, is_clear=~(rows.profit_gain_lower_95 <= 0)
    )
    moved = rows[
        (rows.move.abs() >= NEGLIGIBLE)
        & ~(rows.profit_gain < NEGLIGIBLE * rows.current_profit_rate)
    ]
    # Where today's price earns nothing, all of the new profit is gained.
    order = (-moved.profit_gain.fillna(moved.profit_rate)).argsort(kind="stable")
    has_intervals = moved.profit_gain_lower_95.notna().any()
    return Changes(
        rows=list(moved.iloc[order[:SHOWN]].itertuples()),
        raised=int((moved.move > 0).sum()),
        cut=int((moved.move < 0).sum()),
        kept=len(rows) - len(moved),
        today=rows.current_profit_rate.sum(),
        gain=moved.profit_gain.sum(),
        clear=moved.profit_gain[moved.profit_gain_lower_95 > 0].sum() if has_intervals else None,
        at_the_top=moved.profit_gain[moved.price >= moved.highest_price_seen * (1 - SLACK)].sum(),
    )
