"""Part a day on which an item was marked down into a spell at the full price and one after it.

Each spell lasts its share of the day's customers, which the shop's own hourly pattern gives.
"""

import numpy as np
import pandas as pd

from sellby.tables.sales.log import Log
from sellby.tables.sales.totals import PERIOD_KEY

SLOTS = 96
"""The pattern has a figure for each quarter of an hour."""

MOST_DAYS = 10_000
"""The pattern is fitted to the sales of at most this many days of single items."""

ROUNDS = 100
LEAST_SALES = 50
"""So many full-price sales must fall in a markdown's usual hours, to show how busy those are."""

IN_SEQUENCE = 0.8
"""The share of an item's days with two prices on which the lower must follow the higher."""

NO_SHARES = (
    "marked-down sales are left out of days that had the full price too, since {cause}; give "
    "each row a duration{or_times}"
)


def with_spells(log: Log, rows: pd.DataFrame, clock: pd.Series) -> pd.DataFrame:
    """The rows, each with its spell's duration. `clock` is the time of day, as a share of 24 hours.

    Where a markdown's share of the day cannot be told, its sales are left out.
    """
    if "marked_down" not in log.layout.columns and clock.notna().any():
        rows = _with_inferred_markdowns(log, rows, clock)
    if not _is_mixed(rows).any():
        return rows
    day = rows.groupby(PERIOD_KEY).ngroup()
    days = _days(rows[rows.units >= 0], day, clock)
    share = _shares_at_full_price(days, rows, day, clock)
    is_placed = day.map(share).notna()
    placed = _in_spells(rows[is_placed], day[is_placed].map(share), rows)

    # Elsewhere, a row that sold nothing is no sign that its price was on offer.
    rest = rows[~is_placed]
    rest = rest[~(_is_mixed(rest) & (rest.units == 0) & _has_sales(rest))]
    is_left_out = _is_mixed(rest) & rest.marked_down
    if clock.notna().any():
        cause = "the times do not show what share of the day's customers saw each price"
        sentence = NO_SHARES.format(cause=cause, or_times="")
    else:
        cause = "the log does not say how long each held"
        sentence = NO_SHARES.format(cause=cause, or_times=" or a time of day")
    log.unshared_days = (sentence, log.mask_of(rest.item[is_left_out]))
    log.doubt(*log.unshared_days)
    log.note(
        "a day's markdown is kept apart from its full price, each with its share of the customers",
        log.mask_of(placed.item),
    )
    return pd.concat([placed, rest[~is_left_out]]).sort_values(PERIOD_KEY, kind="stable")


def _is_mixed(rows: pd.DataFrame) -> pd.Series:
    if not rows.marked_down.any():
        return rows.marked_down
    marks = rows.groupby(PERIOD_KEY).marked_down
    return marks.transform("any") & ~marks.transform("all")


