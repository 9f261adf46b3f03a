"""`fit`: from a sales log to a table of scenarios, with the evidence for each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.scenario import CURVES, named_fields
from sellby.studies.fit.curves import EXPONENT, PARAMETERS
from sellby.studies.fit.estimates import Estimates, Reasons, estimate
from sellby.studies.fit.holdout import holdout_errors
from sellby.studies.fit.support import extrapolations, ranges_seen
from sellby.tables.headers import INPUT_PREFIX
from sellby.tables.reading import Source
from sellby.tables.sales import ITEM_FIELDS, Periods, Sales, read_sales
from sellby.tables.table import unused_name

COSTS = ("unit_cost", "holding_cost", "order_cost")

NO_MARKDOWN = "no_markdown_seen: markdown_time >= cycle_length"
"""Keeps a solver from filling an unknown ramp_exponent with the default, and acting on it."""

WARNING_SEPARATOR = " | "


def fit(
    sales: Source,
    *,
    demand: str | None = None,
    set: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    first_age: float | None = None,
    check_policy: bool = True,
    jobs: int | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Estimate each item's demand. The result has a row for each, which `solve_batch` takes.

    sales: a DataFrame or a table's path, with the columns `item`, `age`, `price` and `units`, and
        optionally `duration`, `marked_down`, `sold_out` and any of a scenario's fields.
    demand: `ramp`, the default, or `freshness`.
    set: fields for all items. A demand parameter among them is held, not estimated.
    columns: other names for those columns, as in `{"units": "Sales"}`.
    first_age: 1 if the log's ages count from 1.
    check_policy: whether to solve each item, to warn if its best policy lies outside the data.
    jobs: the processes for that check; by default, one for each core.
    reading: `sheet`, `encoding` or `decimal`, for a file that leaves them open.

    An item that cannot be fitted gets a `fit_status` and a `fit_message`; only a wrong call raises.
    """
    fields = named_fields(set or {})
    demand = demand or fields.get("demand") or "ramp"
    if demand not in CURVES:
        raise SellbyError(f"fit knows the curves ramp and freshness, not {shorten(demand)}")
    fields.pop("demand", None)
    log = read_sales(sales, fields, columns, first_age, **reading)

    # Trial steps overflow, and items without rows divide by 0; neither reaches the results.
    with np.errstate(all="ignore"):
        estimates = estimate(log.periods, demand, np.column_stack([*map(log.field, PARAMETERS)]))
        scenarios, assumptions = _scenarios(log, estimates, demand)
        evidence = _evidence(log, estimates, demand)

    absent = scenarios.reindex(columns=[*COSTS, "discount"]).isna()
    poor = evidence["holdout_rmse"] >= evidence["baseline_rmse"]
    cautions = assumptions | estimates.cautions
    cautions["the curve predicts held-out rows no better than a constant rate"] = poor.to_numpy()
    cautions |= _missing_fields(absent)
    warnings = _by_item({text: its & estimates.fitted for text, its in cautions.items()})
    if check_policy and (solvable := estimates.fitted & ~absent.any(axis=1)).any():
        for item, found in extrapolations(scenarios.join(evidence)[solvable], demand, jobs).items():
            warnings[item] += found

    table = pd.concat([scenarios, _verdicts(log, estimates, warnings), evidence], axis=1)
    for at, (name, cells) in enumerate(log.carried.items(), start=scenarios.shape[1]):
        clashes = name in table or name.lower() in ("id", "demand")
        table.insert(at, unused_name(INPUT_PREFIX * clashes + name, {*table}), cells)
    return table


