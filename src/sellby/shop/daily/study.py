"""`daily_policy` for one product, and `order` for a stock list."""

import datetime
import warnings
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby import progress
from sellby.errors import ScenarioError, SellbyError, counted, shorten
from sellby.parallel.workers import can_be_sent, map_chunks, worker_count
from sellby.shop.daily.fields import refuse_unhonoured, shelf_of
from sellby.shop.daily.items import Item, RowError, items_of, shelved
from sellby.shop.daily.policy import DailyPolicy, Method, check_method
from sellby.shop.ladder import Discounts, read_discounts
from sellby.shop.products import OneProduct, as_one_row, below_prices_seen, is_table, prepare
from sellby.tables.carrying import Carried, beside
from sellby.tables.dates import spelt_date
from sellby.tables.decoding import Warn
from sellby.tables.orders import ARROW_SCHEMA
from sellby.tables.reading import Source
from sellby.tables.scenarios import READING
from sellby.tables.stock import ORDERING, Calendar, StockList
from sellby.types import Settings

NEEDS = [["list_price", "current_price"], ["unit_cost"]]
FEWEST_FOR_WORKERS = 12
"""With fewer items, starting other processes takes longer than it saves."""

Figures = dict[str, object]


class Options(NamedTuple):
    """discounts: None for those that the item's fields imply."""

    discounts: list[float] | None
    method: Method
    seed: int

    @classmethod
    def of(cls, discounts: Discounts | None, method: Any, seed: int) -> "Options":
        check_method(method, seed)
        return cls(None if discounts is None else read_discounts(discounts), method, seed)


def daily_policy(
    scenario: OneProduct,
    /,
    discounts: Discounts | None = None,
    method: Method = "auto",
    *,
    fit: "Source | None" = None,
    seed: int = 0,
    **fields: Any,
) -> DailyPolicy:
    """How to order and mark down a product whose shelf is restocked before it is empty.

    Parameters
    ----------
    scenario : Scenario, mapping, str or path
        The product's demand, `list_price`, `max_age`, costs and deliveries.
    discounts : str, float or iterable, optional
        The discounts on offer, as in `"20%,30%"` or `[0.2, 0.3]`. By default they are the
        scenario's `discount`, or else 20, 30 and 50%.
    method : {"auto", "exact", "rule"}
        Value iteration, or a rule that is tuned by simulation. `auto` is exact if that takes no
        more than a few seconds.
    fit : DataFrame, str or path, optional
        A table from `sellby.fit`. The row with the scenario's `id` supplies what that lacks.
    seed : int
        The seed of the simulations.
    **fields
        Fields that replace the scenario's.

    Returns
    -------
    DailyPolicy
        The policy and its long-run figures. Its `decide` answers for one morning.

    Raises
    ------
    SellbyError
        If a field is missing, out of range or not part of the daily model, or if the exact method
        is asked for and there are too many states.

    Examples
    --------
    >>> import sellby
    >>> cheese = dict(base_demand=4, reference_price=4, elasticity=2.5, list_price=4, max_age=3)
    >>> policy = sellby.daily_policy(cheese, [0.2, 0.5], unit_cost=2.2, case_size=6)
    >>> policy.decide([0, 0, 6]).order_quantity
    6
    """
    options, warn = Options.of(discounts, method, seed), fields.pop("warn", warnings.warn)
    if is_table(scenario):
        raise SellbyError("daily_policy takes one product; for a stock list, use order")
    return one_policy(scenario, options, fields, fit, warn)


def one_policy(
    scenario: OneProduct, options: Options, fields: Settings, fit: "Source | None", warn: Warn
) -> DailyPolicy:
    with as_one_row(scenario, fields) as (frame, given):
        for name in ("stock", "age", "days_left", "expires", "received", "arrives"):
            if name in given:
                raise ScenarioError(
                    f"{name} is no part of a policy; give the stock to decide or --stock"
                )
        if given.get("current_price") and given.get("list_price"):
            raise ScenarioError("current_price is no part of a policy; give the prices to decide")
        listed = StockList(frame, given, fit, purpose=ORDERING, warn=warn)
        _prepare(listed, [*NEEDS, ["max_age"]])
        [item] = items_of(listed)
        if problem := item.rows[0].problem:
            raise ScenarioError(problem)
        for note in item.rows[0].notes:
            warn(note)
        own = item.fields() | {"id": given.get("id")}
        return DailyPolicy(shelf_of(own, options.discounts), options.method, options.seed, own)


