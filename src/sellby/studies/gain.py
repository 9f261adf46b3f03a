"""What the best policy gains over today's price, and how sure a fit is of that."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import special

from sellby.errors import SellbyError
from sellby.models.evaluation import evaluate, policy_of
from sellby.result import GAIN_COLUMNS, Phase
from sellby.scenario import Scenario
from sellby.solvers.api import Options, scenario_in_row, solve_rows
from sellby.tables.scenarios import ScenarioRows

NUDGE = 1e-3
"""In standard errors."""


def gains(
    chunk: ScenarioRows, best: pa.Table, settings: Mapping[str, Any], options: Options
) -> dict[str, pa.Array]:
    """The `GAIN_COLUMNS`."""
    figures = np.full((len(GAIN_COLUMNS), len(chunk)), np.nan)
    earned = best["profit_rate"].to_numpy()
    which = np.flatnonzero((chunk.today["current_price"] > 0) & ~np.isnan(earned))
    rows = chunk.take(which)
    today = _at_todays_price(rows, settings, replace(options, certify=False, explain=False))
    figures[0, which] = today["profit_rate"].to_numpy()
    # An extension's profit is its own, and a row by row look is slow.
    needs_a_look = (np.isnan(figures[0, which]) | (len(rows.today) > 1)) & (options.extend is None)
    looked_at = np.flatnonzero(needs_a_look)
    policies = best.take(which[looked_at]).to_pylist(), today.take(looked_at).to_pylist()
    for at, new, old in zip(looked_at.tolist(), *policies, strict=True):
        scenario = scenario_in_row(rows.numbers, settings, rows.texts, at)
        fit = {name: values[at] for name, values in rows.today.items()}
        if old["status"] != "solved":
            old = _at_a_loss(scenario, fit["current_price"], new)
        if old:
            margin = special.ndtri(0.975) * _std_error(scenario, new, old, fit)
            figures[:, which[at]] = old["profit_rate"], 0, -margin, margin
    figures[1] = earned - figures[0]
    figures[1, np.abs(figures[1]) < 1e-8 * np.abs(earned)] = 0
    figures[2:] += figures[1]
    return {n: pa.array(f, from_pandas=True) for n, f in zip(GAIN_COLUMNS, figures, strict=True)}


def _at_todays_price(rows: ScenarioRows, settings: Mapping[str, Any], options: Options) -> pa.Table:
    """It gets the cycle and markdown that suit it best, short of never being charged at all."""
    price, numbers = rows.today["current_price"], dict(rows.numbers)
    origin, stride = (numbers.get(name, np.nan) for name in ("price_ending", "price_step"))
    position = (price - np.nan_to_num(origin)) / np.nan_to_num(stride, nan=1)
    is_on_step = np.abs(position - np.round(position)) < 1e-9
    for name in numbers.keys() & {"price_ending", "price_step"}:
        numbers[name] = np.where(is_on_step, numbers[name], np.nan)
    numbers |= dict.fromkeys(["min_price", "max_price"], price)
    rows = replace(rows, numbers=numbers)
    found = solve_rows(rows.numbers, settings, options, rows.texts)
    again = np.flatnonzero(found["regime"].to_numpy() == "immediate")
    rows, plain = rows.take(again), {**settings, "model": "no-markdown", "markdowns": None}
    order = np.arange(len(found))
    order[again] = len(found) + np.arange(len(again))
    unmarked = solve_rows(rows.numbers, plain, options, rows.texts)
    return pa.concat_tables([found, unmarked]).take(order)


def _at_a_loss(scenario: Scenario, price: float, new: dict) -> dict | None:
    """No solver returns a policy that loses money, so such a price gets the new plan's cycle."""
    try:
        policy = evaluate(scenario, price, cycle_length=new["cycle_length"])
    except SellbyError:
        return None
    return vars(policy) | {"schedule": None} if policy.profit_rate <= 0 else None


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
