"""What the best policy gains over today's price, and how sure a fit is of that."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import special

from sellby.errors import SellbyError
from sellby.models.evaluation import policy_of
from sellby.result import GAIN_COLUMNS, Phase
from sellby.scenario import Scenario
from sellby.solvers.options import Options
from sellby.solvers.rows import scenario_in_row, solve_rows
from sellby.tables.scenarios import ScenarioRows

NUDGE = 1e-3
"""In standard errors."""


def gains(
    chunk: ScenarioRows, best: pa.Table, settings: Mapping[str, Any], options: Options
) -> dict[str, pa.Array]:
    """The `GAIN_COLUMNS`. Today's price gets the cycle and markdown that suit it best."""
    figures = np.full((len(GAIN_COLUMNS), len(chunk)), np.nan)
    earned = best["profit_rate"].to_numpy()
    which = np.flatnonzero((chunk.today["current_price"] > 0) & ~np.isnan(earned))
    rows = chunk.take(which)
    held = dict.fromkeys(["min_price", "max_price"], rows.today["current_price"])
    numbers = {n: v for n, v in rows.numbers.items() if n not in ("price_step", "price_ending")}
    quick = replace(options, certify=False, explain=False)
    today = solve_rows(numbers | held, settings, quick, rows.texts)
    figures[0, which] = today["profit_rate"].to_numpy()
    figures[1] = earned - figures[0]
    figures[1, np.abs(figures[1]) < 1e-8 * np.abs(earned)] = 0

    if len(rows.today) > 1 and options.extend is None:  # An extension's profit is its own.
        policies = zip(best.take(which).to_pylist(), today.to_pylist(), strict=True)
        for at, (new, old) in enumerate(policies):
            if old["status"] == "solved":
                scenario = scenario_in_row(rows.numbers, settings, rows.texts, at)
                error = _std_error(scenario, new, old, {n: v[at] for n, v in rows.today.items()})
                margin = special.ndtri(0.975) * error * np.array([-1, 1])
                figures[2:, which[at]] = figures[1, which[at]] + margin
    return {n: pa.array(f, from_pandas=True) for n, f in zip(GAIN_COLUMNS, figures, strict=True)}


def _std_error(scenario: Scenario, new: dict, old: dict, fit: dict[str, Any]) -> float:
    """By the delta method, with both policies held as they are."""
    errors = {n: fit[n] for n in scenario.field_numbers() if fit.get(n, np.nan) > 0}

    def gain(s: Scenario) -> float:
        return _profit_rate(s, new) - _profit_rate(s, old)

    try:
        given = json.loads(fit.get("fit_correlations") or "{}")
        pairs = [
            [given.get(f"{a} {b}", given.get(f"{b} {a}", a == b)) for a in errors] for b in errors
        ]
        moved = (
            scenario.replace(**{n: getattr(scenario, n) + NUDGE * e}) for n, e in errors.items()
        )
        slopes = (np.array([*map(gain, moved)]) - gain(scenario)) / NUDGE
        variance = slopes @ np.array(pairs, float) @ slopes if errors else np.nan
    except (SellbyError, ValueError, AttributeError, TypeError):  # The table was edited.
        return np.nan
    is_known = len(errors) == 1 or given  # A table of the first release has no correlations.
    return float(np.sqrt(np.maximum(variance, 0))) if is_known else np.nan


def _profit_rate(scenario: Scenario, row: dict) -> float:
    if row["schedule"]:
        phases = [Phase(**phase) for phase in json.loads(row["schedule"])]
    else:
        marked = [Phase(row["markdown_time"], row["markdown_price"])] * (row["regime"] != "none")
        phases = [Phase(0.0, row["price"]), *marked]
    stock = {name: row[name] for name in ("stockout_time", "units_left")}
    return policy_of(scenario, phases, row["cycle_length"], **stock).profit_rate
