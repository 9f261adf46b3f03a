"""What the best policy gains over today's price, with a 95% interval from a fit's errors."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from scipy import special

from sellby.errors import SellbyError
from sellby.fields.groups import NUMERIC_FIELDS
from sellby.models.evaluation import evaluate, policy_of
from sellby.result import GAIN_COLUMNS, Phase, Policy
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


class AtPrice(NamedTuple):
    """Each row's best plan at some list price; NaN where it has none.

    contribution: the profit rate before the cost of ordering, which grows in step with sales.
    """

    profit_rate: np.ndarray
    sales_rate: np.ndarray
    contribution: np.ndarray

    @classmethod
    def of(cls, rows: ScenarioRows, results: pa.Table) -> Self:
        profit_rate, sold, length = (
            np.array(results[name], float) for name in ("profit_rate", "units_sold", "cycle_length")
        )
        ordering = np.nan_to_num(rows.numbers.get("order_cost", 0.0)) / length
        return cls(profit_rate, sold / length, profit_rate + ordering)


def at_price(
    rows: ScenarioRows, prices: np.ndarray, best: pa.Table, settings: Settings, options: Options
) -> tuple[AtPrice, dict[int, _Plan]]:
    """Each row's plan at a price, unless that is NaN or the row has no `best` plan.

    The plans themselves come by position, for the rows that have standard errors.
    """
    which = np.flatnonzero((prices > 0) & ~np.isnan(best["profit_rate"].to_numpy()))
    options = replace(options, certify=False, explain=False)
    solved = _solved_at(rows.take(which), prices[which], settings, options)
    # A row without a plan takes the row of nulls that an index of None gives.
    places = dict(zip(which.tolist(), range(len(which)), strict=True))
    solved = solved.take(pa.array(map(places.get, range(len(rows))), pa.int64()))
    found, plans = AtPrice.of(rows, solved), {}

    # Evaluating policies row by row is slow, and would miss what an extension does to profit.
    needs_plans = bool(rows.today.keys() & set(NUMERIC_FIELDS))
    evaluated = which[(np.isnan(found.profit_rate[which]) | needs_plans) & (options.extend is None)]
    pairs = zip(solved.take(evaluated).to_pylist(), best.take(evaluated).to_pylist(), strict=True)
    for at, (row, best_row) in zip(evaluated.tolist(), pairs, strict=True):
        if row["status"] == "solved":
            plans[at] = _plan_in(row)
            continue
        scenario = scenario_in_row(rows.numbers, settings, rows.texts, at)
        if policy := _at_a_loss(scenario, prices[at], _plan_in(best_row)):
            plans[at] = _plan_in(
                vars(policy) | {"schedule": None, "variables": json.dumps(policy.variables)}
            )
            found.profit_rate[at] = policy.profit_rate
            found.sales_rate[at] = policy.units_sold / policy.cycle_length
            found.contribution[at] = policy.profit_rate + scenario.order_cost / policy.cycle_length
    return found, plans


def gains(
    rows: ScenarioRows, best: pa.Table, today: AtPrice, plans: dict[int, _Plan], settings: Settings
) -> dict[str, pa.Array]:
    """The `GAIN_COLUMNS`: today's profit rate, the gain over it, and the ends of its interval."""
    best_rate, margin = best["profit_rate"].to_numpy(), np.full(len(rows), np.nan)
    new_rows = best.take(pa.array(plans, pa.int64())).to_pylist()
    for (at, old), new_row in zip(plans.items(), new_rows, strict=True):
        scenario = scenario_in_row(rows.numbers, settings, rows.texts, at)
        fit = {name: values[at] for name, values in rows.today.items()}
        error = _std_error(scenario, _plan_in(new_row), old, fit, fit.get("fit_correlations"))
        margin[at] = special.ndtri(0.975) * error

    gain = best_rate - today.profit_rate
    gain[np.abs(gain) < 1e-8 * np.abs(best_rate)] = 0
    figures = today.profit_rate, gain, gain - margin, gain + margin
    return {
        name: pa.array(values, from_pandas=True)
        for name, values in zip(GAIN_COLUMNS, figures, strict=True)
    }


def _solved_at(
    rows: ScenarioRows, price: np.ndarray, settings: Settings, options: Options
) -> pa.Table:
    """Each row's best policy with its list price fixed.

    A policy that marks down at once never charges that price, so such a row is solved again
    without a markdown.
    """
    numbers = dict(rows.numbers)
    # Where the price is off the price steps, the steps are dropped.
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


def _at_a_loss(scenario: Scenario, price: float, best: _Plan) -> Policy | None:
    """A price's plan over the best cycle, if it loses money. No solver returns such a plan."""
    try:
        policy = evaluate(scenario, price, cycle_length=best.cycle_length, variables=best.variables)
    except SellbyError:
        return None
    return None if policy.profit_rate > 0 else policy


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
