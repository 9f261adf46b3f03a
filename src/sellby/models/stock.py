"""The stock balance, as sums over the model's quadrature nodes.

    I'(t) = -D(t) - (σ + H'(t))·I(t)        I(t_s) = E        H(t) = θ·max(0, t - d)^k

With a `spoilage_curve`, H is that curve's integral. The balance is linear, so with G = σt + H
each stretch of age [a, b] is solved from its end:

    I(t) = exp(-G(t)) · (I(b)·exp(G(b)) + ∫ from t to b of D·exp(G))

From t_s to T the shelf is empty, and a customer who would have to wait w does so with chance B(w).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from pyomo.core import is_potentially_variable

from sellby.elementary import exp, is_numeric, tanh
from sellby.models.forms import OfAge
from sellby.models.quadrature import integration_matrix, rule, weighted_sum
from sellby.scenario import Scenario
from sellby.types import Expression, Fields


class Smooth(NamedTuple):
    """A stretch of age with one price, over which demand and spoilage are smooth.

    rate: demand at an age.
    varies: whether that depends on the age.
    spoils: whether the stretch lies past `spoilage_delay`.
    spoilage: the form of `spoilage_curve` there, if that is set.
    """

    start: Expression
    end: Expression
    rate: Callable[[Expression], Expression]
    varies: bool = True
    spoils: bool = True
    spoilage: OfAge | None = None

    def age_at(self, position: float) -> Expression:
        """The age at that share of the stretch."""
        return (1 - position) * self.start + position * self.end


class Shelf(NamedTuple):
    """What happens over a stretch: I at its start, ∫ D dt and ∫ I dt."""

    opening: Expression
    demanded: Expression
    stock_time: Expression

    def sold(self, fields: Fields) -> Expression:
        """∫ (D + σ·I) dt."""
        return self.demanded + fields.get("display_effect", 0) * self.stock_time


class Shortage(NamedTuple):
    """∫ D0·B dt, ∫ w·D0·B dt and ∫ D0·(1 - B) dt."""

    backlogged: Expression = 0.0
    waiting: Expression = 0.0
    lost: Expression = 0.0


def on_the_shelf(
    fields: Fields, part: Smooth, closing: Expression, nodes: int, spoilage_scale: Expression = 1.0
) -> Shelf:
    """Solve the balance over one stretch. `closing` is the stock at its end."""
    positions, weights = (side.tolist() for side in rule(nodes))
    demand, length = [part.rate(part.age_at(at)) for at in positions], part.end - part.start
    demanded = length * weighted_sum(weights, demand)
    spoilage = _constant_spoilage(fields, part)
    # The closed form below divides by the rate, so it has no bound where a decision may make it 0.
    if spoilage is None or (part.spoilage and is_potentially_variable(spoilage)):
        opening, *inside = stock_levels(fields, part, closing, nodes, spoilage_scale)
        return Shelf(opening, demanded, length * weighted_sum(weights, inside))

    # G is linear, so no integration matrix is needed. One sale at age a + s adds
    # (exp(G'·s) - 1) / G' to ∫ I dt, and integrating the balance then gives I(a).
    slope = fields.get("display_effect", 0)
    if part.spoils:
        slope = slope + spoilage_scale * spoilage
    held = [rate * _held(slope, at * length) for at, rate in zip(positions, demand, strict=True)]
    stock_time = length * weighted_sum(weights, held) + closing * _held(slope, length)
    return Shelf(closing + demanded + slope * stock_time, demanded, stock_time)


def stock_levels(
    fields: Fields, part: Smooth, closing: Expression, nodes: int, spoilage_scale: Expression = 1.0
) -> Iterator[Expression]:
    """I at the stretch's start, and then at each node."""
    positions, weights = (side.tolist() for side in rule(nodes))
    length, display = part.end - part.start, fields.get("display_effect", 0)

    # exp(G) at each node and at the end, over exp(G) at the start.
    *grown, grown_by_end = (
        exp(display * position * length + spoilage_scale * hazard)
        for position, hazard in zip([*positions, 1.0], _hazards(fields, part, nodes), strict=True)
    )
    needed = [part.rate(part.age_at(at)) * by for at, by in zip(positions, grown, strict=True)]
    carried, rows = closing * grown_by_end, [weights, *integration_matrix(nodes).tolist()]
    for row, by in zip(rows, [1, *grown], strict=True):
        yield (carried + length * weighted_sum(row, needed)) / by


def _constant_spoilage(fields: Fields, part: Smooth) -> "Expression | None":
    """The rate of spoilage over the stretch; None if it varies."""
    if part.spoilage is not None:
        return None if part.spoilage.varies else part.spoilage.form
    if not (part.spoils and "spoilage_rate" in fields):
        return 0
    return None if "spoilage_shape" in fields else fields["spoilage_rate"]


def _held(slope: Expression, time: Expression) -> Expression:
    """(exp(slope·time) - 1) / slope, in a form that does not cancel as the slope tends to 0."""
    if is_numeric(slope) and not slope:
        return time
    slope = slope + 1e-60
    return tanh(slope * time / 2) * (exp(slope * time) + 1) / slope


def _hazards(fields: Fields, part: Smooth, nodes: int) -> list[Expression]:
    """What H has gained since the stretch's start, at each node and then at the end."""
    positions, weights = rule(nodes)
    shares, length = [*positions.tolist(), 1.0], part.end - part.start
    rate = _constant_spoilage(fields, part)
    if rate is not None:
        return [rate * share * length for share in shares]
    if part.spoilage is None:
        at_start = _weibull_hazard(fields, part, 0.0)
        return [_weibull_hazard(fields, part, share) - at_start for share in shares]
    # In this form an age is never below the start, where a root such as √(age - 2) may begin.
    rates = [part.spoilage(part.start + position * length) for position in shares[:-1]]
    rows = [*(weights - integration_matrix(nodes)).tolist(), weights.tolist()]
    return [length * weighted_sum(row, rates) for row in rows]


def _weibull_hazard(fields: Fields, part: Smooth, position: float) -> Expression:
    """H at that share of the stretch."""
    delay = fields.get("spoilage_delay", 0)
    exposure = (1 - position) * (part.start - delay) + position * (part.end - delay)
    # The tiny offset keeps the derivatives of a fractional power finite at 0.
    return fields["spoilage_rate"] * (exposure + 1e-100) ** fields["spoilage_shape"]


def off_the_shelf(
    fields: Fields, curve: str | None, demand: Expression, length: Expression, nodes: int
) -> Shortage:
    """The shortage over a `length` of T - t_s. `demand` is D0, for fresh goods at list price."""
    positions, weights = (side.tolist() for side in rule(nodes))
    decay, customers = fields.get("backlog_decay"), demand * length
    if decay is None:
        return Shortage(customers, customers * length / 2)
    waits = [at * length for at in positions]
    stays = [staying_share(curve, decay, wait) for wait in waits]
    backlogged = customers * weighted_sum(weights, stays)
    waited = weighted_sum(weights, [w * share for w, share in zip(waits, stays, strict=True)])
    return Shortage(backlogged, customers * waited, customers - backlogged)


def staying_share(curve: str | None, decay: Expression, wait: Expression) -> Expression:
    """B(w): the share of customers who will wait this long."""
    return exp(-decay * wait) if curve == "exponential" else 1 / (1 + decay * wait)


def changes_on_the_shelf(scenario: Scenario) -> bool:
    """Whether stock spoils or draws customers.

    If it does neither, it falls by demand alone, and ∫ I dt is the paper's ∫ t·D dt plus E·t_s.
    """
    return scenario.spoils or scenario.display_effect is not None
