"""Demand with a step each month against a smooth curve, both with two markdowns and no proof."""

from harness import judge, show, timed  # isort: skip

import sellby

REPEATS = 5
SEASON = {"c": 0, "h": 0, "A": 0, "min_cycle": 3, "max_cycle": 3, "max_quantity": 400}
STEPPED = "300 - where(age < 1, 1, where(age < 2, 1.3, 1.8)) * price"
SMOOTH = "300 - (0.8 + 0.4 * age) * price"


def main():
    def solve(demand):
        return sellby.solve(SEASON, demand=demand, markdowns=2, certify=False)

    solve(SMOOTH)  # Imports are not solving. This also compiles the smooth model, in its favour.
    smooth, _ = timed(solve, SMOOTH, repeats=REPEATS)
    stepped, result = timed(solve, STEPPED, repeats=REPEATS)
    show("a smooth curve", f"{smooth:.2f} s")
    show("three months of steps", f"{stepped:.2f} s, earning {result.revenue:.2f}")
    judge("the steps' time over the smooth curve's", stepped / smooth, at_most=5)


if __name__ == "__main__":
    main()
