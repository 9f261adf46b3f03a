"""Whether the best policy stays among the prices and ages at which sales were seen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sellby.scenario import LATTICE, NUMERIC_FIELDS
from sellby.studies.batch import solve_batch
from sellby.tables.sales import Periods

SLACK = 1e-3
"""The share by which a policy may pass the edge of the data unremarked."""


def ranges_seen(periods: Periods, items: int) -> pd.DataFrame:
    marked = periods.take(periods.marked_down)
    return pd.DataFrame(
        {
            "lowest_price_seen": periods.summary("min", periods.price, items),
            "highest_price_seen": periods.summary("max", periods.price, items),
            "youngest_age_seen": periods.summary("min", periods.start, items),
            "oldest_age_seen": periods.summary("max", periods.end, items),
            "earliest_markdown_seen": marked.summary("min", marked.start, items),
        }
    )


def extrapolations(scenarios: pd.DataFrame, demand: str, jobs: int | None) -> dict[int, list[str]]:
    """By row, how the best policy leaves the data, for scenarios with their `ranges_seen`.

    It is the best within the built-in limits: steps and added constraints are slow to honour.
    """
    problems = scenarios.filter([name for name in NUMERIC_FIELDS if name not in LATTICE])
    if demand == "ramp":
        unknown = problems["ramp_exponent"].isna()
        problems = problems.assign(min_discount=np.nan)
        problems.loc[unknown, ["ramp_exponent", "discount"]] = 0.0  # As good as no markdown.
        policies = solve_batch(problems, solver="fast", jobs=jobs)
    else:
        policies = solve_batch(problems, demand=demand, starts=2, jobs=jobs)
    pairs = zip(policies.itertuples(), scenarios.filter(like="_seen").itertuples(), strict=True)
    return {best.Index: list(_departures(best, seen, demand)) for best, seen in pairs}


def _departures(best: Any, seen: Any, demand: str) -> Iterator[str]:
    if best.status != "solved":
        yield f"there is no best policy: {best.message.removeprefix(f'row {best.Index}: ')}"
        return
    low, high = seen.lowest_price_seen, seen.highest_price_seen
    charged = [best.price] * (best.regime != "immediate")
    for price in charged + [best.markdown_price] * (best.regime != "none"):
        if not low * (1 - SLACK) <= price <= high * (1 + SLACK):
            yield f"the best policy charges {price:.4g}, outside the {low:g} to {high:g} seen"
    if best.cycle_length > (oldest := seen.oldest_age_seen) * (1 + SLACK):
        yield f"the best policy sells until age {best.cycle_length:.4g}, past the {oldest:g} seen"
    if best.cycle_length < (youngest := seen.youngest_age_seen):
        yield f"the best policy ends at age {best.cycle_length:.4g}, before the {youngest:g} seen"
    earliest = seen.earliest_markdown_seen
    if demand == "ramp" and best.regime != "none" and best.markdown_time < earliest * (1 - SLACK):
        yield (
            f"the best policy marks down at age {best.markdown_time:.4g}, before the earliest "
            f"markdown seen, at {earliest:g}"
        )
