"""`clear`: the price to charge now for stock on hand."""

import datetime
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import ScenarioError
from sellby.fields.groups import WORDS
from sellby.result import plain
from sellby.scenario import Scenario
from sellby.shop.clearance.lots import find_lots, shared_figures
from sellby.shop.clearance.stock_rows import FIGURES, NEEDS, SCHEMA, TOTALS, Group, cleared
from sellby.shop.ladder import USUAL_DISCOUNTS, Discounts, read_discounts
from sellby.shop.products import OneProduct, as_one_row, is_table, prepare
from sellby.tables.carrying import Carried, beside
from sellby.tables.decoding import Warn
from sellby.tables.reading import Source
from sellby.tables.scenarios import READING
from sellby.tables.stock import Calendar, StockList
from sellby.types import Settings


@dataclass(frozen=True, kw_only=True)
class Clearance:
    """What to do with one product's stock. `docs/clearance.md` describes each figure.

    Attributes
    ----------
    price : float
        The price to charge now, and `price_cut` how far that is below the list price.
    expected_value : float
        What the stock is expected to bring in under the best rule for prices.
    expected_waste : float
        The units that are expected to spoil or be left.
    markdown_gain : float
        What that rule gains over never marking down.
    rule : pandas.DataFrame
        A row for each period, by the age at which it opens, and a column for each lower price. A
        cell is the stock above which to go down that far; NaN if that is none up to `stock`.

    Examples
    --------
    >>> import sellby
    >>> lot = dict(base_demand=3, reference_price=4, elasticity=2.5, list_price=4, days_left=2)
    >>> clearance = sellby.clear(lot, stock=30)
    >>> clearance.price, clearance.markdown_gain > 0
    (2.0, True)
    """

    id: str | None
    stock: int
    age: float
    max_age: float
    list_price: float
    price: float
    price_cut: float
    expected_value: float
    expected_waste: float
    no_markdown_value: float
    markdown_gain: float
    message: str | None
    currency: str | None = field(repr=False)
    time_unit: str | None = field(repr=False)
    rule: pd.DataFrame = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        rule = [
            {"age": age, "steps": [{"price": p, "above_stock": n} for p, n in row.items()]}
            for age, row in self.rule.iterrows()
        ]
        return plain({"status": "solved"} | vars(self) | {"rule": rule})


def clear(
    stock: "Source | Scenario | Mapping[str, Any]",
    /,
    discounts: Discounts = USUAL_DISCOUNTS,
    *,
    fit: "Source | None" = None,
    date: str | datetime.date | None = None,
    dates: str | None = None,
    set: Mapping[str, Any] | None = None,
    **fields: Any,
) -> Clearance | pd.DataFrame:
    """The best price to charge now for stock on hand, when sales are random.

    Parameters
    ----------
    stock : Scenario, mapping, DataFrame, str or path
        One product, or a stock list. Each product needs its demand, `stock`, `age`, `max_age` and
        `list_price`.
    discounts : str, float or iterable
        The discounts on offer, as in `"20%,30%"` or `[0.2, 0.3]`.
    fit : DataFrame, str or path, optional
        A table from `sellby.fit`, which supplies what the list lacks.
    date : str or datetime.date, optional
        The day from which dates and weekdays are counted; by default, today.
    dates : {"day-first", "month-first", "year-first"}, optional
        How to read 03/04/2026, if the list leaves that open.
    set : mapping, optional
        Fields for all products.
    **fields
        More such fields; or `columns`, `sheet`, `encoding` and `decimal`, as for `solve_batch`.

    Returns
    -------
    Clearance or pandas.DataFrame
        A `Clearance` for one product. For a list, the list with each row's result.

    Raises
    ------
    SellbyError
        If the list cannot be read, or a single product is not valid. A bad row costs only itself.

    Examples
    --------
    >>> import sellby
    >>> lot = dict(base_demand=3, reference_price=4, elasticity=2.5, list_price=4, days_left=2)
    >>> sellby.clear(lot, "20%,50%", stock=2).price
    4.0
    """
    reading = {name: fields.pop(name) for name in (*READING, "warn") if name in fields}
    fields, depths = dict(set or {}) | fields, read_discounts(discounts)
    calendar = Calendar.of(date, dates)
    if not is_table(stock):
        warn = reading.get("warn", warnings.warn)
        return clear_one(stock, depths, fields, fit, calendar, warn)
    listed = StockList(stock, fields, fit, calendar=calendar, **reading)
    results = clear_rows(listed, depths).to_pandas()
    return beside(stock, Carried(listed, SCHEMA.names), results)


