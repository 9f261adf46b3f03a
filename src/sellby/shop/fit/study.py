"""`fit` and `predict`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sellby.curves import CURVES
from sellby.curves.base import Regression
from sellby.errors import SellbyError, shorten
from sellby.fields.names import named_fields
from sellby.shop.fit.demands import Demands
from sellby.shop.fit.elastic.estimates import fit_elastic
from sellby.shop.fit.forms import fittable_curves
from sellby.shop.fit.linear.fields import fit_linear
from sellby.shop.fit.prediction import predictions
from sellby.shop.fit.table import scenario_table
from sellby.tables.reading import Source
from sellby.tables.sales import Layout, Sales, Sources, read_sales

_READING = ("encoding", "decimal", "warn")


def fit(
    sales: Sources,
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

    An item that cannot be fitted gets a `fit_status` and a `fit_message`; only a wrong call raises.

    Parameters
    ----------
    sales : DataFrame, str or path, or a list of them
        A sales log. `docs/logs.md` describes its columns. Several are read as one.
    demand : {"ramp", "freshness", "elastic"}, optional
        The curve. By default it is `ramp` if the log has an `age`, and `elastic` if not.
    set : mapping, optional
        Fields for all items. A demand parameter among them is held, and not estimated.
    columns : mapping of str to str, optional
        Other names for the log's columns, as in `{"units": "Sales"}`.
    first_age : float, optional
        1 if the log's ages count from 1.
    check_policy : bool
        Whether to solve each item, so as to warn if its best policy lies outside the data.
    jobs : int, optional
        The processes for that check; by default, one for each core.
    **how
        `keys` are columns that split an item into series, such as its store. `factors` are
        columns of other causes of sales, such as a promotion. `pool` is a column whose values
        group the items that share information. `period` is `day` or `week`, to count in. `dates`
        is `day-first`, `month-first` or `year-first`. `sheet`, `encoding` and `decimal` say how to
        read a file.

    Returns
    -------
    pandas.DataFrame
        Each item's scenario, with the estimates' standard errors and the ranges that were seen.
        Its `attrs["read"]` says what was read, in a few lines.

    Raises
    ------
    SellbyError
        If the log cannot be read, or lacks a column that the curve needs.

    Examples
    --------
    >>> import sellby
    >>> shop = dict(demand="freshness", a=200, b=20, decay_rate=0.1, c=2, h=0.1, A=20, alpha=0)
    >>> log = sellby.simulate_sales(shop, prices=[3, 4, 5], cycle_length=4)
    >>> fitted = sellby.fit(log, demand="freshness", check_policy=False)
    >>> round(float(fitted.price_slope[0]), -1)
    20.0
    """
    fitted = fit_demands(sales, demand=demand, set=set, columns=columns, first_age=first_age, **how)
    return scenario_table(*fitted, check_policy, jobs)


def predict(sales: Sources, rows: Source, **how: Any) -> pd.DataFrame:
    """Fit to a sales log as `fit` does, and predict the units sold in other rows.

    Parameters
    ----------
    sales : DataFrame, str or path, or a list of them
        The log to fit.
    rows : DataFrame, str or path
        Rows with the same columns, which need no units.
    **how
        As for `fit`, except `check_policy` and `jobs`.

    Returns
    -------
    pandas.DataFrame
        The rows, with `expected_units`. Where a row has none, a warning says why.

    Raises
    ------
    SellbyError
        If either table cannot be read.

    Examples
    --------
    >>> import sellby
    >>> shop = dict(demand="freshness", a=200, b=20, decay_rate=0.1, c=2, h=0.1, A=20, alpha=0)
    >>> log = sellby.simulate_sales(shop, prices=[3, 4, 5], cycle_length=4)
    >>> predicted = sellby.predict(log, log, demand="freshness")
    >>> round(float(predicted.expected_units.sum() / log.units.sum()), 1)
    1.0
    """
    reading = {name: how[name] for name in _READING if name in how}
    return predictions(*fit_demands(sales, **how), rows, **reading)


def fit_demands(
    sales: Sources,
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
    tell: Callable[[str], None] = lambda summary: None,
    **reading: Any,
) -> tuple[Sales, Demands]:
    """Read a log and fit it. In between, `tell` is given the summary of what was read."""
    fields = named_fields(set or {})
    asked = fields.pop("demand", None)
    demand = demand or asked
    known = fittable_curves()
    if demand not in (None, *known):
        raise SellbyError(f"fit knows the curves {', '.join(known)}, not {shorten(demand)}")
    layout = Layout(
        columns or {}, _listed(keys), _listed(factors), pool, period, dates, first_age, demand
    )
    # Trial steps overflow, and items without rows divide by 0; neither reaches the results.
    with np.errstate(all="ignore"):
        log = read_sales(sales, layout, fields, **reading)
        tell(log.summary)
        if CURVES[str(log.layout.demand)].regression is Regression.LOG_LINEAR:
            return log, fit_elastic(log)
        return log, fit_linear(log)


def _listed(names: str | Iterable[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())
