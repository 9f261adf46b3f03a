"""What a given policy earns, by exact integration rather than the model's quadrature."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sellby.errors import SellbyError
from sellby.models.demand import Span, curve
from sellby.models.expressions import parse_objective
from sellby.models.ledger import Sale, cost_rate, keep_books
from sellby.result import Phase, Policy, Regime
from sellby.scenario import Scenario, as_scenario


def evaluate(
    scenario: Scenario | str,
    price: float | None = None,
    markdown_time: float | None = None,
    cycle_length: float | None = None,
    *,
    schedule: Iterable[Sequence[float]] | None = None,
    **fields: Any,
) -> Policy:
    """The figures of any policy, whether or not it meets the scenario's limits.

    Give `price`, `cycle_length` and, for a markdown, `markdown_time`. For staged markdowns give
    `cycle_length` and a `schedule` of (start, price) pairs that opens with (0, list price).
    """
    scenario = as_scenario(scenario, **fields)
    if cycle_length is None or not 0 < cycle_length < math.inf:
        raise SellbyError(f"cycle_length must be above 0, not {cycle_length}")
    if schedule is not None:
        phases = [Phase(*phase) for phase in schedule]
    elif price is None:
        raise SellbyError("give a price or a schedule")
    else:
        phases = [Phase(0.0, price)]
        if markdown_time is not None and markdown_time != cycle_length:
            if scenario.discount is None:
                raise SellbyError("a markdown_time needs the scenario's discount, or a schedule")
            phases.append(Phase(markdown_time, price * (1 - scenario.discount)))
    times = [*(phase.start for phase in phases), cycle_length]
    if times[0] != 0 or not (np.diff(times) >= 0).all():
        raise SellbyError("markdown times must lie in order between 0 and cycle_length")
    for span in spans_of(phases, cycle_length):
        if not 0 <= span.price < math.inf:
            raise SellbyError(f"a price must be at least 0, not {span.price}")
        if span.end > span.start and deepest_dip(scenario, span)[0] > 1e-4:
            raise SellbyError(f"demand is negative at the price {span.price:g}")
    policy = policy_of(scenario, phases, cycle_length)
    if scenario.objective is None:
        return policy
    figures = vars(policy) | {"markdown_price": policy.markdown_price or policy.price}
    value = parse_objective(scenario.objective)[1].value(figures | scenario.numbers())
    return replace(policy, objective=float(value))


def spans_of(schedule: Sequence[Phase], cycle_length: float) -> list[Span]:
    ends = [*(phase.start for phase in schedule[1:]), cycle_length]
    return [Span(phase.start, ends[k], phase.price, k > 0) for k, phase in enumerate(schedule)]


def policy_of(scenario: Scenario, schedule: Sequence[Phase], cycle_length: float) -> Policy:
    numbers, demand = scenario.numbers(), curve(scenario.demand)
    spans = [span for span in spans_of(schedule, cycle_length) if span.end > span.start]
    sales = [Sale(span.price, *demand.integrals(numbers, span)) for span in spans]
    # An order that meets a discount's quantity but for rounding has earned it.
    tiers = {
        least * (1 - 1e-9): cost for least, cost in (scenario.quantity_discounts or {}).items()
    }
    books = keep_books(scenario.field_numbers(), sales, cycle_length, tiers)
    return policy_from(schedule, cycle_length, books, objective=books["profit_rate"])


def policy_from(
    schedule: Sequence[Phase], cycle_length: float, books: Mapping[str, Any], objective: float
) -> Policy:
    """Markdowns that last no time or change no price leave the policy's schedule."""
    listed, *marked = spans_of(schedule, cycle_length)
    phases = [Phase(0.0, float(listed.price))]
    for span in marked:
        repeats = len(phases) > 1 and math.isclose(span.price, phases[-1].price, rel_tol=1e-9)
        if span.end > span.start and not repeats:
            phases.append(Phase(float(span.start), float(span.price)))
    first = phases[1] if len(phases) > 1 else None
    regime: Regime = "none" if first is None else "timed" if first.start > 0 else "immediate"
    return Policy(
        regime=regime,
        price=phases[0].price,
        markdown_time=first.start if first else float(cycle_length),
        markdown_price=first.price if first else None,
        cycle_length=float(cycle_length),
        schedule=tuple(phases),
        lowest_price=phases[-1].price,
        cost_rate=float(cost_rate(books, cycle_length)),
        objective=float(objective),
        **{name: float(amount) for name, amount in books.items()},
    )


def paper_policy(
    scenario: Scenario, price: float, markdown_time: float, cycle_length: float
) -> Policy:
    """`policy_of` for the paper's three decisions."""
    marked = Phase(markdown_time, price * (1 - (scenario.discount or 0)))
    return policy_of(scenario, [Phase(0.0, price), marked], cycle_length)


def deepest_dip(scenario: Scenario, span: Span) -> tuple[float, float]:
    """How far demand dips below zero, as a share of its size, and at what share of the span."""
    numbers, demand = scenario.numbers(), curve(scenario.demand)
    shares = np.linspace(1e-9, 1 - 1e-9, 4001)
    ages = span.start + shares * (span.end - span.start)
    rates = demand.rate(numbers, span.price, ages, span.marked_down) + 0 * ages
    dip = -min(rates.min(), 0.0)
    # Where nothing sells, rounding is all there is: measure it against demand at half the price.
    at_half_price = demand.rate(numbers, span.price / 2, ages, span.marked_down)
    size = max(np.abs(rates).max(), np.abs(at_half_price).max())
    return float(dip and dip / size), float(shares[rates.argmin()])
