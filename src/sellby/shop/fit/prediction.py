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

BORROWED_ROWS = 10


@np.errstate(all="ignore")
def predictions(sales: Sales, demands: Demands, rows: Source, **reading: Any) -> pd.DataFrame:
    """The rows as they came, with `expected_units`. Where a row has none, a warning says why."""
    log, periods = read_rows_to_predict(rows, sales, **reading)
    is_known = periods.item >= 0
    usable = is_known & ~log.faulty
    demand = np.full(len(log), np.nan)
    demand[usable] = demands.units(periods.take(usable))
    figures = {"expected_units": demand * _share_in_stock(sales, demands)[periods.item]}
    if sales.periods.sold_out.any():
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
    return own.rename(columns={name: INPUT_PREFIX + name for name in figures}).assign(**figures)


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
