"""A log's cells as the frame that `totals` works on, and that frame as periods."""

import numpy as np
import pandas as pd

from sellby.tables.sales import totals
from sellby.tables.sales.factors import Factor
from sellby.tables.sales.log import Log
from sellby.tables.sales.periods import Periods
from sellby.tables.sales.timeline import Timeline

FEW_BAD_ROWS = 0.1
"""Up to this share of an item's rows may be left out of an elastic fit."""


def rows_of(log: Log, timeline: Timeline, units: np.ndarray) -> pd.DataFrame:
    """A row for each of the log's, in the form that `totals` describes."""
    times = timeline.times(log)
    ages = timeline.ages(log)
    duration = timeline.durations(log)
    prices = _prices(log, times, units)
    columns = {
        "item": log.item,
        "time": times,
        "age": ages,
        "duration": duration,
        "price": prices,
        "units": units,
        "marked_down": log.flags("marked_down"),
        "sold_out": log.flags("sold_out"),
        "shelf_price": prices,
        "row": log.chunk.rows,
    }
    return pd.DataFrame(columns, copy=False)


def with_factors(rows: pd.DataFrame, log: Log, factors: list[Factor]) -> pd.DataFrame:
    values = (column for factor in factors for column in factor.values(log))
    return rows.assign(**{f"factor {k}": column for k, column in enumerate(values)})


def _prices(log: Log, times: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Each row's price. A period with no sale may show none, and then has the one before it."""
    role = "price" if "price" in log.layout.columns else "revenue"
    prices = log.read(role)
    if role == "revenue":
        prices = np.round(prices / np.where(units == 0, np.nan, units), 10)
    shows_no_price = np.isnan(prices)
    if not log.layout.is_linear:  # Only a linear curve has a demand at the price 0.
        shows_no_price |= prices == 0
    is_unpriced = (units == 0) & shows_no_price
    if is_unpriced.any():
        order = np.argsort(times, kind="stable")
        known = pd.Series(np.where(is_unpriced, np.nan, prices))[order].groupby(log.item[order])
        nearest = known.ffill().fillna(known.bfill()).sort_index()
        prices = np.where(is_unpriced, nearest, prices)
    log.refuse(np.isnan(prices), f"{role} is empty")
    prices = np.where(units < 0, np.abs(prices), prices)  # Tills write a refund either way.
    if log.layout.is_linear:
        log.refuse_values(prices < 0, "price must be at least 0", prices)
    else:
        log.refuse_values(prices <= 0, "price must be above 0", prices)
    return prices


def excuse_few_bad_rows(log: Log) -> None:
    """Leave out the bad rows of the items that can be fitted without them."""
    if log.layout.is_linear or not log.faults:
        return
    counts = np.bincount(log.item[list(log.faults)], minlength=len(log.ids))
    is_excused = counts <= FEW_BAD_ROWS * np.bincount(log.item)
    for at in [at for at in log.faults if is_excused[log.item[at]]]:
        log.leave_out(at, log.faults.pop(at))


def periods_of(rows: pd.DataFrame, timeline: Timeline) -> Periods:
    age = rows.age.to_numpy()
    return Periods(
        item=rows.item.to_numpy(),
        start=timeline.row_length * age,
        end=timeline.row_length * (age + rows.duration.to_numpy()),
        price=rows.price.to_numpy(),
        units=rows.units.to_numpy(),
        marked_down=rows.marked_down.to_numpy(),
        sold_out=rows.sold_out.to_numpy(),
        time=rows.time.to_numpy(),
        factors=rows[totals.factor_names(rows)].to_numpy(float),
        row=rows.row.to_numpy(),
    )
