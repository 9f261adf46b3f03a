"""What a given policy earns, by closed forms or by adaptive integration."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sellby.compatibility import RESERVED
from sellby.curves.base import Span
from sellby.errors import SellbyError, shorten
from sellby.models import stock
from sellby.models.course import Course, shortage, stock_course
from sellby.models.demand import OwnCurve, curve, require_numbers
from sellby.models.dependence import settled, settled_for
from sellby.models.expressions import Rule, parse_objective
from sellby.models.forms import PRICE
from sellby.models.integrand import forms_of, integrate
from sellby.models.ledger import Books, Flows, Sale, derived, keep_books
from sellby.models.spoilage import is_negative_before
from sellby.models.stretches import blaming
from sellby.result import FIGURES, POLICY_NAMES, Phase, Policy, Regime
from sellby.scenario import Scenario
from sellby.tables.scenario_file import scenario_from
from sellby.types import Expression, FilePath

_EARNED = 1 - 1e-9
"""An order earns a quantity discount from this share of its threshold, to allow for rounding."""

_DEFAULT_EXTRAS = {"units_left": 0.0, "demand_scale": 1.0, "spoilage_scale": 1.0}


def evaluate(
    scenario: Scenario | FilePath,
    price: float | None = None,
    markdown_time: float | None = None,
    cycle_length: float | None = None,
    *,
    schedule: Iterable[Sequence[float]] | None = None,
    stockout_time: float | None = None,
    units_left: float = 0.0,
    variables: Mapping[str, float] | None = None,
    **fields: Any,
) -> Policy:
    """The figures of any policy, whether or not it meets the scenario's limits.

    The integrals are closed forms or adaptive, and so independent of the Pyomo model's quadrature.

    Parameters
    ----------
    scenario : Scenario, mapping, str or path
        A scenario, its fields, an example's name or a scenario file.
    price : float, optional
        The list price. Give either this or `schedule`.
    markdown_time : float, optional
        The age at which the scenario's `discount` starts. By default there is no markdown.
    cycle_length : float
        The time between orders.
    schedule : iterable of (float, float), optional
        For staged markdowns: pairs of an age and the price from then on, the first at age 0.
    stockout_time : float, optional
        The age at which stock runs out, if the scenario has a `backlog_cost`.
    units_left : float
        The units left at the end, if the scenario has a `salvage_value`.
    variables : mapping of str to float, optional
        A value for each of the scenario's `decisions`, such as a result's `variables`.
    **fields
        Changes to the scenario's fields.

    Returns
    -------
    Policy
        The policy, with its units and money.

    Raises
    ------
    SellbyError
        If the times are out of order, demand or spoilage is negative, or a decision has no value.

    Examples
    --------
    >>> import sellby
    >>> policy = sellby.evaluate("example1", price=600, cycle_length=1)
    >>> policy.regime, round(policy.order_quantity, 1)
    ('none', 127.5)
    """
    scenario = scenario_from(scenario, **fields)
    require_numbers(scenario.demand, scenario.numbers())
    if cycle_length is None or not 0 < cycle_length < math.inf:
        raise SellbyError(f"cycle_length must be above 0, not {cycle_length}")
    end = cycle_length if stockout_time is None else stockout_time
    if not 0 <= end <= cycle_length or (end < cycle_length and scenario.backlog_cost is None):
        raise SellbyError(
            "stockout_time must lie between 0 and cycle_length, and needs backlog_cost"
        )
    if not 0 <= units_left < math.inf or (units_left and scenario.salvage_value is None):
        raise SellbyError("units_left must be at least 0, and needs salvage_value")
    if schedule is not None:
        phases = [Phase(*phase) for phase in schedule]
    elif price is None:
        raise SellbyError("give a price or a schedule")
    else:
        phases = [Phase(0.0, price)]
        if markdown_time is not None and markdown_time not in (end, cycle_length):
            if scenario.discount is None:
                raise SellbyError("a markdown_time needs the scenario's discount, or a schedule")
            phases.append(Phase(markdown_time, price * (1 - scenario.discount)))
    times = [*(phase.start for phase in phases), end]
    if times[0] != 0 or not (np.diff(times) >= 0).all():
        last = "cycle_length" if stockout_time is None else "stockout_time"
        raise SellbyError(f"markdown times must lie in order between 0 and {last}")
    if not isinstance(variables := variables or {}, Mapping):
        raise SellbyError(f"variables must map names to values, not {shorten(variables)}")
    if missing := [name for name in scenario.decision_ranges if name not in variables]:
        raise SellbyError(f"give the decision {missing[0]} a value, in variables")
    scenario = _settled(scenario, phases, cycle_length, end, variables)
    if is_negative_before(scenario, end):
        raise SellbyError(f"spoilage_curve is negative before the age {end:g}")
    for span in spans_of(phases, end):
        if not 0 <= span.price < math.inf:
            raise SellbyError(f"a price must be at least 0, not {span.price}")
        if span.end > span.start and deepest_dip(scenario, span)[0] > 1e-4:
            raise SellbyError(f"demand is negative at the price {span.price:g}")
    policy = policy_of(
        scenario, phases, cycle_length, variables, stockout_time=end, units_left=units_left
    )
    if scenario.objective is None:
        return policy
    return replace(policy, objective=_objective_of(scenario, scenario.objective, policy))


def exact_objective(scenario: Scenario, policy: Policy) -> float:
    """The scenario's own objective for the decisions of a policy, whose figures are not used."""
    settled_scenario = settled_for(scenario, policy)
    fresh = evaluated_afresh(settled_scenario, policy)
    return _objective_of(settled_scenario, str(scenario.objective), fresh)


