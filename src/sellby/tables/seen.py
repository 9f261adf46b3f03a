"""Where a row's policy leaves the prices and ages that its fit has seen."""

from collections.abc import Iterator
from typing import Protocol

SLACK = 1e-3
"""The share by which a policy may lie outside the range of the data without a remark."""

SEEN = (
    *("lowest_price_seen", "highest_price_seen"),
    *("youngest_age_seen", "oldest_age_seen", "earliest_markdown_seen"),
)


class PolicyRow(Protocol):
    """A row of a result table. It may have a `lowest_price` too."""

    regime: str
    price: float
    markdown_price: float
    markdown_time: float
    cycle_length: float


class SeenRow(Protocol):
    """The columns of `SEEN` in a row of a fit's table."""

    lowest_price_seen: float
    highest_price_seen: float
    youngest_age_seen: float
    oldest_age_seen: float
    earliest_markdown_seen: float


def departures(best: PolicyRow, seen: SeenRow, has_lift: bool) -> Iterator[str]:
    """A sentence for each way in which a policy lies outside the data. Any figure may be NaN."""
    low, high = seen.lowest_price_seen, seen.highest_price_seen
    prices = [best.markdown_price, getattr(best, "lowest_price", best.markdown_price)]
    if best.regime != "immediate":  # Otherwise the full price is never charged.
        prices.insert(0, best.price)
    for price in dict.fromkeys(prices):
        if price < low * (1 - SLACK) or price > high * (1 + SLACK):
            yield f"the best policy charges {price:.4g}, outside the {low:g} to {high:g} seen"
    youngest, oldest = seen.youngest_age_seen, seen.oldest_age_seen
    if best.cycle_length > oldest * (1 + SLACK):
        yield f"the best policy sells until age {best.cycle_length:.4g}, past the {oldest:g} seen"
    if best.cycle_length < youngest:
        yield f"the best policy ends at age {best.cycle_length:.4g}, before the {youngest:g} seen"
    earliest = seen.earliest_markdown_seen
    if has_lift and best.regime != "none" and best.markdown_time < earliest * (1 - SLACK):
        yield (
            f"the best policy marks down at age {best.markdown_time:.4g}, before the earliest "
            f"markdown seen, at {earliest:g}"
        )
