"""Clear each row of a stock list. No row can fail another."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sellby.errors import SellbyError
from sellby.fields.groups import DAILY_FIELDS
from sellby.fields.values import broken_rules
from sellby.models.demand import curve
from sellby.scenario import Scenario
from sellby.shop.clearance import periods
from sellby.shop.clearance.recursion import Outlook, look_ahead
from sellby.shop.ladder import ByProduct, shelf_prices
from sellby.shop.products import below_prices_seen, curve_needs, curves_of
from sellby.tables.fields import checked_fields
from sellby.tables.stock import DEFAULTS, NUMBERS, StockRows

MAX_STOCK = 100_000
MAX_SPOILING_STOCK = 5_000
MAX_PERIODS = 1_000
CELLS_AT_ONCE = 60_000

NEEDS = [["stock"], ["list_price", "current_price"], ["age", "days_left"], ["max_age", "days_left"]]

TOTALS = ("expected_value", "expected_waste", "no_markdown_value", "markdown_gain")
"""The figures that a lot's rows share out."""

FIGURES = ("price", "price_cut", *TOTALS)
SCHEMA = pa.schema(
    {"status": pa.string(), "message": pa.string()} | dict.fromkeys(FIGURES, pa.float64())
)


class Group(NamedTuple):
    """Rows that went through the recursion together."""

    positions: np.ndarray
    numbers: ByProduct
    prices: np.ndarray
    outlook: Outlook


@np.errstate(all="ignore")
def checked(
    rows: StockRows, demand: object, weekday: int
) -> tuple[ByProduct, np.ndarray, dict[int, str]]:
    """The rows' numbers and curves with their defaults, and by position why a row is invalid."""
    s = _completed(rows.numbers)
    curves, problems = curves_of(rows, demand)
    problems |= rows.problems
    if "weekday_factors" in rows.texts:
        days, faults = periods.days_ahead(rows.texts["weekday_factors"], rows.time_units, weekday)
        s, problems = {**s, **days}, faults | problems
    for at, problem in _faults(s, curves):
        problems.setdefault(at, problem)
    return s, curves, problems


@np.errstate(all="ignore")
def cleared(
    rows: StockRows,
    demand: object,
    discounts: list[float],
    weekday: int,
    settled: Mapping[int, np.ndarray],
) -> tuple[pd.DataFrame, list[Group]]:
    """The columns of `SCHEMA` and, if there is only one row, its group.

    settled: by position, the `FIGURES` of the rows that share a shelf.
    """
    s, curves, problems = checked(rows, demand, weekday)
    figures, groups = np.full((len(FIGURES), len(curves)), np.nan), []
    for at, of_the_lot in settled.items():
        figures[:, at] = of_the_lot
    sound = np.setdiff1d(np.arange(len(curves)), [*problems, *settled])
    for group in _groups(s, curves, sound, discounts):
        figures[:, group.positions] = _figures(group)
        if len(curves) == 1:
            groups.append(group)

    for at in np.flatnonzero(~np.isfinite(figures).all(axis=0)).tolist():
        problems.setdefault(at, "demand is not a finite number at some price and age")
        figures[:, at] = np.nan
    price, lowest = figures[0], s["lowest_price_seen"]
    messages = problems | {
        at: message
        for at in np.flatnonzero(price < lowest).tolist()
        if (message := below_prices_seen(price[at], lowest[at]))
    }
    for at, notes in rows.notes.items():
        messages[at] = "; ".join(filter(None, [messages.get(at), *notes]))
    results = pd.DataFrame(figures.T, columns=FIGURES)
    results.insert(0, "message", pd.Series(messages, results.index, object))
    results.insert(0, "status", np.where(np.isnan(figures[0]), "invalid", "solved"))
    return results, groups


def _figures(group: Group) -> np.ndarray:
    outlook, stock = group.outlook, group.numbers["stock"].astype(int)
    at = np.arange(len(stock)), stock
    price = group.prices[at[0], outlook.steps[0][at]]
    value, waste, held = (
        np.where(stock > 0, figure[at], 0.0)
        for figure in (outlook.value, outlook.waste, outlook.held)
    )
    gain = np.where(value - held > 1e-10 * np.abs(value), value - held, 0.0)
    cut = np.round(1 - price / group.numbers["list_price"], 12)
    return np.array([price, cut, value, waste, held, gain])


