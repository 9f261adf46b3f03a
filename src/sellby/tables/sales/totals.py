"""From rows as a till keeps them to a total for each period in which an item was on sale.

Rows are a frame with the columns of `COLUMNS`, `shelf_price`, and then one for each factor.
"""

import numpy as np
import pandas as pd

COLUMNS = ["item", "time", "age", "duration", "price", "units", "marked_down", "sold_out"]
PLACE = ["item", "time", "age"]

UNLIKELY = 0.002
"""A run of periods with no sale whose chance is less than this was a time off sale."""

SPREAD = 4.0
"""The shape of the negative binomial by which that chance is judged."""


def factor_names(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name not in (*COLUMNS, "shelf_price")]


def summed(rows: pd.DataFrame, is_sequence: bool = False) -> pd.DataFrame:
    """One row for each item, time and age.

    Till rows share a period, and their prices are averaged over the units sold. With `is_sequence`
    they are periods that follow each other, and are averaged over time.
    """
    averaged = ["price", "marked_down", *factor_names(rows)]
    weight = rows.duration if is_sequence else rows.units.clip(lower=1e-12)
    weighted = rows.assign(**{name: rows[name] * weight for name in averaged}, weight=weight)
    how = dict.fromkeys([*averaged, "units", "weight"], "sum") | {"sold_out": "max"}
    how |= {"duration": "sum", "shelf_price": "last"} if is_sequence else {}
    totals = weighted.groupby(PLACE).agg({"duration": "max", "shelf_price": "max"} | how)
    totals[averaged] = totals[averaged].div(totals.pop("weight"), axis=0)
    totals["price"] = totals.price.mask(
        np.isclose(totals.price, totals.shelf_price, 1e-9, 0), totals.shelf_price
    )
    return totals.assign(marked_down=totals.marked_down > 0.5).reset_index()[rows.columns]


def netted(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows less the returns, and the labels of the returns that found no sale to undo.

    A return undoes the latest earlier sales at its price and age, and failing those, any.
    """
    units, unmatched = rows.units.to_numpy(copy=True), []
    price, age = rows.price.to_numpy(), rows.age.to_numpy()
    places = rows.groupby("item").indices
    for at in np.flatnonzero(units < 0):
        own = places[rows.item.iat[at]]
        earlier = own[: np.searchsorted(own, at)][::-1]
        is_alike = (price[earlier] == price[at]) & (age[earlier] == age[at])
        earlier = earlier[np.argsort(~is_alike, kind="stable")]
        stock = np.maximum(units[earlier], 0)
        units[earlier] -= np.clip(-units[at] - (np.cumsum(stock) - stock), 0, stock)
        if stock.sum() < -units[at]:
            unmatched.append(rows.index[at])
    return rows.assign(units=units)[rows.units >= 0], np.array(unmatched, int)


def idle_periods(
    rows: pd.DataFrame, has_ages: bool, is_daily: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    """Rows for the periods in which an item was on sale but sold nothing, and the items that were
    off sale for a time. `rows` are in order of item and time, and each has sales.
    """
    counts = rows.units / _smallest_sale(rows)
    times = _open_times(rows.time, counts, is_daily)
    at = pd.Series(np.searchsorted(times, rows.time), rows.index)
    is_last = rows.item != rows.item.shift(-1)
    gaps = (at.shift(-1).mask(is_last, len(times)) - at - 1).clip(lower=0)
    span = at.groupby(rows.item).transform("max") - at.groupby(rows.item).transform("min") + 1
    by_item = counts.groupby(rows.item)
    is_idle = _is_likely(
        gaps, np.minimum(by_item.transform("sum") / span, by_item.transform("median"))
    )
    # Where some periods sell nothing, others sell next to nothing.
    is_idle &= ~rows.sold_out & ((by_item.transform("min") <= 3) | (by_item.transform("size") < 20))

    before = np.repeat(np.flatnonzero(is_idle), gaps[is_idle].astype(int))
    after = np.where(is_last.to_numpy()[before], before, before + 1)
    time = times[
        at.to_numpy()[before] + pd.Series(before).groupby(before).cumcount().to_numpy() + 1
    ]
    if has_ages:  # The delivery before grows older, unless it would be older than any seen.
        ages = [
            rows.age.to_numpy()[near] + time - rows.time.to_numpy()[near]
            for near in (before, after)
        ]
        oldest = rows.groupby("item").age.transform("max").to_numpy()[before]
        is_earlier = ages[0] <= oldest
        age = np.where(is_earlier, *ages)
        idle = rows.iloc[np.where(is_earlier, before, after)].assign(time=time, age=age)
        idle = idle[(age >= 0) & (age <= oldest)]
    else:  # The dearer price is the likelier to have sold nothing.
        prices = rows.shelf_price.to_numpy()
        idle = rows.iloc[np.where(prices[after] > prices[before], after, before)]
        idle = idle.assign(time=time, price=idle.shelf_price)
    for name in factor_names(rows):  # A holiday is one for every item.
        by_time = rows.groupby("time")[name].agg(["min", "max"])
        if np.allclose(by_time["min"], by_time["max"]):
            idle[name] = idle.time.map(by_time["max"]).fillna(0.0)
    return idle.assign(units=0.0, sold_out=False), rows.item[(gaps > 0) & ~is_idle].unique()


def _smallest_sale(rows: pd.DataFrame) -> pd.Series:
    """1 where an item is counted. Where it is weighed, a small total stands for one sale."""
    units = rows.units.where(rows.units > 0)
    is_counted = (rows.units % 1 == 0).groupby(rows.item).transform("all")
    return (
        rows.item.map(units.groupby(rows.item).quantile(0.05).clip(upper=1))
        .mask(is_counted, 1.0)
        .fillna(1.0)
    )


def _is_likely(periods: pd.Series, rate: pd.Series | float) -> pd.Series:
    return (1 + rate / SPREAD) ** (-SPREAD * periods) >= UNLIKELY


def _open_times(time: pd.Series, counts: pd.Series, is_daily: bool) -> np.ndarray:
    """The shop was shut where nothing at all sold and that is unlikely, or so on every such day."""
    by_time = counts.groupby(time).sum()
    seen = by_time.index.to_series()
    gaps = seen.diff().shift(-1).fillna(1) - 1
    quiet = gaps[(gaps > 0) & _is_likely(gaps, by_time.median())]
    filled = [start + np.arange(1, length + 1) for start, length in quiet.items()]
    times = np.sort(np.concatenate([seen.to_numpy(), *filled]))
    return times[np.isin(times % 7, seen % 7)] if is_daily and len(seen) >= 21 else times
