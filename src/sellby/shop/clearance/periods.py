"""A stock list's rows as the periods, prices and mean sales that the recursion takes."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from sellby.errors import SellbyError, shorten
from sellby.models.demand import Curve, Span
from sellby.shop.clearance.recursion import Period, Terms
from sellby.tables.notation import number_from_text

USUAL_DISCOUNTS = (0.2, 0.3, 0.5)
MAX_DISCOUNTS = 30

Numbers = Mapping[str, np.ndarray]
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
            hint = f" (for {depth:g} percent write {depth:g}%)" * (1 < depth < 100)
            raise SellbyError(f"a discount must be from 0 to below 1, not {depth:g}{hint}")
        depths.add(depth)
    if len(depths) > MAX_DISCOUNTS:
        raise SellbyError(f"give at most {MAX_DISCOUNTS} discounts, not {len(depths)}")
    return sorted(depths - {0})


def ladder(s: Numbers, discounts: list[float]) -> np.ndarray:
    """Today's price, and after it the highest shelf price that gives each whole discount."""
    prices = s["list_price"][:, None] * (1 - np.array([0, *discounts]))
    origin = np.nan_to_num(s["price_ending"])[:, None]
    stride = np.where(np.isnan(s["price_step"]), 1 + 0 * s["price_ending"], s["price_step"])[
        :, None
    ]
    on_shelf = origin + stride * np.floor((prices - origin) / stride + 1e-9)
    prices[:, 1:] = np.where(np.isnan(stride), prices, on_shelf)[:, 1:]
    prices = np.where(prices > 0, np.round(prices, 12), np.inf)  # One rounded away is no step.
    return np.minimum.accumulate(np.fmin(prices, s["current_price"][:, None]), axis=1)


def period_counts(s: Numbers) -> np.ndarray:
    return np.maximum(np.ceil((s["max_age"] - s["age"]) / s["time_step"] - 1e-9), 1)


def periods_from_last(demand: Curve, s: Numbers, prices: np.ndarray) -> Iterator[Period]:
    """For products that have the same number of periods."""
    fields = {name: values[:, None] for name, values in s.items()}
    is_cut = prices < fields["list_price"] * (1 - 1e-9)
    end = s["max_age"]
    for number in reversed(range(int(period_counts(s)[0]))):
        start = np.minimum(s["age"] + number * s["time_step"], end)
        mean = demand.wanted(fields, Span(start[:, None], end[:, None], prices, is_cut))
        yield Period(mean, prices, s["holding_cost"] * (end - start), spoiling(s, start, end))
        end = start


def spoiling(s: Numbers, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The chance that a unit which is sound at one age has spoiled by another."""
    before, after = (
        np.maximum(age - s["spoilage_delay"], 0) ** s["spoilage_shape"] for age in (start, end)
    )
    return -np.expm1(-s["spoilage_rate"] * (after - before))


def terms_of(s: Numbers) -> Terms:
    return Terms(*(s[name] for name in Terms._fields))
