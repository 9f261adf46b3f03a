"""A stock list's rows as the periods, prices and mean sales that the recursion takes."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from sellby.curves.base import Span
from sellby.errors import SellbyError, shorten
from sellby.fields.traits import Driver
from sellby.models.demand import Demand
from sellby.models.ledger import cost_per
from sellby.shop.clearance.recursion import Period, Terms
from sellby.tables.notation import number_from_text

USUAL_DISCOUNTS = (0.2, 0.3, 0.5)
MAX_DISCOUNTS = 30

ByProduct = Mapping[str, np.ndarray]
"""By name, a number for each product."""

Discounts = str | float | Iterable[str | float]


def read_discounts(given: Discounts) -> list[float]:
    """From `"20%,30%"` or `[0.2, 0.3]`, shallowest first."""
    items = given.replace(";", ",").split(",") if isinstance(given, str) else given
    depths = set()
    for item in items if isinstance(items, Iterable) else [items]:
        try:
            depth = number_from_text(item) if isinstance(item, str) else float(item)
        except (ValueError, TypeError):
            raise SellbyError(
                f"--discounts takes shares, as in 20%,30%, not {shorten(item)}"
            ) from None
        if not 0 <= depth < 1:
            hint = f" (for {depth:g} percent write {depth:g}%)" if 1 < depth < 100 else ""
            raise SellbyError(f"a discount must be from 0 to below 1, not {depth:g}{hint}")
        depths.add(depth)
    if len(depths) > MAX_DISCOUNTS:
        raise SellbyError(f"give at most {MAX_DISCOUNTS} discounts, not {len(depths)}")
    return sorted(depths - {0})


def ladder(s: ByProduct, discounts: list[float]) -> np.ndarray:
    """Today's price, and after it the highest shelf price that gives each whole discount."""
    prices = s["list_price"][:, None] * (1 - np.array([0, *discounts]))
    origin = np.nan_to_num(s["price_ending"])[:, None]
    whole_units = np.where(np.isnan(s["price_ending"]), np.nan, 1.0)
    stride = np.where(np.isnan(s["price_step"]), whole_units, s["price_step"])[:, None]
    on_shelf = origin + stride * np.floor((prices - origin) / stride + 1e-9)
    prices[:, 1:] = np.where(np.isnan(stride), prices, on_shelf)[:, 1:]
    prices = np.where(prices > 0, np.round(prices, 12), np.inf)  # A price of 0 is not offered.
    return np.minimum.accumulate(np.fmin(prices, s["current_price"][:, None]), axis=1)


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
        yield Period(mean, takings, np.asarray(holding * (end - start)), spoiling(s, start, end))
        end = start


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
