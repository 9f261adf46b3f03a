"""Rows with an addition, on one core, against the baseline with the same addition."""

from harness import REFERENCE, found_share, judge, show, timed  # isort: skip

import baseline
import pandas as pd

import sellby

ROWS = 100
MARGIN_FLOOR = REFERENCE.parents[1] / "models/margin_floor.py"
ADDITIONS = {
    "a constraint": ({"constraints": "revenue - purchasing >= 0.5 * revenue"}, {"margin": 0.5}, 15),
    "freshness": ({"demand": "freshness"}, {"freshness": True}, 15),
    "spoilage": ({"set": {"spoilage_rate": 0.05}}, {"spoilage": 0.05}, 15),
    "--extend": ({"extend": MARGIN_FLOOR}, {"margin": 0.7}, 8),
}
"""What sellby is told, what the baseline is told, and the target."""


def earned(fields, policy, ours):
    """By sellby's evaluation, since the baseline's twelve nodes may flatter a policy."""
    if policy is None:
        return 0.0
    price, time, length = policy
    changes = ours.get("set", {}) | {"demand": ours.get("demand", "ramp")}
    try:
        return sellby.evaluate(
            fields | changes, price, min(max(time, 0), length), length
        ).profit_rate
    except sellby.SellbyError:
        return 0.0


def main():
    table = pd.read_csv(REFERENCE / "scenarios.csv").head(ROWS)
    rows = [row.dropna().to_dict() for _, row in table.iterrows()]
    sellby.solve_batch(table.head(1), jobs=1)  # Imports are not throughput, but compiling is.
    for label, (ours, theirs, target) in ADDITIONS.items():
        seconds, results = timed(sellby.solve_batch, table, jobs=1, **ours)
        runs = [timed(baseline.pounce_from_ten_starts, row, **theirs) for row in rows]
        slow = sum(seconds for seconds, _ in runs)
        other = pd.Series([earned(row, run[1], ours) for row, run in zip(rows, runs, strict=True)])
        best = pd.concat([results.profit_rate, other], axis=1).max(axis=1)
        for name, took, rates in (
            ("sellby", seconds, results.profit_rate),
            ("POUNCE", slow, other),
        ):
            found = f"{found_share(rates, best):.0%} as good as the better of the two"
            show(f"{label}: {name}, {ROWS} rows", f"{1e3 * took / ROWS:.4g} ms a row, {found}")
        judge(f"{label}: throughput over the baseline's", slow / seconds, at_least=target)


if __name__ == "__main__":
    main()
