"""A log's cells as the frame that `totals` works on, and that frame as periods."""

import numpy as np
import pandas as pd

from sellby.tables.sales import totals
from sellby.tables.sales.factors import Factor
from sellby.tables.sales.log import Log
from sellby.tables.sales.periods import Periods, Reasons
from sellby.tables.sales.timeline import Timeline

FEW_BAD_ROWS = 0.1
"""Up to this share of an item's rows may be left out of an elastic fit."""


def rows_of(log: Log, timeline: Timeline, units: np.ndarray) -> pd.DataFrame:
    columns = log.layout.columns
    rows = {"item": log.item, "time": timeline.times(log), "age": timeline.ages(log)}
    duration = log.measure("duration") if "duration" in columns else np.ones(len(log))
    log.refuse(duration <= 0, "duration must be above 0, not {:g}", duration)
    price = _prices(log, rows["time"], units)
    rows |= {"duration": duration, "price": price, "units": units}
    rows |= {role: log.flags(role) for role in ("marked_down", "sold_out")} | {"shelf_price": price}
    return pd.DataFrame(rows, copy=False)


def with_factors(rows: pd.DataFrame, log: Log, factors: list[Factor]) -> pd.DataFrame:
    values = (column for factor in factors for column in factor.values(log))
    return rows.assign(**{f"factor {k}": column for k, column in enumerate(values)})


def _prices(log: Log, times: np.ndarray, units: np.ndarray) -> np.ndarray:
    """A period with no sale may show no price, and then has the one before it."""
    role = "price" if "price" in log.layout.columns else "revenue"
    prices = log.numbers(role)
    if role == "revenue":
        prices = np.round(prices / np.where(units == 0, np.nan, units), 10)
    is_unpriced = (units == 0) & (np.isnan(prices) | ((prices == 0) & (not log.layout.is_linear)))
    if is_unpriced.any():
        order = np.argsort(times, kind="stable")
        known = pd.Series(np.where(is_unpriced, np.nan, prices))[order].groupby(log.item[order])
        prices = np.where(is_unpriced, known.ffill().fillna(known.bfill()).sort_index(), prices)
    log.refuse(np.isnan(prices), f"{role} is empty")
    prices = np.where(units < 0, np.abs(prices), prices)  # Tills write a refund either way.
    if log.layout.is_linear:
        log.refuse(prices < 0, "price must be at least 0, not {:g}", prices)
    else:
        log.refuse(prices <= 0, "price must be above 0, not {:g}", prices)
    return prices


def leave_out_bad_rows(log: Log, rows: pd.DataFrame) -> Reasons:
    """Mark in `is_sound` the rows to keep, and forgive the items that have few others."""
    is_bad = log.faulty
    rows["is_sound"] = ~is_bad
    if log.layout.is_linear or not log.faults:
        return {}
    share = np.bincount(log.item, is_bad) / np.bincount(log.item)
    problems, forgiven = log.problems(), (share > 0) & (share <= FEW_BAD_ROWS)
    log.faults = {at: fault for at, fault in log.faults.items() if not forgiven[log.item[at]]}
    items = np.arange(len(log.ids))
    return {f"left out: {problems[item]}": items == item for item in np.flatnonzero(forgiven)}


def periods_of(rows: pd.DataFrame, timeline: Timeline) -> Periods:
    item, time, age, duration, price, units, marked, gone = (
        rows[n].to_numpy() for n in totals.COLUMNS
    )
    start, end = timeline.row_length * age, timeline.row_length * (age + duration)
    factors = rows[totals.factor_names(rows)].to_numpy(float)
    return Periods(item, start, end, price, units, marked, gone, time, factors)


def current_prices(rows: pd.DataFrame) -> pd.Series:
    """The latest price of fresh stock that was not marked down."""
    rank = rows.marked_down.astype(int) * 2 + (rows.age > rows.groupby("item").age.transform("min"))
    is_best = rank == rank.groupby(rows.item).transform("min")
    return rows.shelf_price[is_best].groupby(rows.item[is_best]).last()