def evaluated_afresh(scenario: Scenario, policy: Policy) -> Policy:
    """The figures that a settled scenario gives for the decisions of a policy."""
    schedule = priced_schedule(policy)
    return policy_of(scenario, schedule, policy.cycle_length, {}, **extras_of(policy))


def priced_schedule(policy: Policy) -> list[Phase]:
    """The policy's schedule. A policy that has no price counts as having one of 0."""
    return [phase._replace(price=np.nan_to_num(phase.price)) for phase in policy.schedule]


def _objective_of(scenario: Scenario, objective: str, policy: Policy) -> float:
    """The value of a settled scenario's objective."""

    def integrator(label: str, rule: Rule, start: Expression, end: "Expression | None") -> float:
        forms, last = forms_of(label, rule, PRICE, True), math.inf if end is None else float(end)
        with blaming(label):
            return integrate(courses_of(scenario, policy), forms, float(start), last)[0]

    figures = {name: getattr(policy, POLICY_NAMES.get(name, name)) for name in FIGURES}
    figures["markdown_price"] = policy.markdown_price or policy.price
    reserved = {name: figure for name, figure in figures.items() if name in RESERVED}
    values = figures | scenario.numbers() | reserved
    return float(parse_objective(objective)[1].value(values, integrator))


def courses_of(scenario: Scenario, policy: Policy, panels: int | None = None) -> list[Course]:
    """The stock through a policy's cycle."""
    spans = spans_of(priced_schedule(policy), policy.stockout_time)
    scales = policy.demand_scale, policy.spoilage_scale
    return stock_course(settled_for(scenario, policy), spans, policy.units_left, *scales, panels)


def _settled(
    scenario: Scenario,
    schedule: Sequence[Phase],
    cycle_length: float,
    end: float,
    variables: Mapping[str, float],
) -> Scenario:
    markdown_time = min(schedule[1].start, end) if len(schedule) > 1 else end
    times = {"cycle_length": cycle_length, "markdown_time": markdown_time}
    return settled(scenario, {**variables, **times, "price": schedule[0].price})


def spans_of(schedule: Sequence[Phase], end: float) -> list[Span[float]]:
    """The span of each price, given the age at which the stock runs out."""
    ends = [*(phase.start for phase in schedule[1:]), end]
    return [Span(phase.start, ends[k], phase.price, k > 0) for k, phase in enumerate(schedule)]


def policy_of(
    scenario: Scenario,
    schedule: Sequence[Phase],
    cycle_length: float,
    variables: Mapping[str, float] | None = None,
    **extras: float,
) -> Policy:
    """The figures of a schedule, which is taken to be valid.

    variables: the values of the scenario's own decisions.
    extras: any of `stockout_time`, `units_left`, `demand_scale` and `spoilage_scale`.
    """
    extras = _DEFAULT_EXTRAS | {"stockout_time": cycle_length} | extras
    end, left, scale = extras["stockout_time"], extras["units_left"], extras["demand_scale"]
    scenario = _settled(scenario, schedule, cycle_length, end, variables or {})
    numbers, fields, demand = scenario.numbers(), scenario.field_numbers(), curve(scenario.demand)
    spans = [span for span in spans_of(schedule, end) if span.end > span.start]
    opening, sales = None, [Sale(schedule[0].price, 0.0, 0.0)]
    if stock.changes_on_the_shelf(scenario):
        courses = stock_course(scenario, spans, left, scale, extras["spoilage_scale"])
        sales += [
            Sale(c.span.price, c.panels.integral(c.sales), c.panels.integral(c.stock))
            for c in courses
        ]
        if scenario.spoils:
            opening = courses[0].opening if courses else left
    else:
        for span in spans:
            units, aged = demand.integrals(numbers, span)
            sales.append(
                Sale(span.price, scale * units, scale * aged + left * (span.end - span.start))
            )
    unmet = None
    if "backlog_cost" in fields:
        fresh = scale * demand.rate(numbers, schedule[0].price, 0.0, False)
        unmet = shortage(scenario, fresh, cycle_length - end)

    flows = Flows(sales, opening, left if "salvage_value" in fields else None, unmet)
    tiers = {q * _EARNED: cost for q, cost in (scenario.quantity_discounts or {}).items()}
    books = extras | keep_books(fields, flows, cycle_length, tiers)
    return policy_from(schedule, cycle_length, books, float(books["profit_rate"]), variables)


