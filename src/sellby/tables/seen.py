"""Where a row's policy leaves the prices and ages that its fit has seen."""

from collections.abc import Iterator
from typing import Any

SLACK = 1e-3
"""The share by which a policy may pass the edge of the data unremarked."""

SEEN = (
    *("lowest_price_seen", "highest_price_seen"),
    *("youngest_age_seen", "oldest_age_seen", "earliest_markdown_seen"),
)


def departures(best: Any, seen: Any, has_lift: bool) -> Iterator[str]:
    """`best` has a result's columns as attributes, and `seen` has `SEEN`. Any may be NaN."""
    low, high = seen.lowest_price_seen, seen.highest_price_seen
    marked = [best.markdown_price, getattr(best, "lowest_price", best.markdown_price)]
    for price in dict.fromkeys([best.price] * (best.regime != "immediate") + marked):
        if price < low * (1 - SLACK) or price > high * (1 + SLACK):
            yield f"the best policy charges {price:.4g}, outside the {low:g} to {high:g} seen"
    if best.cycle_length > (oldest := seen.oldest_age_seen) * (1 + SLACK):
        yield f"the best policy sells until age {best.cycle_length:.4g}, past the {oldest:g} seen"
    if best.cycle_length < (youngest := seen.youngest_age_seen):
        yield f"the best policy ends at age {best.cycle_length:.4g}, before the {youngest:g} seen"
    earliest = seen.earliest_markdown_seen
    if has_lift and best.regime != "none" and best.markdown_time < earliest * (1 - SLACK):
        yield (
            f"the best policy marks down at age {best.markdown_time:.4g}, before the earliest "
            f"markdown seen, at {earliest:g}"
        )