def order(
    stock: Source,
    /,
    discounts: Discounts | None = None,
    method: Method = "auto",
    *,
    fit: "Source | None" = None,
    date: str | datetime.date | None = None,
    dates: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    set: Mapping[str, Any] | None = None,
    **fields: Any,
) -> pd.DataFrame:
    """This morning's order for each item of a stock list, and the price of each lot.

    Parameters
    ----------
    stock : DataFrame, str or path
        A row for each lot that is on the shelf or on its way.
    discounts : str, float or iterable, optional
        As for `daily_policy`.
    method : {"auto", "exact", "rule"}
        As for `daily_policy`.
    fit : DataFrame, str or path, optional
        A table from `sellby.fit`, which supplies what the list lacks.
    date : str or datetime.date, optional
        The morning to decide for; by default, today's.
    dates : {"day-first", "month-first", "year-first"}, optional
        How to read 03/04/2026, if the list leaves that open.
    seed : int
        The seed of each item's simulations.
    jobs : int, optional
        The processes to use; by default, one for each core.
    set : mapping, optional
        Fields for all items.
    **fields
        More such fields; or `columns`, `sheet`, `encoding` and `decimal`, as for `solve_batch`.

    Returns
    -------
    pandas.DataFrame
        The list, with each lot's price. An item's order and figures are in its first row.

    Raises
    ------
    SellbyError
        If the list cannot be read. A bad row costs only its item.

    Examples
    --------
    >>> import pandas as pd
    >>> import sellby
    >>> lots = pd.DataFrame({"item": "brie", "stock": [9, 2], "days_left": [1, 3]})
    >>> brie = dict(base_demand=4, reference_price=4, elasticity=2.5, list_price=4, max_age=3)
    >>> found = sellby.order(lots, [0.2, 0.5], set=brie, unit_cost=2.2, case_size=6)
    >>> found[["days_left", "price", "order_cases"]]
       days_left  price  order_cases
    0          1    3.2          1.0
    1          3    4.0          NaN
    """
    reading = {name: fields.pop(name) for name in (*READING, "warn") if name in fields}
    options, calendar = Options.of(discounts, method, seed), Calendar.of(date, dates)
    if not is_table(stock):
        raise SellbyError("order takes a stock list; for one product, use daily_policy")
    given = dict(set or {}) | fields
    listed = StockList(stock, given, fit, calendar=calendar, purpose=ORDERING, **reading)
    results = order_rows(listed, options, jobs).to_pandas()
    return beside(stock, Carried(listed, ARROW_SCHEMA.names), results)


def _prepare(stock: StockList, needs: list[list[str]]) -> None:
    refuse_unhonoured(stock.fixed | stock.settings)
    counts_customers = stock.has("customers") or "customers" in stock.settings
    prepare(stock, needs, needs_curve=not counts_customers)


def order_rows(stock: StockList, options: Options, jobs: int | None) -> pa.Table:
    """The result columns."""
    needs = [["stock"], *NEEDS]
    if not all(stock.has(name) or name in stock.dated_numbers() for name in ("age", "days_left")):
        needs.append(["max_age"])
    _prepare(stock, needs)
    if spare := stock.spare_columns():
        stock.table.warn(f"these columns are not used: {', '.join(map(shorten, spare))}")
    if not stock.item_columns and len(stock.table) > 1:
        doubt = "no column names the item, so each row is one of its own; give --column item=HEADER"
        stock.table.warn(doubt)
        stock.doubts.append(doubt)
    if unlisted := stock.unlisted_items():
        stock.table.warn(
            f"nothing is ordered for {counted(len(unlisted), 'item')} of the fit that the list "
            f"lacks, such as {unlisted[0]!r}; list an item that has run out with a stock of 0"
        )
    items = items_of(stock)
    processes = min(worker_count(jobs), len(items))
    if processes < 2 or (not jobs and len(items) < FEWEST_FOR_WORKERS) or not can_be_sent(items[0]):
        processes = 0
    decided = map_chunks(
        partial(_decided, options=options, calendar=stock.calendar),
        items,
        processes=processes,
        lost=lambda item: _refused(
            item, ScenarioError("its process died, perhaps short of memory")
        ),
    )
    results: list[Figures] = [{}] * len(stock.table)
    with closing(decided), progress.stage("Ordering", len(items)) as advance:
        for item, rows in zip(items, decided, strict=True):
            for row, figures in zip(item.rows, rows, strict=True):
                messages = [*figures.pop("messages"), *row.notes, *stock.doubts]
                figures |= {"message": "; ".join(filter(None, messages)) or None}
                figures |= {
                    "item_label": item.label,
                    "order_date": spelt_date(stock.calendar.today),
                }
                results[row.position] = figures
            advance(1)
    return pa.Table.from_pylist(results, ARROW_SCHEMA)


def _decided(item: Item, options: Options, calendar: Calendar) -> list[dict[str, Any]]:
    """The results of each of an item's rows, with a list of `messages`."""
    try:
        for row in item.rows:
            if row.problem:
                raise RowError(row, row.problem)
        fields = item.fields()
        shelf = shelf_of(fields, options.discounts)
        lots = shelved(item, fields, shelf)
        policy = DailyPolicy(shelf, options.method, options.seed, {})
        today = policy.decide(lots.stock, lots.arriving, calendar.weekday, lots.prices)
    except SellbyError as error:
        return _refused(item, error)

    list_price, lowest_seen = shelf.ladder[0], fields.get("lowest_price_seen", 0)
    rows: list[dict[str, Any]] = []
    for row, lot in zip(item.rows, lots.lots, strict=True):
        figures: dict[str, Any] = {"status": "solved", "lot_units": row.stock}
        figures["messages"] = [lots.notes.get(row.position)]
        if lot is not None:
            price = today.prices[lot]
            figures |= {
                "lot_days_left": lot + 1,
                "last_price": np.fmin(row.current_price, list_price),
                "price": price,
                "price_cut": round(1 - price / list_price, 12) if list_price else 0.0,
            }
            figures["messages"].append(below_prices_seen(price, lowest_seen))
        rows.append(figures)

    rows[0]["messages"] += [policy.message, today.message]
    rows[0] |= {"order_cases": today.order_cases, "order_quantity": today.order_quantity}
    if today.order_quantity:
        rows[0]["order_arrives"] = spelt_date(calendar.today + shelf.lead_time)
    rows[0] |= {"method": policy.method, "order_currency": fields.get("currency")}
    for name in ("profit_rate", "std_error", "waste_share", "fill_rate"):
        rows[0] |= {name: getattr(policy, name), f"simple_{name}": getattr(policy.simple, name)}
    return rows


def _refused(item: Item, error: SellbyError) -> list[dict[str, Any]]:
    """Every row is invalid, and names the one that is at fault."""
    at_fault = error.row if isinstance(error, RowError) else item.rows[0]
    return [{"status": "invalid", "messages": [f"{at_fault.place}: {error}"]} for _ in item.rows]
