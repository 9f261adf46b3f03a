"""Rows like those of data/shop.csv, on one core, against the baseline on plain rows."""

from harness import REFERENCE, judge, show, timed  # isort: skip

import baseline
import numpy as np
import pandas as pd

import sellby

ROWS = 200
BASELINE_ROWS = 100
SHOP = REFERENCE.parents[1] / "data/shop.csv"


def department(rows, seed=0):
    """The shop's six products in turn, each time with other volumes, costs and shelf lives."""
    random, shop = np.random.default_rng(seed), pd.read_csv(SHOP, dtype={"id": str})
    table = shop.iloc[np.arange(rows) % len(shop)].reset_index(drop=True)
    table["id"] = [f"{row:04d}" for row in range(rows)]
    volume = 2 ** random.uniform(-1, 2, rows)
    for name in ("demand_intercept", "price_slope", "base_demand"):
        table[name] *= volume
    for name in ("decay_rate", "holding_cost", "order_cost", "spoilage_rate"):
        table[name] *= 2 ** random.uniform(-0.7, 0.7, rows)
    table["unit_cost"] *= random.uniform(0.85, 1.1, rows)
    table["max_age"] += random.integers(0, 3, rows)
    return table


def main():
    plain = pd.read_csv(REFERENCE / "scenarios.csv").head(BASELINE_ROWS)
    sellby.solve_batch(plain.head(1), jobs=1)  # Imports are not throughput, but compiling is.
    seconds, results = timed(sellby.solve_batch, department(ROWS), jobs=1)
    rows = [row.dropna().to_dict() for _, row in plain.iterrows()]
    slow = sum(timed(baseline.pounce_from_ten_starts, row)[0] for row in rows) / len(rows)
    solved = (results.status == "solved").sum()
    show(f"sellby, {ROWS} rows of a shop", f"{1e3 * seconds / ROWS:.4g} ms a row, {solved} solved")
    show(f"POUNCE, {len(rows)} plain rows", f"{1e3 * slow:.4g} ms a row")
    judge("a shop's row over the baseline's plain row", seconds / ROWS / slow, at_most=1)


if __name__ == "__main__":
    main()
