"""Fitting 1,000 items against fitting 100, on generated sales."""

from harness import judge, show, timed  # isort: skip

import pandas as pd

import sellby

ITEMS = 100
DESIGN = {"prices": [35, 45, 55, 62], "cycle_length": 5, "markdown_times": [1, 2, 3], "cycles": 30}
COSTS = {"unit_cost": 20, "holding_cost": 1, "order_cost": 250, "discount": 0.3}


def seconds_to_fit(items):
    logs = (sellby.simulate_sales("example2", id=str(k), seed=k, **DESIGN) for k in range(items))
    sales = pd.concat(logs, ignore_index=True)
    seconds, table = timed(sellby.fit, sales, set=COSTS, jobs=1, repeats=3)
    fitted = (table.fit_status == "fitted").mean()
    show(f"{items:,} items, {len(sales):,} rows", f"{seconds:.2f} s, {fitted:.1%} fitted")
    return seconds


def main():
    few, many = seconds_to_fit(ITEMS), seconds_to_fit(10 * ITEMS)
    judge("time for ten times the items", many / few, at_most=12)


if __name__ == "__main__":
    main()
