"""What a log's other columns say of its items."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import SellbyError, did_you_mean, shorten
from sellby.tables import headers, measures, notation
from sellby.tables.cells import is_text, to_frame
from sellby.tables.fields import checked_fields
from sellby.tables.near_misses import near_miss_warning, near_misses
from sellby.tables.sales import strays
from sellby.tables.sales.log import Log
from sellby.tables.sales.roles import ITEM_FIELDS, ROLES
from sellby.tables.shop_names import is_hinted

# Words in a header that show a place of sale, and words that show a time of day.
PLACE_WORDS = {
    "store",
    "shop",
    "branch",
    "site",
    "location",
    "region",
    "outlet",
    "market",
    "channel",
}
CLOCK_WORDS = {"hour", "hr", "time", "slot", "minute", "shift"}


def misleading_fields(log: Log) -> Iterator[tuple[str, str]]:
    """Each field whose column holds something else, and why that seems so."""
    for name, column in log.layout.columns.items():
        if name not in ITEM_FIELDS or name == "constraints":
            continue
        if name == "discount" and not log.table.holds_numbers(column):
            yield name, "it holds words"
            continue
        values = log.table.numbers(log.chunk, column)[0]
        if name == "discount" and _follows_the_price(log, values):
            yield name, "it rises with the price, so it is no markdown's depth"
        elif name == "discount" and _is_money(log, values):
            yield name, "it holds amounts of money or percentages, and not shares below 1"
        elif not (headers.exact_field(column) or _may_change(name)) and log.differs(values).any():
            yield name, "it varies within an item"


def _follows_the_price(log: Log, shares: np.ndarray) -> bool:
    """Whether a column of positive shares rises and falls with each item's price."""
    if "price" not in log.layout.columns:
        return False
    prices = log.table.numbers(log.chunk, log.layout.columns["price"])[0]
    both = pd.DataFrame({"price": prices, "share": shares}).dropna()
    moves = both - both.groupby(log.item[both.index]).transform("mean")
    varies = (moves.abs().max() > 1e-9).all()
    return bool(varies and (both.share > 0).all() and moves.price.corr(moves.share) > 0.7)


def _is_money(log: Log, discounts: np.ndarray) -> bool:
    """Whether discounts are too large for shares, or add to the price to give one list price."""
    if (discounts >= 1).any() or (discounts < 0).mean() > 0.01:
        return True
    if "price" not in log.layout.columns:
        return False
    prices = log.table.numbers(log.chunk, log.layout.columns["price"])[0]

    def count_list_prices(listed: np.ndarray) -> int:
        return len(pd.DataFrame({"item": log.item, "price": listed.round(2)}).drop_duplicates())

    return 1.5 * count_list_prices(prices + discounts) < count_list_prices(prices / (1 - discounts))


def _may_change(name: str) -> bool:
    """Whether a field may change during a log, in which case its latest value holds."""
    return name.endswith("_cost") or name == "salvage_value"


def item_field(log: Log, name: str, time_order: np.ndarray) -> pd.Series:
    """Each item's value of a field, which need be in only one row."""
    if name == "constraints":
        cells = pd.Series(log.read(name), dtype=object).replace("", None)
    else:
        cells = pd.Series(log.read(name))
        _check_range(log, name, cells)
    if name == "discount":  # Logs give it row by row, with 0 until the markdown.
        return cells.where(cells > 0).groupby(log.item).median()
    differs = log.differs(cells)
    if _may_change(name) and differs.any():
        log.note(f"{name} changes, so the latest is used", log.any_by_item(differs))
        return strays.latest_value(log, name, cells, time_order)
    advice = f"give an item one value, or all items one with --set {name}=VALUE"
    log.refuse(differs, f"{name} differs from earlier rows; {advice}")
    return cells.groupby(log.item).last()


def _check_range(log: Log, name: str, cells: pd.Series) -> None:
    """Refuse the values that break a field's rule.

    The rule is an interval, so values are tried from each end until one meets it.
    """
    values = np.unique(cells.dropna())
    for inwards in (values, values[::-1]):
        for value in inwards:
            try:
                checked_fields({name: float(value)})
                break
            except SellbyError as error:
                log.refuse(cells == value, str(error))


