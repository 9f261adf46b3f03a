"""The values of a parameter at which the best regime changes, or the product stops paying.

A scan walks away from the base value in both directions. Each step across which the outcome
changes is then narrowed down.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from sellby.fields.groups import SHARES
from sellby.result import Policy, Regime
from sellby.studies.sensitivity.variants import Variants

COLUMNS = ("parameter", "base", "value", "below", "above")
REACH = 10_000
"""The scan goes from the base value divided by this to the base value times this."""

TOLERANCE = 1e-6
FINE_SCAN = np.geomspace(1, REACH, 200)
COARSE_SCAN = np.array([1, 1.5, 3, 10, 100, REACH])
STEEPEST_RAMP = 12
DEEPEST_DISCOUNT = 0.99
REGIMES = get_args(Regime)
UNSETTLED = ("invalid", "failed")
LIMITED = {
    "min_cycle": "cycle_length",
    "max_cycle": "cycle_length",
    "min_price": "price",
    "max_price": "price",
    "max_quantity": "order_quantity",
}
"""The figure of a policy that each limit applies to."""


class Probe(NamedTuple):
    """What is best at one value: a regime or, with no policy, a status."""

    parameter: str
    value: float
    outcome: str
    policy: Policy | None = None


Bracket = tuple[Probe, Probe]
"""Two probes with different outcomes, the one nearer the base value first."""


def break_evens(variants: Variants, best: Policy | None, parameters: Sequence[str]) -> pd.DataFrame:
    """A row for each change of outcome: `below` holds under the `value`, and `above` over it."""
    scan = FINE_SCAN if variants.is_vectorised else COARSE_SCAN
    walks = [(name, path) for name in parameters for path in _paths(variants, best, name, scan)]
    if variants.is_vectorised:
        brackets = _narrow_together(variants, _walk_together(variants, walks))
    else:
        wide = (pair for walk in walks for pair in _changes(_walk(variants, *walk)))
        brackets = [narrow for pair in wide for narrow in _narrow(variants, *pair)]
    base, rows = variants.scenario.numbers(), []
    for low, high in sorted(map(sorted, brackets), key=lambda pair: pair[0].value):
        middle = (low.value + high.value) / 2
        rows.append((low.parameter, base.get(low.parameter), middle, low.outcome, high.outcome))
    rows.sort(key=lambda row: parameters.index(row[0]))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"base": float, "value": float})


def _paths(
    variants: Variants, best: Policy | None, name: str, scan: np.ndarray
) -> list[np.ndarray]:
    """The values to try in each direction. An unset limit starts where it would first bind."""
    base = variants.scenario.numbers().get(name)
    if name in SHARES and base is not None:
        return [np.linspace(base, end, len(scan)) for end in (0, max(base, DEEPEST_DISCOUNT))]
    if name == "ramp_exponent" and base is not None:
        return [np.linspace(base, end, len(scan)) for end in (0, max(2 * base, STEEPEST_RAMP))]
    if base:
        return [base / scan, base * scan]
    if name in LIMITED and best:
        unlimited = getattr(best, LIMITED[name])
        if unlimited > 0:
            return [unlimited * scan if name.startswith("min_") else unlimited / scan]
    return []


def _changes(probes: Iterable[Probe]) -> Iterator[Bracket]:
    """Neighbours that differ in outcome, up to the first value with no policy."""
    for near, far in pairwise(p for p in probes if p.outcome not in UNSETTLED):
        if near.outcome != far.outcome:
            yield near, far
        if near.outcome in REGIMES and far.outcome not in REGIMES:
            return


def _is_narrow(near: Probe, far: Probe) -> bool:
    return abs(far.value - near.value) <= TOLERANCE * max(abs(near.value), abs(far.value))


def _is_at_zero(near: Probe, far: Probe) -> bool:
    """Whether the change is at a value of 0. That is no break-even, and would never narrow."""
    return min(near.value, far.value) == 0 and max(near.value, far.value) < TOLERANCE


def _walk_together(variants: Variants, walks: Sequence[tuple[str, np.ndarray]]) -> list[Bracket]:
    """The changes along every walk, from one call of the vectorised solver."""
    if not walks:
        return []
    results = variants.solve_many(pd.concat(pd.DataFrame({name: path}) for name, path in walks))
    outcomes = iter(results.regime.fillna(results.status))
    probes = [[Probe(name, value, next(outcomes)) for value in path] for name, path in walks]
    return [pair for walk in probes for pair in _changes(walk)]


def _narrow_together(variants: Variants, brackets: list[Bracket]) -> list[Bracket]:
    """Cut every bracket into 32 at a time: the solver's cost is in its calls, not its rows."""
    done = []
    while brackets:
        done += [pair for pair in brackets if _is_narrow(*pair)]
        wide = [pair for pair in brackets if not (_is_narrow(*pair) or _is_at_zero(*pair))]
        walks = [(near.parameter, np.linspace(near.value, far.value, 33)) for near, far in wide]
        brackets = _walk_together(variants, walks)
    return done


def _walk(variants: Variants, name: str, path: np.ndarray) -> Iterator[Probe]:
    return (_solved(variants, name, value) for value in path.tolist())


def _solved(variants: Variants, name: str, value: float) -> Probe:
    result = variants.solve({name: value})
    return Probe(name, value, result.regime or result.status, result.policy)


def _narrow(variants: Variants, near: Probe, far: Probe) -> Iterator[Bracket]:
    """Bisect. Once the bracket is short, ascents from its two policies replace a full search."""
    if _is_narrow(near, far):
        yield near, far
    elif not _is_at_zero(near, far):
        low, high = sorted([near.value, far.value])
        value = (low * high) ** 0.5 if low > 0 else (low + high) / 2
        middle = None
        if high - low < 0.1 * high:
            middle = _ascended(variants, value, near, far)
        if middle is None:
            middle = _solved(variants, near.parameter, value)
        # Without a conclusion at the middle, the same bracket would come up again forever.
        if middle.outcome not in UNSETTLED:
            for pair in _changes([near, middle, far]):
                yield from _narrow(variants, *pair)


def _ascended(variants: Variants, value: float, near: Probe, far: Probe) -> Probe | None:
    """The outcome at a value, by ascents from a bracket's ends, or None if they cannot tell."""
    starts = [end.policy for end in (near, far) if end.policy]
    policy = variants.ascend({near.parameter: value}, starts)
    if policy is None:
        return None
    if policy.profit_rate > 0 or policy.objective != policy.profit_rate:
        return Probe(near.parameter, value, policy.regime, policy)
    expected = "unprofitable" in (near.outcome, far.outcome)
    return Probe(near.parameter, value, "unprofitable") if expected else None