def _scenarios(log: Sales, estimates: Estimates, demand: str) -> tuple[pd.DataFrame, Reasons]:
    """The scenario fields, and what had to be assumed to complete them."""
    fields = {name: log.fields[name] for name in ITEM_FIELDS if name in log.fields}
    fields |= {name: estimates.values[:, at] for at, name in enumerate(_parameters(demand))}
    liftless = estimates.fitted & (demand == "ramp") & np.isnan(estimates.values[:, EXPONENT])
    if liftless.any():
        own = pd.Series(fields.get("constraints"), range(len(log)), "string")
        fields["constraints"] = own.mask(liftless, (own + "; ").fillna("") + NO_MARKDOWN)

    discount, depth = log.field("discount"), _typical_depth(log.periods, len(log))
    observed = np.isnan(discount) & ~np.isnan(depth)
    # Under the ramp a discount of 0 would still earn the lift, so there it is no safe default.
    undiscounted = np.isnan(discount) & ~observed & (liftless | (demand != "ramp"))
    fields["discount"] = np.select([observed, undiscounted], [depth, 0.0], discount)

    cause = "no row is marked down" if "marked_down" in log.roles else "no marked_down column"
    assumptions = {
        f"{cause}, so ramp_exponent is unknown and a constraint rules markdowns out": liftless,
        "discount is not given, so it is the median depth of the markdowns seen": observed,
        "discount is neither given nor seen, so it is 0": undiscounted & ~liftless,
    }
    ordered = {name: fields[name] for name in ITEM_FIELDS if name in fields}
    return pd.DataFrame({"id": log.ids, "demand": demand} | ordered), assumptions


def _parameters(demand: str) -> tuple[str, ...]:
    return PARAMETERS if demand == "ramp" else PARAMETERS[:EXPONENT]


def _typical_depth(periods: Periods, items: int) -> np.ndarray:
    """The median cut, to a tenth of a percent, from a row at list price to a marked-down next."""
    periods = periods.take(np.argsort(periods.item, kind="stable"))
    before, after = periods.take(slice(None, -1)), periods.take(slice(1, None))
    follows = (after.item == before.item) & (after.start > before.start)
    cut = follows & after.marked_down & ~before.marked_down
    depth = (1 - after.price / before.price).round(3)
    return after.summary("median", np.where(cut & (depth >= 0) & (depth < 1), depth, np.nan), items)


def _evidence(log: Sales, estimates: Estimates, demand: str) -> pd.DataFrame:
    by_curve, by_constant = holdout_errors(log.periods, estimates)
    figures = {
        "rows_fitted": np.bincount(log.periods.of(estimates.fitted).item, minlength=len(log)),
        "holdout_rmse": by_curve,
        "baseline_rmse": by_constant,
        "dispersion": np.where(estimates.fitted, estimates.fit.dispersion, np.nan),
    }
    for at, name in enumerate(_parameters(demand)):
        figures[f"{name}_std_error"] = estimates.errors[:, at]
        figures[f"{name}_lower_95"] = estimates.lower[:, at]
        figures[f"{name}_upper_95"] = estimates.upper[:, at]
    return pd.DataFrame(figures).join(ranges_seen(log.periods, len(log)))


def _missing_fields(absent: pd.DataFrame) -> Reasons:
    consequence = "so the best policy is not checked against the data; add columns or --set"
    return {
        f"missing {', '.join(absent.columns[pattern])}, {consequence}": (
            absent.to_numpy() == pattern
        ).all(axis=1)
        for pattern in np.unique(absent, axis=0)
        if pattern.any()
    }


def _verdicts(log: Sales, estimates: Estimates, warnings: list[list[str]]) -> pd.DataFrame:
    refusals = [reasons[0] if reasons else None for reasons in _by_item(estimates.refusals)]
    invalid = pd.notna(log.problems)
    verdicts = {
        "fit_status": np.select([invalid, estimates.fitted], ["invalid", "fitted"], "unidentified"),
        "fit_message": [bad or why for bad, why in zip(log.problems, refusals, strict=True)],
        "fit_warnings": [WARNING_SEPARATOR.join(found) or None for found in warnings],
    }
    return pd.DataFrame(verdicts)


def _by_item(reasons: Reasons) -> list[list[str]]:
    sentences = np.array(list(reasons), object)
    return [sentences[applies].tolist() for applies in np.column_stack(list(reasons.values()))]
