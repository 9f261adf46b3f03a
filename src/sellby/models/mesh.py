"""How finely a scenario's model is integrated: a first choice, and a finer one after an audit."""

import math
from itertools import pairwise

import numpy as np

from sellby.curves.base import Span
from sellby.models import adaptive, quadrature
from sellby.models.audit import Audit
from sellby.models.demand import OwnCurve, curve
from sellby.models.peaks import hidden_peaks
from sellby.models.quadrature import MAX_NODES, MAX_WEIBULL_NODES, NODES, Mesh
from sellby.models.search_box import search_box
from sellby.models.stretches import evaluated, has_kinks
from sellby.scenario import Scenario
from sellby.types import Expression

REFINEMENTS = 10
PRICES = 6

TOLERANCE = 1e-6
"""For the error in a cycle's mean demand, as a share of the highest mean that any cycle has."""

CHOICES = ((NODES, 0), (2 * NODES, 0), (4 * NODES, 0), (2 * NODES, 2), (4 * NODES, 4))
"""The meshes to try, smallest first: the nodes in each stretch, and the most breaks."""


@np.errstate(all="ignore")
def first_mesh(scenario: Scenario) -> Mesh:
    """A mesh that resolves the analyst's demand curve for every cycle in the search box.

    An audit sees only the answer. It cannot tell that a coarse mesh hid a peak at a later age.
    """
    if not (profiles := _profiles(scenario)):
        return Mesh()
    for nodes, most in CHOICES:
        breaks: list[float] = []
        while len(breaks) <= most:
            limit = min(profile.resolved_until(nodes, breaks) for profile in profiles)
            if limit == math.inf:
                return Mesh(nodes, breaks=tuple(sorted(breaks)))
            breaks.append(limit)
    return Mesh(resolved_until=min(profile.resolved_until(NODES, []) for profile in profiles))


@np.errstate(all="ignore")
def rechecked(scenario: Scenario, mesh: Mesh) -> Mesh:
    """The mesh with a fresh `resolved_until`, since the numbers or nodes may have changed."""
    limits = (p.resolved_until(mesh.nodes, list(mesh.breaks)) for p in _profiles(scenario))
    return mesh._replace(resolved_until=min(limits, default=math.inf))


def _profiles(scenario: Scenario) -> list["_Profile"]:
    """Demand over age at several prices. A curve in closed form hides no peak, and needs none."""
    demand = curve(scenario.demand)
    if not isinstance(demand, OwnCurve):
        return []
    box, numbers = search_box(scenario), scenario.numbers()
    oldest = min(box.longest_cycle, scenario.max_age or math.inf, scenario.max_cycle or math.inf)
    top_price = min(box.price_ceiling / 2, scenario.max_price or math.inf)
    lowest = max(min(scenario.unit_cost, top_price), 0.01 * top_price)
    prices = np.linspace(lowest / 2 if scenario.markdown_count else lowest, top_price, PRICES)
    ages = adaptive.first_edges(0.0, oldest, adaptive.UNKNOWN_SHAPE)
    profiles = []
    for marked_down in [False, True] if scenario.markdown_count else [False]:
        form = demand.form(numbers, marked_down)
        peaks = hidden_peaks(form, prices, ages)
        marks = np.array([age for peak in peaks for age in peak.edges])
        for price in {*prices.tolist(), *(float(peak.price) for peak in peaks)}:
            whole = Span(0.0, oldest, price, marked_down)
            spans = demand.smooth_spans(numbers, whole) if has_kinks(form) else [whole]
            profiles += [_Profile(form, span, marks) for span in spans]
    # At a price where demand is nearly 0, errors are measured against demand at the other prices.
    least = 1e-3 * np.median([profile.highest_mean for profile in profiles])
    for profile in profiles:
        profile.highest_mean = np.fmax(profile.highest_mean, least)
    return profiles


class _Profile:
    """Demand at one price over a smooth span, integrated up to each of many ages."""

    def __init__(self, form: Expression, span: Span, marks: np.ndarray) -> None:
        """`marks` are ages near known peaks, which become edges of the panels."""
        self._rate = lambda ages: evaluated(form, span.price, ages) + 0 * ages
        edges = adaptive.first_edges(span.start, span.end, adaptive.UNKNOWN_SHAPE)
        edges = np.union1d(edges, marks[(span.start < marks) & (marks < span.end)])
        panels, rates = adaptive.resolve(self._rate, edges)
        self._ages = panels.edges
        self._units = np.append(0, np.cumsum(np.sum(panels.weights * rates, axis=1)))
        self.highest_mean = np.fmax.reduce(np.abs(self._units[1:]) / self._ages[1:])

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
            if is_off.any():
                # A few panels early, so that a break falls before the whole peak.
                return float(ages[max(is_off.argmax() - 3, 0)])
        return math.inf


def refined(scenario: Scenario, mesh: Mesh, found: Audit) -> Mesh:
    """The mesh that the audit calls for; the same, if a finer would not help or is too large."""
    is_weibull = scenario.spoilage_rate is not None and scenario.spoilage_shape is not None
    if found.needs_nodes and mesh.nodes < (MAX_WEIBULL_NODES if is_weibull else MAX_NODES):
        mesh = mesh._replace(nodes=2 * mesh.nodes)
    if found.dip_at is not None:  # The next answer's dip is likely to be just beside this one.
        gap = min(abs(found.dip_at - known) for known in mesh.checkpoints)
        added = np.clip(found.dip_at + gap * np.array([-0.3, 0.0, 0.3]), 0, 1).tolist()
        mesh = mesh._replace(checkpoints=tuple(dict.fromkeys([*mesh.checkpoints, *added])))
    return mesh
