"""IPOPT and `fast` against each other, and against the certificate, on generated scenarios."""

from harness import FOUND, judge, show  # isort: skip

import sys

import sellby

ROWS = 5000


def main(seed=0):
    table = sellby.generate(ROWS, seed=int(seed))
    ipopt = sellby.solve_batch(table)
    fast = sellby.solve_batch(table, solver="fast", certify=True)
    apart = (ipopt.profit_rate / fast.profit_rate - 1).abs()
    differ = (ipopt.status != fast.status) | (apart > FOUND)
    show("statuses", ipopt.status.value_counts().to_dict())
    show("the heuristic's cross-check", ipopt.cross_check.value_counts().to_dict())
    judge(f"disagreements in {ROWS:,} scenarios", differ.sum(), at_most=0)
    judge("the widest relative difference in profit", apart.max(), at_most=FOUND)
    judge("the widest gap to the proven bound", fast.gap.max(), at_most=FOUND)
    if differ.any():
        print(table[differ].to_csv())


if __name__ == "__main__":
    main(*sys.argv[1:])
