"""A fit as a table of scenarios, with the evidence for each."""

import numpy as np
import pandas as pd

from sellby.shop.fit.demands import Demands, by_item, first_reasons, none_of, spelt
from sellby.shop.fit.evidence.verdicts import price_evidence
from sellby.shop.fit.linear.support import extrapolations
from sellby.tables.fitted import LEFT_OUT, MISSING_FIELDS, WARNING_SEPARATOR
from sellby.tables.headers import COLUMN_FIELDS, INPUT_PREFIX, column_field
from sellby.tables.sales import Reasons, Sales
from sellby.tables.table import unused_name

COSTS = ("unit_cost", "holding_cost", "order_cost")
ESTIMATED = ("fitted", "pooled")


def scenario_table(
    sales: Sales, demands: Demands, check_policy: bool = True, jobs: int | None = None
) -> pd.DataFrame:
    demand, fitted = sales.layout.demand or "", none_of(demands.refusals)
    fields = dict(sales.fields.items()) | demands.fields
    if sales.timeline.unit and "time_unit" not in fields:
        fields["time_unit"] = np.full(len(sales), sales.timeline.unit)
    scenarios = pd.DataFrame(
        {"id": sales.ids, "demand": demand} | {n: fields[n] for n in COLUMN_FIELDS if n in fields}
    )
    evidence = _evidence(sales, demands, fitted)

    is_linear = sales.layout.is_linear
    needed = [*COSTS, "discount"] if is_linear else [*COSTS]
    absent = scenarios.reindex(columns=needed).isna()
    support, biases = price_evidence(sales, demands)
    cautions = demands.cautions | biases | _missing_fields(absent, is_linear)
    cautions = {text: its & fitted for text, its in cautions.items()}
    warnings = by_item(sales.doubts | cautions, len(sales))
    for item, row in (*enumerate(sales.left_out), *demands.outliers.items()):
        if row:
            warnings[item].append(f"{LEFT_OUT} {row}")
    if check_policy and is_linear and (solvable := fitted & ~absent.any(axis=1)).any():
        for item, found in extrapolations(scenarios.join(evidence)[solvable], demand, jobs).items():
            warnings[item] += found

    support = support.where(pd.Series(fitted | ~sales.availability.is_on_sale), axis=0)
    table = pd.concat([scenarios, _verdicts(sales, demands, warnings), evidence, support], axis=1)
    keys = sales.names if sales.layout.keys else sales.names[[]]
    places = [
        *range(1, 1 + keys.shape[1]),
        *keys.shape[1] + scenarios.shape[1] + np.arange(sales.carried.shape[1]),
    ]
    for at, (name, cells) in zip(places, [*keys.items(), *sales.carried.items()], strict=True):
        clashes = name in table or column_field(name) in ("id", "demand", *scenarios)
        header = INPUT_PREFIX + name if clashes else name
        table.insert(int(at), unused_name(header, {*table}), cells)
    table.attrs["read"] = sales.summary
    return table


def _evidence(sales: Sales, demands: Demands, fitted: np.ndarray) -> pd.DataFrame:
    periods, items = sales.periods, len(sales)
    figures = {"rows_fitted": np.bincount(periods.item, minlength=items) * fitted}
    scores = {"holdout_rmse": demands.holdout[0], "baseline_rmse": demands.holdout[1]}
    scores["dispersion"] = demands.dispersion
    figures |= {name: np.where(fitted, score, np.nan) for name, score in scores.items()}
    for name, (error, lower, upper) in demands.errors.items():
        figures |= {
            f"{name}_std_error": error,
            f"{name}_lower_95": lower,
            f"{name}_upper_95": upper,
        }

    marked, today = periods.take(periods.marked_down), sales.current_price
    figures["lowest_price_seen"], figures["highest_price_seen"] = sales.prices_seen
    if sales.layout.age_role:
        figures["youngest_age_seen"] = periods.summary("min", periods.start, items)
        figures["oldest_age_seen"] = periods.summary("max", periods.end, items)
        figures["earliest_markdown_seen"] = marked.summary("min", marked.start, items)
    known = np.column_stack([error > 0 for error, *_ in demands.errors.values()])
    pairs = zip(demands.correlations, known, strict=True)
    texts = [spelt(correlations, list(demands.errors), its) for correlations, its in pairs]
    evidence = pd.DataFrame(figures).assign(current_price=today, fit_correlations=texts)
    if demands.weekdays is not None:
        factors = [
            ", ".join(f"{factor:.3g}" for factor in own) for own in demands.weekdays.tolist()
        ]
        evidence["weekday_factors"] = pd.Series(factors).where(fitted)
    return evidence


def _missing_fields(absent: pd.DataFrame, is_checked: bool) -> Reasons:
    consequence = (
        "so the best policy is not checked against the data" if is_checked else "which batch needs"
    )
    reasons = {}
    for pattern in np.unique(absent, axis=0):
        if pattern.any():
            names = ", ".join(absent.columns[pattern])
            warning = f"{MISSING_FIELDS} {names}, {consequence}; add columns or --set"
            reasons[warning] = (absent.to_numpy() == pattern).all(axis=1)
    return reasons


def _verdicts(sales: Sales, demands: Demands, warnings: list[list[str]]) -> pd.DataFrame:
    refusals = first_reasons(demands.refusals)
    kinds = {"invalid": sales.problems, "unidentified": refusals}
    applies = [*map(pd.notna, kinds.values()), demands.pooled]
    assumed = by_item(sales.assumptions, len(sales))
    verdicts = {
        "fit_status": np.select(applies, [*kinds, "pooled"], "fitted"),
        "fit_message": [bad or why for bad, why in zip(sales.problems, refusals, strict=True)],
        "fit_warnings": [WARNING_SEPARATOR.join(found) or None for found in warnings],
        "fit_assumptions": [WARNING_SEPARATOR.join(found) or None for found in assumed],
    }
    return pd.DataFrame(verdicts)
