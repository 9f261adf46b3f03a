"""The course of the stock through a given policy's cycle, by adaptive integration.

It solves the balance in `stock.py` without the model's quadrature, so that each checks the other.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sellby.curves.base import Span
from sellby.models import adaptive
from sellby.models.adaptive import Panels
from sellby.models.demand import OwnCurve, curve, smooth_spans
from sellby.models.spoilage import hazard_until
from sellby.models.stock import Shortage, staying_share
from sellby.scenario import Scenario
from sellby.types import Numbers


class Course(NamedTuple):
    """A span over which demand and spoilage are smooth. Arrays are at the panels' nodes.

    sales: the rate, D + σ·I.
    opening: the stock at the span's start.
    """

    span: Span
    panels: Panels
    sales: np.ndarray
    stock: np.ndarray
    opening: float


def stock_course(
    scenario: Scenario,
    spans: Sequence[Span],
    units_left: float = 0.0,
    demand_scale: float = 1.0,
    spoilage_scale: float = 1.0,
    panels: int | None = None,
) -> list[Course]:
    """The stock over each smooth span, worked out from the last back and returned by age.

    The scenario must be settled for the policy. `panels` is how many each span begins with; by
    default, as many as its curves call for.
    """
    if panels is None:
        is_unknown = isinstance(curve(scenario.demand), OwnCurve) or scenario.spoilage_curve
        panels = adaptive.UNKNOWN_SHAPE if is_unknown else adaptive.SMOOTH
    spans = smooth_spans(scenario, spans)
    if not spans:
        return []
    hazard, closing, courses = hazard_until(scenario, spans[-1].end), units_left, []

    def depletion(age: Numbers) -> np.ndarray:
        """G = σt + H."""
        return (scenario.display_effect or 0.0) * age + spoilage_scale * hazard.at(age)

    for whole in reversed(spans):
        kinks = (age for age in hazard.kinks if whole.start < age < whole.end)
        for start, end in reversed(list(pairwise([whole.start, *kinks, whole.end]))):
            span = whole._replace(start=start, end=end)
            courses.append(_course(scenario, span, closing, demand_scale, depletion, panels))
            closing = courses[-1].opening
    return courses[::-1]


@np.errstate(all="ignore")
def _course(
    s: Scenario,
    span: Span,
    closing: float,
    demand_scale: float,
    depletion: Callable[[Numbers], np.ndarray],
    count: int,
) -> Course:
    numbers, demand, display = s.numbers(), curve(s.demand), s.display_effect or 0.0

    def growth(age: Numbers) -> np.ndarray:
        """The units needed at the span's start for one to remain at this age."""
        return np.exp(depletion(age) - depletion(span.start))

    def integrands(ages: np.ndarray) -> np.ndarray:
        rate = (
            demand_scale * demand.rate(numbers, span.price, ages, bool(span.marked_down)) + 0 * ages
        )
        grown = growth(ages)
        return np.array([rate, rate * grown, 1 / grown])

    if isinstance(demand, OwnCurve):
        edges = demand.first_edges(numbers, span, count)
    else:
        edges = adaptive.first_edges(span.start, span.end, count)
    panels, (rate, needed, remaining) = adaptive.resolve(integrands, edges)
    carried = closing * growth(span.end)
    stock = remaining * (carried + panels.integrals_to_the_end(needed))
    opening = float(carried + panels.integral(needed))
    return Course(span, panels, rate + display * stock, stock, opening)


def shortage(s: Scenario, demand: Numbers, length: float) -> Shortage:
    """The shortage over a `length` of T - t_s. `demand` is D0, for fresh goods at list price."""

    def staying(waits: np.ndarray) -> np.ndarray:
        return np.asarray(staying_share(s.backlog_curve, s.backlog_decay or 0.0, waits))

    panels, shares = adaptive.resolve(staying, adaptive.first_edges(0.0, length, adaptive.SMOOTH))
    return Shortage(
        backlogged=demand * panels.integral(shares),
        waiting=demand * panels.integral(panels.nodes * shares),
        lost=demand * panels.integral(1 - shares),
    )
