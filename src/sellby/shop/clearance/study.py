"""`clear`: the price to charge now for stock on hand."""

import datetime
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import ScenarioError, SellbyError
from sellby.fields.groups import WORDS
from sellby.result import plain
from sellby.scenario import EXAMPLES, Scenario, example
from sellby.shop.clearance.lots import find_lots
from sellby.shop.clearance.periods import USUAL_DISCOUNTS, Discounts, read_discounts
from sellby.shop.clearance.stock_rows import FIGURES, SCHEMA, TOTALS, Group, cleared, prepare
from sellby.tables.carrying import Carried, beside
from sellby.tables.decoding import Warn
from sellby.tables.documents import read_document
from sellby.tables.reading import Source
from sellby.tables.results import holds_table
from sellby.tables.scenarios import READING
from sellby.tables.stock import Calendar, StockList, checked_stock_fields
from sellby.types import FilePath, Settings

OneProduct = Scenario | Settings | FilePath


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
        The day from which `expires` and `received` are counted; by default, today.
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


def is_table(source: object) -> bool:
    if isinstance(source, str | PathLike):
        return holds_table(source)
    # A Series offers an Arrow stream too, but is one product's fields.
    is_frame = hasattr(source, "__arrow_c_stream__") and not isinstance(source, pd.Series)
    return is_frame or isinstance(source, pd.DataFrame)


def clear_rows(stock: StockList, discounts: list[float]) -> pa.Table:
    """The result columns."""
    prepare(stock)
    parts = [SCHEMA.empty_table()]
    lots, start = find_lots(stock), 0
    for chunk, rows in stock.chunks():
        shares = lots.merge(rows, start)
        start += len(shares)
        results, _ = cleared(rows, stock.settings.get("demand"), discounts)
        for name in TOTALS:
            results[name] *= shares
        for at in np.flatnonzero(results.status == "invalid"):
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
    is_file = isinstance(source, str | PathLike) and source not in EXAMPLES
    given = _fields_of(source)
    try:
        own = given.pop("parameters", None) or {}
        fields = checked_stock_fields(
            {n: v for n, v in given.items() if v is not None}
        ) | checked_stock_fields(changes)
        frame = pd.DataFrame([{"id": fields.get("id")} | own])
        listed = StockList(frame, fields, fit, calendar=calendar, warn=warn)
        prepare(listed)
        rows = listed.rows(listed.table.load())
        results, groups = cleared(rows, fields.get("demand"), discounts)
        if results.status[0] == "invalid":
            raise ScenarioError(results.message[0])
    except SellbyError as error:
        raise ScenarioError(f"{source}: {error}" if is_file else str(error)) from None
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


def _fields_of(source: OneProduct) -> dict[str, Any]:
    if isinstance(source, str) and source in EXAMPLES:
        return dict(example(source))
    if isinstance(source, str | PathLike):
        return read_document(Path(source))
    try:
        return dict(source)
    except TypeError:
        raise SellbyError(f"expected a scenario or a table, not {type(source).__name__}") from None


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
