"""Scenarios per second against the baseline, each with its share of optima found."""

from harness import REFERENCE, found_share, judge, show, timed  # isort: skip

import baseline
import pandas as pd

import sellby

BASELINE_ROWS = 300
IPOPT_ROWS = 2000
FAST_ROWS = 200_000


def one_by_one(method, table):
    """What the method's policies earn, by sellby's exact evaluation."""
    earned = []
    for _, row in table.iterrows():
        fields = row.dropna().to_dict()
        price, time, length = method(fields) or (fields["unit_cost"], 1, 1)
        top = fields["demand_intercept"] / fields["price_slope"]
        policy = min(price, top), min(max(time, 0), length), length
        earned.append(sellby.evaluate(fields, *policy).profit_rate)
    return pd.Series(earned)


def main():
    table, optima = (pd.read_csv(REFERENCE / f"{name}.csv") for name in ("scenarios", "optima"))

    def pace(label, rows, method):
        """Seconds a row, on the reference scenarios repeated or cut to so many rows."""
        picked = [at % len(table) for at in range(rows)]
        seconds, earned = timed(method, table.iloc[picked].reset_index(drop=True))
        share = found_share(earned, optima.profit_rate[picked].reset_index(drop=True))
        show(f"{label}, {rows:,} rows", f"{1e3 * seconds / rows:.4g} ms a row, {share:.1%} found")
        return seconds / rows

    def batch(**options):
        return lambda rows: sellby.solve_batch(rows, **options).profit_rate

    def plain(method):
        return lambda rows: one_by_one(method, rows)

    batch(jobs=1)(table.head(3))  # Imports are not throughput.
    base = pace("POUNCE from 10 starts", BASELINE_ROWS, plain(baseline.pounce_from_ten_starts))
    pace("differential evolution", BASELINE_ROWS, plain(baseline.differential_evolution))
    one = pace("ipopt, one core", IPOPT_ROWS, batch(jobs=1))
    two = pace("ipopt, two cores", IPOPT_ROWS, batch(jobs=2))
    certified = pace("ipopt with --certify, one core", IPOPT_ROWS, batch(jobs=1, certify=True))
    tenth = pace("ipopt, one core", IPOPT_ROWS // 10, batch(jobs=1))
    fast = pace("fast, one core", FAST_ROWS, batch(jobs=1, solver="fast"))

    judge("ipopt's throughput over the baseline's", base / one, at_least=25)
    judge("two cores over one", one / two, at_least=1.75)
    judge("ipopt's time for ten times the rows", 10 * one / tenth, at_most=11)
    judge("a certified batch's time over a plain one's", certified / one, at_most=3)
    judge("fast's throughput over the baseline's", base / fast, at_least=2000)


if __name__ == "__main__":
    main()
