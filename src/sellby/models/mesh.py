"""How finely a scenario's model is integrated: a first choice, and a finer one after an audit."""

import math
from contextlib import suppress
from itertools import chain, pairwise

import numpy as np

from sellby.curves.base import Span
from sellby.models import adaptive, quadrature
from sellby.models.audit import Audit
from sellby.models.demand import OwnCurve, curve
from sellby.models.dependence import typical_numbers
from sellby.models.forms import AGE, PRICE, at, evaluated, uses
from sellby.models.peaks import hidden_peaks
from sellby.models.quadrature import MAX_NESTED_NODES, MAX_NODES, NODES, Mesh
from sellby.models.search_box import search_box
from sellby.models.spoilage import age_at_hazard, typical_forms
from sellby.models.stretches import KinkError, has_kinks, smooth_ranges
from sellby.scenario import Scenario
from sellby.types import Expression

REFINEMENTS = 10
PRICES = 6

USUAL_DISCOUNT = 0.2
"""Stands in for the depth of a markdown that is yet to be chosen."""

TOLERANCE = 1e-6
"""For the error in a cycle's mean demand, as a share of the highest mean that any cycle has."""

CHOICES = ((NODES, 0), (2 * NODES, 0), (4 * NODES, 0), (2 * NODES, 2), (4 * NODES, 4))
"""The meshes to try, smallest first: the nodes in each stretch, and the most breaks."""


_Profiles = list[list["_Profile"]]
"""For each guess at the decisions that a formula depends on, its profiles over age."""


@np.errstate(all="ignore")
def first_mesh(scenario: Scenario) -> Mesh:
    """A mesh that resolves the analyst's demand and spoilage for every cycle in the search box.

    An audit sees only the answer. It cannot tell that a coarse mesh hid a peak at a later age.
    """
    return _smallest_mesh(_scenario_profiles(scenario))


@np.errstate(all="ignore")
def integrand_mesh(
    scenario: Scenario, guesses: list[list[Expression]], start: float, end: float
) -> Mesh:
    """`first_mesh` for an integrand between two ages. Each guess has its forms in PRICE and AGE."""
    prices, oldest = _prices_and_oldest_age(scenario)
    if min(end, oldest) <= start:
        return Mesh()
    if not any(uses(form, PRICE) for form in guesses[0]):
        prices = prices[:1]
    return _smallest_mesh([_profiles(forms, prices, start, min(end, oldest)) for forms in guesses])


@np.errstate(all="ignore")
def rechecked(scenario: Scenario, mesh: Mesh) -> Mesh:
    """The mesh with a fresh `resolved_until`, since the numbers or nodes may have changed."""
    limit = _resolved_until(_scenario_profiles(scenario), mesh.nodes, list(mesh.breaks))
    return mesh._replace(resolved_until=limit)


def _smallest_mesh(profiles: _Profiles) -> Mesh:
    """Breaks are chosen for the first guess alone, since they cannot follow a peak that moves."""
    for nodes, most in CHOICES:
        breaks: list[float] = []
        while len(breaks) <= most:
            limit = _resolved_until(profiles[:1], nodes, breaks)
            if limit == math.inf and _resolved_until(profiles[1:], nodes, breaks) == math.inf:
                return Mesh(nodes, breaks=tuple(sorted(breaks)))
            if limit == math.inf:
                break
            breaks.append(limit)
    return Mesh(resolved_until=_resolved_until(profiles, NODES, []))


def _resolved_until(profiles: _Profiles, nodes: int, breaks: list[float]) -> float:
    return min((each.resolved_until(nodes, breaks) for each in chain(*profiles)), default=math.inf)


def _scenario_profiles(scenario: Scenario) -> _Profiles:
    """Those of the analyst's own curves. A curve in closed form hides no peak, and needs none."""
    demand = curve(scenario.demand)
    if not (isinstance(demand, OwnCurve) or scenario.spoilage_curve):
        return []
    prices, oldest = _prices_and_oldest_age(scenario)
    listed = typical_numbers(scenario, PRICE)
    profiles: _Profiles = [[] for _ in listed]
    if isinstance(demand, OwnCurve):
        marked = typical_numbers(scenario, PRICE / (1 - (scenario.discount or USUAL_DISCOUNT)))
        for guess, own in enumerate(profiles):
            forms = [demand.form(listed[guess], marked_down=False)]
            if scenario.markdown_count:
                forms.append(demand.form(marked[guess], marked_down=True))
            own += _profiles(forms, prices, 0.0, oldest)
    if scenario.spoilage_curve:
        # No good cycle comes near a pole, such as an expiry date, which no mesh could resolve.
        oldest = min(oldest, age_at_hazard(scenario, 2.0))
        for form, own in zip(typical_forms(scenario), profiles, strict=True):
            own += _profiles([form], prices[:1], 0.0, oldest)
    return profiles


