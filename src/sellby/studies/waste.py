"""What a cap on waste costs."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from sellby.models.extension import Extend, load_extension
from sellby.result import Result
from sellby.solvers.options import Options
from sellby.solvers.solve import solve_scenario

CAPS = 9


def waste_frontier(
    result: Result, extend: Extend | str | PathLike[str] | None = None, caps: int = CAPS
) -> pd.DataFrame:
    """The best profit rate under ever tighter caps on `waste_share`, until no policy is left.

    The first row is the result's own scenario, solved again with no cap.
    """
    assert result.scenario is not None and result.waste_share is not None
    scenario = result.scenario
    rows: list[tuple[Any, ...]] = []
    options = Options(extend=load_extension(extend), explain=False)
    constraints = (*scenario.constraints, "waste cap: units_spoiled + units_left <= waste_cap * Q")
    found = solve_scenario(scenario, options)
    for cap in np.linspace(result.waste_share, 0, caps).tolist():
        if rows and (found.waste_share or 0.0) > cap:  # Otherwise the last policy still holds.
            own = scenario.parameters | {"waste_cap": cap}
            found = solve_scenario(
                scenario.replace(constraints=constraints, parameters=own), options
            )
        if found.status != "solved":
            break
        rows.append((cap, found.waste_share, found.profit_rate, found.regime))
    return pd.DataFrame(rows, columns=["cap", "waste_share", "profit_rate", "regime"])
