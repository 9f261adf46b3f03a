"""The proof by boxes: the gaps that it reaches by default, and its time against MAiNGO's."""

from harness import REFERENCE, judge, show, timed  # isort: skip

import statistics

import pandas as pd

import sellby
from sellby.solvers.options import Profile

MODELS = 100
STOCK_ROWS = 60
RACES = 10
PATIENCE = 60
"""The seconds that MAiNGO gets for a problem. Where it needs more, the ratio is too low."""


def relabelling(model):
    model.profit_rate.expr -= 0.1 * model.unit_cost * model.phase[1].units / model.cycle_length


def models():
    """Generated products that earn money, with each kind of addition in turn."""
    table = sellby.generate(3 * MODELS, seed=11)
    plain = sellby.solve_batch(table, solver="fast", jobs=1)
    for turn, at in enumerate(plain.index[plain.status == "solved"][:MODELS]):
        row = plain.loc[at]
        margin = 1 - 0.9 * row.unit_cost / row.price
        addition = [
            {"constraints": f"revenue - purchasing >= {margin:.3f} * revenue"},
            {"demand": "freshness"},
            {"extend": relabelling},
            {"case_size": row.order_quantity / 2.6},
        ][turn % 4]
        yield table.loc[at].dropna().to_dict(), addition


def survey(label, problems, gap):
    runs = [timed(sellby.solve, fields, **more, proof_gap=gap) for fields, more in problems]
    solved = [result for _, result in runs if result.status == "solved"]
    closed = sum(result.gap is not None and result.gap <= gap for result in solved)
    seconds = [seconds for seconds, _ in runs]
    times = f"{statistics.median(seconds):.2g} s in the median, {max(seconds):.2g} s at most"
    show(label, f"{len(solved)} of {len(runs)} solved; {times}")
    judge(f"the share of those proved to {gap:g}", closed / len(solved), at_least=1)


def main():
    generated = list(models())
    survey("three decisions and an addition", generated, 1e-6)
    stock = pd.read_csv(REFERENCE / "stock_scenarios.csv").head(STOCK_ROWS)
    survey("stock scenarios", [(row.dropna().to_dict(), {}) for _, row in stock.iterrows()], 1e-4)

    maingo, ratios = Profile(name="maingo", solver="maingo", options={"maxTime": PATIENCE}), []
    for fields, more in generated[:RACES]:
        ours, _ = timed(sellby.solve, fields, **more, proof_gap=1e-4)
        theirs, result = timed(sellby.solve, fields, **more, solver=maingo, certify=False)
        show(
            f"{fields['id']}, {next(iter(more))}",
            f"{ours:.2f} s; MAiNGO {theirs:.1f} s, gap {result.gap}",
        )
        ratios.append(theirs / ours)
    judge("MAiNGO's time over ours, in the median", statistics.median(ratios), at_least=30)


if __name__ == "__main__":
    main()
