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
    """A row for each of the log's, in the form that `totals` describes."""
    times = timeline.times(log)
    ages = timeline.ages(log)
    duration = log.read("duration") if "duration" in log.layout.columns else np.ones(len(log))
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


def excuse_few_bad_rows(log: Log) -> Reasons:
    """Clear the faults of the items that can be fitted without their bad rows, and say which."""
    if log.layout.is_linear or not log.faults:
        return {}
    share = np.bincount(log.item, log.faulty) / np.bincount(log.item)
    is_excused = (share > 0) & (share <= FEW_BAD_ROWS)
    problems = log.problems()
    log.faults = {at: fault for at, fault in log.faults.items() if not is_excused[log.item[at]]}
    items = np.arange(len(log.ids))
    return {f"left out: {problems[item]}": items == item for item in np.flatnonzero(is_excused)}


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
    )


def current_prices(rows: pd.DataFrame) -> pd.Series:
    """Each item's latest price, preferring rows without a markdown, and then the freshest stock."""
    is_older = rows.age > rows.groupby("item").age.transform("min")
    rank = 2 * rows.marked_down.astype(int) + is_older.astype(int)
    is_preferred = rank == rank.groupby(rows.item).transform("min")
    return rows.shelf_price[is_preferred].groupby(rows.item[is_preferred]).last()
