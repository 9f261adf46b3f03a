"""The columns of a fit's table that say how far its log supports a change of price."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from sellby.shop.fit.demands import Demands, first_reasons
from sellby.shop.fit.evidence import lasting, side_effects
from sellby.shop.fit.evidence.days import Days
from sellby.tables.fitted import EVIDENCE_FIGURES, Evidence
from sellby.tables.sales import Reasons, Sales

SHORT_LIVED = "only short-lived prices show its effect"
CEILING = "sales seem to have a ceiling, as if stock ran out; add a column sold_out"
DIP = "sales dip after a price cut ends, so customers seem to buy ahead"
RIVALS = "a price cut seems to take sales from other items in the pool"

PRICE_BANDS = 12
"""The most points in an item's `sales_by_price`."""


@np.errstate(all="ignore")
def price_evidence(sales: Sales, demands: Demands) -> tuple[pd.DataFrame, Reasons]:
    """The columns for each item, and the signs that its estimates are biased."""
    days, items = Days.of(sales, demands.fitted), len(sales)
    spells = np.full(len(days.item), -1)
    columns = pd.DataFrame(np.nan, range(items), list(EVIDENCE_FIGURES))
    cautions: Reasons = {}
    if not sales.timeline.is_timed:
        doubts = {"the log has no dates to show that a price lasted": np.ones(items, bool)}
    elif not sales.timeline.step:
        doubts = {"the length of the log's periods is unknown; give --period": np.ones(items, bool)}
    elif not len(days.item):
        doubts = {"there are no sales at a list price": np.ones(items, bool)}
    else:
        spells = lasting.lasting_spells(days)
        has_rivals, diversion = side_effects.rivalry(days)
        cautions = {
            CEILING: side_effects.ceilings(days),
            DIP: side_effects.dips(days).are_below(-0.125),
            RIVALS: has_rivals,
        }
        response, doubts = _by_lasting_changes(days, spells)
        doubts = {SHORT_LIVED: np.isnan(response.value)} | cautions | doubts
        columns.iloc[:] = np.column_stack([response.value, response.error, diversion])
    doubts["markdowns are not dated within their days"] = sales.unshared_days[1]
    elasticity = demands.fields.get("elasticity", np.full(items, np.nan))
    doubts = {"demand seems inelastic, which rarely holds for long": elasticity <= 1} | doubts

    notes = np.array(first_reasons(doubts), object)
    grades = np.where(pd.isna(notes), Evidence.LASTING.value, Evidence.WEAK.value).astype(object)
    last_sold, is_on_sale, *_ = sales.availability
    for item in np.flatnonzero(~is_on_sale & np.isfinite(last_sold)).tolist():
        grades[item] = Evidence.NOT_ON_SALE.value
        notes[item] = f"last sold on {sales.timeline.spelt(last_sold[item])}"
    columns.insert(0, "price_evidence", grades)
    columns.insert(1, "price_evidence_note", notes)
    return columns.assign(sales_by_price=_sales_by_price(days, spells >= 0)), cautions


def _by_lasting_changes(days: Days, spells: np.ndarray) -> tuple[lasting.Estimate, Reasons]:
    """The response to lasting changes over the fitted one, and the doubts that they leave."""
    changes = lasting.lasting_changes(days, spells)
    said = lasting.slopes(changes, changes.said, days.items).value
    elasticity = lasting.pooled_elasticities(days, changes)
    response = lasting.Estimate(elasticity.value / said, elasticity.variance / said**2)

    own = lasting.slopes(changes, changes.response - changes.said, days.items)
    # A cause such as unrecorded adverts may be an item's, a pool's or the whole shop's.
    in_shop = lasting.pool_means(replace(days, pools=0 * days.pools), own)
    is_at_odds = np.zeros(days.items, bool)
    for gap, errors in ((own, 3), (lasting.pool_means(days, own), 2), (in_shop, 2)):
        is_at_odds |= np.abs(gap.value) > np.maximum(errors * gap.error, 0.1 * said)
    surprise, ratio = lasting.held_out_response(days, changes)
    was_foreseen = (ratio > 0.5) & (ratio < 2) & ~(np.abs(surprise.value) > 3 * surprise.error)
    return response, {
        "lasting changes did not move sales as the fit says": is_at_odds | (elasticity.value <= 1),
        "too few lasting changes to check one against another": np.isnan(ratio),
        "the latest changes did not move sales as the earlier ones did": ~was_foreseen,
    }


def _sales_by_price(days: Days, has_lasted: np.ndarray) -> list[str | None]:
    """For each item, JSON rows of a price, the rate sold, the fitted rate, the time, and its share
    that lasted. The rates are for an ordinary day."""
    logs, ordinary = np.log(days.price), days.at_typical_price
    by_item = pd.Series(logs).groupby(days.item)
    low, high = by_item.transform("min"), by_item.transform("max")
    band = ((logs - low) / (high - low) * (PRICE_BANDS - 1)).fillna(0).round()
    parts = {
        "time": days.duration,
        "price": days.price * days.duration,
        "lasted": has_lasted * days.duration,
        "sold": days.units,
        "steady": days.steady,
        "ordinary": ordinary,
    }
    bands = pd.DataFrame(parts).groupby([days.item, band]).sum()
    totals = bands.groupby(level=0).transform("sum")
    usual = totals.ordinary / totals.time / bands.ordinary
    figures = np.column_stack(
        [
            bands.price / bands.time,
            usual * bands.sold,
            usual * bands.steady * totals.sold / totals.steady,
            bands.time,
            bands.lasted / bands.time,
        ]
    )
    texts: list[str | None] = [None] * days.items
    for item, own in bands.groupby(level=0).indices.items():
        rows = [[float(f"{figure:.4g}") for figure in row] for row in figures[own].tolist()]
        texts[item] = json.dumps(rows, separators=(",", ":")) if np.isfinite(rows).all() else None
    return texts
