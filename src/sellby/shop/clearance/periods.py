"""A stock list's rows as the periods, prices and mean sales that the recursion takes."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from sellby.curves.base import Span
from sellby.errors import SellbyError
from sellby.fields.daily import read_weekday_factors
from sellby.fields.traits import Driver
from sellby.models.demand import Demand
from sellby.models.ledger import cost_per
from sellby.shop.clearance.recursion import Period, Terms
from sellby.shop.ladder import ByProduct
from sellby.tables.stock.time_units import days_in

# No formula can have these names.
_DAYS_AHEAD = tuple(f"factor in {days} days" for days in range(7))
_UNIT = "days in the unit of time"


def period_counts(s: ByProduct) -> np.ndarray:
    return np.maximum(np.ceil((s["max_age"] - s["age"]) / s["time_step"] - 1e-9), 1)


def periods_from_last(demand: Demand, s: ByProduct, prices: np.ndarray) -> Iterator[Period]:
    """For products that have the same number of periods."""
    fields = {name: values[:, None] for name, values in s.items()}
    is_cut = prices < fields["list_price"] * (1 - 1e-9)
    takings, holding = prices - cost_per(Driver.UNITS_SOLD, fields), cost_per(Driver.STOCK_TIME, s)
    end = s["max_age"]
    for number in reversed(range(int(period_counts(s)[0]))):
        start = np.minimum(s["age"] + number * s["time_step"], end)
        mean = demand.wanted(fields, Span(start[:, None], end[:, None], prices, is_cut))
        mean = mean * weekday_factor(s, start - s["age"], end - s["age"])[:, None]
        yield Period(mean, takings, np.asarray(holding * (end - start)), spoiling(s, start, end))
        end = start


def days_ahead(
    cells: np.ndarray, time_units: np.ndarray, weekday: int
) -> tuple[ByProduct, dict[int, str]]:
    """The numbers that `weekday_factor` reads, and by position what is wrong with a cell."""
    factors, problems = np.ones((len(cells), len(_DAYS_AHEAD))), {}
    read = cache(read_weekday_factors)
    for at in np.flatnonzero(pd.notna(cells)).tolist():
        try:
            factors[at] = read(cells[at])
        except SellbyError as error:
            problems[at] = str(error)
    from_today = dict(zip(_DAYS_AHEAD, np.roll(factors, -weekday, axis=1).T, strict=True))
    return from_today | {_UNIT: np.nan_to_num(days_in(time_units), nan=1.0)}, problems


def weekday_factor(s: ByProduct, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The mean of the weekdays' factors between two times, counted from this morning."""
    if _UNIT not in s:
        return np.ones(len(start))
    factors = np.array([s[day] for day in _DAYS_AHEAD])

    def total_until(time: np.ndarray) -> np.ndarray:
        weeks, days = np.divmod(time * s[_UNIT], len(factors))
        return (factors * (weeks + np.clip(days - np.arange(len(factors))[:, None], 0, 1))).sum(0)

    return np.maximum(total_until(end) - total_until(start), 0) / ((end - start) * s[_UNIT])


def spoiling(s: ByProduct, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The chance that a unit which is sound at one age has spoiled by another."""
    before, after = (
        np.maximum(age - s["spoilage_delay"], 0) ** s["spoilage_shape"] for age in (start, end)
    )
    return -np.expm1(-s["spoilage_rate"] * (after - before))


def terms_of(s: ByProduct) -> Terms:
    return Terms(
        dispersion=s["dispersion"],
        salvage_value=np.asarray(0.0 - cost_per(Driver.UNITS_LEFT, s)),
        disposal_cost=np.asarray(cost_per(Driver.UNITS_SPOILED, s)),
    )
