"""The certificate against MAiNGO on Example 1."""

from harness import judge, show, timed  # isort: skip

import sellby
from sellby.solvers.paper.verdicts import products_of
from sellby.solvers.proofs.proof import prove

SCENARIO = sellby.example("example1")


def main():
    best = sellby.solve(SCENARIO, certify=False).profit_rate
    ours, proved = timed(prove, products_of(SCENARIO), best, repeats=21)
    theirs, result = timed(sellby.solve, SCENARIO, solver="maingo", certify=False)
    show("the certificate", f"{1e3 * ours:.1f} ms, gap {proved.upper_bound / best - 1:.1e}")
    show("MAiNGO", f"{theirs:.1f} s, gap {result.gap:.1e}")
    judge("MAiNGO's time over the certificate's", theirs / ours, at_least=200)


if __name__ == "__main__":
    main()
