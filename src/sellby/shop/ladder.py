"""The prices on offer: a list price and its discounts."""

from collections.abc import Iterable, Mapping

import numpy as np

from sellby.errors import SellbyError, shorten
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


def shelf_prices(s: ByProduct, discounts: list[float]) -> np.ndarray:
    """Today's price, and after it the highest shelf price that gives each whole discount."""
    prices = s["list_price"][:, None] * (1 - np.array([0, *discounts]))
    origin = np.nan_to_num(s["price_ending"])[:, None]
    whole_units = np.where(np.isnan(s["price_ending"]), np.nan, 1.0)
    stride = np.where(np.isnan(s["price_step"]), whole_units, s["price_step"])[:, None]
    on_shelf = origin + stride * np.floor((prices - origin) / stride + 1e-9)
    prices[:, 1:] = np.where(np.isnan(stride), prices, on_shelf)[:, 1:]
    prices = np.where(prices > 0, np.round(prices, 12), np.inf)  # A price of 0 is not offered.
    return np.minimum.accumulate(np.fmin(prices, s["current_price"][:, None]), axis=1)
