"""From rows as a till keeps them to a total for each period in which an item was on sale.

Rows are a frame with the columns of `COLUMNS`, and then one for each factor.
"""

import numpy as np
import pandas as pd

from sellby.types import Numbers

COLUMNS = [
    *("item", "time", "age", "duration", "price", "units"),
    *("marked_down", "sold_out", "shelf_price", "row"),
]
PERIOD_KEY = ["item", "time", "age"]

UNLIKELY = 0.002
"""A run of periods with no sale whose chance is less than this was a time off sale."""

SHAPE = 4.0
"""The shape of the negative binomial by which that chance is judged."""


def factor_names(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name not in COLUMNS]


def summed(rows: pd.DataFrame, is_sequence: bool = False) -> pd.DataFrame:
    """One row for each item, time and age, and for each spell of a day that has two.

    Till rows share a period, and their prices are averaged over the units sold. With `is_sequence`
    they are periods that follow each other, and are averaged over time.
    """
    key = PERIOD_KEY if is_sequence else [*PERIOD_KEY, "marked_down"]
    averaged = [name for name in ("price", "marked_down", *factor_names(rows)) if name not in key]
    weight = rows.duration if is_sequence else rows.units.clip(lower=1e-12)
    weighted = rows.assign(**{name: rows[name] * weight for name in averaged}, weight=weight)
    how = {
        "duration": "sum" if is_sequence else "max",
        **dict.fromkeys([*averaged, "units", "weight"], "sum"),
        "sold_out": "max",
        "row": "min",
    }
    totals = weighted.groupby(key).agg(how)
    totals[averaged] = totals[averaged].div(totals.pop("weight"), axis=0)
    # The shelf price is the one in most rows, and of two such the higher.
    counts = rows.groupby([*key, "shelf_price"]).size().sort_values(kind="stable")
    totals["shelf_price"] = counts.reset_index().groupby(key).shelf_price.last()
    # The mean of equal prices is that price, without a rounding error.
    is_shelf_price = np.isclose(totals.price, totals.shelf_price, rtol=1e-9, atol=0)
    totals["price"] = totals.price.mask(is_shelf_price, totals.shelf_price)
    totals = totals.reset_index()
    return totals.assign(marked_down=totals.marked_down > 0.5)[rows.columns]