def unit_cost_of(s: Scenario, orders: np.ndarray | float) -> np.ndarray:
    """What each unit costs in orders of these sizes, after any quantity discount."""
    unit_cost = np.full(np.shape(orders), s.unit_cost)
    for least, cost in (s.quantity_discounts or {}).items():
        unit_cost = np.where(orders >= least * _EARNED, cost, unit_cost)
    return unit_cost


def extras_of(policy: Policy) -> dict[str, float]:
    """What `policy_of` needs for this policy, besides its schedule, cycle and variables."""
    return {name: getattr(policy, name) for name in ("stockout_time", *_DEFAULT_EXTRAS)}


def policy_from(
    schedule: Sequence[Phase],
    cycle_length: float,
    books: Mapping[str, Expression],
    objective: float,
    variables: Mapping[str, float] | None = None,
) -> Policy:
    """A `Policy` from its books, without any markdown that lasts no time or changes no price."""
    end = float(books["stockout_time"])
    listed, *marked = spans_of(schedule, end)
    phases = [Phase(0.0, float(listed.price))]
    for span in marked:
        repeats = len(phases) > 1 and math.isclose(span.price, phases[-1].price, rel_tol=1e-9)
        if span.end > span.start and not repeats:
            phases.append(Phase(float(span.start), float(span.price)))
    first = phases[1] if len(phases) > 1 else None
    regime: Regime = "none"
    if first is not None:
        regime = "timed" if first.start > 0 else "immediate"
    figures: Books = {name: np.float64(amount) for name, amount in books.items()}
    if np.abs(figures.get("units_spoiled", 1)) < 1e-12 * figures["order_quantity"]:
        # That little is only the rounding error of a difference.
        figures |= {"units_spoiled": np.float64(0), "disposal": np.float64(0)}
    with np.errstate(all="ignore"):
        figures |= derived(figures, cycle_length)
    return Policy(
        regime=regime,
        price=phases[0].price,
        markdown_time=first.start if first else end,
        markdown_price=first.price if first else None,
        cycle_length=float(cycle_length),
        schedule=tuple(phases),
        lowest_price=phases[-1].price,
        objective=float(objective),
        variables=dict(variables or {}),
        **{name: float(amount) + 0.0 for name, amount in figures.items()},
    )


def paper_policy(
    scenario: Scenario, price: float, markdown_time: float, cycle_length: float
) -> Policy:
    """`policy_of` for the paper's three decisions."""
    marked = Phase(markdown_time, price * (1 - (scenario.discount or 0)))
    return policy_of(scenario, [Phase(0.0, price), marked], cycle_length)


def deepest_dip(scenario: Scenario, span: Span[float]) -> tuple[float, float]:
    """How far demand dips below zero, as a share of its size, and at what share of the span."""
    numbers, demand = scenario.numbers(), curve(scenario.demand)
    # If a built-in curve is negative anywhere in a span, it is so at one end.
    shares = np.linspace(1e-9, 1 - 1e-9, 4001 if isinstance(demand, OwnCurve) else 2)
    ages = span.start + shares * (span.end - span.start)
    rates = demand.rate(numbers, span.price, ages, bool(span.marked_down)) + 0 * ages
    dip = -min(rates.min(), 0.0)
    if not dip:
        return 0.0, 0.0
    # Where nothing sells, demand is all rounding error, so demand at half the price sets the scale.
    at_half_price = demand.rate(numbers, span.price / 2, ages, bool(span.marked_down))
    size = max(np.abs(rates).max(), np.abs(at_half_price).max())
    return float(dip / size), float(shares[rates.argmin()])
