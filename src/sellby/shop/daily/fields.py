"""From an item's fields to its `Shelf`. A field that the daily model lacks is refused by name."""

import math
from functools import partial
from typing import Any

import numpy as np

from sellby.curves import built_in
from sellby.curves.base import Span
from sellby.errors import ScenarioError, shorten
from sellby.features import in_words
from sellby.fields.daily import read_delivery_days
from sellby.fields.declared import TRAITS
from sellby.fields.groups import CHARGES, DAILY_FIELDS, NEUTRAL, WORDS
from sellby.fields.traits import Driver
from sellby.models.demand import Demand, curve
from sellby.models.ledger import cost_per
from sellby.shop.daily.shelf import WEEK, Shelf
from sellby.shop.ladder import USUAL_DISCOUNTS, shelf_prices
from sellby.shop.products import curve_needs
from sellby.shop.selling import USUAL_OLDEST_FIRST
from sellby.tables.measures import DAYS
from sellby.tables.stock import CURVE_FIELDS, DEFAULTS
from sellby.tables.stock.time_units import unit_named
from sellby.types import Fields, Settings

MAX_LIFE = 60
MAX_RATE = 1e6
MAX_MONEY = 1e12

_DRIVERS = {*Driver} - {Driver.UNITS_SPOILED, Driver.WAITING_TIME}
HONOURED = {
    *("id", "demand", "max_age", "dispersion", "case_size", "min_quantity", "max_quantity"),
    *("price_step", "price_ending", "time_step", "min_price", "max_price", "max_change"),
    *("model", "markdowns", "discount", "min_discount", "max_discount"),
    *(*DAILY_FIELDS, *CURVE_FIELDS, *WORDS),
    *(name for name, charge in CHARGES.items() if charge.per in _DRIVERS),
}


def refuse_unhonoured(fields: Settings) -> None:
    is_set = {
        name: value not in (None, (), NEUTRAL.get(name))
        for name, value in fields.items()
        if name in TRAITS
    }
    if names := [name for name in TRAITS if is_set.get(name) and name not in HONOURED]:
        raise ScenarioError(f"daily orders cannot honour {in_words(names)}")


def days_in_unit(fields: Settings) -> float:
    """The length of the demand's unit of time, which is a day unless it is stated."""
    stated = fields.get("time_unit")
    if stated and not unit_named(stated):
        raise ScenarioError(f"time_unit must be {in_words(list(DAYS))}, not {shorten(stated)}")
    return DAYS[unit_named(stated or "day")]


def shelf_of(given: Settings, discounts: list[float] | None) -> Shelf:
    """given: the checked fields, `list_price`, and the parameters of the demand curve.

    discounts: by default, those that the fields imply.
    """
    fields: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    refuse_unhonoured(fields)
    numbers = DEFAULTS | {name: v for name, v in fields.items() if isinstance(v, int | float)}
    customers = np.trim_zeros(np.array(fields["customers"]), "b") if "customers" in fields else None
    needs = ["list_price", "max_age", "unit_cost"]
    needs += curve_needs(fields["demand"]) if customers is None else []
    if missing := [name for name in needs if name not in numbers]:
        raise ScenarioError(f"missing {', '.join(missing)}")

    unit = days_in_unit(fields)
    max_age = _whole("max_age", fields["max_age"] * unit, "days")
    if max_age > MAX_LIFE:
        raise ScenarioError(f"max_age is {max_age:,} days, and the limit is {MAX_LIFE}")
    if not math.isclose(fields.get("time_step", 1 / unit) * unit, 1, rel_tol=1e-3):
        raise ScenarioError("daily orders cannot honour a time_step other than one day")
    markdown_days = min(fields.get("markdown_days", 1), max_age)
    ladder = _ladder(fields, discounts if markdown_days else [])
    if 0 < fields.get("markdowns", 0) < min(markdown_days, len(ladder) - 1):
        raise ScenarioError("daily orders cannot honour markdowns; limit markdown_days")
    if customers is None:
        rates_at = partial(_rates, curve(fields["demand"]), {"decay_rate": 0.0} | numbers, unit)
    else:
        _refuse_beside_customers(fields, ladder)
        customers = customers / customers.sum()
        rates_at = partial(np.full_like, fill_value=customers @ np.arange(len(customers)))

    case_size = _whole("case_size", fields.get("case_size", 1), "units")
    most_cases = np.floor(fields.get("max_quantity", math.inf) / case_size + 1e-9)
    shelf = Shelf(
        max_age=max_age,
        lead_time=fields.get("lead_time", 1),
        markdown_days=markdown_days if len(ladder) > 1 else 1,
        ladder=ladder,
        rates_at=rates_at,
        weekday_factors=np.array(fields.get("weekday_factors", np.ones(WEEK))),
        oldest_first=fields.get("oldest_first", USUAL_OLDEST_FIRST),
        dispersion=max(numbers["dispersion"], 1.0),
        customers=customers,
        delivers=np.isin(range(WEEK), read_delivery_days(fields.get("delivery_days", "daily"))),
        case_size=case_size,
        smallest_order=max(math.ceil(fields.get("min_quantity", 0) / case_size - 1e-9), 1)
        * case_size,
        largest_order=float(most_cases * case_size),
        unit_cost=float(cost_per(Driver.UNITS_ORDERED, numbers)),
        order_cost=float(cost_per(Driver.ORDERS, numbers)),
        holding_cost=float(cost_per(Driver.STOCK_TIME, numbers)) / unit,
        selling_cost=float(cost_per(Driver.UNITS_SOLD, numbers)),
        salvage_value=0.0 - float(cost_per(Driver.UNITS_LEFT, numbers)),
        lost_sale_cost=float(cost_per(Driver.UNITS_LOST, numbers)),
    )
    _refuse_unsound(shelf)
    return shelf


