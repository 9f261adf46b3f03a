"""The stock balance, as sums over the model's quadrature nodes.

    I'(t) = -D(t) - (σ + H'(t))·I(t)        I(t_s) = E        H(t) = θ·max(0, t - d)^k

It is linear, so with G = σt + H each stretch of age [a, b] is solved from its end:

    I(t) = exp(-G(t)) · (I(b)·exp(G(b)) + ∫ from t to b of D·exp(G))

From t_s to T the shelf is empty, and a customer who would have to wait w does so with chance B(w).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from sellby.models.demand import Fields
from sellby.models.expressions import exp, is_numeric, tanh
from sellby.models.quadrature import integration_matrix, rule, weighted_sum


class Smooth(NamedTuple):
    """A stretch of age with one price, over which demand and spoilage are smooth.

    rate: demand at an age.
    varies: whether that depends on the age.
    spoils: whether the stretch lies past `spoilage_delay`.
    """

    start: Any
    end: Any
    rate: Callable[[Any], Any]
    varies: bool = True
    spoils: bool = True


class Shelf(NamedTuple):
    """What happens over a stretch: I at its start, ∫ D dt and ∫ I dt."""

    opening: Any
    demanded: Any
    stock_time: Any

    def sold(self, fields: Fields) -> Any:
        """∫ (D + σ·I) dt."""
        return self.demanded + fields.get("display_effect", 0) * self.stock_time


class Shortage(NamedTuple):
    """∫ D0·B dt, ∫ w·D0·B dt and ∫ D0·(1 - B) dt."""

    backlogged: Any = 0.0
    waiting: Any = 0.0
    lost: Any = 0.0


def on_the_shelf(
    fields: Fields, part: Smooth, closing: Any, nodes: int, spoilage_scale: Any = 1.0
) -> Shelf:
    """`closing` is the stock at the stretch's end."""
    positions, weights = (side.tolist() for side in rule(nodes))
    demand, length = [part.rate(_age(part, at)) for at in positions], part.end - part.start
    demanded = length * weighted_sum(weights, demand)
    if part.spoils and "spoilage_rate" in fields and "spoilage_shape" in fields:
        opening, *inside = _stock_levels(fields, part, closing, nodes, spoilage_scale)
        return Shelf(opening, demanded, length * weighted_sum(weights, inside))

    # G is linear, so no matrix is needed: the stock behind a sale at age a + s is held for
    # (exp(G'·s) - 1) / G' in all, and the balance itself gives I(a).
    slope = fields.get("display_effect", 0)
    if part.spoils:
        slope = slope + spoilage_scale * fields.get("spoilage_rate", 0)
    held = [rate * _held(slope, at * length) for at, rate in zip(positions, demand, strict=True)]
    stock_time = length * weighted_sum(weights, held) + closing * _held(slope, length)
    return Shelf(closing + demanded + slope * stock_time, demanded, stock_time)


def _stock_levels(
    fields: Fields, part: Smooth, closing: Any, nodes: int, spoilage_scale: Any = 1.0
) -> list[Any]:
    """I at the stretch's start, and then at each node."""
    positions, weights = (side.tolist() for side in rule(nodes))
    length, display = part.end - part.start, fields.get("display_effect", 0)

    def growth(position: float) -> Any:
        """exp(G) at that share of the stretch, over exp(G) at its start."""
        spoilage = _hazard(fields, part, position) - _hazard(fields, part, 0.0)
        return exp(display * position * length + spoilage_scale * spoilage)

    grown = [growth(at) for at in positions]
    needed = [part.rate(_age(part, at)) * by for at, by in zip(positions, grown, strict=True)]
    carried, rows = closing * growth(1.0), [weights, *integration_matrix(nodes).tolist()]
    return [
        (carried + length * weighted_sum(row, needed)) / by
        for row, by in zip(rows, [1, *grown], strict=True)
    ]


def _age(part: Smooth, position: float) -> Any:
    return (1 - position) * part.start + position * part.end


def _held(slope: Any, time: Any) -> Any:
    """(exp(slope·time) - 1) / slope, written so as to keep its digits down to a slope of 0."""
    if is_numeric(slope) and not slope:
        return time
    slope = slope + 1e-60
    return tanh(slope * time / 2) * (exp(slope * time) + 1) / slope


def _hazard(fields: Fields, part: Smooth, position: float) -> Any:
    """H at that share of the stretch."""
    if "spoilage_rate" not in fields or not part.spoils:
        return 0
    delay = fields.get("spoilage_delay", 0)
    exposure = (1 - position) * (part.start - delay) + position * (part.end - delay)
    if "spoilage_shape" in fields:  # The trifle keeps a fractional power's slopes finite at 0.
        exposure = (exposure + 1e-100) ** fields["spoilage_shape"]
    return fields["spoilage_rate"] * exposure


def off_the_shelf(
    fields: Fields, curve: str | None, demand: Any, length: Any, nodes: int
) -> Shortage:
    """`demand` is D0, for fresh goods at the list price, and `length` is T - t_s."""
    positions, weights = (side.tolist() for side in rule(nodes))
    decay, customers = fields.get("backlog_decay"), demand * length
    if decay is None:
        return Shortage(customers, customers * length / 2)
    waits = [at * length for at in positions]
    stays = [staying_share(curve, decay, wait) for wait in waits]
    backlogged = customers * weighted_sum(weights, stays)
    waited = weighted_sum(weights, [w * share for w, share in zip(waits, stays, strict=True)])
    return Shortage(backlogged, customers * waited, customers - backlogged)


def staying_share(curve: str | None, decay: Any, wait: Any) -> Any:
    """B(w)."""
    return exp(-decay * wait) if curve == "exponential" else 1 / (1 + decay * wait)


def changes_on_the_shelf(fields: Fields) -> bool:
    """Otherwise stock falls by demand alone, and ∫ I dt is the paper's ∫ t·D dt, plus E·t_s."""
    return "spoilage_rate" in fields or "display_effect" in fields
