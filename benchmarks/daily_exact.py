"""The exact daily policy on cases of De Moor, Gijsbrechts and Boute, against mdpax if installed.

Times are of the CPU, since JAX uses every core, and include its compiling. Each method first runs
once on a tiny case.
"""

from harness import REFERENCE, judge, peak_of_children, python, show, timed  # isort: skip

import importlib.util
import json
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import sellby

sys.path.insert(0, str(REFERENCE.parent))
from shelves import de_moor

# Each is max_age, lead_time, salvage_value and oldest_first. mdpax's iteration is not damped, so
# these are cases whose best policy does not cycle.
SIZES = [(3, 1, -7, 0), (3, 2, -7, 1), (4, 2, -7, 1)]
LARGEST = (5, 2, -7, 0)
MOST_ITERATIONS = 400
PUBLISHED_COST, DISCOUNTED_DAYS = 1463, 97.448


def cpu_seconds(function, case):
    began = time.process_time()
    profit = function(case)
    return time.process_time() - began, profit


def ours(case):
    return sellby.daily_policy(de_moor(*case), method="exact").profit_rate


def theirs(case):
    import jax
    from mdpax.problems.perishable_inventory import de_moor_single_product as problems
    from mdpax.solvers.relative_value_iteration import RelativeValueIteration

    jax.config.update("jax_enable_x64", True)  # In single precision it never meets its tolerance.
    max_age, lead_time, salvage_value, oldest_first = case
    problem = problems.DeMoorSingleProductPerishable(
        max_useful_life=max_age,
        lead_time=lead_time,
        wastage_cost=-salvage_value,
        issue_policy="fifo" if oldest_first else "lifo",
    )
    solver = RelativeValueIteration(problem=problem, epsilon=1e-6, verbose=0)
    found = solver.solve(max_iterations=MOST_ITERATIONS).info
    if found.iteration == MOST_ITERATIONS:
        sys.exit(f"mdpax did not converge on {case}, so its time would mean nothing")
    return float(found.gain)


def main():
    methods = [ours, theirs] if importlib.util.find_spec("mdpax") else [ours]
    for method in methods:
        method((2, 1, -7, 1))
    for case in SIZES:
        runs = [cpu_seconds(method, case) for method in methods]
        figures = "; mdpax ".join(f"{seconds:.3g} s, {profit:.6f}" for seconds, profit in runs)
        show(f"{11 ** (case[0] + case[1] - 1):,} states", figures)
        if len(runs) == 2:
            judge("  mdpax's time over ours", runs[1][0] / runs[0][0], at_least=20)
    if len(methods) == 1:
        show("mdpax", "is not installed")

    with tempfile.TemporaryDirectory() as folder:
        scenario, answer = Path(folder, "largest.json"), Path(folder, "answer.csv")
        scenario.write_text(json.dumps(de_moor(*LARGEST)))
        seconds, _ = timed(
            python, "-m", "sellby", "order", scenario, "--method=exact", "-o", answer
        )
        found = pd.read_csv(answer).iloc[0]
    states, cost = found.states, -found.profit_rate
    show(
        f"{states:,} states", f"{seconds:.3g} s with the simple policy, a cost of {cost:.6f} a day"
    )
    judge(
        "  its distance from the published cost",
        abs(cost * DISCOUNTED_DAYS - PUBLISHED_COST),
        at_most=2,
    )
    judge("  peak memory in GB", peak_of_children(), at_most=4)


if __name__ == "__main__":
    main()
