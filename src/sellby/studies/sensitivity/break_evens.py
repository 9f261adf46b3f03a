"""The values of a parameter at which the best regime changes, or the product stops paying.

A scan walks away from the base value in both directions. Each step across which the outcome
changes is then narrowed down.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import get_args

import numpy as np
import pandas as pd

from sellby import progress
from sellby.fields.groups import SHARES
from sellby.result import Policy, Regime
from sellby.studies.sensitivity.probes import SHORT, Place, Probe, probed, relative_width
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


Bracket = tuple[Probe, Probe]
"""Two probes with different outcomes, the one nearer the base value first."""


def break_evens(variants: Variants, best: Policy | None, parameters: Sequence[str]) -> pd.DataFrame:
    """A row for each change of outcome: `below` holds under the `value`, and `above` over it."""
    scan = FINE_SCAN if variants.is_vectorised else COARSE_SCAN
    walks = [(name, path) for name in parameters for path in _paths(variants, best, name, scan)]
    if variants.is_vectorised:
        brackets = _narrow_together(variants, _walk_together(variants, walks))
    else:
        brackets = _narrowed(variants, _walk_in_step(variants, walks))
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
    return relative_width(near, far) <= TOLERANCE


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


def _walk_in_step(variants: Variants, walks: Sequence[tuple[str, np.ndarray]]) -> list[Bracket]:
    """The changes along every walk. All take a step together, until each has no policy left."""
    probes: list[list[Probe]] = [[] for _ in walks]
    with progress.stage("Scanning for break-evens", len(COARSE_SCAN)) as advance:
        for step in range(len(COARSE_SCAN)):
            going = [at for at, walk in enumerate(probes) if not _has_ended(walk)]
            places = [Place(walks[at][0], float(walks[at][1][step])) for at in going]
            for at, probe in zip(going, probed(variants, places), strict=True):
                probes[at].append(probe)
            advance(1)
    return [pair for walk in probes for pair in _changes(walk)]


def _has_ended(walk: list[Probe]) -> bool:
    return any(a.outcome in REGIMES and b.outcome not in REGIMES for a, b in _changes(walk))


def _narrowed(variants: Variants, brackets: list[Bracket]) -> list[Bracket]:
    """Cut every bracket together, until each is narrow."""
    done: list[Bracket] = []
    stalled: list[Bracket] = []
    with progress.stage("Locating break-evens", len(brackets)) as advance:
        while brackets:
            narrow = [pair for pair in brackets if _is_narrow(*pair)]
            wide = [pair for pair in brackets if not (_is_narrow(*pair) or _is_at_zero(*pair))]
            done += narrow
            advance(len(narrow))
            cuts = [_cuts(pair, may_interpolate=pair not in stalled) for pair in wide]
            probes = iter(probed(variants, [place for own in cuts for place in own]))
            brackets, stalled = [], []
            for (near, far), own in zip(wide, cuts, strict=True):
                inner = list(islice(probes, len(own)))
                # Without a conclusion inside, the same bracket would come up again forever.
                if any(probe.outcome not in UNSETTLED for probe in inner):
                    parts, width = list(_changes([near, *inner, far])), relative_width(near, far)
                    brackets += parts
                    stalled += [pair for pair in parts if relative_width(*pair) > 0.6 * width]
    return done


def _cuts(bracket: Bracket, may_interpolate: bool) -> list[Place]:
    """The values on either side of the interpolated break-even, or else evenly spaced ones."""
    near, far = bracket
    width = relative_width(near, far)
    if "unprofitable" in (near.outcome, far.outcome):
        near_lead, far_lead = near.profit_rate, far.profit_rate
    else:
        near_lead, far_lead = near.lead, far.lead
    if may_interpolate and width < SHORT and near_lead and far_lead:
        # The error of linear interpolation falls with the square of the width.
        margin = min(max(width / 2, 0.4 * TOLERANCE / width), 0.25)
        share = abs(near_lead) / (abs(near_lead) + abs(far_lead))
        shares = [each for each in (share - margin, share + margin) if 0 < each < 1]
        values = [near.value + each * (far.value - near.value) for each in shares]
    elif width < SHORT:  # Ascents are so cheap that it pays to take fewer rounds.
        values = np.linspace(near.value, far.value, 5)[1:-1].tolist()
    elif min(near.value, far.value) > 0:
        values = [(near.value * far.value) ** 0.5]
    else:
        values = [(near.value + far.value) / 2]
    return [Place(near.parameter, value, bracket) for value in values]