def clear_rows(stock: StockList, discounts: list[float]) -> pa.Table:
    """The result columns."""
    prepare(stock, NEEDS)
    parts, weekday = [SCHEMA.empty_table()], stock.calendar.weekday
    lots, start = find_lots(stock), 0
    shared = shared_figures(stock, lots, discounts)
    for chunk, rows in stock.chunks():
        shares, settled = lots.merge(rows, start), {}
        for at in np.flatnonzero(lots.shelf[start : start + len(shares)] >= 0).tolist():
            settled[at], note = shared[lots.lot[start + at]]
            rows.note(at, note)
        start += len(shares)
        results, _ = cleared(rows, stock.settings.get("demand"), discounts, weekday, settled)
        for name in TOTALS:
            results[name] *= shares
        for at in np.flatnonzero(results.status == "invalid").tolist():
            results.loc[at, "message"] = (
                f"{stock.table.place(chunk.rows[at])}: {results.message[at]}"
            )
        for doubt in stock.doubts:
            results["message"] = (results.message.astype("string") + "; ").fillna("") + doubt
        parts.append(pa.Table.from_pandas(results, SCHEMA, preserve_index=False))
    return pa.concat_tables(parts)


def clear_one(
    source: OneProduct,
    discounts: list[float],
    changes: Settings,
    fit: "Source | None",
    calendar: Calendar,
    warn: Warn,
) -> Clearance:
    with as_one_row(source, changes) as (frame, fields):
        listed = StockList(frame, fields, fit, calendar=calendar, warn=warn)
        prepare(listed, NEEDS)
        rows = listed.rows(listed.table.load())
        results, groups = cleared(rows, fields.get("demand"), discounts, calendar.weekday, {})
        if results.status[0] == "invalid":
            raise ScenarioError(results.message[0])
    [group], row = groups, results.iloc[0]
    figures: dict[str, Any] = {name: fields.get(name) for name in ("id", *WORDS)}
    if fit is not None and rows.time_units[0]:
        figures["time_unit"] = rows.time_units[0]
    figures |= {name: float(group.numbers[name][0]) for name in ("age", "max_age", "list_price")}
    figures |= {name: float(row[name]) for name in FIGURES}
    return Clearance(
        **figures,
        stock=int(group.numbers["stock"][0]),
        message=row.message if isinstance(row.message, str) else None,
        rule=_rule(group),
    )


def _rule(group: Group) -> pd.DataFrame:
    s, prices = {name: values[0] for name, values in group.numbers.items()}, group.prices[0]
    charged = prices[np.vstack(group.outlook.steps)[:, : int(s["stock"]) + 1]]
    thresholds = {}
    for price in np.unique(prices[prices < prices[0]])[::-1].tolist():
        # The last stock that keeps a higher price. No stock at all keeps the top one.
        last = s["stock"] - (charged > price)[:, ::-1].argmax(axis=1)
        thresholds[price] = np.where(last < s["stock"], last, np.nan)
    ages = np.round(s["age"] + s["time_step"] * np.arange(len(charged)), 12)
    return pd.DataFrame(thresholds, pd.Index(ages, name="age")).rename_axis(columns="price")
