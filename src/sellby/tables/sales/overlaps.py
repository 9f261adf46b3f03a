"""Days that a log holds twice, because two exports overlap."""

import numpy as np
import pandas as pd

from sellby.errors import counted
from sellby.tables.sales.log import Log

CHANCE = 1e-6
"""Twin rows are an overlap if so many in a row would be less likely than this otherwise."""


def without_overlaps(log: Log, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows without the second copy of a stretch of periods in which every row has a twin.

    A till often has equal rows by chance, so one twin, or one period of them, proves nothing.
    """
    codes = pd.DataFrame({c: log.texts(c).codes[rows.index] for c in log.table.columns}, rows.index)
    twins = codes.groupby(list(codes), sort=False)
    rank = twins.cumcount()
    copies = rank + twins.cumcount(ascending=False) + 1
    is_first = rank == 0
    by_time = (copies % 2 == 0)[is_first].groupby(rows.time[is_first]).agg(["sum", "size"])
    is_doubled = by_time["sum"] == by_time["size"]
    rest = by_time[~is_doubled].sum()
    by_chance = np.clip(rest["sum"] / rest["size"], 0.02, 0.5) if rest["size"] else 0.5

    stretch = (is_doubled != is_doubled.shift()).cumsum()
    is_overlap = is_doubled & (
        by_chance ** by_time["size"].groupby(stretch).transform("sum") < CHANCE
    )
    if by_chance < 0.2:  # An export may begin or end within a day.
        is_overlap |= is_overlap.shift(1, fill_value=False) | is_overlap.shift(-1, fill_value=False)
    is_copy = rows.time.map(is_overlap) & (copies % 2 == 0) & (rank >= copies / 2)
    if is_copy.any():
        first = log.place(is_copy.idxmax())
        count = counted(int(is_copy.sum()), "row")
        log.doubt(f"exports seem to overlap: {count} from {first} on are duplicates, and left out")
    return rows[~is_copy]
