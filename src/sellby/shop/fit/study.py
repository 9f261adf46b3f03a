"""`fit` and `predict`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.scenario import CURVES, named_fields
from sellby.shop.fit.demands import Demands
from sellby.shop.fit.elastic.estimates import fit_elastic
from sellby.shop.fit.linear.fields import fit_linear
from sellby.shop.fit.prediction import predictions
from sellby.shop.fit.table import scenario_table
from sellby.tables.reading import Source
from sellby.tables.sales import Layout, Sales, read_sales

_READING = ("encoding", "decimal", "warn")


def fit(
    sales: Source,
    *,
    demand: str | None = None,
    set: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    first_age: float | None = None,
    check_policy: bool = True,
    jobs: int | None = None,
    **how: Any,
) -> pd.DataFrame:
    """Estimate each item's demand. The result has a row for each, which `solve_batch` takes.

    sales: a DataFrame or a table's path. `docs/fit.md` describes its columns.
    demand: `ramp`, `freshness` or `elastic`; by default `ramp` if the log has an `age`.
    set: fields for all items. A demand parameter among them is held, not estimated.
    columns: other names for the log's columns, as in `{"units": "Sales"}`.
    keys: columns that split an item into series, such as its store.
    factors: columns of other causes of sales, such as a promotion.
    pool: a column whose values group the items that borrow strength from each other.
    period: `day` or `week`, to count in.
    dates: `day-first` or `month-first`, for a log that leaves it open.
    first_age: 1 if the log's ages count from 1.
    check_policy: whether to solve each item, to warn if its best policy lies outside the data.
    jobs: the processes for that check; by default, one for each core.
    sheet, encoding, decimal: for a file that leaves them open.

    An item that cannot be fitted gets a `fit_status` and a `fit_message`; only a wrong call raises.
    """
    fitted = fit_demands(sales, demand=demand, set=set, columns=columns, first_age=first_age, **how)
    return scenario_table(*fitted, check_policy, jobs)


def predict(sales: Source, rows: Source, **how: Any) -> pd.DataFrame:
    """Fit to `sales` as `fit` does, and give `rows` like theirs with the `expected_units`."""
    reading = {name: how[name] for name in _READING if name in how}
    return predictions(*fit_demands(sales, **how), rows, **reading)


def fit_demands(
    sales: Source,
    *,
    demand: str | None = None,
    set: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    keys: str | Iterable[str] | None = None,
    factors: str | Iterable[str] | None = None,
    pool: str | None = None,
    period: str | None = None,
    dates: str | None = None,
    first_age: float | None = None,
    **reading: Any,
) -> tuple[Sales, Demands]:
    fields = named_fields(set or {})
    asked = fields.pop("demand", None)
    if (demand := demand or asked) not in (None, *CURVES):
        raise SellbyError(f"fit knows the curves {', '.join(CURVES)}, not {shorten(demand)}")
    keys, factors = ([n] if isinstance(n, str) else list(n or ()) for n in (keys, factors))
    layout = Layout(columns or {}, keys, factors, pool, period, dates, first_age, demand)
    # Trial steps overflow, and items without rows divide by 0; neither reaches the results.
    with np.errstate(all="ignore"):
        log = read_sales(sales, layout, fields, **reading)
        return log, fit_linear(log) if log.layout.is_linear else fit_elastic(log)