def netted(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows net of returns, and the labels of the returns that found no sale to undo.

    A return undoes the latest earlier sales at its price and age, and failing those, any.
    """
    units = rows.units.to_numpy(copy=True)
    price, age = rows.price.to_numpy(), rows.age.to_numpy()
    positions_by_item = rows.groupby("item").indices
    unmatched = []
    for at in np.flatnonzero(units < 0):
        returned = -units[at]
        positions = positions_by_item[rows.item.iat[at]]
        earlier = positions[: np.searchsorted(positions, at)][::-1]
        is_alike = (price[earlier] == price[at]) & (age[earlier] == age[at])
        earlier = earlier[np.argsort(~is_alike, kind="stable")]
        sold = np.maximum(units[earlier], 0)
        undone_first = np.cumsum(sold) - sold
        units[earlier] -= np.clip(returned - undone_first, 0, sold)
        if sold.sum() < returned:
            unmatched.append(rows.index[at])
    return rows.assign(units=units)[rows.units >= 0], np.array(unmatched, int)


def idle_periods(
    rows: pd.DataFrame, has_ages: bool, is_daily: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    """Rows for the periods in which an item sold nothing, and the items that were off sale.

    `rows` are in order of item and time, and each has sales. The gap after a row is filled if
    selling nothing for so long is likely enough; otherwise the item was off sale.
    """
    sales = rows.units / smallest_sale(rows)
    times = _open_times(rows.time, sales, is_daily)
    position = pd.Series(np.searchsorted(times, rows.time), rows.index)
    is_last = rows.item != rows.item.shift(-1)
    next_position = position.shift(-1).mask(is_last, len(times))
    gaps = (next_position - position - 1).clip(lower=0)

    positions_by_item = position.groupby(rows.item)
    span = positions_by_item.transform("max") - positions_by_item.transform("min") + 1
    by_item = sales.groupby(rows.item)
    rate = np.minimum(by_item.transform("sum") / span, by_item.transform("median"))
    # An item that sells nothing in some periods sells very little in others, if it has many.
    may_sell_nothing = (by_item.transform("min") <= 3) | (by_item.transform("size") < 20)
    is_idle = _no_sale_is_likely(gaps, rate) & ~rows.sold_out & may_sell_nothing

    # For each new row: the rows before and after its gap, and its time.
    before = np.repeat(np.flatnonzero(is_idle), gaps[is_idle].astype(int))
    after = np.where(is_last.to_numpy()[before], before, before + 1)
    steps_into_gap = pd.Series(before).groupby(before).cumcount().to_numpy() + 1
    time = times[position.to_numpy()[before] + steps_into_gap]
    if has_ages:
        idle = _idle_rows_by_age(rows, before, after, time)
    else:
        idle = _idle_rows_by_price(rows, before, after, time)
    for name in factor_names(rows):  # A factor such as a holiday is the same for every item.
        by_time = rows.groupby("time")[name].agg(["min", "max"])
        if np.allclose(by_time["min"], by_time["max"]):
            idle[name] = idle.time.map(by_time["max"]).fillna(0.0)
    return idle.assign(units=0.0, duration=1.0, sold_out=False), rows.item[
        (gaps > 0) & ~is_idle
    ].unique()


def _idle_rows_by_age(
    rows: pd.DataFrame, before: np.ndarray, after: np.ndarray, time: np.ndarray
) -> pd.DataFrame:
    """Rows of the delivery before each gap, or of the next if that would be older than any seen."""
    ages, times = rows.age.to_numpy(), rows.time.to_numpy()
    age_of_earlier = ages[before] + time - times[before]
    age_of_later = ages[after] + time - times[after]
    oldest = rows.groupby("item").age.transform("max").to_numpy()[before]
    is_earlier = age_of_earlier <= oldest
    age = np.where(is_earlier, age_of_earlier, age_of_later)
    idle = rows.iloc[np.where(is_earlier, before, after)].assign(time=time, age=age)
    return idle[(age >= 0) & (age <= oldest)]


def _idle_rows_by_price(
    rows: pd.DataFrame, before: np.ndarray, after: np.ndarray, time: np.ndarray
) -> pd.DataFrame:
    """Rows at the higher price of the two beside each gap, as the likelier to sell nothing."""
    prices = rows.shelf_price.to_numpy()
    idle = rows.iloc[np.where(prices[after] > prices[before], after, before)]
    return idle.assign(time=time, price=idle.shelf_price)


def smallest_sale(rows: pd.DataFrame) -> pd.Series:
    """The size of one sale: 1 where an item is counted, and a small total where it is weighed."""
    is_counted = (rows.units % 1 == 0).groupby(rows.item).transform("all")
    units = rows.units.where((rows.units > 0) & ~is_counted).dropna()
    small_totals = units.groupby(rows.item).quantile(0.05).clip(upper=1)
    return rows.item.map(small_totals).mask(is_counted, 1.0).fillna(1.0)


def _no_sale_is_likely(periods: pd.Series, rate: pd.Series | float) -> pd.Series:
    """Whether so many periods in a row may sell nothing by chance, at this mean rate of sales."""
    return chance_of_no_sale(rate) ** periods >= UNLIKELY


def chance_of_no_sale(rate: Numbers) -> Numbers:
    """That a period sells nothing, at this mean rate of sales."""
    return (1 + rate / SHAPE) ** -SHAPE


def _open_times(time: pd.Series, sales: pd.Series, is_daily: bool) -> np.ndarray:
    """The times at which the shop was open.

    It was shut where nothing at all sold and that is unlikely by chance, and on any day of the
    week that never has a sale.
    """
    by_time = sales.groupby(time).sum()
    seen = by_time.index.to_series()
    gaps = seen.diff().shift(-1).fillna(1) - 1
    quiet = gaps[(gaps > 0) & _no_sale_is_likely(gaps, by_time.median())]
    filled = [start + np.arange(1, length + 1) for start, length in quiet.items()]
    times = np.sort(np.concatenate([seen.to_numpy(), *filled]))
    if is_daily and len(seen) >= 21:
        return times[np.isin(times % 7, seen % 7)]
    return times
