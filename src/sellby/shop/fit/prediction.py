"""The units that a fit expects in rows like its log's."""

from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import counted, shorten
from sellby.shop.fit.demands import Demands
from sellby.tables.cells import to_frame
from sellby.tables.headers import INPUT_PREFIX
from sellby.tables.reading import Source
from sellby.tables.sales import Periods, Sales, read_rows_to_predict
from sellby.tables.sales.log import Log

BORROWED_ROWS = 10


@np.errstate(all="ignore")
def predictions(sales: Sales, demands: Demands, rows: Source, **reading: Any) -> pd.DataFrame:
    """The rows as they came, with `expected_units`. Where a row has none, a warning says why."""
    log, periods = read_rows_to_predict(rows, sales, **reading)
    is_known = periods.item >= 0
    usable = is_known & ~log.faulty
    demand = np.full(len(log), np.nan)
    demand[usable] = demands.units(periods.take(usable))
    demand = _within_what_was_shown(sales, log, periods, demand)
    on_sale = sales.availability.chance(
        periods.item, periods.time, sales.periods.time.max(initial=0)
    )
    figures = {"expected_units": demand * on_sale * _share_in_stock(sales, demands)[periods.item]}
    if sales.periods.sold_out.any() or (on_sale[usable] < 1).any():
        figures["expected_demand"] = demand

    for at in sorted(log.faults)[:3]:
        log.table.warn(f"row {log.chunk.rows[at]} has no prediction: {log.faults[at]}")
    for cause, lacking in (
        ("is not in the log", ~is_known),
        ("has no fit", usable & np.isnan(demand)),
    ):
        if lacking.any():
            first = shorten(log.ids[log.item[lacking.argmax()]])
            log.table.warn(f"no prediction for {counted(lacking.sum(), 'row')}: {first} {cause}")
    own = rows if isinstance(rows, pd.DataFrame) else to_frame(log.chunk.cells)
    if len(own) != len(log):  # The rows were reshaped.
        own = to_frame(log.chunk.cells)
    return own.rename(columns={name: INPUT_PREFIX + name for name in figures}).assign(**figures)


def _within_what_was_shown(
    sales: Sales, log: Log, periods: Periods, demand: np.ndarray
) -> np.ndarray:
    """The demand, held to the item's highest rate of sales unless there is a reason to exceed it.

    The reasons are a price below those seen, and stock that ran out. A warning gives them.
    """
    seen, items = sales.periods, len(sales)
    highest = (
        seen.summary("max", seen.units / seen.duration, items)[periods.item] * periods.duration
    )
    is_above = demand > highest * (1 + 1e-9)
    has_sold_out = (seen.total(seen.sold_out, items) > 0)[periods.item]
    is_cheaper = periods.price < sales.prices_seen[0][periods.item]
    for rows, outcome in (
        (is_above & is_cheaper, "since the price is below any seen"),
        (is_above & ~is_cheaper & has_sold_out, "since its stock has run out before"),
        (is_above & ~is_cheaper & ~has_sold_out, "and is held to that"),
    ):
        if rows.any():
            first = shorten(log.ids[log.item[rows.argmax()]])
            log.table.warn(
                f"in {counted(rows.sum(), 'row')}, as for {first}, the forecast is above the most "
                f"that the item has sold, {outcome}"
            )
    return np.where(is_above & ~is_cheaper & ~has_sold_out, highest, demand)


def _share_in_stock(sales: Sales, demands: Demands) -> np.ndarray:
    """What the periods that did not sell out sold, as a share of the demand expected in them.

    They are the quieter ones, so that is below 1.
    """
    periods, items = sales.periods, len(sales)
    if not periods.sold_out.any():
        return np.ones(items)
    stocked: Periods = periods.take(~periods.sold_out)
    expected = demands.units(stocked)
    sold, wanted = (
        stocked.total(np.nan_to_num(part), items)
        for part in (stocked.units + 0 * expected, expected)
    )
    lent = BORROWED_ROWS * wanted / np.bincount(stocked.item, minlength=items)
    share = np.nan_to_num((sold + lent * sold.sum() / wanted.sum()) / (wanted + lent), nan=1.0)
    return np.where(periods.total(periods.sold_out, items) > 0, share, 1.0)
