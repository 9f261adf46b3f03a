"""Part a day on which an item was marked down into a spell at the full price and one after it.

Each spell lasts its share of the day's customers, which the shop's own hourly pattern gives.
"""

import numpy as np
import pandas as pd

from sellby.tables.sales.hours import HOURLY, hourly_pattern
from sellby.tables.sales.log import Log
from sellby.tables.sales.totals import PERIOD_KEY, smallest_sale

SLOTS = 96
"""The pattern has a figure for each quarter of an hour, or for each hour if times are no finer."""

LEAST_SALES = 50
"""So many full-price sales must fall in a markdown's usual hours, to show how busy those are."""

ENOUGH_SALES = 400
"""With fewer, that share is uncertain by over 5%."""

IN_SEQUENCE = 0.8
"""The share of an item's days with two prices on which the lower must follow the higher."""

RAN_OUT = "sales often stop early in the day, which is taken as stock running out; add sold_out"
NO_SHARES = (
    "marked-down sales are left out of days that had the full price too, since {cause}; give "
    "each row a duration{or_times}"
)


def with_spells(log: Log, rows: pd.DataFrame, clock: pd.Series) -> pd.DataFrame:
    """The rows, each with its spell's duration. `clock` is the time of day, as a share of 24 hours.

    Where a markdown's share of the day cannot be told, its sales are left out.
    """
    hours = 24 * clock.dropna()
    slots = HOURLY if np.allclose(hours, np.round(hours)) else SLOTS
    if slots == HOURLY:  # A total for an hour is dated by its start.
        clock = clock + 0.5 / slots
    if "marked_down" not in log.layout.columns and clock.notna().any():
        rows = _with_inferred_markdowns(log, rows, clock)
    if not _is_mixed(rows).any():
        return rows
    day = rows.groupby(PERIOD_KEY).ngroup()
    days = _days(rows[rows.units >= 0], day, clock)
    share, ran_out = _shares_at_full_price(log, days, rows.assign(day=day, clock=clock), slots)
    rows = rows.assign(sold_out=rows.sold_out | day.isin(ran_out))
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
    is_later = (mixed.last_full <= mixed.first_marked) & (mixed.first_full < mixed.last_marked)
    in_sequence = is_later.groupby(mixed.item).agg(["mean", "size"])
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
    typical = usual.fillna(days.item.map(begins.groupby(split.item).median()))
    soonest = usual.fillna(days.item.map(begins.groupby(split.item).min()))
    only_marked = np.minimum(typical, days.first_marked).where(days.first_marked >= soonest, 0.0)
    unmarked = pd.Series(1.0, days.index[(days.marked_rows == 0) & (days.full_rows > 0)])
    return pd.concat([begins, only_marked[days.full_rows == 0], unmarked]).reindex(days.index)


def _shares_at_full_price(
    log: Log, days: pd.DataFrame, rows: pd.DataFrame, slots: int
) -> tuple[pd.Series, pd.Index]:
    """For each day that can be parted, the share of its customers who came before the markdown.

    Also returns the days on which stock seems to have run out. `rows` have a `day` and a `clock`.
    """
    days = days.assign(begins=_markdown_times(days)).dropna(subset="begins")
    parted = days[(days.begins > 0) & (days.begins < 1)]
    sales = rows[rows.day.isin(days.index) & (rows.units > 0) & rows.clock.notna()]
    # A till's row is one customer, and an hour's total has one for each of the smallest sales.
    each = (
        smallest_sale(sales) if slots == HOURLY else sales.groupby("item").units.transform("mean")
    )
    sales = sales.assign(customers=sales.units / each)
    late = sales.customers[~sales.marked_down & (sales.clock > parted.begins.median())].sum()
    if late < LEAST_SALES:
        return parted.begins[:0], days.index[:0]
    if late < ENOUGH_SALES:
        doubt = f"only {late:.0f} sales at the full price show how busy a markdown's hours are"
        log.doubt(f"{doubt}, so its effect is less certain than it seems", log.mask_of(parted.item))

    was_flagged, pattern = days.sold_out, hourly_pattern(days, sales, slots)
    if "sold_out" not in log.layout.columns:
        for _ in range(3):  # Each day that ran out makes the evenings seem quieter than they are.
            ran_out = pattern.ended_early(days, sales)
            if ran_out.equals(days.sold_out):
                break
            days = days.assign(sold_out=ran_out)
            pattern = hourly_pattern(days, sales, slots)
    inferred = days[days.sold_out & ~was_flagged]
    log.doubt(RAN_OUT, log.mask_of(inferred.item))
    share = pd.Series(pattern.share_before(parted.begins), parted.index).clip(0.01, 0.99)
    return share, inferred.index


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
