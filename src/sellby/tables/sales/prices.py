"""What an item's prices have been: today's, and those that depend on the size of a purchase."""

import numpy as np
import pandas as pd

from sellby.tables.measures import DAYS
from sellby.tables.sales.log import Log
from sellby.tables.sales.totals import PERIOD_KEY

RECENT_DAYS = 56
LEAST_RECENT = 12
"""Today's price is sought in this many rows, if the recent days have fewer."""

LASTING_DAYS = 14
"""A price that holds for so long is no promotion."""

TIERS = (
    "price follows the size of the purchase, which says nothing of the elasticity; each sale is "
    "counted at the price of the commonest size"
)


def current_prices(rows: pd.DataFrame, step: str | None) -> pd.Series:
    """Each item's usual recent price: the latest that is neither a promotion nor a lone figure.

    Such a price held for at least half as much of the recent time as any other. A new price counts
    too once it has lasted or, if it is a rise, once it has been repeated.
    """
    recent = _without_rounding(_recent(_at_list_price(rows), step))
    item, price = recent.item, recent.shelf_price
    count = recent.groupby(["item", "shelf_price"]).time.transform("size")
    most, total = count.groupby(item).transform("max"), count.groupby(item).transform("size")
    commonest = price.where(count == most).groupby(item).transform("last")

    run = recent.groupby(((price != price.shift()) | (item != item.shift())).cumsum()).time
    days = (run.transform("max") - run.transform("min") + 1) * DAYS.get(step or "", np.nan)
    is_new = (run.transform("size") > 1) & (price > commonest)
    is_new |= (run.transform("size") > 2) & (days >= LASTING_DAYS)
    usual = price[(2 * count >= most) | is_new].groupby(item).last()

    # Where prices hardly repeat, as averages do not, the middle one of the last few is taken.
    is_fluid = (most < np.maximum(total / 5, 2)) & (total >= 5)
    last_few = price[is_fluid].groupby(item).tail(5)
    middle = last_few.groupby(item).quantile(0.5, interpolation="nearest")
    return middle.combine_first(usual)


def _at_list_price(rows: pd.DataFrame) -> pd.DataFrame:
    """Each item's rows without a markdown, if it has any, and of those the freshest stock's."""
    is_older = rows.age > rows.groupby("item").age.transform("min")
    rank = 2 * rows.marked_down.astype(int) + is_older.astype(int)
    is_preferred = rank == rank.groupby(rows.item).transform("min")
    preferred = rows.loc[is_preferred, ["item", "time", "shelf_price"]]
    return preferred.sort_values("item", kind="stable", ignore_index=True)


def _recent(rows: pd.DataFrame, step: str | None) -> pd.DataFrame:
    by_item = rows.groupby("item").time
    days_ago = (by_item.transform("max") - rows.time) * DAYS.get(step or "", np.nan)
    return rows[(days_ago < RECENT_DAYS) | (by_item.cumcount(ascending=False) < LEAST_RECENT)]


def _without_rounding(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with prices that differ by next to nothing, as quotients do, made the same."""
    ordered = rows.sort_values(["item", "shelf_price"])
    is_new = (ordered.item.diff() != 0) | ~(np.log(ordered.shelf_price).diff() < 0.002)
    level = is_new.cumsum()
    middle = ordered.shelf_price.groupby(level).quantile(0.5, interpolation="nearest")
    return rows.assign(shelf_price=level.map(middle))


def without_tiers(log: Log, rows: pd.DataFrame) -> pd.DataFrame:
    """Till rows, with the price of the commonest purchase where other sizes have other prices.

    A day with a large purchase would otherwise seem to have sold more because it was cheaper.
    """
    sales = rows[(rows.units > 0) & (rows.price > 0)]
    period = sales.groupby([*PERIOD_KEY, "marked_down"]).ngroup()
    logs = np.log(sales[["price", "units"]])
    spread = logs - logs.groupby(period).transform("mean")
    has_two_prices = (spread.price.abs() > 1e-9).groupby(period).transform("any")
    spread = spread[has_two_prices]
    sums = spread.assign(
        both=spread.price * spread.units, price=spread.price**2, units=spread.units**2
    )
    sums = sums.assign(rows=1).groupby(sales.item).sum()
    by_item = period.groupby(sales.item)
    is_tiered = (
        (sums.both.abs() > 0.5 * np.sqrt(sums.price * sums.units))
        & (sums.rows >= np.maximum(0.2 * by_item.size()[sums.index], 20))
        & (by_item.size() >= 3 * by_item.nunique())[sums.index]
    )
    if not is_tiered.any():
        return rows
    tiered = sales[sales.item.isin(sums.index[is_tiered]) & ~sales.marked_down]
    size = np.round(np.log2(tiered.units))
    count = size.groupby([tiered.item, size]).transform("size")
    commonest = size.where(count == count.groupby(tiered.item).transform("max"))
    is_commonest = size == commonest.groupby(tiered.item).transform("min")
    by_item = tiered.price.where(is_commonest).groupby(tiered.item)
    price = by_item.ffill().fillna(by_item.bfill()).reindex(rows.index).fillna(rows.price)
    log.doubt(TIERS, log.mask_of(tiered.item))
    return rows.assign(price=price, shelf_price=price)