def _has_sales(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby(PERIOD_KEY).units.transform("max") > 0


def _with_inferred_markdowns(log: Log, rows: pd.DataFrame, clock: pd.Series) -> pd.DataFrame:
    """The rows marked where an item's lower prices nearly always come later in the day."""
    is_lower = rows.price < rows.groupby(PERIOD_KEY).price.transform("max")
    if not is_lower.any():
        return rows
    days = _days(rows.assign(marked_down=is_lower), rows.groupby(PERIOD_KEY).ngroup(), clock)
    mixed = days.dropna(subset=["last_full", "first_marked"])
    in_sequence = (mixed.last_full < mixed.first_marked).groupby(mixed.item).agg(["mean", "size"])
    items = in_sequence.index[(in_sequence["mean"] >= IN_SEQUENCE) & (in_sequence["size"] >= 3)]
    log.note("a lower price later in the day is taken as a markdown", log.mask_of(items))
    return rows.assign(marked_down=is_lower & rows.item.isin(items))


def _days(rows: pd.DataFrame, day: pd.Series, clock: pd.Series) -> pd.DataFrame:
    """For each day of an item's stock: the times and numbers of its sales at each price."""
    times = clock[rows.index]
    sales = rows.assign(full=times.mask(rows.marked_down), marked=times.where(rows.marked_down))
    return sales.groupby(day[rows.index]).agg(
        item=("item", "first"),
        sold_out=("sold_out", "any"),
        first_full=("full", "min"),
        last_full=("full", "max"),
        full_rows=("full", "count"),
        first_marked=("marked", "min"),
        last_marked=("marked", "max"),
        marked_rows=("marked", "count"),
    )


def _markdown_times(days: pd.DataFrame) -> pd.Series:
    """When each day's markdown began: 1 if there was none, and NaN if both prices sold together.

    That is the item's usual time if it has one. Otherwise it lies in the gap between the two
    spells' sales, nearer to those that came faster.
    """
    is_mixed = (days.full_rows > 0) & (days.marked_rows > 0)
    is_in_sequence = days.last_full <= days.first_marked
    is_reliable = is_in_sequence[is_mixed].groupby(days.item).mean() >= IN_SEQUENCE
    split = days[is_in_sequence & days.item.isin(is_reliable.index[is_reliable])]
    by_item = split.groupby("item")

    def mean_wait(first: str, last: str, count: str) -> pd.Series:
        waited = (split[last] - split[first]).groupby(split.item).transform("sum")
        return waited / (split[count] - 1).groupby(split.item).transform("sum")

    full_wait = mean_wait("first_full", "last_full", "full_rows")
    marked_wait = mean_wait("first_marked", "last_marked", "marked_rows")
    into_gap = (full_wait / (full_wait + marked_wait)).fillna(0.5)
    begins = split.last_full + into_gap * (split.first_marked - split.last_full)

    latest, earliest = by_item.last_full.quantile(0.95), by_item.first_marked.quantile(0.05)
    usual = ((latest + earliest) / 2).where((latest <= earliest) & (by_item.size() >= 5))
    usual = days.item.map(usual)
    begins = usual[split.index].clip(split.last_full, split.first_marked).fillna(begins)
    # A slow item may have sold nothing before its usual time.
    only_marked = usual.where(days.first_marked >= usual, 0.0)[days.full_rows == 0]
    unmarked = pd.Series(1.0, days.index[(days.marked_rows == 0) & (days.full_rows > 0)])
    return pd.concat([begins, only_marked, unmarked]).reindex(days.index)


def _shares_at_full_price(
    days: pd.DataFrame, rows: pd.DataFrame, day: pd.Series, clock: pd.Series
) -> pd.Series:
    """For each day that can be parted, the share of its customers who came before the markdown."""
    begins = _markdown_times(days)
    parted = begins[(begins > 0) & (begins < 1)]
    is_late = ~rows.marked_down & (rows.units > 0) & (clock[rows.index] > parted.median())
    if is_late.sum() < LEAST_SALES:
        return parted[:0]
    known = days.assign(begins=begins).dropna(subset="begins")
    pattern = _hourly_pattern(known[:: len(known) // MOST_DAYS + 1], rows, day, clock)
    shares = np.interp(parted, np.linspace(0, 1, SLOTS + 1), np.append(0, pattern.cumsum()))
    return pd.Series(shares, parted.index).clip(0.01, 0.99)


def _hourly_pattern(
    days: pd.DataFrame, rows: pd.DataFrame, day: pd.Series, clock: pd.Series
) -> np.ndarray:
    """The share of a day's customers in each slot, net of markdowns and of stock that ran out.

    Sales in a slot are taken as the product of the pattern, the day's level and, after a markdown,
    the item's lift. The three are found by iterative proportional fitting.
    """
    sales = rows[day.isin(days.index) & (rows.units > 0) & clock[rows.index].notna()]
    own_day = days.index.get_indexer(day[sales.index])
    counts = (sales.units / sales.groupby("item").units.transform("mean")).to_numpy()
    slot = np.minimum(SLOTS * clock[sales.index].to_numpy(), SLOTS - 1).astype(int)
    item = pd.factorize(days.item)[0]
    by_slot, by_day = np.bincount(slot, counts, SLOTS), np.bincount(own_day, counts, len(days))
    marked_by_item = np.bincount(item[own_day], counts * sales.marked_down, item.max() + 1)

    def before(times: pd.Series) -> np.ndarray:
        return np.clip(SLOTS * times.to_numpy()[:, None] - np.arange(SLOTS), 0, 1)

    last_sale = np.ceil(SLOTS * np.fmax(days.last_full, days.last_marked) + 1e-9) / SLOTS
    in_stock = before(last_sale.where(days.sold_out, 1.0))
    full = np.minimum(before(days.begins), in_stock)
    marked = in_stock - full
    pattern, lift = by_slot / by_slot.sum(), np.ones(len(days))
    for _ in range(ROUNDS):
        level = _ratio(by_day, full @ pattern + lift * (marked @ pattern))
        lift = _ratio(marked_by_item, np.bincount(item, level * (marked @ pattern)))[item]
        pattern = _ratio(by_slot, level @ full + (level * lift) @ marked)
    return pattern / pattern.sum()


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def _in_spells(rows: pd.DataFrame, share: pd.Series, all_rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of parted days, and one with no sale for each full-price spell that has none."""
    rows = rows.assign(
        duration=share.mask(rows.marked_down, 1 - share), sold_out=rows.sold_out & rows.marked_down
    )
    full_price = all_rows.price.mask(all_rows.marked_down).groupby(all_rows.item)
    nearest = full_price.ffill().fillna(full_price.bfill())
    unsold = rows[rows.groupby(PERIOD_KEY).marked_down.transform("all")].drop_duplicates(PERIOD_KEY)
    price = nearest[unsold.index]
    unsold = unsold.assign(duration=1 - unsold.duration, price=price, shelf_price=price, units=0.0)
    return pd.concat([unsold.assign(marked_down=False, sold_out=False), rows])
