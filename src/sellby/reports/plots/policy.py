"""One policy: what happens over its cycle, and what another price would earn."""

import math

import numpy as np
from scipy import integrate

from sellby.errors import SellbyError
from sellby.models.demand import curve
from sellby.models.evaluation import evaluate, policy_of, spans_of
from sellby.reports.plots import style
from sellby.reports.words import REGIMES
from sellby.result import Policy, Result
from sellby.scenario import LATER_FIELDS, Scenario

POINTS = 200
NO_POLICY = "there is no policy to show"
OTHER_GOAL = "the objective is not the profit"
EXTENDED = "an extension changes the profit"


def has_plain_profit(scenario: Scenario, policy: Policy) -> bool:
    """Whether the scenario alone accounts for the policy's profit."""
    plain = policy_of(scenario, policy.schedule, policy.cycle_length)
    return math.isclose(plain.profit_rate, policy.profit_rate, rel_tol=1e-6)


def with_caveat(note: str, scenario: Scenario) -> str:
    is_restricted = scenario.features & {"constraints", *LATER_FIELDS}
    return f"{note} Added constraints are not drawn." if is_restricted else note


def cycle(result: Result, policy: Policy | None = None) -> style.Figure:
    """Stock, price and demand over a cycle of the best policy, or of the one given."""
    title, policy = "One cycle", policy or result.policy
    if policy is None or result.scenario is None:
        return style.notice(title, NO_POLICY)
    figure = style.new_figure(
        f"{title}: {REGIMES[policy.regime]}",
        f"{style.number(policy.order_quantity)} units arrive at age 0 and last until age "
        f"{style.number(policy.cycle_length)}.",
        height=5,
    )
    ages, prices, rates, marked = _course(result.scenario, policy)
    sold = integrate.cumulative_trapezoid(rates, ages, initial=0)
    scale = policy.order_quantity / (sold[-1] or 1)  # An extension may have scaled demand.
    series = {
        "stock": policy.order_quantity - scale * sold,
        "price": prices,
        "demand rate": scale * rates,
    }
    if result.price is None:
        del series["price"]
    panels = figure.subplots(len(series), sharex=True)
    entries = {}
    for axes, (name, values) in zip(panels, series.items(), strict=True):
        style.dress(axes, y=name).set(
            xlim=(0, policy.cycle_length), ylim=(0, 1.15 * values.max() or 1)
        )
        axes.plot(ages, values, color=style.INK, lw=1.6)
        for label, where, colour in (
            ("at list price", ~marked, style.BLUE),
            ("marked down", marked, style.ORANGE),
        ):
            if where.any():
                entries[label] = axes.fill_between(
                    ages, values, where=where, color=colour, alpha=0.35, lw=0
                )
    style.dress(panels[-1], "age of the stock", "demand rate")
    figure.align_ylabels()
    style.legend(figure, entries)
    return figure


def _course(scenario: Scenario, policy: Policy) -> list[np.ndarray]:
    """Age, price, demand and whether it is marked down, through the phases in turn."""
    numbers, demand, phases = scenario.numbers(), curve(scenario.demand), []
    for span in spans_of(policy.schedule, policy.cycle_length):
        if span.end > span.start:
            ages = np.linspace(span.start + 1e-9 * span.end, span.end, POINTS)
            rates = demand.rate(numbers, span.price, ages, span.marked_down)
            phases.append(np.broadcast_arrays(ages, span.price, rates, span.marked_down))
    return [np.concatenate(column) for column in zip(*phases, strict=True)]


def profit_against_price(result: Result) -> style.Figure:
    """What each local optimum would earn at other list prices, with its times held."""
    title, scenario, best = "Profit against price", result.scenario, result.policy
    if best is None or scenario is None:
        return style.notice(title, NO_POLICY)
    if result.sense or not has_plain_profit(scenario, best):
        return style.notice(title, OTHER_GOAL if result.sense else EXTENDED)
    rivals = {o.regime: o for o in reversed(result.local_optima) if o.profit_rate > 0}
    policies = sorted((rivals | {best.regime: best}).values(), key=lambda p: -p.profit_rate)
    figure = style.new_figure(
        title,
        with_caveat(
            "Each line keeps one policy's times and depths of markdown, and moves its list price.",
            scenario,
        ),
    )
    axes = style.dress(figure.add_subplot(), "list price", style.PROFIT_RATE)
    listed = [policy.price for policy in policies]
    prices = np.union1d(np.linspace(0.5 * min(listed), 1.5 * max(listed), POINTS), listed)
    entries, barred = {}, {}
    for policy in policies:
        earned, allowed = np.array([_repriced(scenario, policy, price) for price in prices]).T
        colour = style.COLOURS[policy.regime]
        if np.isfinite(earned[allowed == 0]).any():
            [barred["breaks a limit"]] = axes.plot(prices, earned, color=colour, lw=1, ls="--")
        [line] = axes.plot(prices, np.where(allowed, earned, np.nan), color=colour, lw=2.2)
        axes.plot(policy.price, policy.profit_rate, "o", color=colour, mec="white", ms=8)
        entries[f"{REGIMES[policy.regime]}: {style.number(policy.profit_rate)}"] = line
    axes.set_ylim(0, 1.1 * policies[0].profit_rate)
    style.legend(figure, entries | barred, columns=3)
    return figure


def _repriced(s: Scenario, policy: Policy, price: float) -> tuple[float, bool]:
    """The profit rate at another list price, and whether the limits allow that price."""
    if s.demand == "ramp" and price * (s.price_slope or 0) > (s.demand_intercept or 0) * (1 + 1e-9):
        return math.nan, False
    schedule = [(start, charged * price / policy.price) for start, charged in policy.schedule]
    try:
        moved = evaluate(s, schedule=schedule, cycle_length=policy.cycle_length)
    except SellbyError:  # Demand would be negative.
        return math.nan, False
    fits = moved.order_quantity <= (s.max_quantity or math.inf) * (1 + 1e-6)
    lowest, highest = max(s.unit_cost, s.min_price or 0), s.max_price or math.inf
    return moved.profit_rate, fits and lowest <= price <= highest
