"""What a cap on waste costs."""

import math

import numpy as np
import pandas as pd

from sellby import progress
from sellby.models.extension import Extend, load_extension
from sellby.result import Result
from sellby.solvers.api import solve_scenarios
from sellby.solvers.options import Options
from sellby.types import FilePath

CAPS = 9


def waste_frontier(
    result: Result, extend: Extend | FilePath | None = None, caps: int = CAPS
) -> pd.DataFrame:
    """The best profit rate under ever tighter caps on `waste_share`, until no policy is left.

    The first row is the result's own scenario, solved again with no cap.
    """
    assert result.scenario is not None and result.waste_share is not None
    scenario = result.scenario
    rows: list[tuple[object, ...]] = []
    options = Options(extend=load_extension(extend), explain=False, lists_rivals=False)
    constraints = (*scenario.constraints, "waste cap: units_spoiled + units_left <= waste_cap * Q")
    shares = np.linspace(result.waste_share, 0, caps).tolist()
    numbers = (scenario.parameters | {"waste_cap": cap} for cap in shares[1:])
    capped = [scenario.replace(constraints=constraints, parameters=own) for own in numbers]
    with progress.stage("Capping waste", caps) as advance:
        for cap, found in zip(shares, solve_scenarios([scenario, *capped], options), strict=False):
            if found.status != "solved":
                break
            rows.append((cap, found.waste_share, found.profit_rate, found.regime))
            advance(1)
    return pd.DataFrame(rows, columns=["cap", "waste_share", "profit_rate", "regime"])


def matching_frontier(result: Result, extend: Extend | FilePath | None) -> pd.DataFrame | None:
    """The frontier that starts from this result.

    Returns None if the result has no waste to trade against profit, or if its scenario and
    `extend` do not give the same profit again.
    """
    if result.profit_rate is None or result.sense or not result.waste_share:
        return None
    if result.extended and extend is None:
        return None
    frontier = waste_frontier(result, extend)
    if frontier.empty or not math.isclose(
        frontier.profit_rate[0], result.profit_rate, rel_tol=1e-6
    ):
        return None
    return frontier
