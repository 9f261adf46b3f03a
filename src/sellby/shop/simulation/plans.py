"""The plan that `simulate` is asked about: a result, a scenario's optimum, or a table's own row."""

import json
import math
from typing import Any

import pandas as pd

from sellby.errors import ScenarioError, SellbyError, UnsupportedError
from sellby.fields.names import named_fields
from sellby.models.evaluation import policy_of
from sellby.models.formulas import own_constraints
from sellby.models.formulation import STRUCTURAL
from sellby.models.limits import BOUNDS
from sellby.result import SETTINGS_COLUMN, Phase, Policy, Result, policy_fields
from sellby.scenario import Scenario
from sellby.solvers.api import Options, in_whole_cases, plan, scenario_in_row, solve
from sellby.tables.scenario_file import scenario_from
from sellby.tables.scenarios import open_scenarios
from sellby.types import FilePath, Settings

CHANGES_PROFIT = "simulate cannot honour an extension that changes demand, spoilage or profit"


def plan_of(
    source: Result | pd.Series | Scenario | Settings | FilePath, fields: Settings
) -> Result:
    if isinstance(source, Result):
        if others := fields.keys() - {"dispersion"}:
            raise SellbyError(f"{min(others)} cannot change a result; give it to solve")
        return source.replace(scenario=source.scenario and source.scenario.replace(**fields))
    if isinstance(source, pd.Series):
        return _plan_in_row(source, named_fields(fields))
    return solve(scenario_from(source, **fields), certify=False)


def earns_as_stated(scenario: Scenario, policy: Policy, stated: Policy | pd.Series) -> bool:
    """Whether the scenario alone gives the policy this order and this profit."""
    held = {name: getattr(policy, name) for name in ("stockout_time", "units_left")}
    own = policy_of(scenario, policy.schedule, policy.cycle_length, policy.variables, **held)
    return math.isclose(own.order_quantity, stated.order_quantity, rel_tol=1e-5) and math.isclose(
        own.profit_rate, stated.profit_rate, abs_tol=1e-5 * own.revenue / own.cycle_length
    )


def _plan_in_row(row: pd.Series, fields: Settings) -> Result:
    """A row that holds no plan, or whose fields have changed since, is solved."""
    row = row.dropna()
    settings = _settings_in(row)
    # Without that column, an extension shows only by the columns that it adds.
    is_extended = settings.pop("extend", "objective" in row and SETTINGS_COLUMN not in row)
    if settings.pop("demand_function", None) and "demand" not in fields:
        raise UnsupportedError("this row was solved with a demand function; give it as demand=")
    scenario = _scenario_in(row, settings | dict(fields))
    if row.get("status") == "solved" and row.get("included", True) in (False, "False", "false"):
        raise ScenarioError("there is no plan to simulate: the portfolio leaves this product out")

    has_plan = row.get("status") == "solved" and fields.keys() <= {"dispersion", "demand"}
    has_other_limits = is_extended or "included" in row or _is_held_by_others(row, scenario)
    if (
        has_plan
        and (policy := _policy_in(row, scenario))
        and earns_as_stated(scenario, policy, row)
    ):
        figures = policy_fields(policy)
        return Result(status="solved", scenario=scenario, extended=has_other_limits, **figures)
    if has_plan and is_extended:
        raise UnsupportedError(CHANGES_PROFIT)
    if has_other_limits:
        raise UnsupportedError(
            "simulate would have to solve this row again, without the extension, constraint or "
            "capacity that it was solved with; give simulate a result from solve"
        )
    result = solve(scenario, certify=False)
    again = "the row's plan does not follow from its fields, so it was solved again"
    return result.warned(again) if has_plan else result


def _settings_in(row: pd.Series) -> dict[str, Any]:
    try:
        return dict(json.loads(row.get(SETTINGS_COLUMN) or "{}"))
    except (TypeError, ValueError):
        raise ScenarioError(f"{SETTINGS_COLUMN} must be the JSON that batch wrote") from None


def _scenario_in(row: pd.Series, fields: Settings) -> Scenario:
    table = open_scenarios(pd.DataFrame([row.to_dict()]), fields)
    needs = plan(table.settings, Options(), table.row_fields)
    table.use_columns(needs.names, needs.claimed, all_numeric=needs.wants_all_columns)
    rows = table.load()
    if rows.problems:
        raise ScenarioError(rows.problems[0])
    scenario = scenario_in_row(rows.numbers, table.settings, rows.texts, 0)
    return scenario.replace(id=row.get(table.field_columns.get("id")))


def _is_held_by_others(row: pd.Series, scenario: Scenario) -> bool:
    """Whether a constraint binds the row's plan that its scenario does not have."""
    known = {*BOUNDS, *STRUCTURAL, "case_size", *own_constraints(scenario.constraints)}
    known |= scenario.decision_ranges.keys()
    try:
        return not known.issuperset(json.loads(row.get("binding") or "[]"))
    except (TypeError, ValueError):
        return True


def _policy_in(row: pd.Series, scenario: Scenario) -> Policy | None:
    try:
        if row.get("schedule"):
            phases = [Phase(**phase) for phase in json.loads(row["schedule"])]
        else:
            phases = [Phase(0.0, float(row["price"]))]
            if row["regime"] != "none":
                phases.append(Phase(float(row["markdown_time"]), float(row["markdown_price"])))
        held = {name: float(row[name]) for name in ("stockout_time", "units_left") if name in row}
        variables = dict(json.loads(row.get("variables") or "{}"))
        policy = policy_of(scenario, phases, float(row["cycle_length"]), variables, **held)
    except (KeyError, TypeError, ValueError):
        return None
    return in_whole_cases(scenario, policy, tolerance=1e-5)