def _completed(numbers: ByProduct) -> dict[str, np.ndarray]:
    def either(first: np.ndarray, second: np.ndarray | float) -> np.ndarray:
        return np.where(np.isnan(first), second, first)

    s = dict(numbers) | {name: either(numbers[name], usual) for name, usual in DEFAULTS.items()}
    s["list_price"] = either(s["list_price"], s["current_price"])
    is_ageless = ~(s["decay_rate"] > 0) & (s["spoilage_rate"] == 0) & ~np.isnan(s["base_demand"])
    s["age"] = either(
        s["age"], either(s["max_age"] - s["days_left"], np.where(is_ageless, 0, np.nan))
    )
    s["max_age"] = either(s["age"] + s["days_left"], s["max_age"])
    return s


def _faults(s: dict[str, np.ndarray], curves: np.ndarray) -> Iterator[tuple[int, str]]:
    def where(bad: np.ndarray, message: str) -> Iterator[tuple[int, str]]:
        for at in np.flatnonzero(bad).tolist():
            yield at, message.format_map({name: values[at] for name, values in s.items()})

    for name in ("stock", "list_price", "age", "max_age"):
        yield from where(np.isnan(s[name]), f"missing {name}")
    for demand in set(curves):
        for name in curve_needs(demand):
            is_empty = np.isnan(s.get(name, np.nan))
            yield from where((curves == demand) & is_empty, f"missing {name}")
    # A formula may use the name of a daily field, which `clear` does not read, for its own number.
    unread = set(DAILY_FIELDS).difference(NUMBERS)
    for name in (s.keys() & Scenario.model_fields) - unread:
        for at in np.flatnonzero(broken_rules(name, s[name])).tolist():
            try:
                checked_fields({name: float(s[name][at])})
            except SellbyError as error:
                yield at, str(error)
    s["decay_rate"] = np.nan_to_num(s["decay_rate"])
    count, spoils = s["stock"], s["spoilage_rate"] > 0
    for bad, message in (
        ((count < 0) | (count % 1 != 0), "stock must be a whole number from 0 up, not {stock:g}"),
        (count > MAX_STOCK, f"stock is above the limit of {MAX_STOCK:,}; count it in cases"),
        (
            spoils & (count > MAX_SPOILING_STOCK),
            f"stock that spoils is above the limit of {MAX_SPOILING_STOCK:,}",
        ),
        (
            ~(s["list_price"] > 0) | np.isinf(s["list_price"]),
            "list_price must be above 0, not {list_price:g}",
        ),
        (s["current_price"] <= 0, "current_price must be above 0, not {current_price:g}"),
        (
            (s["age"] < 0) & (s["days_left"] > s["max_age"]),
            "age must be at least 0, but the time left, {days_left:g}, is above max_age, "
            "{max_age:g}",
        ),
        (s["age"] < 0, "age must be at least 0, not {age:g}"),
        (s["age"] >= s["max_age"], "it is past its date: age is {age:g}, and max_age {max_age:g}"),
        (
            periods.period_counts(s) > MAX_PERIODS,
            f"there are over {MAX_PERIODS:,} periods; raise time_step",
        ),
        (s["display_effect"] > 0, "clear cannot honour display_effect"),
    ):
        yield from where(bad, message)


def _groups(
    s: ByProduct, curves: np.ndarray, sound: np.ndarray, discounts: list[float]
) -> Iterator[Group]:
    """Rows that are alike in all that sets the arrays' shapes."""
    stock = s["stock"][sound]
    grain = np.maximum(2 ** np.floor(np.log2(stock + 1)) / 4, 8)
    shapes = {
        "curve": pd.factorize(curves[sound])[0],
        "most": np.ceil((stock + 1) / grain) * grain - 1,
        "periods": periods.period_counts(s)[sound],
        "spoils": s["spoilage_rate"][sound] > 0,
    }
    for (_, most, *_), members in pd.DataFrame(shapes).groupby(list(shapes)).indices.items():
        size = max(int(CELLS_AT_ONCE / (most + 1) / (len(discounts) + 1)), 1)
        for positions in np.split(sound[members], range(size, len(members), size)):
            own = {name: values[positions] for name, values in s.items()}
            prices = shelf_prices(own, discounts)
            ahead = periods.periods_from_last(curve(curves[positions[0]]), own, prices)
            yield Group(positions, own, prices, look_ahead(ahead, periods.terms_of(own), int(most)))
