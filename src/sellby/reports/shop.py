"""A clearance and a simulation as text for the terminal."""

import math

import pandas as pd

from sellby.errors import counted
from sellby.reports.figures import figure
from sellby.reports.text import wrap
from sellby.reports.units import Units
from sellby.reports.words import columns
from sellby.shop.clearance import Clearance
from sellby.shop.simulation import Simulation

MOST_ROWS = 40


def advice(c: Clearance) -> str:
    units = Units(c.currency, c.time_unit)
    cut = f"{c.price_cut:.0%} off" if c.price_cut > 0 else "the list price"
    left = units.span(c.max_age - c.age).replace(".00 ", " ")
    return (
        f"With {c.stock:,} left and {left} to sell them, charge {units.money(c.price)} now ({cut})."
    )


def describe_clearance(c: Clearance) -> str:
    units = Units(c.currency, c.time_unit)
    figures = [
        ("expected value", units.money(c.expected_value)),
        ("with no further markdown", units.money(c.no_markdown_value)),
        ("gain", units.money(c.markdown_gain)),
        ("expected waste, in units", f"{c.expected_waste:.1f}"),
    ]
    parts = [wrap(f"{c.id}: " * bool(c.id) + advice(c)), columns(figures)]
    if c.rule.notna().any(axis=None):
        rule = [
            (f"{age:g}", *("-" if math.isnan(above) else f"{above:,.0f}" for above in row))
            for age, row in c.rule.iterrows()
        ]
        header = ("age", *map(units.money, c.rule.columns))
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
            r.name[:40],
            figure(r.price, 3),
            f"{r.price_cut:.0%}",
            f"{r.markdown_gain:,.2f}",
            f"{r.expected_waste:.1f}",
        )
        for r in rows.head(MOST_ROWS).itertuples()
    ]
    more = f"\nand {len(rows) - MOST_ROWS:,} more" * (len(rows) > MOST_ROWS)
    return f"{lead}:\n{columns([('', 'price now', 'off', 'gain', 'waste'), *lines])}{more}"


def side_by_side(found: Simulation) -> list[tuple[str, str, str]]:
    plan, units = found.result, Units.of(found.result.scenario)
    wasted = (plan.waste_share or 0) * (plan.order_quantity or 0)
    served = (plan.units_sold or 0) + (plan.units_backlogged or 0)
    return [
        (
            f"profit {units.per_time}",
            units.money(found.planned_profit_rate, True),
            units.money(found.expected_profit_rate, True),
        ),
        ("units in each order", f"{plan.order_quantity:,.1f}", f"{found.order_quantity:,.10g}"),
        ("units wasted in a cycle", f"{wasted:,.1f}", f"{found.expected_waste:,.1f}"),
        (
            "customers served",
            f"{served / (served + (plan.units_lost or 0)):.1%}",
            f"{found.fill_rate:.1%}",
        ),
    ]


def findings(found: Simulation) -> list[str]:
    units, (low, *_, high) = Units.of(found.result.scenario), found.percentiles.values()
    share = found.expected_profit_rate / found.planned_profit_rate
    promise = f", {share:.1%} of what it promises" * (found.planned_profit_rate > 0)
    said = [
        f"With random sales the plan earns {units.money(found.expected_profit_rate, True)} "
        f"{units.per_time}{promise} (standard error {found.std_error:.2g}). Nine cycles in ten "
        f"earn from {units.roughly(low)} to {units.roughly(high)}."
    ]
    if found.best_order_gain:
        said.append(
            f"An order of {found.best_order_quantity:,.10g} would add "
            f"{units.roughly(found.best_order_gain)} {units.per_time}."
        )
    elif found.best_order_quantity:
        said.append("No other order does better.")
    if found.clearance_gain is not None and found.discounts:
        ladder = " or ".join(f"{depth:.0%}" for depth in found.discounts)
        gain = found.clearance_gain * (found.clearance_gain > 1e-6 * abs(found.planned_profit_rate))
        said.append(
            f"With the planned order, taking {ladder} off according to the stock left, as sellby "
            f"clear does, would add {units.roughly(gain) if gain else 'nothing'}."
        )
    return said


def describe_simulation(found: Simulation) -> str:
    name = found.result.scenario and found.result.scenario.id
    first, *rest = findings(found)
    table = columns([("", "planned", "expected"), *side_by_side(found)])
    return "\n\n".join(
        filter(None, [wrap(f"{name}: " * bool(name) + first), table, wrap(" ".join(rest))])
    )
