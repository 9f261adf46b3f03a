"""For a table that knows today's prices: which to change, which to test, and why."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sellby.reports.units import Units
from sellby.result import NEGLIGIBLE_CHANGE, Action
from sellby.tables.headers import column_field, folded
from sellby.tables.measures import DAYS

SHOWN = {Action.CHANGE: 25, Action.TEST: 10}
"""The most prices that the page lists for each action."""

PLOTTED = 6

NAME_HEADERS = ("name", "productname", "itemname", "description", "product", "item")
"""The folded headers of columns that may hold a product's name, the likeliest first."""

_FIGURES = (
    *("current_price", "price", "markdown_price", "markdown_time", "current_profit_rate"),
    *("profit_gain", "suggested_price", "suggested_gain", "trial_length"),
)
_TEXTS = ("price_action", "action_reason", "sales_by_price")


class Steps(NamedTuple):
    """The prices that have one action.

    rows: the most valuable of them, in order.
    total, raised: how many there are, and how many of them go up.
    gain: what all their steps add to the profit rate.
    """

    rows: list[tuple[object, ...]]
    total: int
    raised: int
    gain: float


class Advice(NamedTuple):
    """What a table advises.

    advised: how many rows have any advice.
    today: their total profit rate at today's prices.
    others: each reason for keeping a price or for having no advice, with its products.
    png: the leading products' sales against price, in base 64.
    """

    changes: Steps
    tests: Steps
    advised: int
    today: float
    others: list[tuple[str, list[str]]]
    png: str | None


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


def advice_of(results: pd.DataFrame, names: pd.Series, units: Units) -> Advice | None:
    """The table's advice, or None if it does not know today's prices."""
    if "profit_gain" not in results:
        return None
    rows = results.reindex(columns=_FIGURES).apply(pd.to_numeric, errors="coerce")
    if not (rows.current_price > 0).any():
        return None
    rows = rows.join(results.reindex(columns=_TEXTS).astype(object)).assign(name=names)
    rows = _with_every_action(rows, is_from_a_fit="fit_status" in results)
    rows["move"] = rows.suggested_price / rows.current_price - 1
    rows["trial"] = [_trial(length, units) for length in rows.trial_length]
    rows = rows.sort_values("suggested_gain", ascending=False, kind="stable")

    changes, tests = (rows[rows.price_action == action] for action in SHOWN)
    is_advised = rows.price_action != Action.NONE
    others = rows[~rows.price_action.isin(list(SHOWN))]
    verbs = np.where(others.price_action == Action.KEEP, "Keep, since ", "No advice, since ")
    reasons = verbs + others.action_reason.str.partition(": ")[0] if len(others) else []
    grouped = others.name.groupby(reasons).agg(list)
    return Advice(
        changes=_steps(changes, SHOWN[Action.CHANGE]),
        tests=_steps(tests, SHOWN[Action.TEST]),
        advised=int(is_advised.sum()),
        today=rows.current_profit_rate[is_advised].sum(),
        others=sorted(grouped.items(), key=lambda pair: -len(pair[1]))[:20],
        png=_picture(pd.concat([changes, tests])[:PLOTTED], units),
    )


def _with_every_action(rows: pd.DataFrame, is_from_a_fit: bool) -> pd.DataFrame:
    """The rows, with an action for any that an earlier release solved. Its fit gave no evidence."""
    is_small = (rows.price / rows.current_price - 1).abs() < NEGLIGIBLE_CHANGE
    is_small |= rows.profit_gain < NEGLIGIBLE_CHANGE * rows.current_profit_rate
    cases = [
        ~((rows.current_price > 0) & (rows.price > 0)),
        is_small,
        np.full(len(rows), is_from_a_fit),
    ]
    actions = [Action.NONE.value, Action.KEEP.value, Action.TEST.value]
    reasons = [
        "there is no plan",
        "a change would gain next to nothing",
        "the evidence was not weighed; fit and solve again",
    ]
    earlier = rows.assign(
        price_action=np.select(cases, actions, Action.CHANGE.value),
        action_reason=np.select(cases, reasons, "it pays with the demand as given"),
        suggested_price=rows.price,
        suggested_gain=rows.profit_gain,
    )
    is_graded = rows.price_action.isin(list(Action))
    return pd.concat([rows[is_graded].fillna({"action_reason": ""}), earlier[~is_graded]])


def _steps(rows: pd.DataFrame, shown: int) -> Steps:
    raised = int((rows.move > 0).sum())
    return Steps(list(rows[:shown].itertuples()), len(rows), raised, rows.suggested_gain.sum())


def _trial(length: float, units: Units) -> str:
    if not length > 0:
        return ""
    days = length * DAYS.get((units.time_unit or "").lower().removesuffix("s"), np.nan)
    if days > DAYS["year"]:
        return "over a year"
    return f"{np.ceil(days / 7):.0f} weeks" if days >= 14 else f"{length:,.0f} periods"


def _picture(rows: pd.DataFrame, units: Units) -> str | None:
    rows = rows.dropna(subset="sales_by_price")
    if rows.empty:
        return None
    from sellby.reports.plots.sales import Panel, draw_sales  # Matplotlib is slow to import.

    panels = [
        Panel.of(
            f"{_legible(row.name, rank)} ({row.price_action})",
            row.current_price,
            row.suggested_price,
            row.sales_by_price,
        )
        for rank, row in enumerate(rows.itertuples(), 1)
    ]
    if not any(panels):
        return None
    figure = draw_sales(list(filter(None, panels)), units.per_time)
    return figure.as_base64()


def _legible(name: str, rank: int) -> str:
    """A name that fits over a panel. The plot's font has only Latin, Greek and Cyrillic letters."""
    if not name.isprintable() or max(name, default=" ") > "\u052f":
        return f"product {rank} above"
    return name if len(name) <= 20 else f"{name[:19]}…"
