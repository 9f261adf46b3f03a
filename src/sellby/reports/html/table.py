"""The page that sums up a result table."""

import numpy as np
import pandas as pd

from sellby.reports.html.advice import advice_of, names_of
from sellby.reports.html.daily import orders_page
from sellby.reports.html.doubts import fit_doubts, grouped_doubts
from sellby.reports.html.page import render
from sellby.reports.units import Units
from sellby.result import PROVED_GAP, RESULT_COLUMNS
from sellby.tables.headers import column_field
from sellby.tables.orders import holds_orders

LISTED = 10
"""The most rows needing attention that are listed above the table."""

MAX_ROWS = 200_000
"""The sortable table holds no more, or the browser would run out of memory. Totals count all."""

TODAY_FIRST = (
    *("price_action", "action_reason", "current_price", "suggested_price", "suggested_gain"),
    *("price", "profit_gain"),
)

SEVERITY = {"failed": 0, "invalid": 1, "infeasible": 2, "unprofitable": 3}
"""The order in which rows that need attention are listed."""


def table_page(results: pd.DataFrame, title: str) -> str:
    """The page for a table as `read_results` gives it, whose index is the rows' numbers."""
    if holds_orders(results.columns):
        return orders_page(results, title)
    known = results.reindex(columns=list(RESULT_COLUMNS))
    labels = names_of(results)
    concerns = _concerns(known)
    doubts = fit_doubts(results)
    is_flagged = concerns.notna() | doubts.astype(bool)
    troubled = pd.DataFrame({"label": labels, "status": known.status, "concern": concerns}).dropna()
    severity = troubled.status.map(SEVERITY)

    outcomes = known.regime.fillna(known.status.replace("solved", "left out"))
    earned = known.profit_rate.fillna(0.0)
    marked = outcomes.isin(["timed", "immediate"])
    gains = earned - known.no_markdown_profit_rate.fillna(0.0)
    by_outcome = earned.groupby(outcomes).agg(rows="size", profit_rate="sum")
    waste = _optional_column(results, "waste_share").dropna()

    # A table of an earlier release does not say where its bounds hold.
    scopes = _optional_column(results, "bound_scope")
    is_closed = known.gap <= PROVED_GAP

    shown, units = _in_display_order(results)[:MAX_ROWS], _shared_units(results)
    return render(
        "table.html",
        title=title,
        rows=len(results),
        solved=int((known.status == "solved").sum()),
        total=earned.sum(),
        units=units,
        waste=(waste.median(), waste.max()) if waste.any() else None,
        markdown_gain=gains[marked].sum() if known.no_markdown_profit_rate.notna().any() else None,
        proved=int((is_closed & (scopes == "everywhere")).sum()),
        boxed=int((is_closed & (scopes != "everywhere")).sum()),
        outcomes=list(by_outcome.sort_values("rows", ascending=False).itertuples()),
        cross_checks=known.cross_check.value_counts().to_dict(),
        advice=advice_of(results, labels, units),
        doubts=grouped_doubts(labels, doubts),
        flagged=int(is_flagged.sum()),
        troubled=len(troubled),
        listed=list(troubled.iloc[np.argsort(severity, kind="stable")][:LISTED].itertuples()),
        held=len(shown),
        data={
            "names": list(shown),
            "columns": [_cells(shown[name]) for name in shown],
            "attention": np.flatnonzero(is_flagged[:MAX_ROWS]).tolist(),
        },
    )


def _optional_column(results: pd.DataFrame, name: str) -> pd.Series:
    """A result column, or NaN if there is none. The user's own columns come before `status`."""
    return results.loc[:, "status":].reindex(columns=[name])[name]


def _in_display_order(results: pd.DataFrame) -> pd.DataFrame:
    """The id, any advice on today's price, the results and then the rest, less empty columns."""
    id_column = next((name for name in results if column_field(name) == "id"), None)
    today = TODAY_FIRST if "profit_gain" in results else ()
    first = [n for n in (id_column, *today, *RESULT_COLUMNS) if n in results and n != "message"]
    names = [name for name in dict.fromkeys([*first, *results]) if name != "sales_by_price"]
    return results[names].dropna(axis=1, how="all")


def _shared_units(results: pd.DataFrame) -> Units:
    """The words for money and time, each if all the rows agree on it."""
    words = {}
    for name in results:
        if (field := column_field(name)) in Units._fields:
            distinct = results[name].unique()
            if len(distinct) == 1 and isinstance(distinct[0], str):
                words[field] = distinct[0].strip()
    return Units(**words)


def _concerns(results: pd.DataFrame) -> pd.Series:
    """Why a row needs attention, if it does."""
    concerns = results.message.astype(object)
    for applies, concern in (
        (results.status != "solved", "it was not solved"),
        (results.cross_check == "heuristic_better", "the heuristic beat every start"),
        (results.gap > 1, "it is not proved"),
        (results.gap > PROVED_GAP, "the proof leaves a gap"),
    ):
        concerns = concerns.mask(applies & concerns.isna(), concern)
    return concerns


def _cells(column: pd.Series) -> list[object]:
    """A column's cells as JSON can hold them."""
    cells = column.astype(object).where(column.notna(), None).tolist()
    if column.dtype != float:
        return cells
    return [_shortened(cell) for cell in cells]


def _shortened(number: float | None) -> float | None:
    """A whole number in full, or any other to ten digits, which halves the size of the page."""
    if not number:
        return number
    return int(number) if number.is_integer() else float(f"{number:.10g}")
