"""`sellby clear`, CSV to CSV on one core, against a NumPy and SciPy recursion for each row."""

from harness import judge, peak_of_children, python, show, timed  # isort: skip

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

ROWS = 100_000
BASELINE_ROWS = 1_000
SHELVES = 300
DAYS = 7
DISCOUNTS = (0.2, 0.3, 0.5)


def stock_list():
    random = np.random.default_rng(0)
    price = random.uniform(1, 8, ROWS).round(2)
    return pd.DataFrame(
        {
            "demand": "elastic",
            "base_demand": random.uniform(1, 10, ROWS).round(2),
            "reference_price": price,
            "elasticity": random.uniform(1.2, 3.5, ROWS).round(2),
            "decay_rate": random.uniform(0.02, 0.3, ROWS).round(3),
            "stock": random.integers(1, 61, ROWS),
            "age": 1,
            "max_age": 1 + DAYS,
            "list_price": price,
            "salvage_value": -0.2,
        }
    )


def shelves(table):
    """The first products, each with three lots of up to 60 units."""
    random = np.random.default_rng(1)
    lots = table.head(SHELVES).loc[np.repeat(range(SHELVES), 3)].drop(columns="age")
    days_left = [random.choice(DAYS, 3, replace=False) + 1 for _ in range(SHELVES)]
    stock = random.integers(1, 61, len(lots)) // random.choice([1, 4], SHELVES).repeat(3)
    return lots.assign(item=lots.index, days_left=np.ravel(days_left), stock=stock)


def one_row(row):
    """The expected value alone, as an analyst would work it out."""
    stock, prices = np.arange(row.stock + 1), row.list_price * (1 - np.array([0, *DISCOUNTS]))
    value = np.tile(row.salvage_value * stock, (len(prices), 1))
    for age in reversed(range(row.age, row.max_age)):
        faded = np.exp(-row.decay_rate * age) * -np.expm1(-row.decay_rate) / row.decay_rate
        for step, price in enumerate(prices):
            mean = row.base_demand * (price / row.reference_price) ** -row.elasticity * faded
            sold = np.append(0, stats.poisson.sf(stock[:-1], mean).cumsum())
            ahead = np.convolve(stats.poisson.pmf(stock, mean), value[step])[: len(stock)]
            value[step] = price * sold + ahead
        value = np.maximum.accumulate(value[::-1])[::-1]
    return value[0, -1]


def main():
    table, ladder = stock_list(), ",".join(map(str, DISCOUNTS))
    with tempfile.TemporaryDirectory() as name:
        given, found = Path(name, "stock.csv"), Path(name, "prices.csv")
        table.to_csv(given, index=False)
        ours, _ = timed(python, "-m", "sellby", "clear", given, "--discounts", ladder, "-o", found)
        values = pd.read_csv(found, nrows=BASELINE_ROWS).expected_value
        shelves(table).to_csv(given, index=False)
        shared, _ = timed(python, "-m", "sellby", "clear", given, "-o", found)
        simulated = pd.read_csv(found).message.str.contains("simulated", na=False).mean()
    theirs, expected = timed(lambda: [*map(one_row, table.head(BASELINE_ROWS).itertuples())])
    same = np.isclose(values, expected, rtol=1e-9, atol=1e-9).mean()
    show(
        f"a recursion for each of {BASELINE_ROWS:,} rows",
        f"{1e3 * theirs / BASELINE_ROWS:.3g} ms a row",
    )
    show(f"sellby clear, {ROWS:,} rows", f"{1e3 * ours / ROWS:.3g} ms a row, {same:.1%} the same")
    each = f"{1e3 * shared / SHELVES:.3g} ms an item, {1 - simulated:.0%} exact"
    show(f"sellby clear, {SHELVES} items with three lots", each)
    show("  an item over the baseline's row", f"{shared / SHELVES / (theirs / BASELINE_ROWS):.3g}")
    judge("throughput over the baseline's", theirs / BASELINE_ROWS / (ours / ROWS), at_least=15)
    judge("peak memory in GB", peak_of_children(), at_most=1)


if __name__ == "__main__":
    main()
