"""Seeded tables of generated scenarios, spread over many scales of money, quantity and time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sellby.errors import SellbyError

CHUNK_ROWS = 50_000


def generate(n: int, seed: int = 0, limits: bool = True) -> pd.DataFrame:
    """A table of `n` scenarios. A longer table from the same seed starts with the same rows."""
    return pd.concat(generate_chunks(n, seed, limits), ignore_index=True)


def generate_chunks(n: int, seed: int = 0, limits: bool = True) -> Iterator[pd.DataFrame]:
    if n < 1 or seed < 0:
        raise SellbyError(f"N must be at least 1 and the seed at least 0, not {n} and {seed}")
    random = np.random.default_rng(seed)
    for first in range(0, n, CHUNK_ROWS):
        count = min(CHUNK_ROWS, n - first)
        table = _scenarios(iter(random.random((count, 20)).T), limits)
        table.insert(0, "id", [f"g{row:07d}" for row in range(first, first + count)])
        yield table


def _scenarios(draws: Iterator[np.ndarray], limits: bool) -> pd.DataFrame:
    def between(low: float, high: float) -> np.ndarray:
        return low + (high - low) * next(draws)

    def spread(low: float, high: float) -> np.ndarray:
        return low * (high / low) ** next(draws)

    def sometimes(share: float, values: np.ndarray) -> np.ndarray:
        return np.where(next(draws) < share, values, np.nan)

    choke_price, intercept, decay = spread(0.5, 1e5), spread(5, 1e5), spread(0.1, 3)
    cost = choke_price * between(0.05, 0.6)
    exponent = between(1, 4)
    columns = {
        "demand_intercept": intercept,
        "price_slope": intercept / choke_price,
        "decay_rate": decay,
        "ramp_exponent": np.where(next(draws) < 0.7, np.floor(exponent), exponent.round(2)),
        "unit_cost": cost,
        "holding_cost": cost * spread(0.005, 0.5),
        "order_cost": choke_price * intercept / decay * spread(1e-5, 0.15),
        "discount": between(0.05, 0.6).round(2),
    }
    if limits:
        columns |= {
            "min_cycle": sometimes(0.3, spread(0.2, 1.5) / decay),
            "max_cycle": sometimes(0.3, between(1.6, 5) / decay),
            "min_price": sometimes(0.1, cost + (choke_price - cost) * between(0.2, 0.6)),
            "max_price": sometimes(0.3, cost + (choke_price - cost) * between(0.6, 0.95)),
            "max_quantity": sometimes(0.2, intercept / decay * spread(0.1, 2.5)),
        }
    return pd.DataFrame({name: _six_digits(values) for name, values in columns.items()})


def _six_digits(values: np.ndarray) -> np.ndarray:
    places = 5 - np.floor(np.log10(values))
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.round(values * up / down) * down / up
