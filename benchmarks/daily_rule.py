"""The rule for daily orders: against the optimum on small cases, and the simple policy on large."""

from harness import REFERENCE, judge, show  # isort: skip

import sys

import numpy as np

import sellby

sys.path.insert(0, str(REFERENCE.parent))
from shelves import shop_product, small_product, valued_exactly

SMALL, LARGE = 50, 100
SEED = 2026
"""The rule was developed on other seeds."""


def main():
    random, gaps = np.random.default_rng(SEED), []
    while len(gaps) < SMALL:
        fields, discounts = small_product(random)
        optimum = sellby.daily_policy(fields, discounts, "exact")
        if optimum.profit_rate > 0:  # A share of no profit means nothing.
            rule = sellby.daily_policy(fields, discounts, "rule")
            gaps.append(100 * (1 - valued_exactly(rule, optimum) / optimum.profit_rate))
    judge(f"{SMALL} small cases: the rule's mean loss, in percent", np.mean(gaps), at_most=1)
    judge("  its greatest loss", max(gaps), at_most=2)

    gains, margins = [], []
    for _ in range(LARGE):
        policy = sellby.daily_policy(shop_product(random), method="rule")
        gain = policy.profit_rate - policy.simple.profit_rate
        gains.append(100 * gain / abs(policy.simple.profit_rate))
        margins.append(gain / np.hypot(policy.std_error, policy.simple.std_error))
    quartiles = ", ".join(f"{gain:.1f}" for gain in np.percentile(gains, [25, 50, 75]))
    show(f"{LARGE} shop cases: quartiles of the gain over simple, in percent", quartiles)
    show("  those in which the simple policy won, and was taken", str(gains.count(0)))
    judge("  the least gain, in standard errors", min(margins), at_least=-2)


if __name__ == "__main__":
    main()
