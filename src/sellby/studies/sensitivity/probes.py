"""The outcome at given values of a parameter, each by the cheapest method that can tell it."""

from collections.abc import Sequence
from typing import NamedTuple

from sellby.result import Policy
from sellby.solvers.api import Estimate
from sellby.studies.sensitivity.variants import Variants

SHORT = 0.1
"""Within a bracket of less than this share, no basin is expected but those of its ends."""


class Probe(NamedTuple):
    """What is best at one value: a regime or, with no policy, a status.

    profit_rate: the best that was reached, even if it is a loss.
    lead: by how much that beats the next local optimum, if one is known.
    """

    parameter: str
    value: float
    outcome: str
    policy: Policy | None = None
    profit_rate: float | None = None
    lead: float | None = None


class Place(NamedTuple):
    """A value to probe, and the probes on either side of it, if there are any."""

    parameter: str
    value: float
    between: tuple[Probe, ...] = ()

    @property
    def changes(self) -> dict[str, float]:
        return {self.parameter: self.value}

    @property
    def starts(self) -> list[Policy]:
        return [end.policy for end in self.between if end.policy]

    @property
    def is_in_short_bracket(self) -> bool:
        return bool(self.between) and relative_width(*self.between) < SHORT


def relative_width(near: Probe, far: Probe) -> float:
    return abs(far.value - near.value) / max(abs(near.value), abs(far.value), 1e-300)


def probed(variants: Variants, places: Sequence[Place]) -> list[Probe]:
    """By ascents from the ends of a short bracket; or by the screen; or else by a full solve."""
    found: dict[int, Probe | None] = {}

    short = [at for at, place in enumerate(places) if place.is_in_short_bracket]
    starts = [places[at].starts for at in short]
    ascents = variants.ascend_each([places[at].changes for at in short], starts)
    for at, estimate in zip(short, ascents, strict=True):
        found[at] = _from_estimate(places[at], estimate, is_global=False)

    rest = [at for at in range(len(places)) if not found.get(at)]
    if not variants.options.starts:
        starts = [places[at].starts for at in rest]
        estimates = variants.screen_each([places[at].changes for at in rest], starts)
        for at, estimate in zip(rest, estimates, strict=True):
            found[at] = _from_estimate(places[at], estimate, is_global=True)

    rest = [at for at in range(len(places)) if not found.get(at)]
    for at, result in zip(
        rest, variants.solve_each([places[at].changes for at in rest]), strict=True
    ):
        parameter, value, _ = places[at]
        found[at] = Probe(parameter, value, result.regime or result.status, result.policy)
    return [probe for at in range(len(places)) if (probe := found[at])]


def _from_estimate(place: Place, estimate: Estimate, is_global: bool) -> Probe | None:
    """The probe, unless the estimate would claim an absence that nothing nearby bears out."""
    policy, nearby = estimate.policy, [end.outcome for end in place.between]
    if policy is None:
        is_expected = estimate.seems_infeasible and "infeasible" in nearby
        return Probe(place.parameter, place.value, "infeasible") if is_expected else None
    rate = policy.profit_rate
    if policy.objective != rate:
        return Probe(place.parameter, place.value, policy.regime, policy)
    if rate > 0:
        lead = None if estimate.runner_up is None else rate - estimate.runner_up
        return Probe(place.parameter, place.value, policy.regime, policy, rate, lead)
    if is_global or "unprofitable" in nearby:
        return Probe(place.parameter, place.value, "unprofitable", profit_rate=rate)
    return None
