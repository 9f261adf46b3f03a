"""One morning as the user states it, checked and put in a policy's terms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sellby.errors import SellbyError, counted, shorten
from sellby.fields.daily import read_weekday
from sellby.shop.daily.shelf import WEEK, Morning, Shelf

MAX_STOCK = 1e9


class Today(NamedTuple):
    """ladders: for each lot, the shelf's ladder cut off at its price of yesterday.

    is_usual: whether a policy could have set those prices, so that `morning.steps` states them.
    """

    morning: Morning
    ladders: np.ndarray
    is_usual: bool

    @property
    def on_own_ladders(self) -> Morning:
        """Each lot is at the top of its own ladder."""
        return self.morning._replace(steps=np.zeros_like(self.morning.steps))


def today_of(
    shelf: Shelf,
    stock: ArrayLike,
    arriving: ArrayLike,
    weekday: int | str,
    prices: ArrayLike | None,
) -> Today:
    units = _units("stock", stock, shelf.max_age, "max_age")
    due = np.zeros(shelf.lead_time - 1, int)
    if np.size(arriving):
        due = _units("arriving", arriving, shelf.lead_time - 1, "lead_time - 1")
    last = _last_prices(shelf, prices)[:, None]
    steps = (shelf.ladder > last * (1 + 1e-9)).sum(axis=1) * (units > 0)
    is_on_a_step = np.isclose(last, shelf.ladder, 1e-9, 0).any(axis=1) | (units == 0)
    is_usual = bool(is_on_a_step.all() and not steps[shelf.markdown_days - 1 :].any())
    marked = steps[: shelf.markdown_days, None]
    morning = Morning(weekday_of(weekday), units[:, None], due[:, None], marked)
    return Today(morning, np.minimum(shelf.ladder, last), is_usual)


def weekday_of(given: int | str) -> int:
    if isinstance(given, str):
        return read_weekday(given, "weekday")
    if given not in range(WEEK):
        raise SellbyError(f"weekday is from 0, for Monday, to 6, not {shorten(given)}")
    return int(given)


def _numbers(name: str, given: object, count: int, source: str) -> np.ndarray:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        raise SellbyError(f"{name} must be a list of numbers, not {shorten(given)}") from None
    if numbers.shape != (count,):
        raise SellbyError(
            f"{name} needs {counted(count, 'number')} ({source}), not {shorten(given)}"
        )
    return numbers


def _units(name: str, given: object, count: int, source: str) -> np.ndarray:
    units = _numbers(name, given, count, source)
    if not ((units >= 0) & (units <= MAX_STOCK) & (units == np.round(units))).all():
        raise SellbyError(
            f"{name} must be whole numbers from 0 to {MAX_STOCK:g}, not {shorten(given)}"
        )
    return units.astype(int)


def _last_prices(shelf: Shelf, given: ArrayLike | None) -> np.ndarray:
    if given is None:
        return np.full(shelf.max_age, shelf.ladder[0])
    prices = np.fmin(_numbers("prices", given, shelf.max_age, "max_age"), shelf.ladder[0])
    if (prices <= 0).any() and shelf.ladder[0] > 0:
        raise SellbyError(f"prices must be above 0, not {shorten(given)}")
    if shelf.customers is not None and (prices < shelf.ladder[0]).any():
        raise SellbyError("with customers, every lot is at the list price")
    return prices
