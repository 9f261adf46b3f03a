"""One policy: what happens over its cycle, and what another price would earn."""

import math
from enum import IntEnum

import numpy as np

from sellby.curves import PAPERS_CURVE
from sellby.errors import SellbyError
from sellby.fields.groups import with_role
from sellby.fields.traits import Role
from sellby.models.course import shortage
from sellby.models.demand import curve
from sellby.models.dependence import settled_for
from sellby.models.evaluation import courses_of, evaluate, policy_of
from sellby.reports import words
from sellby.reports.plots import style
from sellby.reports.units import Units
from sellby.reports.words import REGIMES
from sellby.result import Policy, Result
from sellby.scenario import Scenario

POINTS = 120
NO_POLICY = "there is no policy to show"
OTHER_GOAL = "the objective is not the profit"
EXTENDED = "an extension changes the profit"


class Shelf(IntEnum):
    """The state of the shelf at some age."""

    LIST_PRICE = 0
    MARKED_DOWN = 1
    EMPTY = 2


SHADING = {
    Shelf.LIST_PRICE: ("at list price", style.BLUE),
    Shelf.MARKED_DOWN: ("marked down", style.ORANGE),
    Shelf.EMPTY: ("shelf empty: customers wait", style.GREEN),
}


def has_plain_profit(scenario: Scenario, policy: Policy) -> bool:
    """Whether the scenario alone accounts for the policy's profit."""
    plain = policy_of(
        scenario,
        policy.schedule,
        policy.cycle_length,
        policy.variables,
        stockout_time=policy.stockout_time,
        units_left=policy.units_left,
    )
    return math.isclose(plain.profit_rate, policy.profit_rate, rel_tol=1e-6)


NOT_DRAWN = with_role(Role.RESTRICTION) | {"objective"}


def with_caveat(note: str, result: Result) -> str:
    """The note, with a caveat if the result has constraints that the plot does not show."""
    features = result.scenario.features if result.scenario else frozenset()
    is_restricted = result.extended or not features.isdisjoint(NOT_DRAWN)
    return f"{note} Added constraints are not drawn." if is_restricted else note


def cycle(result: Result, policy: Policy | None = None) -> style.Figure:
    """Plot the stock, the price and the demand over one cycle.

    Parameters
    ----------
    result : Result
        The result whose scenario and best policy are drawn. Stock below 0 is the backlog.
    policy : Policy, optional
        Another policy to draw, such as one of ``result.local_optima``.

    Returns
    -------
    Figure
        A panel for each of the three. If there is no policy, the figure says so instead, and has
        that in ``notice``.

    Examples
    --------
    >>> import sellby
    >>> figure = sellby.plots.cycle(sellby.solve("example1", min_cycle=1, solver="fast"))
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['stock', 'price', 'demand rate']
    """
    title = "One cycle"
    policy = policy or result.policy
    if policy is None or result.scenario is None:
        return style.notice(title, NO_POLICY)
    units = Units.of(result.scenario)
    arrive = f"{style.number(policy.order_quantity)} units arrive at age 0"
    note = f"{arrive} and last until age {style.number(policy.stockout_time)}."
    if goods := words.goods(policy):
        note += " Units: " + ", ".join(f"{style.number(n)} {label}" for label, n in goods) + "."
    figure = style.new_figure(f"{title}: {REGIMES[policy.regime]}", note, height=5)
    ages, levels, prices, rates, states = _course(result.scenario, policy)
    series = {"stock": levels, "price": prices, "demand rate": rates}
    if result.price is None:
        del series["price"]
    panels = figure.subplots(len(series), sharex=True)
    entries = {}
    for axes, (name, values) in zip(panels, series.items(), strict=True):
        heights = 1.15 * min(values.min(), 0), 1.15 * values.max() or 1
        style.label_axes(axes, y=name).set(xlim=(0, policy.cycle_length), ylim=heights)
        axes.plot(ages, values, color=style.INK, lw=1.6)
        for state, (label, colour) in SHADING.items():
            where = states == state
            if where.any():
                entries[label] = axes.fill_between(
                    ages, values, where=where, color=colour, alpha=0.35, lw=0
                )
    in_units = f" ({units.time_unit})" if units.time_unit else ""
    style.label_axes(panels[-1], f"age of the stock{in_units}", "demand rate")
    figure.align_ylabels()
    style.legend(figure, entries)
    return figure


