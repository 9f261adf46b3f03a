"""Check the model's sums against exact integration at a result's policies."""

import numpy as np

from sellby.models import quadrature
from sellby.models.demand import OwnCurve, Span, curve
from sellby.models.evaluation import deepest_dip, spans_of
from sellby.models.exact import Moments
from sellby.models.quadrature import MAX_NODES, Mesh
from sellby.result import Policy, Result
from sellby.scenario import Scenario

ACCURATE = 1e-9
"""The quadrature error, and the dip of demand below zero, above which the mesh is refined."""

TOLERABLE = 1e-6


def review_mesh(scenario: Scenario, result: Result, mesh: Mesh) -> tuple[Mesh, list[str]]:
    """A mesh that would serve the result's policies better, and doubts if this one is kept."""
    policies = [policy for policy in (result.policy, result.no_markdown) if policy]
    error = max((_integration_error(scenario, p, mesh.nodes) for p in policies), default=0.0)
    dip, share = 0.0, 0.0
    if isinstance(curve(scenario.demand), OwnCurve):
        spans = (span for policy in policies for span in _smooth_spans(scenario, policy))
        dip, share = max((deepest_dip(scenario, span) for span in spans), default=(0, 0))
    doubts = []
    if error > TOLERABLE:
        doubts.append(
            f"with {mesh.nodes} quadrature nodes the model's integrals are off by {error:.1e}, "
            "so the policy may be slightly off; build_model(nodes=...) takes more"
        )
    if dip > TOLERABLE:
        doubts.append(f"between the ages that the model checks, demand dips {dip:.1e} below zero")
    if error > ACCURATE and mesh.nodes < MAX_NODES:
        mesh = mesh._replace(nodes=2 * mesh.nodes)
    if dip > 100 * ACCURATE and share not in mesh.checkpoints:
        mesh = mesh._replace(checkpoints=(*mesh.checkpoints, share))
    return mesh, doubts


def _integration_error(scenario: Scenario, policy: Policy, nodes: int) -> float:
    """The relative error of the model's quadrature at this policy."""
    numbers, demand = scenario.numbers(), curve(scenario.demand)
    positions, weights = quadrature.rule(nodes)
    exact, summed = np.zeros(2), np.zeros(2)
    for span in _smooth_spans(scenario, policy):
        ages = span.start + positions * (span.end - span.start)
        units = (span.end - span.start) * weights
        units = units * demand.rate(numbers, span.price, ages, span.marked_down)
        summed += Moments(units.sum(), units @ ages)
        exact += demand.integrals(numbers, span)
    return float(np.max(np.abs(summed - exact) / np.maximum(np.abs(exact), 1e-300)))


def _smooth_spans(scenario: Scenario, policy: Policy) -> list[Span]:
    demand, spans = curve(scenario.demand), spans_of(policy.schedule, policy.cycle_length)
    spans = [span for span in spans if span.end > span.start]
    if isinstance(demand, OwnCurve):
        return [part for span in spans for part in demand.smooth_spans(scenario.numbers(), span)]
    return spans
