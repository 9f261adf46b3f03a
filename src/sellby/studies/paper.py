"""The paper's examples and tables, recomputed, each difference with its cause.

The files in `printed/` hold the figures of Tables 1 to 3 of Zabihi and Khakzar Bafraei, "The
Determination of Price Discount in Pricing and Inventory Control of Perishable Goods".
"""

import csv
from importlib import resources
from typing import NamedTuple

from sellby.models.evaluation import evaluate
from sellby.result import Policy, Step
from sellby.scenario import Scenario, example
from sellby.solvers.api import best_ascent, run_heuristic, solve

ROUNDING = 0.01
"""Printed decisions within this share of the computed ones differ only by loose rounding."""


class Printed(NamedTuple):
    """A policy and its profit rate, as the paper prints them."""

    price: float
    markdown_time: float
    cycle_length: float
    profit_rate: float


class Comparison(NamedTuple):
    """A printed policy, the local optimum that an ascent from it reaches, and the global one.

    earns: the printed policy's true profit rate.
    cause: why the printed figures differ from the local optimum's.
    """

    label: str
    printed: Printed
    earns: float
    local: Policy
    best: Policy
    cause: str


class Iteration(NamedTuple):
    """A printed step of the heuristic, its true profit rate, and the step as computed here."""

    printed: Printed
    earns: float
    computed: Step


class Review(NamedTuple):
    examples: list[Comparison]
    iterations: dict[str, list[Iteration]]
    sensitivity: list[Comparison]


def review() -> Review:
    """Recompute the paper's two examples and its three tables."""
    one, two = example("example1"), example("example2")
    tables = {
        f"Table {number}": [
            _printed(row) for row in _read("iterations.csv") if row["example"] == number
        ]
        for number in "12"
    }
    final_1, final_2 = (rows[-1] for rows in tables.values())
    no_discount = Printed(600.77, 0.078, 0.078, 73517.45)
    return Review(
        examples=[
            _compare("Example 1, no discount", one.replace(model="no-markdown"), no_discount),
            _compare("Example 1, discount", one, final_1),
            _compare("Example 2, α = 0.5 as stated", example("example2-as-printed"), final_2),
            _compare("Example 2, α = 0.3", two, final_2),
        ],
        iterations={
            name: _iterations(scenario, rows)
            for (name, rows), scenario in zip(tables.items(), (one, two), strict=True)
        },
        sensitivity=[
            _compare(
                f"{row['parameter']} = {row['value']}",
                one.replace(**{row["parameter"]: row["value"]}),
                _printed(row),
            )
            for row in _read("sensitivity.csv")
        ],
    )


def _read(name: str) -> list[dict[str, str]]:
    text = resources.files("sellby.studies").joinpath("printed", name).read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


def _printed(row: dict[str, str]) -> Printed:
    return Printed(*(float(row[name]) for name in Printed._fields))


def _iterations(scenario: Scenario, rows: list[Printed]) -> list[Iteration]:
    steps = run_heuristic(scenario, start_price=rows[0].price).steps
    return [
        Iteration(row, evaluate(scenario, *row[:3]).profit_rate, step)
        for row, step in zip(rows, steps, strict=False)
    ]


def _compare(label: str, scenario: Scenario, printed: Printed) -> Comparison:
    policy = evaluate(scenario, *printed[:3])
    earns = policy.profit_rate
    local = best_ascent(scenario, [policy])
    best = solve(scenario).policy
    assert local is not None and best is not None
    return Comparison(label, printed, earns, local, best, _cause(printed, earns, local))


def _cause(printed: Printed, earns: float, local: Policy) -> str:
    if abs(earns / printed.profit_rate - 1) > ROUNDING:
        return f"misprint: the printed policy earns {earns:.2f}"
    if local.regime == "none" and printed.markdown_time < printed.cycle_length:
        return "no optimum here: an ascent ends at never marking down"
    if local.regime == "immediate":
        return "no optimum here: an ascent ends at marking down at once"
    if abs(local.price / printed.price - 1) > ROUNDING:
        return "stopped early on a flat ridge"
    return "rounding"
