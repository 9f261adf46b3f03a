"""Whether the best policy stays among the prices and ages at which sales were seen."""

import numpy as np
import pandas as pd

from sellby.curves import CURVES, PAPERS_CURVE
from sellby.fields.groups import LATTICE, NUMERIC_FIELDS
from sellby.studies.batch import solve_batch
from sellby.tables.seen import departures


def extrapolations(scenarios: pd.DataFrame, demand: str, jobs: int | None) -> dict[int, list[str]]:
    """By row, how the best policy leaves the data, for scenarios with the ranges that were seen.

    It is the best within the built-in limits: steps and added constraints are slow to honour.
    """
    problems = scenarios.filter([name for name in NUMERIC_FIELDS if name not in LATTICE])
    if demand == PAPERS_CURVE:
        unknown = problems["ramp_exponent"].isna()
        problems = problems.assign(min_discount=np.nan)
        problems.loc[unknown, ["ramp_exponent", "discount"]] = 0.0  # As good as no markdown.
        policies = solve_batch(problems, solver="fast", jobs=jobs)
    else:
        policies = solve_batch(problems, demand=demand, starts=2, jobs=jobs)
    pairs = zip(policies.itertuples(), scenarios.filter(like="_seen").itertuples(), strict=True)
    found = {}
    for best, seen in pairs:
        if best.status == "solved":
            found[best.Index] = list(departures(best, seen, CURVES[demand].has_lift))
        else:
            cause = best.message.removeprefix(f"row {best.Index}: ")
            found[best.Index] = [f"there is no best policy: {cause}"]
    return found
