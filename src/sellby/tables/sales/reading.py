"""Read a sales log, and rows like it that are to be predicted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import SellbyError, shorten
from sellby.tables import headers
from sellby.tables.fields import checked_fields
from sellby.tables.reading import Source, open_table
from sellby.tables.sales import facts
from sellby.tables.sales.assumptions import doubts_about, totalled
from sellby.tables.sales.factors import Factor
from sellby.tables.sales.log import Log
from sellby.tables.sales.periods import Periods, Reasons, Sales
from sellby.tables.sales.roles import ITEM_FIELDS, ROLES, Layout
from sellby.tables.sales.rows import (
    current_prices,
    leave_out_bad_rows,
    periods_of,
    rows_of,
    with_factors,
)
from sellby.tables.sales.timeline import usable_timeline


def read_sales(source: Source, layout: Layout, fields: Mapping[str, Any], **reading: Any) -> Sales:
    """A bad row costs at most its item; a fault of the whole raises `SellbyError`.

    `fields` hold for all items, and win over columns.
    """
    fields = checked_fields(fields)
    if unfit := [name for name in fields if name not in (*ITEM_FIELDS, "currency", "time_unit")]:
        raise SellbyError(f"{unfit[0]} is not a fact about an item; give it to batch instead")
    table = open_table(source, recognise=layout.recognises, **reading)
    log, told = Log(table, layout.settled(table)), []
    said: Reasons = {}
    for name, why in list(facts.misleading_fields(log)):
        told.append(f"column {shorten(log.layout.columns[name])} is not taken as {name}: {why}")
        log.layout = log.layout.without(name)
    timeline = usable_timeline(log)
    rows = rows_of(log, timeline, log.measure("units"))
    factors = [Factor.of(log, column) for column in log.layout.factors]
    rows = with_factors(rows, log, factors)
    left_out = leave_out_bad_rows(log, rows)

    given = pd.DataFrame(index=range(len(log.ids)))
    order = np.argsort(rows.time.to_numpy(), kind="stable")
    for name in (name for name in log.layout.columns if name in ITEM_FIELDS and name not in fields):
        given[name], changes = facts.item_field(log, name, order)
        said |= changes
    for name, value in fields.items():
        given[name] = "; ".join(value) if name == "constraints" else value or np.float64(value)

    rows = rows[pd.isna(log.problems())[log.item] & rows.pop("is_sound")]
    key, is_apart = facts.hidden_key(log, rows) or (None, False)
    if key:
        advice = f"give --key {shorten(key)} for a series each"
        told.append(f"an item's rows are merged, whatever their {shorten(key)}; {advice}")
    rows, timeline, assumed = totalled(log, rows, timeline, is_apart)
    problems = log.problems()
    periods = periods_of(rows, timeline).of(pd.isna(problems))
    told += doubts_about(periods, log.layout)
    for doubt in told:
        table.warn(doubt)
    pools = log.texts(log.layout.pool).codes if log.layout.pool else 0 * log.item
    return Sales(
        layout=log.layout,
        timeline=timeline,
        factors=factors,
        ids=log.ids,
        names=log.keys,
        pools=pd.factorize(pd.Series(pools).groupby(log.item).last())[0],
        periods=periods,
        current_price=current_prices(rows).reindex(range(len(log.ids))).to_numpy(),
        fields=given,
        set_for_all=list(fields),
        carried=facts.carried(log),
        problems=problems,
        assumptions={text: its for text, its in (said | assumed).items() if its.any()},
        doubts=dict.fromkeys(told, np.ones(len(log.ids), bool)) | left_out,
        told=told,
    )


def read_rows_to_predict(source: Source, sales: Sales, **reading: Any) -> tuple[Log, Periods]:
    """Rows in the log's layout. Those of an item that it lacks have the item -1."""
    layout = sales.layout
    table = open_table(source, recognise=layout.recognises, **reading)
    known = set(map(headers.folded, table.columns))
    optional = ("duration", "marked_down", "sold_out")
    wanted = {
        role: column
        for role, column in layout.columns.items()
        if role in ROLES
        and role != "units"
        and (role not in optional or headers.folded(column) in known)
    }
    if wanted.pop("revenue", None):
        wanted["price"] = "price"
    keys, names = (
        [headers.column_named(table, n) for n in ns] for ns in (layout.keys, layout.factors)
    )
    log = Log(table, replace(layout, columns=headers.find_columns(table, wanted), keys=keys))

    numbers = {tuple(key): item for item, key in enumerate(sales.names.to_numpy())}
    items = np.array([numbers.get(tuple(key), -1) for key in log.keys.to_numpy()], int)
    lives = sales.timeline.lives
    timeline = replace(sales.timeline, lives=None if lives is None else lives[items])
    factors = [f._replace(column=name) for f, name in zip(sales.factors, names, strict=True)]
    rows = with_factors(rows_of(log, timeline, np.ones(len(log))), log, factors)
    return log, periods_of(rows.assign(item=items[log.item]), timeline)
