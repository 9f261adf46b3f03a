"""A clearance and a simulation as text for the terminal."""

import math
from typing import TYPE_CHECKING

import pandas as pd

from sellby.errors import counted
from sellby.reports.figures import figure
from sellby.reports.text import with_id, wrap
from sellby.reports.units import Units
from sellby.reports.words import columns

if TYPE_CHECKING:
    from sellby.shop.clearance import Clearance
    from sellby.shop.simulation import Simulation

MOST_ROWS = 40


def advice(clearance: "Clearance") -> str:
    """The sentence that says what to charge now."""
    units = Units(clearance.currency, clearance.time_unit)
    cut = f"{clearance.price_cut:.0%} off" if clearance.price_cut > 0 else "the list price"
    left = units.span(clearance.max_age - clearance.age).replace(".00 ", " ")
    price = units.money(clearance.price)
    return f"With {clearance.stock:,} left and {left} to sell them, charge {price} now ({cut})."


def describe_clearance(clearance: "Clearance") -> str:
    units = Units(clearance.currency, clearance.time_unit)
    figures = [
        ("expected value", units.money(clearance.expected_value)),
        ("with no further markdown", units.money(clearance.no_markdown_value)),
        ("gain", units.money(clearance.markdown_gain)),
        ("expected waste, in units", f"{clearance.expected_waste:.1f}"),
    ]
    parts = [wrap(with_id(clearance.id, advice(clearance))), columns(figures)]
    if clearance.rule.notna().any(axis=None):
        rule = [
            (f"{age:g}", *("-" if math.isnan(above) else f"{above:,.0f}" for above in row))
            for age, row in clearance.rule.iterrows()
        ]
        header = ("age", *map(units.money, clearance.rule.columns))
        lead = "Go down to each price if more than this many are left, and never back up:"
        parts.append(f"{lead}\n{columns([header, *rule], left=())}")
    return "\n\n".join(parts)


def describe_list(names: list[str], results: pd.DataFrame) -> str:
    """The markdowns, the most valuable first."""
    rows = (
        results.assign(name=names)
        .query("price_cut > 0")
        .sort_values("markdown_gain", ascending=False)
    )
    lead = f"Of {counted(len(results), 'row')}, {len(rows):,} should be below the list price"
    if rows.empty:
        return f"{lead}."
    lines = [
        (
            row.name[:40],
            figure(row.price, 3),
            f"{row.price_cut:.0%}",
            f"{row.markdown_gain:,.2f}",
            f"{row.expected_waste:.1f}",
        )
        for row in rows.head(MOST_ROWS).itertuples()
    ]
    table = columns([("", "price now", "off", "gain", "waste"), *lines])
    more = f"\nand {len(rows) - MOST_ROWS:,} more" if len(rows) > MOST_ROWS else ""
    return f"{lead}:\n{table}{more}"


def side_by_side(simulation: "Simulation") -> list[tuple[str, str, str]]:
    """Rows of a label, the planned figure, and the figure to expect when sales are random."""
    plan = simulation.result
    units = Units.of(plan.scenario)
    wasted = (plan.waste_share or 0) * (plan.order_quantity or 0)
    served = (plan.units_sold or 0) + (plan.units_backlogged or 0)
    return [
        (
            f"profit {units.per_time}",
            units.money(simulation.planned_profit_rate, commas=True),
            units.money(simulation.expected_profit_rate, commas=True),
        ),
        (
            "units in each order",
            f"{plan.order_quantity:,.1f}",
            f"{simulation.order_quantity:,.10g}",
        ),
        ("units wasted in a cycle", f"{wasted:,.1f}", f"{simulation.expected_waste:,.1f}"),
        (
            "customers served",
            f"{served / (served + (plan.units_lost or 0)):.1%}",
            f"{simulation.fill_rate:.1%}",
        ),
    ]


def findings(simulation: "Simulation") -> list[str]:
    """Sentences on what the plan earns when sales are random, and on what would earn more."""
    units = Units.of(simulation.result.scenario)
    low, *_, high = simulation.percentiles.values()
    expected = units.money(simulation.expected_profit_rate, commas=True)
    promise = ""
    if simulation.planned_profit_rate > 0:
        share = simulation.expected_profit_rate / simulation.planned_profit_rate
        promise = f", {share:.1%} of what it promises"
    sentences = [
        f"With random sales the plan earns {expected} {units.per_time}{promise} "
        f"(standard error {simulation.std_error:.2g}). Nine cycles in ten earn from "
        f"{units.roughly(low)} to {units.roughly(high)}."
    ]
    if simulation.best_order_gain:
        sentences.append(
            f"An order of {simulation.best_order_quantity:,.10g} would add "
            f"{units.roughly(simulation.best_order_gain)} {units.per_time}."
        )
    elif simulation.best_order_quantity:
        sentences.append("No other order does better.")
    if simulation.clearance_gain is not None and simulation.discounts:
        ladder = " or ".join(f"{depth:.0%}" for depth in simulation.discounts)
        is_a_gain = simulation.clearance_gain > 1e-6 * abs(simulation.planned_profit_rate)
        gain = units.roughly(simulation.clearance_gain) if is_a_gain else "nothing"
        sentences.append(
            f"With the planned order, taking {ladder} off according to the stock left, as sellby "
            f"clear does, would add {gain}."
        )
    return sentences


def describe_simulation(simulation: "Simulation") -> str:
    scenario = simulation.result.scenario
    first, *rest = findings(simulation)
    table = columns([("", "planned", "expected"), *side_by_side(simulation)])
    opening = with_id(scenario.id if scenario else None, first)
    return "\n\n".join(filter(None, [wrap(opening), table, wrap(" ".join(rest))]))