def _ladder(fields: dict[str, Any], discounts: list[float] | None) -> np.ndarray:
    """The list price, and the distinct lower prices that the limits allow."""
    price = fields["list_price"]
    if not (0 < price <= MAX_MONEY or (price == 0 and "customers" in fields)):
        raise ScenarioError(f"list_price must be above 0 and at most {MAX_MONEY:g}, not {price:g}")
    if not fields.get("min_price", 0) <= price <= fields.get("max_price", math.inf):
        raise ScenarioError(f"list_price ({price:g}) is not between min_price and max_price")
    if discounts is None:
        has_none = fields.get("model") == "no-markdown" or fields.get("markdowns") == 0
        usual = [fields["discount"]] if "discount" in fields else USUAL_DISCOUNTS
        discounts = [] if has_none or "customers" in fields else list(usual)
    least, most = fields.get("min_discount", 0), fields.get("max_discount", 1)
    names = "list_price", "current_price", "price_step", "price_ending"
    terms = {name: np.array([fields.get(name, np.nan)]) for name in names}
    lower = shelf_prices(terms, [depth for depth in discounts if least <= depth <= most])[0, 1:]
    lowest = max(fields.get("min_price", 0), price * (1 - most)) * (1 - 1e-9)
    return np.append(
        price, np.unique(lower[(lower >= lowest) & (lower < price * (1 - 1e-9))])[::-1]
    )


def _rates(demand: Demand, numbers: Fields, unit: float, prices: np.ndarray) -> np.ndarray:
    """prices: a row for each lot, oldest first."""
    start = np.arange(len(prices))[::-1, None] / unit
    is_cut = prices < numbers["list_price"] * (1 - 1e-9)
    with np.errstate(all="ignore"):
        rates = demand.wanted(numbers, Span(start, start + 1 / unit, prices, is_cut))
    if not np.isfinite(rates).all():
        raise ScenarioError("demand is not a finite number at some price and age")
    return np.broadcast_to(rates, prices.shape).copy()


def _whole(name: str, value: float, unit: str) -> int:
    if not (1 <= round(value) <= MAX_RATE and math.isclose(value, round(value), rel_tol=1e-3)):
        raise ScenarioError(f"{name} must be a whole number of {unit}, not {value:g}")
    return round(value)


def _refuse_beside_customers(fields: dict[str, Any], ladder: np.ndarray) -> None:
    clashes = {
        "discounts": len(ladder) > 1,
        "decay_rate": fields.get("decay_rate", 0) > 0,
        "a demand of your own": not built_in(fields["demand"]),
        "dispersion": fields.get("dispersion", 1) > 1,
        "weekday_factors": set(fields.get("weekday_factors", [1])) != {1},
    }
    if names := [name for name, is_set in clashes.items() if is_set]:
        raise ScenarioError(f"customers cannot be given together with {in_words(names)}")


def _refuse_unsound(shelf: Shelf) -> None:
    if shelf.smallest_order > shelf.largest_order:
        raise ScenarioError("no whole number of cases lies between min_quantity and max_quantity")
    if shelf.smallest_order > MAX_RATE * MAX_LIFE:
        raise ScenarioError(f"min_quantity is above the limit of {MAX_RATE * MAX_LIFE:,.0f}")
    if shelf.rates[-1, 0] * shelf.weekday_factors.max() < 1e-6:
        raise ScenarioError("fresh stock does not sell at list_price")
    if max(shelf.rates.max() * shelf.weekday_factors.max(), shelf.dispersion) > MAX_RATE:
        raise ScenarioError(f"demand or dispersion is above the limit of {MAX_RATE:,.0f} a day")
    for name in ("unit_cost", "order_cost", "holding_cost", "salvage_value", "lost_sale_cost"):
        if abs(getattr(shelf, name)) > MAX_MONEY:
            raise ScenarioError(f"{name} is above the limit of {MAX_MONEY:g}")
    if shelf.unsold_value >= shelf.unit_cost and shelf.largest_order > MAX_RATE:
        raise ScenarioError(
            "an unsold unit loses nothing, so no order is too large; check unit_cost and "
            "salvage_value, or set max_quantity"
        )
