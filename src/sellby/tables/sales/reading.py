"""Read a sales log, and rows like it that are to be predicted."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.tables import headers
from sellby.tables.fields import checked_fields
from sellby.tables.reading import ReadOptions, Source
from sellby.tables.sales import facts
from sellby.tables.sales.assumptions import doubts_about, totalled
from sellby.tables.sales.factors import Factor
from sellby.tables.sales.log import Log
from sellby.tables.sales.periods import Periods, Reasons, Sales
from sellby.tables.sales.roles import ITEM_FIELDS, ROLES, Layout
from sellby.tables.sales.rows import (
    current_prices,
    excuse_few_bad_rows,
    periods_of,
    rows_of,
    with_factors,
)
from sellby.tables.sales.timeline import usable_timeline
from sellby.types import Settings


def read_sales(
    source: Source, layout: Layout, fields: Settings, **options: Unpack[ReadOptions]
) -> Sales:
    """Read a log. A bad row costs at most its item; a fault of the whole raises `SellbyError`.

    `fields` hold for all items, and win over columns.
    """
    fields = checked_fields(fields)
    for name in fields:
        if name not in (*ITEM_FIELDS, "currency", "time_unit"):
            raise SellbyError(f"{name} is not a fact about an item; give it to batch instead")
    table = layout.open(source, **options)
    log = Log(table, layout.settled(table))
    doubts = []
    for name, why in list(facts.misleading_fields(log)):
        doubts.append(f"column {shorten(log.layout.columns[name])} is not taken as {name}: {why}")
        log.layout = log.layout.without(name)

    timeline = usable_timeline(log)
    rows = rows_of(log, timeline, log.read("units"))
    factors = [Factor.of(log, column) for column in log.layout.factors]
    rows = with_factors(rows, log, factors)
    is_sound = ~log.faulty
    left_out = excuse_few_bad_rows(log)
    given, assumptions = _item_fields(log, rows, fields)

    is_usable_item = pd.isna(log.problems())
    rows = rows[is_sound & is_usable_item[log.item]]
    hidden = facts.hidden_key(log, rows)
    if hidden:
        key = shorten(hidden.column)
        doubts.append(
            f"an item's rows are merged, whatever their {key}; give --key {key} for a series each"
        )
    repeats_are_series = hidden is not None and hidden.explains_repeats
    rows, timeline, assumed_in_totals = totalled(log, rows, timeline, repeats_are_series)
    assumptions |= assumed_in_totals

    problems = log.problems()
    periods = periods_of(rows, timeline).of(pd.isna(problems))
    doubts += doubts_about(periods, log.layout)
    for doubt in doubts:
        table.warn(doubt)
    return Sales(
        layout=log.layout,
        timeline=timeline,
        factors=factors,
        ids=log.ids,
        names=log.keys,
        pools=_pools(log),
        periods=periods,
        current_price=current_prices(rows).reindex(range(len(log.ids))).to_numpy(),
        fields=given,
        set_for_all=list(fields),
        carried=facts.carried(log),
        problems=problems,
        assumptions={text: items for text, items in assumptions.items() if items.any()},
        doubts=dict.fromkeys(doubts, np.ones(len(log.ids), bool)) | left_out,
        told=doubts,
    )


def _item_fields(log: Log, rows: pd.DataFrame, for_all: Settings) -> tuple[pd.DataFrame, Reasons]:
    """Each item's scenario fields, and what was assumed to read them."""
    given = pd.DataFrame(index=range(len(log.ids)))
    assumptions: Reasons = {}
    time_order = np.argsort(rows.time.to_numpy(), kind="stable")
    for name in log.layout.columns:
        if name in ITEM_FIELDS and name not in for_all:
            given[name], assumed = facts.item_field(log, name, time_order)
            assumptions |= assumed
    for name, value in for_all.items():
        if name == "constraints" and isinstance(value, list | tuple):
            given[name] = "; ".join(value)
        else:
            given[name] = np.nan if value is None else value
    return given, assumptions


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
    table = layout.open(source, **options)
    present = set(map(headers.folded, table.columns))
    wanted = {}
    for role, column in layout.columns.items():
        is_optional = role in ("duration", "marked_down", "sold_out")
        if is_optional and headers.folded(column) not in present:
            continue
        if role in ROLES and role not in ("units", "revenue"):
            wanted[role] = column
    if "revenue" in layout.columns:  # Without units, revenue gives no price.
        wanted["price"] = "price"
    keys = [headers.column_named(table, key) for key in layout.keys]
    factors = [
        factor._replace(column=headers.column_named(table, factor.column))
        for factor in sales.factors
    ]
    columns = {role: headers.column_named(table, header) for role, header in wanted.items()}
    log = Log(table, replace(layout, columns=columns, keys=keys))

    numbers = {tuple(key): item for item, key in enumerate(sales.names.to_numpy())}
    items = np.array([numbers.get(tuple(key), -1) for key in log.keys.to_numpy()], int)
    timeline = sales.timeline
    if timeline.lives is not None:
        timeline = replace(timeline, lives=timeline.lives[items])
    rows = with_factors(rows_of(log, timeline, np.ones(len(log))), log, factors)
    return log, periods_of(rows.assign(item=items[log.item]), timeline)
