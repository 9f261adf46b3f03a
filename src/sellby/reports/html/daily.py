"""The page of a morning's orders, and the page for one product's daily policy."""

import datetime
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

import pandas as pd

from sellby.reports import daily
from sellby.reports.html.page import render

if TYPE_CHECKING:
    from sellby.reports.plots.style import Figure
    from sellby.shop.daily import DailyPolicy


def orders_page(results: pd.DataFrame, source: str) -> str:
    """results: as `read_orders` gives them."""
    items, units = daily.item_rows(results), daily.shared_units(results)
    told = results.dropna(subset="message").drop_duplicates(["item_label", "message"])
    days = [_spelt(day) for day in results.order_date.dropna().unique()]
    totals = items[["profit_rate", "simple_profit_rate"]].sum().to_dict()
    return render(
        "orders.html",
        title=f"Orders and markdowns for {', '.join(days) or source}",
        headline=daily.orders_headline(results),
        money=lambda amount: daily.price_text(amount, units),
        spelt=_spelt,
        refused=list(told[told.status != "solved"].itertuples()),
        notes=list(told[told.status == "solved"].itertuples()),
        markdowns=list(daily.markdowns(results)),
        orders=list(items[items.order_cases > 0].itertuples()),
        items=list(items.itertuples()),
        totals=totals if items.order_currency.nunique(dropna=False) == 1 else None,
    )


def _spelt(day: object) -> str:
    """As `Monday 30 March 2026`, unless it is no date."""
    with suppress(ValueError):
        date = datetime.date.fromisoformat(str(day)[:10])
        return f"{date:%A} {date.day} {date:%B %Y}"
    return "" if pd.isna(day) else str(day)


def policy_page(policy: "DailyPolicy", figures: Mapping[str, "Figure"]) -> str:
    """figures: by their descriptions."""
    return render(
        "daily.html",
        title=policy.id or "Daily orders and markdowns",
        headline=daily.headline(policy),
        message=policy.message,
        rows=daily.side_by_side(policy),
        simple=daily.simple_sentence(policy),
        pictures={
            description: figure.as_base64()
            for description, figure in figures.items()
            if not figure.notice
        },
    )
