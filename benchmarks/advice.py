"""What the steps graded `change` truly earn, in generated shops whose demand is known."""

from harness import REFERENCE, judge, show  # isort: skip

import sys
import warnings

import numpy as np

sys.path.insert(0, str(REFERENCE.parent))
import shops

SEEDS = range(1000, 1020)
HONEST = {
    "16 items, a year": {},
    "the same, with promotions": {"promotions": True},
    "8 items, 20 weeks": {"items": 8, "days": 140, "spell": (14, 35)},
}


def earned(pool=None, **kind):
    """For each shop: what the changes earn, and the best steps within the limits and without."""
    rows = []
    for seed in SEEDS:
        shop = shops.shop(seed, **kind)
        plan = shops.advice(shop.log, pool=pool)
        rows.append(
            [*shops.earnings(shop, plan, within_limits=True), shops.earnings(shop, plan)[1]]
        )
    return np.array(rows).T


def main():
    warnings.simplefilter("ignore")
    for label, kind in HONEST.items():
        changes, best, unlimited = earned(**kind).sum(axis=1)
        judge(f"{label}: share of the best steps' gain", changes / best, at_least=0.7)
        show(
            "  of steps that may also leave the prices that were tried",
            f"{changes / unlimited:.2f}",
        )
    for flaw in shops.FLAWS:
        ways = [(None, False), ("group", True)]
        changes = np.hstack([earned(pool, flaw=flaw, promotions=p)[0] for pool, p in ways])
        judge(
            f"{flaw}: shops of {len(changes)} in which the changes lose",
            (changes < 0).sum(),
            at_most=0,
        )


if __name__ == "__main__":
    main()
