"""The fields that keep a plan to the prices and ages that an item's log has tried."""

import numpy as np
import pandas as pd

from sellby.shop.fit.demands import typical_depth, with_constraint
from sellby.tables.sales import Reasons, Sales

WITHIN_SEEN = "prices_seen: lowest_price >= lowest_price_seen"

REAL_SHARE = 0.03
"""A limit needs this share of an item's time, and two periods, at or beyond its price."""


def limits(sales: Sales) -> tuple[dict[str, np.ndarray], Reasons]:
    """Keep a plan to the prices that have held, unless the user has set or lifted the limit."""
    items, periods = len(sales), sales.periods
    low, high = _prices_held(sales)
    floor, ceiling = sales.field("min_price"), sales.field("max_price")
    fields = {
        "min_price": np.where(np.isnan(floor), np.fmin(low, ceiling), floor),
        "max_price": np.where(np.isnan(ceiling), np.fmax(high, floor), ceiling),
    }
    fields = {name: limit for name, limit in fields.items() if name not in sales.set_for_all}
    discount = sales.field("discount")
    discount = np.where(np.isnan(discount), typical_depth(periods, items), discount)
    if sales.layout.age_role or (discount > 0).any():
        fields["discount"] = np.nan_to_num(discount)
        if "min_price" not in sales.set_for_all:
            own = sales.fields.get("constraints")
            fields["constraints"] = with_constraint(own, WITHIN_SEEN, np.isnan(floor))
    else:
        fields["model"] = np.full(items, "no-markdown")
    if (lives := sales.timeline.lives) is not None and "max_age" not in sales.fields:
        lives = lives * sales.timeline.row_length
        fields["max_age"] = np.fmax(lives, periods.summary("max", periods.end, items))
    advice = "give --set min_price= --set max_price= to trust the pool's elasticity"
    is_held = (low == high) & ({"min_price", "max_price"} <= fields.keys())
    return fields, {f"one price only, so the plan keeps to it; {advice}": is_held}


def _prices_held(sales: Sales) -> tuple[np.ndarray, np.ndarray]:
    """Each item's lowest and highest price among today's and those that held for some time."""
    periods = sales.periods
    held = (
        pd.DataFrame({"time": periods.duration, "rows": 1})
        .groupby([periods.item, periods.price])
        .sum()
    )
    ends = []
    for inwards in (held, held[::-1]):
        by_item = inwards.groupby(level=0)
        beyond, whole = by_item.cumsum(), by_item.transform("sum")
        has_held = (beyond.time >= REAL_SHARE * whole.time) & (
            (beyond.rows > 1) | (whole.rows < 10)
        )
        prices = inwards.index[has_held].to_frame(index=False, name=["item", "price"])
        ends.append(prices.groupby("item").price.first().reindex(range(len(sales))).to_numpy())
    return np.fmin(ends[0], sales.current_price), np.fmax(ends[1], sales.current_price)
