"""Rows with spoilage and shortages against the same rows with neither, under freshness demand."""

from harness import REFERENCE, judge, show, timed  # isort: skip

import pandas as pd

import sellby

ROWS = 60
STOCK = "spoilage_|backlog_|disposal_cost|lost_sale_cost|display_effect|max_age"


def main():
    table = pd.read_csv(REFERENCE / "stock_scenarios.csv").head(ROWS)
    plain = table.drop(columns=table.filter(regex=STOCK).columns)
    short = {"backlog_cost": 5 * table.holding_cost, "backlog_decay": 2 / table.max_cycle}
    short = table.fillna(short)  # Every row may run short, as well as spoil.
    simple = short.drop(columns=["spoilage_delay", "spoilage_shape"])

    def cost(label, rows, **fields):
        sellby.solve_batch(rows, jobs=1, **fields)  # A long table pays for compiling only once.
        seconds, _ = timed(sellby.solve_batch, rows, jobs=1, **fields)
        show(label, f"{1000 * seconds / len(rows):.0f} ms a row")
        return seconds

    freshness = cost("freshness demand", plain, demand="freshness")
    constant = cost("constant spoilage, and shortages", simple)
    mixed = cost("constant, delayed or Weibull spoilage, and shortages", short)
    judge("constant spoilage and shortages over freshness", constant / freshness, at_most=3)
    judge("any spoilage and shortages over freshness", mixed / freshness, at_most=3)


if __name__ == "__main__":
    main()