def _prices_and_oldest_age(scenario: Scenario) -> tuple[np.ndarray, float]:
    box = search_box(scenario)
    oldest = min(box.longest_cycle, scenario.max_age or math.inf, scenario.max_cycle or math.inf)
    top_price = min(box.price_ceiling / 2, scenario.max_price or math.inf)
    lowest = max(min(scenario.unit_cost, top_price), 0.01 * top_price)
    return np.linspace(lowest / 2 if scenario.markdown_count else lowest, top_price, PRICES), oldest


def _profiles(
    forms: list[Expression], prices: np.ndarray, start: float, end: float
) -> list["_Profile"]:
    """Each form over age, at each of the prices and at that of any narrow peak."""
    ages = adaptive.first_edges(start, end, adaptive.UNKNOWN_SHAPE)
    profiles = []
    for form in forms:
        peaks = hidden_peaks(form, np.resize(prices, max(len(prices), 2)), ages)
        marks = np.array([age for peak in peaks for age in peak.edges])
        for price in {*prices.tolist(), *(float(peak.price) for peak in peaks)}:
            ranges = [(start, end)]
            if has_kinks(form):
                with suppress(KinkError):  # Building the model refuses it, and names the formula.
                    ranges = smooth_ranges(at(form, price, AGE), start, end)
            profiles += [_Profile(form, Span(*ends, price, False), marks) for ends in ranges]
    # At a price where a form is nearly 0, errors are measured against it at the other prices.
    least = 1e-3 * np.median([profile.highest_mean for profile in profiles])
    for profile in profiles:
        profile.highest_mean = np.fmax(profile.highest_mean, least)
    return profiles


class _Profile:
    """A form at one price over a smooth span, integrated up to each of many ages."""

    def __init__(self, form: Expression, span: Span, marks: np.ndarray) -> None:
        """`marks` are ages near known peaks, which become edges of the panels."""
        self._rate = lambda ages: evaluated(form, span.price, ages) + 0 * ages
        edges = adaptive.first_edges(span.start, span.end, adaptive.UNKNOWN_SHAPE)
        edges = np.union1d(edges, marks[(span.start < marks) & (marks < span.end)])
        panels, rates = adaptive.resolve(self._rate, edges)
        self._ages = panels.edges
        self._units = np.append(0, np.cumsum(np.sum(panels.weights * rates, axis=1)))
        # A form such as 1 / √age is resolved over no range at all, but such short ones never count.
        self._youngest = span.start + 1e-6 * (span.end - span.start)
        means = np.abs(self._units[1:]) / self._ages[1:]
        self.highest_mean = np.fmax.reduce(means[self._ages[1:] >= self._youngest], initial=0.0)

    def resolved_until(self, nodes: int, breaks: list[float]) -> float:
        """An age just before the first at which the model's sum is off; infinite if none is."""
        inside = sorted(age for age in breaks if self._ages[0] < age < self._ages[-1])
        ends = [0, *np.searchsorted(self._ages, inside), len(self._ages) - 1]
        positions, weights = quadrature.rule(nodes)
        for first, last in pairwise(ends):
            start, ages = self._ages[first], self._ages[first + 1 : last + 1]
            if not len(ages):
                continue
            summed = (ages - start) * (
                self._rate(start + np.outer(ages - start, positions)) @ weights
            )
            exact = self._units[first + 1 : last + 1] - self._units[first]
            is_off = np.abs(summed - exact) > TOLERANCE * self.highest_mean * ages
            is_off &= ages >= self._youngest
            if is_off.any():
                # A few panels early, so that a break falls before the whole peak.
                return float(ages[max(is_off.argmax() - 3, 0)])
        return math.inf


def refined(scenario: Scenario, mesh: Mesh, found: Audit) -> Mesh:
    """The mesh that the audit calls for; the same, if a finer would not help or is too large."""
    is_weibull = scenario.spoilage_rate is not None and scenario.spoilage_shape is not None
    is_nested = is_weibull or scenario.spoilage_curve or found.has_integrals
    if found.needs_nodes and mesh.nodes < (MAX_NESTED_NODES if is_nested else MAX_NODES):
        mesh = mesh._replace(nodes=2 * mesh.nodes)
    if found.dip_at is not None:  # The next answer's dip is likely to be just beside this one.
        gap = min(abs(found.dip_at - known) for known in mesh.checkpoints)
        added = np.clip(found.dip_at + gap * np.array([-0.3, 0.0, 0.3]), 0, 1).tolist()
        mesh = mesh._replace(checkpoints=tuple(dict.fromkeys([*mesh.checkpoints, *added])))
    return mesh
