"""Scenario blocks that share one policy: the time to build and solve, against their number."""

from harness import judge, show, timed  # isort: skip

import numpy as np
import pyomo.environ as pyo

import sellby

COUNTS = (10, 50, 100)
TAIL = 0.2


def with_scenarios(count, shared):
    """Example 1 under generated demands, with these decisions the same in all of them."""
    demands = np.random.default_rng(0).uniform([440, 0.5, 0.8], [620, 0.55, 1.2], (count, 3))

    def product(_, k):
        a, b, decay = demands[k]
        block = sellby.build_model("example1", min_cycle=1, a=a, b=b, decay_rate=decay)
        block.objective.deactivate()
        return block

    model = pyo.ConcreteModel()
    model.scenario = pyo.Block(range(count), rule=product)
    model.shared = pyo.Constraint(
        range(1, count),
        shared,
        rule=lambda m, k, name: m.scenario[k].component(name) == m.scenario[0].component(name),
    )
    return model, [block.profit_rate for block in model.scenario.values()]


def mean(count, shared=("price", "markdown_time", "cycle_length")):
    model, profits = with_scenarios(count, shared)
    model.goal = pyo.Objective(expr=sum(profits) / count, sense=pyo.maximize)
    return model


def cvar(count):
    model, profits = with_scenarios(count, ("price", "markdown_time", "cycle_length"))
    model.level = pyo.Var()
    model.shortfall = pyo.Var(range(count), within=pyo.NonNegativeReals)
    model.below = pyo.Constraint(
        range(count), rule=lambda m, k: m.shortfall[k] >= m.level - profits[k]
    )
    penalty = sum(model.shortfall.values()) / (TAIL * count)
    model.goal = pyo.Objective(expr=model.level - penalty, sense=pyo.maximize)
    return model


def with_recourse(count):
    """Each scenario has a markdown time of its own."""
    return mean(count, shared=("price", "cycle_length"))


def build_and_solve(make, count, certify):
    results = pyo.SolverFactory("sellby").solve(make(count), options={"certify": certify})
    assert pyo.check_optimal_termination(results), results.solver.message


def main():
    build_and_solve(mean, 2, certify=False)  # The first solve pays for the imports.
    runs = {
        "the mean": (mean, True),
        "the mean, with no proof": (mean, False),
        "CVaR, with no proof": (cvar, False),
        "the mean with recourse, with no proof": (with_recourse, False),
    }
    for label, (make, certify) in runs.items():
        seconds = [timed(build_and_solve, make, count, certify)[0] for count in COUNTS]
        show(label, ", ".join(f"{n}: {s:.1f} s" for n, s in zip(COUNTS, seconds, strict=True)))
        judge(f"  {COUNTS[-1]} blocks over {COUNTS[0]}", seconds[-1] / seconds[0], at_most=20)


if __name__ == "__main__":
    main()
