"""`sellby order` at shop volumes, CSV to CSV on one core, against the baseline on plain rows."""

from harness import REFERENCE, judge, peak_of_children, python, show, timed  # isort: skip

import sys
import tempfile
from pathlib import Path

import baseline
import numpy as np
import pandas as pd

sys.path.insert(0, str(REFERENCE.parent))
from shelves import shop_product

ITEMS = 2_000
BASELINE_ROWS = 100


def stock_list():
    """Each item has three lots, which together hold about a day and a half of demand."""
    random, rows = np.random.default_rng(0), []
    for item in range(ITEMS):
        fields = {"item": f"item {item}"} | shop_product(random)
        for days_left in random.choice(fields["max_age"], 3, replace=False) + 1:
            rows.append(fields | {"days_left": days_left})
            rows[-1]["stock"] = random.integers(fields["base_demand"])
    return pd.DataFrame(rows)


def baseline_seconds():
    plain = pd.read_csv(REFERENCE / "scenarios.csv").head(BASELINE_ROWS)
    rows = [row.dropna().to_dict() for _, row in plain.iterrows()]
    return sum(timed(baseline.pounce_from_ten_starts, row)[0] for row in rows) / len(rows)


def main():
    before = baseline_seconds()
    with tempfile.TemporaryDirectory() as name:
        given, found = Path(name, "stock.csv"), Path(name, "orders.csv")
        stock_list().to_csv(given, index=False)
        seconds, _ = timed(python, "-m", "sellby", "order", given, "--jobs", 1, "-o", found)
        methods = pd.read_csv(found).method.value_counts().to_dict()
    after = baseline_seconds()  # The run is long, and a machine's speed may drift.
    show(f"sellby order, {ITEMS:,} items", f"{1e3 * seconds / ITEMS:.4g} ms an item, {methods}")
    show("POUNCE, before and after", f"{1e3 * before:.4g} and {1e3 * after:.4g} ms a row")
    judge("an item over the baseline's row", seconds / ITEMS / np.mean([before, after]), at_most=2)
    judge("peak memory in GB", peak_of_children(), at_most=1)


if __name__ == "__main__":
    main()
