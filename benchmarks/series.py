"""`sellby fit`, CSV to CSV, on 10,000 generated series of a year's days against 1,000."""

from harness import judge, peak_of_children, python, released_source, show, timed  # isort: skip

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

SERIES = 1_000
DAYS = pd.date_range("2025-01-01", "2025-12-31")
FLAGS = "--key", "store", "--factor", "promotion"


def write_log(path, series):
    """A hundred at a time, since a child's peak memory starts from its parent's."""
    random = np.random.default_rng(0)
    busy = np.where(DAYS.day_of_week == 5, 1.5, 1.0)
    for first in range(0, series, 100):
        ids = np.arange(first, min(first + 100, series))[:, None]
        promoted = random.random((len(ids), len(DAYS))) < 0.1 * busy
        price = np.round(3 * (1 - 0.2 * promoted) * random.choice([0.9, 1, 1.1], promoted.shape), 2)
        level, elasticity = random.lognormal(2, 1, ids.shape), random.normal(2, 0.5, ids.shape)
        mean = level * busy * (price / 3) ** -elasticity * (1 + 0.3 * promoted)
        columns = {"item": ids // 10, "store": ids % 10, "date": DAYS.to_numpy(), "price": price}
        columns |= {"units": random.poisson(mean), "promotion": promoted.astype(int)}
        cells = (column.ravel() for column in np.broadcast_arrays(*columns.values()))
        log = pd.DataFrame(dict(zip(columns, cells, strict=True)))
        log.to_csv(path, index=False, mode="a" if first else "w", header=not first)


def seconds_to_fit(folder, series):
    write_log(log := folder / "log.csv", series)
    seconds, _ = timed(python, "-m", "sellby", "fit", log, "-o", folder / "fit.csv", *FLAGS)
    estimated = pd.read_csv(folder / "fit.csv").elasticity.notna().mean()
    show(
        f"{series:,} series, {series * len(DAYS):,} rows",
        f"{seconds:.1f} s, {estimated:.1%} estimated",
    )
    return seconds


def main():
    with tempfile.TemporaryDirectory() as name:
        few, many = (seconds_to_fit(Path(name), series) for series in (SERIES, 10 * SERIES))
        peak = peak_of_children()
        command = "-m", "sellby", "fit", f"{name}/log.csv", "-o", f"{name}/fit.csv", *FLAGS
        before, _ = timed(python, *command, source=released_source(name))
    judge("time for ten times the series", many / few, at_most=12)
    judge("their time over the released version's", many / before, at_most=1.5)
    judge("peak memory in GB", peak, at_most=2)


if __name__ == "__main__":
    main()
