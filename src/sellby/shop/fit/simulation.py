"""Seeded sales logs from a scenario's demand, to try the fit or to plan a price experiment."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sellby.curves import CURVES
from sellby.curves.base import Regression
from sellby.errors import SellbyError
from sellby.features import in_words
from sellby.scenario import Scenario
from sellby.shop.fit.forms import fittable_curves
from sellby.shop.fit.linear.curves import predictor_for
from sellby.tables.sales import Periods
from sellby.tables.scenario_file import scenario_from
from sellby.types import FilePath


def simulate_sales(
    scenario: Scenario | FilePath,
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
    """Generate one item's sales log, with Poisson sales, to try `fit` or to plan a price trial.

    Parameters
    ----------
    scenario : Scenario, mapping, str or path
        The product, whose demand must be `ramp` or `freshness`.
    prices : sequence of float
        The list prices, from which each cycle draws one.
    cycle_length : float
        The length of every cycle.
    markdown_times : sequence of float
        The ages from which each cycle draws the start of the scenario's `discount`.
    cycles : int
        The number of cycles.
    duration : float
        The time that each row of the log covers.
    order_quantity : int, optional
        The stock at the start of each cycle. A cycle that sells out has no further rows.
    seed : int
        The seed of the random draws.
    **fields
        Changes to the scenario's fields.

    Returns
    -------
    pandas.DataFrame
        A log that `fit` reads.

    Raises
    ------
    SellbyError
        If the curve is of another kind, or an argument is out of range.

    Examples
    --------
    >>> import sellby
    >>> log = sellby.simulate_sales("example1", prices=[500, 600], cycle_length=3, cycles=10)
    >>> len(log), list(log.age[:3])
    (30, [0.0, 1.0, 2.0])
    """
    s = scenario_from(scenario, **fields)
    known = [n for n in fittable_curves() if CURVES[n].regression is not Regression.LOG_LINEAR]
    if s.demand not in known:
        raise SellbyError(f"only the {in_words(known, 'and')} curves can be simulated")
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

    curve = predictor_for(CURVES[str(s.demand)], np.array([s.ramp_time]))
    parameters = np.array([[s.demand_intercept, s.price_slope, s.decay_rate, s.ramp_exponent, 0]])
    zeros = np.zeros_like(cycle)
    periods = Periods(
        zeros, age, age + lasts, price, zeros, marked_down, zeros > 0, zeros, zeros[:, None], zeros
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
