"""Read a sales log, and rows like it that are to be predicted."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.tables import headers
from sellby.tables.fields import checked_fields
from sellby.tables.reading import ReadOptions, Source
from sellby.tables.sales import facts, strays
from sellby.tables.sales.assumptions import doubts_about, totalled
from sellby.tables.sales.availability import availability, off_sale
from sellby.tables.sales.content import unused_dates_warning
from sellby.tables.sales.factors import factors_of
from sellby.tables.sales.false_items import refuse_rounded_codes, refuse_totals
from sellby.tables.sales.log import Log
from sellby.tables.sales.periods import Periods, Sales
from sellby.tables.sales.prices import current_prices
from sellby.tables.sales.quantities import in_one_measure, units_of
from sellby.tables.sales.roles import ITEM_FIELDS, ROLES, Layout, Sources
from sellby.tables.sales.rows import excuse_few_bad_rows, periods_of, rows_of, with_factors
from sellby.tables.sales.summary import summary_of
from sellby.tables.sales.timeline import usable_timeline
from sellby.tables.shop_names import folded_item
from sellby.types import Settings


def read_sales(
    source: Sources, layout: Layout, fields: Settings, **options: Unpack[ReadOptions]
) -> Sales:
    """Read a log. A bad row costs at most its item; a fault of the whole raises `SellbyError`.

    `fields` hold for all items, and win over columns.
    """
    fields = checked_fields(fields)
    for name in fields:
        if name not in (*ITEM_FIELDS, "currency", "time_unit"):
            raise SellbyError(f"{name} is not a fact about an item; give it to batch instead")
    table, layout, notes = layout.open(source, **options)
    log = Log(table, layout.settled(table), notes)
    for name, why in list(facts.misleading_fields(log)):
        log.doubt(f"column {shorten(log.layout.columns[name])} is not taken as {name}: {why}")
        log.layout = log.layout.without(name)

    timeline = usable_timeline(log).with_hours_open(log)
    rows = in_one_measure(log, rows_of(log, timeline, units_of(log)))
    factors = factors_of(log)
    rows = with_factors(rows, log, factors)
    _leave_out_strays(log, rows)
    given = _item_fields(log, rows, fields)
    excuse_few_bad_rows(log)
    refuse_rounded_codes(log)
    refuse_totals(log, rows)
    for doubt in facts.rival_columns(log, rows):
        log.doubt(doubt)

    rows = rows[~log.faulty & pd.isna(log.problems())[log.item]]
    hidden = facts.hidden_key(log, rows)
    if hidden:
        key = shorten(hidden.column)
        log.doubt(
            f"an item's rows are merged, whatever their {key}; give --key {key} for a series each"
        )
    rows, timeline = totalled(log, rows, timeline, hidden is not None and hidden.explains_repeats)
    is_off = np.zeros(len(rows), bool)
    if timeline.is_timed and not log.layout.is_linear:  # A linear curve may fall to 0 by itself.
        is_off = off_sale(rows, timeline.step)
        sentence = "a run of zeros too long to be chance is taken as time off sale"
        log.note(sentence, log.mask_of(rows.item[is_off]))
    on_sale = availability(rows, is_off, len(log.ids), timeline.step)
    rows = rows[~is_off]

    problems = log.problems()
    periods = periods_of(rows, timeline).of(pd.isna(problems))
    for doubt in doubts_about(periods, log.layout):
        log.doubt(doubt)
    for column in log.own_columns:
        if column in log.layout.date_columns:
            table.warn(unused_dates_warning(column, bool(log.layout.time_role)))
    told = [doubt for doubt, items in log.doubts.items() if items.all()]
    for doubt in told:
        table.warn(doubt)
    carried = facts.carried(log)
    return Sales(
        layout=log.layout,
        timeline=timeline,
        factors=factors,
        ids=log.ids,
        names=log.keys,
        pools=_pools(log),
        periods=periods,
        current_price=current_prices(rows, timeline.step).reindex(range(len(log.ids))).to_numpy(),
        fields=given,
        set_for_all=list(fields),
        carried=carried,
        problems=problems,
        assumptions=log.assumptions,
        doubts=log.doubts,
        told=told,
        left_out=log.first_by_item(log.left_out),
        is_lone=strays.lone_items(log),
        unshared_days=log.unshared_days,
        availability=on_sale,
        summary=summary_of(log, timeline, periods, carried.columns),
        place=table.place,
    )


def _leave_out_strays(log: Log, rows: pd.DataFrame) -> None:
    if log.layout.age_role in ("age", "received"):
        words = "age" if log.layout.age_role == "age" else "the age since received"
        strays.leave_out_ages(log, rows.age.to_numpy(), words)
    strays.leave_out_units(log, (rows.units / np.maximum(rows.duration, 1)).to_numpy())
    strays.leave_out_prices(log, rows.price.to_numpy())


def _item_fields(log: Log, rows: pd.DataFrame, for_all: Settings) -> pd.DataFrame:
    given = pd.DataFrame(index=range(len(log.ids)))
    time_order = np.argsort(rows.time.mask(log.faulty, -np.inf).to_numpy(), kind="stable")
    for name in log.layout.columns:
        if name in ITEM_FIELDS and name not in for_all:
            given[name] = facts.item_field(log, name, time_order)
    for name, value in for_all.items():
        if name == "constraints" and isinstance(value, list | tuple):
            given[name] = "; ".join(value)
        else:
            given[name] = np.nan if value is None else value
    return given


def _pools(log: Log) -> np.ndarray:
    """The number of each item's pool, which its last row names."""
    if not log.layout.pool:
        return np.zeros(len(log.ids), int)
    codes = pd.Series(log.texts(log.layout.pool).codes)
    return pd.factorize(codes.groupby(log.item).last())[0]


def read_rows_to_predict(
    source: Source, sales: Sales, **options: Unpack[ReadOptions]
) -> tuple[Log, Periods]:
    """Read rows that are laid out like a log. The item is -1 where the log does not have it."""
    layout = sales.layout
    table, _, _ = layout.open(source, **options)
    present = set(map(headers.folded, table.columns))
    wanted = {}
    for role, column in layout.columns.items():
        is_optional = role in ("duration", "marked_down", "sold_out", "time_of_day")
        if is_optional and headers.folded(column) not in present:
            continue
        if role in ROLES and role not in ("units", "revenue"):
            wanted[role] = column
    if "price" not in layout.columns:  # Without units, revenue gives no price.
        wanted["price"] = "price"
    keys = [headers.column_named(table, key) for key in layout.keys]
    factors = [
        factor._replace(column=headers.column_named(table, factor.column))
        for factor in sales.factors
    ]
    columns = {role: headers.column_named(table, header) for role, header in wanted.items()}
    log = Log(table, replace(layout, columns=columns, keys=keys))

    known = list(enumerate(sales.names.to_numpy()))
    alike = {tuple(map(folded_item, key)): item for item, key in known}
    exact = {tuple(key): item for item, key in known}
    keys_found = (
        exact.get(tuple(key), alike.get(tuple(map(folded_item, key)), -1))
        for key in log.keys.to_numpy()
    )
    items = np.fromiter(keys_found, int)
    timeline = sales.timeline
    if timeline.lives is not None:
        timeline = replace(timeline, lives=timeline.lives[items])
    rows = with_factors(rows_of(log, timeline, np.ones(len(log))), log, factors)
    return log, periods_of(rows.assign(item=items[log.item]), timeline)
