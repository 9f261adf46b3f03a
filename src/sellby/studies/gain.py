"""What the best policy gains over today's price, with a 95% interval from a fit's errors."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import special

from sellby.errors import SellbyError
from sellby.models.evaluation import evaluate, policy_of
from sellby.result import GAIN_COLUMNS, Phase
from sellby.scenario import Scenario
from sellby.solvers.api import Options, scenario_in_row, solve_rows
from sellby.tables.scenarios import ScenarioRows
from sellby.types import Settings

NUDGE = 1e-3
"""The step of a finite difference, in standard errors."""


class _Plan(NamedTuple):
    """A policy's decisions, and its profit rate at the fitted parameters."""

    profit_rate: float
    phases: list[Phase]
    cycle_length: float
    stockout_time: float
    units_left: float
    variables: dict[str, float]

    def profit_rate_in(self, scenario: Scenario) -> float:
        stock = {"stockout_time": self.stockout_time, "units_left": self.units_left}
        policy = policy_of(scenario, self.phases, self.cycle_length, self.variables, **stock)
        return policy.profit_rate


def gains(
    chunk: ScenarioRows, best: pa.Table, settings: Settings, options: Options
) -> dict[str, pa.Array]:
    """The `GAIN_COLUMNS`: today's profit rate, the gain over it, and the ends of its interval."""
    best_rate = best["profit_rate"].to_numpy()
    todays_rate, margin = np.full((2, len(chunk)), np.nan)
    which = np.flatnonzero((chunk.today["current_price"] > 0) & ~np.isnan(best_rate))
    rows = chunk.take(which)
    today = _at_todays_price(rows, settings, replace(options, certify=False, explain=False))
    todays_rate[which] = today["profit_rate"].to_numpy()

    # Evaluating policies row by row is slow, and would miss what an extension does to profit.
    has_errors = len(rows.today) > 1
    evaluated = np.flatnonzero(
        (np.isnan(todays_rate[which]) | has_errors) & (options.extend is None)
    )
    new_rows, old_rows = best.take(which[evaluated]).to_pylist(), today.take(evaluated).to_pylist()
    for at, new_row, old_row in zip(evaluated.tolist(), new_rows, old_rows, strict=True):
        scenario = scenario_in_row(rows.numbers, settings, rows.texts, at)
        fit = {name: values[at] for name, values in rows.today.items()}
        new = _plan_in(new_row)
        old: _Plan | None
        if old_row["status"] == "solved":
            old = _plan_in(old_row)
        else:
            old = _at_a_loss(scenario, fit["current_price"], new)
        if old is not None:
            error = _std_error(scenario, new, old, fit, fit.get("fit_correlations"))
            todays_rate[which[at]] = old.profit_rate
            margin[which[at]] = special.ndtri(0.975) * error

    gain = best_rate - todays_rate
    gain[np.abs(gain) < 1e-8 * np.abs(best_rate)] = 0
    figures = todays_rate, gain, gain - margin, gain + margin
    return {
        name: pa.array(values, from_pandas=True)
        for name, values in zip(GAIN_COLUMNS, figures, strict=True)
    }


def _at_todays_price(rows: ScenarioRows, settings: Settings, options: Options) -> pa.Table:
    """Each row's best policy with its list price fixed at today's.

    A policy that marks down at once never charges that price, so such a row is solved again
    without a markdown.
    """
    price, numbers = rows.today["current_price"], dict(rows.numbers)
    # Where today's price is off the price steps, the steps are dropped.
    origin, stride = (numbers.get(name, np.nan) for name in ("price_ending", "price_step"))
    position = (price - np.nan_to_num(origin)) / np.nan_to_num(stride, nan=1)
    is_on_step = np.abs(position - np.round(position)) < 1e-9
    for name in numbers.keys() & {"price_ending", "price_step"}:
        numbers[name] = np.where(is_on_step, numbers[name], np.nan)
    numbers |= dict.fromkeys(["min_price", "max_price"], price)
    rows = replace(rows, numbers=numbers)
    found = solve_rows(rows.numbers, settings, options, rows.texts)

    again = np.flatnonzero(found["regime"].to_numpy() == "immediate")
    rows = rows.take(again)
    no_markdown = {**settings, "model": "no-markdown", "markdowns": None}
    unmarked = solve_rows(rows.numbers, no_markdown, options, rows.texts)
    order = np.arange(len(found))
    order[again] = len(found) + np.arange(len(again))
    return pa.concat_tables([found, unmarked]).take(order)


def _plan_in(row: Mapping[str, Any]) -> _Plan:
    """The plan in a solved row of results."""
    if row["schedule"]:
        phases = [Phase(**phase) for phase in json.loads(row["schedule"])]
    else:
        phases = [Phase(0.0, row["price"])]
        if row["regime"] != "none":
            phases.append(Phase(row["markdown_time"], row["markdown_price"]))
    stock = row["stockout_time"], row["units_left"]
    variables = json.loads(row["variables"] or "{}")
    return _Plan(row["profit_rate"], phases, row["cycle_length"], *stock, variables=variables)


def _at_a_loss(scenario: Scenario, price: float, best: _Plan) -> _Plan | None:
    """A price's plan over the best cycle, if it loses money. No solver returns such a plan."""
    try:
        policy = evaluate(scenario, price, cycle_length=best.cycle_length, variables=best.variables)
    except SellbyError:
        return None
    if policy.profit_rate > 0:
        return None
    return _plan_in(vars(policy) | {"schedule": None, "variables": json.dumps(policy.variables)})


def _std_error(
    scenario: Scenario,
    new: _Plan,
    old: _Plan,
    std_errors: Mapping[str, float],
    correlations: str | None,
) -> float:
    """The gain's standard error by the delta method, with both plans fixed, or NaN if unknown.

    `correlations` is a JSON object whose keys are pairs of field names.
    """
    errors = {
        name: std_errors[name]
        for name in scenario.field_numbers()
        if std_errors.get(name, np.nan) > 0
    }

    def gain(changed: Scenario) -> float:
        return new.profit_rate_in(changed) - old.profit_rate_in(changed)

    try:
        given = json.loads(correlations or "{}")
        matrix = [
            [given.get(f"{a} {b}", given.get(f"{b} {a}", a == b)) for a in errors] for b in errors
        ]
        nudged = [
            gain(scenario.replace(**{name: getattr(scenario, name) + NUDGE * error}))
            for name, error in errors.items()
        ]
        slopes = (np.array(nudged) - gain(scenario)) / NUDGE
        variance = slopes @ np.array(matrix, float) @ slopes if errors else np.nan
    except (SellbyError, ValueError, AttributeError, TypeError):  # The table was edited.
        return np.nan
    is_known = len(errors) == 1 or given  # An older fit table has no correlations.
    return float(np.sqrt(np.maximum(variance, 0))) if is_known else np.nan
