"""Seeded tables of generated scenarios, spread over many scales of money, quantity and time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sellby.errors import SellbyError

CHUNK_ROWS = 50_000


def generate(n: int, seed: int = 0, limits: bool = True) -> pd.DataFrame:
    """Generate a table of random scenarios of the paper's model.

    The scenarios span many scales of money, quantity and time. A longer table from the same seed
    starts with the same rows.

    Parameters
    ----------
    n : int
        The number of scenarios.
    seed : int, default 0
        The seed of the random numbers.
    limits : bool, default True
        Whether some rows get limits on the cycle, the price and the order.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario, with an `id` and a column for each field, as `solve_batch` takes.

    Raises
    ------
    SellbyError
        If `n` is below 1 or `seed` is negative.

    Examples
    --------
    >>> import sellby
    >>> table = sellby.generate(3, seed=1)
    >>> table["id"].tolist()
    ['g0000000', 'g0000001', 'g0000002']
    >>> table.equals(sellby.generate(100, seed=1).head(3))
    True
    """
    return pd.concat(generate_chunks(n, seed, limits), ignore_index=True)


def generate_chunks(n: int, seed: int = 0, limits: bool = True) -> Iterator[pd.DataFrame]:
    """The rows of `generate`, a chunk at a time."""
    if n < 1 or seed < 0:
        raise SellbyError(f"N must be at least 1 and the seed at least 0, not {n} and {seed}")
    random = np.random.default_rng(seed)
    for first in range(0, n, CHUNK_ROWS):
        count = min(CHUNK_ROWS, n - first)
        table = _scenarios(iter(random.random((count, 20)).T), limits)
        table.insert(0, "id", [f"g{row:07d}" for row in range(first, first + count)])
        yield table


def _scenarios(draws: Iterator[np.ndarray], limits: bool) -> pd.DataFrame:
    """Scenarios from columns of uniform draws. Their order of use must not change."""

    def uniform(low: float, high: float) -> np.ndarray:
        return low + (high - low) * next(draws)

    def log_uniform(low: float, high: float) -> np.ndarray:
        return low * (high / low) ** next(draws)

    def sometimes(share: float, values: np.ndarray) -> np.ndarray:
        return np.where(next(draws) < share, values, np.nan)

    choke_price, intercept, decay = log_uniform(0.5, 1e5), log_uniform(5, 1e5), log_uniform(0.1, 3)
    cost = choke_price * uniform(0.05, 0.6)
    exponent = uniform(1, 4)
    columns = {
        "demand_intercept": intercept,
        "price_slope": intercept / choke_price,
        "decay_rate": decay,
        "ramp_exponent": np.where(next(draws) < 0.7, np.floor(exponent), exponent.round(2)),
        "unit_cost": cost,
        "holding_cost": cost * log_uniform(0.005, 0.5),
        "order_cost": choke_price * intercept / decay * log_uniform(1e-5, 0.15),
        "discount": uniform(0.05, 0.6).round(2),
    }
    if limits:
        columns |= {
            "min_cycle": sometimes(0.3, log_uniform(0.2, 1.5) / decay),
            "max_cycle": sometimes(0.3, uniform(1.6, 5) / decay),
            "min_price": sometimes(0.1, cost + (choke_price - cost) * uniform(0.2, 0.6)),
            "max_price": sometimes(0.3, cost + (choke_price - cost) * uniform(0.6, 0.95)),
            "max_quantity": sometimes(0.2, intercept / decay * log_uniform(0.1, 2.5)),
        }
    return pd.DataFrame({name: _six_digits(values) for name, values in columns.items()})


def _six_digits(values: np.ndarray) -> np.ndarray:
    """The values rounded to six significant digits."""
    places = 5 - np.floor(np.log10(values))
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.round(values * up / down) * down / up
