"""The percentage by which the optimum moves when a parameter moves by one percent."""

import math
from collections.abc import Iterable

import pandas as pd

from sellby.result import Policy
from sellby.studies.sensitivity.variants import Variants

FIGURES = ("profit_rate", "price", "markdown_time", "cycle_length", "order_quantity")
STEP = 1e-3


def elasticities(
    variants: Variants, base: Policy | None, parameters: Iterable[str], never_mark_down: bool
) -> pd.DataFrame:
    """Central differences of logarithms, by local ascents that stay in the basin of `base`.

    A step that breaks a rule or leaves the regime is not taken, so the difference is one-sided.
    """
    numbers, rows = variants.scenario.numbers(), {}
    figures = list(FIGURES)
    if variants.scenario.objective:
        figures.append("objective")
    names = [name for name in parameters if numbers.get(name)]
    if base is None:
        return pd.DataFrame(columns=figures, dtype=float).rename_axis("parameter")
    moves = [(name, step) for name in names for step in (-STEP, STEP)]
    changes = [{name: numbers[name] * math.exp(step)} for name, step in moves]
    ends = variants.ascend_each(changes, [[base]] * len(moves), never_mark_down)
    moved = dict(zip(moves, (end.policy for end in ends), strict=True))
    for name in names:
        policies = {0.0: base}
        for step in (-STEP, STEP):
            if (policy := moved[name, step]) and policy.regime == base.regime:
                policies[step] = policy
        low, high = min(policies), max(policies)
        rows[name] = [
            _slope(getattr(policies[low], figure), getattr(policies[high], figure), high - low)
            for figure in figures
        ]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=figures, dtype=float)
    return table.rename_axis("parameter")


def _slope(before: float, after: float, distance: float) -> float:
    return math.log(after / before) / distance if min(before, after, distance) > 0 else math.nan
