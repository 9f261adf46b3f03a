"""Seeded sales logs from a scenario's demand, to try the fit or to plan a price experiment."""

import math
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import SellbyError
from sellby.scenario import LINEAR_CURVES, Scenario
from sellby.shop.fit.linear.curves import Freshness, Predictor, Ramp
from sellby.tables.sales import Periods
from sellby.tables.scenario_file import scenario_from


def simulate_sales(
    scenario: Scenario | str | PathLike[str],
    *,
    prices: Sequence[float],
    cycle_length: float,
    markdown_times: Sequence[float] = (),
    cycles: int = 100,
    duration: float = 1.0,
    order_quantity: int | None = None,
    seed: int = 0,
    **fields: Any,
) -> pd.DataFrame:
    """One item's log, with Poisson sales in each period of `duration`.

    Each cycle draws its list price from `prices`, and the age from which it is marked down by the
    scenario's discount from `markdown_times`. With an `order_quantity` a cycle can sell out, and
    its log ends there. Other keywords change the scenario's fields.
    """
    s = scenario_from(scenario, **fields)
    if s.demand not in LINEAR_CURVES:
        raise SellbyError("only the ramp and freshness curves can be simulated")
    if not (len(prices) and min(prices) >= 0 and cycles >= 1 and seed >= 0):
        raise SellbyError("give prices of at least 0, a cycle or more, and a seed of at least 0")
    if not 0 < duration <= cycle_length < math.inf:
        raise SellbyError(f"duration must be above 0 and at most cycle_length, not {duration}")
    if len(markdown_times) and s.discount is None:
        raise SellbyError("markdown_times need the scenario's discount")

    random = np.random.default_rng(seed)
    ages = duration * np.arange(math.ceil(cycle_length / duration - 1e-9), dtype=float)
    cycle, age = np.repeat(np.arange(cycles), len(ages)), np.tile(ages, cycles)
    listed = random.choice(prices, cycles)[cycle]
    markdown_time = random.choice([*markdown_times] or [math.inf], cycles)[cycle]
    marked_down = age >= markdown_time - 1e-9 * duration
    price = listed * (1 - (s.discount or 0) * marked_down)
    lasts = np.minimum(duration, cycle_length - age)

    curve: Predictor = Ramp(np.array([s.ramp_time])) if s.demand == "ramp" else Freshness()
    parameters = np.array([[s.demand_intercept, s.price_slope, s.decay_rate, s.ramp_exponent, 0]])
    zeros = np.zeros_like(cycle)
    periods = Periods(
        zeros, age, age + lasts, price, zeros, marked_down, zeros > 0, zeros, zeros[:, None]
    )
    wanted = random.poisson(curve.units(parameters, periods))

    gone = wanted.reshape(cycles, -1).cumsum(axis=1).ravel() - wanted
    stock = (math.inf if order_quantity is None else order_quantity) - gone
    log = {
        "item": s.id or "item",
        "cycle": cycle + 1,
        "age": age,
        "duration": lasts,
        "price": price,
        "units": np.minimum(wanted, stock).astype(int),
        "marked_down": marked_down,
        "sold_out": wanted >= stock,
    }
    return pd.DataFrame(log)[stock > 0].reset_index(drop=True)