def _course(scenario: Scenario, policy: Policy) -> list[np.ndarray]:
    """Five arrays through the cycle: the age, stock, price, demand rate and `Shelf` state."""
    numbers, demand = settled_for(scenario, policy).numbers(), curve(scenario.demand)
    parts = []
    courses = courses_of(scenario, policy, panels=POINTS)
    closings = [*(course.opening for course in courses[1:]), policy.units_left]
    for (span, panels, sales, stock, opening), closing in zip(courses, closings, strict=False):
        ages = np.concatenate([[span.start], panels.nodes.ravel(), [span.end]])
        levels = np.concatenate([[opening], stock.ravel(), [closing]])
        rates = np.pad(sales.ravel(), 1, mode="edge")
        state = Shelf.MARKED_DOWN if span.marked_down else Shelf.LIST_PRICE
        parts.append(np.broadcast_arrays(ages, levels, span.price, rates, state))
    empty = policy.cycle_length - policy.stockout_time
    if empty > 0:
        fresh = policy.demand_scale * demand.rate(numbers, policy.price, 0.0, False)
        ages = np.linspace(policy.stockout_time, policy.cycle_length, 40)
        backlog_to_come = [
            shortage(scenario, fresh, wait).backlogged
            for wait in (empty + policy.stockout_time - ages).tolist()
        ]
        levels = np.array(backlog_to_come) - backlog_to_come[0]
        parts.append(np.broadcast_arrays(ages, levels, policy.price, fresh, Shelf.EMPTY))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def profit_against_price(result: Result) -> style.Figure:
    """Plot what the best policy of each regime would earn at other list prices.

    Each policy keeps its times and its depths of markdown. A dashed line breaks a limit.

    Parameters
    ----------
    result : Result
        The result whose best policy and local optima are drawn.

    Returns
    -------
    Figure
        The plot. If there is no policy, the objective is not the profit, or an extension changes
        the profit, the figure shows that reason instead, and has it in ``notice``.

    Examples
    --------
    >>> import sellby
    >>> figure = sellby.plots.profit_against_price(sellby.solve("example1", solver="fast"))
    >>> figure.legends[0].get_texts()[0].get_text()
    'never mark down: 73,517'
    """
    title = "Profit against price"
    scenario, best = result.scenario, result.policy
    if best is None or scenario is None:
        return style.notice(title, NO_POLICY)
    if result.sense:
        return style.notice(title, OTHER_GOAL)
    if not has_plain_profit(scenario, best):
        return style.notice(title, EXTENDED)
    # The optima come best first, so in reverse the best of each regime is the one that stays.
    rivals = {o.regime: o for o in reversed(result.local_optima) if o.profit_rate > 0}
    policies = sorted((rivals | {best.regime: best}).values(), key=lambda p: -p.profit_rate)
    figure = style.new_figure(
        title,
        with_caveat(
            "Each line keeps one policy's times and depths of markdown, and moves its list price.",
            result,
        ),
    )
    axes = style.label_axes(
        figure.add_subplot(), "list price", f"profit {Units.of(scenario).per_time}"
    )
    listed = [policy.price for policy in policies]
    prices = np.union1d(np.linspace(0.5 * min(listed), 1.5 * max(listed), POINTS), listed)
    entries = {}
    last_entries = {}
    for policy in policies:
        earned, allowed = np.array([_repriced(scenario, policy, price) for price in prices]).T
        colour = style.COLOURS[policy.regime]
        if np.isfinite(earned[allowed == 0]).any():
            [last_entries["breaks a limit"]] = axes.plot(
                prices, earned, color=colour, lw=1, ls="--"
            )
        [line] = axes.plot(prices, np.where(allowed, earned, np.nan), color=colour, lw=2.2)
        axes.plot(policy.price, policy.profit_rate, "o", color=colour, mec="white", ms=8)
        entries[f"{REGIMES[policy.regime]}: {style.number(policy.profit_rate)}"] = line
    axes.set_ylim(0, 1.1 * policies[0].profit_rate)
    style.legend(figure, entries | last_entries, columns=3)
    return figure


def _repriced(s: Scenario, policy: Policy, price: float) -> tuple[float, bool]:
    """The profit rate at another list price, and whether the limits allow that price."""
    if s.demand == PAPERS_CURVE and price * (s.price_slope or 0) > (s.demand_intercept or 0) * (
        1 + 1e-9
    ):
        return math.nan, False
    schedule = [(start, charged * price / policy.price) for start, charged in policy.schedule]
    try:
        moved = evaluate(
            s,
            schedule=schedule,
            cycle_length=policy.cycle_length,
            stockout_time=policy.stockout_time,
            units_left=policy.units_left,
            variables=policy.variables,
        )
    except SellbyError:  # Demand would be negative.
        return math.nan, False
    fits = moved.order_quantity <= (s.max_quantity or math.inf) * (1 + 1e-6)
    lowest, highest = max(s.unit_cost, s.min_price or 0), s.max_price or math.inf
    return moved.profit_rate, fits and lowest <= price <= highest
