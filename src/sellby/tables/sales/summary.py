"""What was read from a log, in a few lines for the user to check."""

from collections.abc import Iterable, Mapping

import numpy as np

from sellby.errors import counted, shorten
from sellby.tables.sales.log import Log
from sellby.tables.sales.periods import Periods
from sellby.tables.sales.strays import lone_items
from sellby.tables.sales.timeline import Timeline

MOST_NAMED = 5


def summary_of(log: Log, timeline: Timeline, periods: Periods, copied: Iterable[str]) -> str:
    layout, copied = log.layout, list(copied)
    items = counted(sum(name is not None for name in log.ids), "item")
    source = f" from {log.table.name}" if log.table.name else ""
    lines = [f"Read {counted(len(log), 'row')} of {items}{source}"]

    roles = [_role(role, column) for role, column in layout.columns.items()]
    roles += [_role(role, column) for column, role in log.other_roles.items()]
    roles += [_role("key", column) for column in layout.keys]
    roles += [_role("factor", column) for column in layout.factors]
    roles += [_role("pool", layout.pool)] if layout.pool else []
    ignored = [c for c in log.own_columns if c not in copied and c != layout.pool]
    is_lone = lone_items(log)[log.item] & ~log.faulty
    lone = {
        at: f"{shorten(log.ids[log.item[at]])} has no other row"
        for at in np.flatnonzero(is_lone).tolist()
    }
    entries = {
        "time": [_time(timeline, periods)],
        "columns": [", ".join(roles)],
        "copied": [", ".join(map(shorten, copied))],
        "ignored": [", ".join(map(shorten, ignored))],
        "left out": _rows(log, log.left_out),
        "bad rows": _rows(log, log.faults),
        "lone rows": _rows(log, lone),
    }
    for label, texts in entries.items():
        lines += [f"  {'' if at else label:<10}{text}" for at, text in enumerate(texts) if text]
    return "\n".join(lines)


def _rows(log: Log, remarks: Mapping[int, str]) -> list[str]:
    lines = [f"{log.place(at)}: {remarks[at]}" for at in sorted(remarks)[:MOST_NAMED]]
    if len(remarks) > MOST_NAMED:
        lines.append(f"and {counted(len(remarks) - MOST_NAMED, 'more row')}")
    return lines


def _role(role: str, column: str) -> str:
    return role if column == role else f"{role} = {shorten(column)}"


def _time(timeline: Timeline, periods: Periods) -> str:
    if not (timeline.is_timed and len(periods.time)):
        return "no dates, so each row is taken as a whole period"
    first, last = map(timeline.spelt, (periods.time.min(), periods.time.max()))
    count = counted(len(np.unique(periods.time)), timeline.step or "period")
    return f"{first} to {last}, by {timeline.step or 'period'} ({count} with rows)"