def rival_columns(log: Log, rows: pd.DataFrame) -> Iterator[str]:
    """A doubt for each unused column that may be what the price or the units should have been."""
    is_guessed = log.layout.columns.get("units") != "units"
    for column in log.own_columns:
        if not log.table.holds_numbers(column) or is_hinted(column, "cost", "stock", "price"):
            continue
        values = log.table.numbers(log.chunk, column)[0]
        if is_hinted(column, "revenue"):
            # A ratio that is the same throughout an item is a tax, or another currency.
            ratio = (values / (rows.price * rows.units)).where(rows.units > 0).dropna()
            usual = ratio.groupby(rows.item).transform("median")
            if ((ratio / usual - 1).abs() > 0.03).mean() > 0.1:
                yield (
                    f"{shorten(column)} is not price times units; if the price is not what was "
                    f"paid, give --column {shorten(f'revenue={column}')}"
                )
        elif is_guessed and is_hinted(column, "units") and log.differs(values).mean() > 0.5:
            advice = f"--column {shorten(f'units={column}')}"
            yield f"column {shorten(column)} is not used; if it is what was sold, give {advice}"


def carried(log: Log) -> pd.DataFrame:
    """The other columns that describe items, as opposed to rows."""
    own = log.own_columns
    found = {}
    for column in own:
        texts = log.texts(column)
        varies = log.any_by_item(log.differs(pd.Series(texts).where(texts != "")))
        if varies[log.item].mean() < 0.5:
            firsts = pd.Series(np.arange(len(log))).where(texts != "").groupby(log.item).first()
            cells = _own_cells(log, column, firsts.fillna(0).to_numpy(int))
            found[column] = cells.mask(varies | firsts.isna())
            if varies.any():
                item = shorten(log.ids[varies.argmax()])
                log.table.warn(f"{column} is left empty where it varies, as for item {item}")
        open_roles = set(ROLES) - set(log.layout.columns) - {column.lower()}
        if hint := did_you_mean(column.lower(), open_roles, 0.8):
            log.table.warn(f"column {shorten(column)} is not used in the fit{hint}")
    for column, name in near_misses(own):
        if name not in log.layout.columns and headers.column_field(column) != name:
            log.table.warn(near_miss_warning(column, name))
    return pd.DataFrame(found, range(len(log.ids)))


def _own_cells(log: Log, column: str, rows: np.ndarray) -> pd.Series:
    """Some cells of a column of the user's, as numbers if that loses nothing."""
    table = log.table
    cells = log.cells(column).take(rows)
    if not is_text(cells.type):
        return to_frame(pa.table({column: cells}))[column]
    texts = pa.array(np.asarray(log.texts(column)[rows]), pa.string())
    has_commas = table.has_decimal_commas(column)
    if has_commas:
        texts = notation.with_points(texts)
    values = texts.to_pandas().where(notation.filled(texts))
    is_plain = notation.matches(texts, f"{notation.PLAIN_NUMBER}|^$").all()
    is_certain = has_commas or table.has_decimal_points(column)
    return pd.to_numeric(values) if table.is_all_text and is_plain and is_certain else values


class HiddenKey(NamedTuple):
    """A column that splits items into series, though it was not given as a key.

    explains_repeats: whether items have several rows in a period, and each series only one.
    """

    column: str
    explains_repeats: bool


def hidden_key(log: Log, rows: pd.DataFrame) -> HiddenKey | None:
    """The first of the user's columns that seems to split items into series, if any."""
    periods = rows[["item", "time", "age"]]
    has_repeats = bool(log.layout.time_role) and periods.duplicated().any()
    for column in log.own_columns:
        words = set(measures.words_of(column))
        is_place = bool(words & PLACE_WORDS)
        if words & CLOCK_WORDS or not (is_place or has_repeats):
            continue
        cells = log.texts(column)
        series = len(pd.DataFrame({"item": log.item, "code": cells.codes}).drop_duplicates())
        splits_items = len(log.ids) < series <= len(log) / 4
        if not splits_items or ":" in cells[0]:  # A colon shows a time of day.
            continue
        periods_by_series = periods.assign(code=cells.codes[rows.index])
        explains_repeats = has_repeats and not periods_by_series.duplicated().any()
        if is_place or explains_repeats:
            return HiddenKey(column, explains_repeats)
    return None
