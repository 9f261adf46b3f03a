"""Check the model's sums against exact integration at a result's policies."""

import numpy as np

from sellby.models import quadrature, stock
from sellby.models.demand import OwnCurve, curve, smooth_spans
from sellby.models.evaluation import deepest_dip, held_by, policy_of, spans_of
from sellby.models.exact import Moments
from sellby.models.quadrature import MAX_NODES, MAX_STOCK_NODES, Mesh
from sellby.result import Policy, Result
from sellby.scenario import Scenario

ACCURATE = 1e-9
"""The quadrature error, and the dip of demand below zero, above which the mesh is refined."""

TOLERABLE = 1e-6


def review_mesh(scenario: Scenario, result: Result, mesh: Mesh) -> tuple[Mesh, list[str]]:
    """A mesh that would serve the result's policies better, and doubts if this one is kept."""
    policies = [policy for policy in (result.policy, result.no_markdown) if policy]
    on_shelf = stock.changes_on_the_shelf(scenario.field_numbers())
    measures = [_balance_error] * (on_shelf or scenario.backlog_decay is not None)
    measures += [_demand_error] * (not on_shelf)
    error = max((m(scenario, p, mesh.nodes) for m in measures for p in policies), default=0.0)
    dip, share = 0.0, 0.0
    if isinstance(curve(scenario.demand), OwnCurve):
        spans = (span for p in policies for span in spans_of(p.schedule, p.stockout_time))
        dips = (deepest_dip(scenario, span) for span in smooth_spans(scenario, spans))
        dip, share = max(dips, default=(0, 0))
    doubts = []
    if error > TOLERABLE:
        doubts.append(
            f"with {mesh.nodes} quadrature nodes the model's integrals are off by {error:.1e}, "
            "so the policy may be slightly off; build_model(nodes=...) takes more"
        )
    if dip > TOLERABLE:
        doubts.append(f"between the ages that the model checks, demand dips {dip:.1e} below zero")
    if error > ACCURATE and mesh.nodes < (MAX_STOCK_NODES if on_shelf else MAX_NODES):
        mesh = mesh._replace(nodes=2 * mesh.nodes)
    if dip > 100 * ACCURATE and share not in mesh.checkpoints:
        mesh = mesh._replace(checkpoints=(*mesh.checkpoints, share))
    return mesh, doubts


def _demand_error(scenario: Scenario, policy: Policy, nodes: int) -> float:
    numbers, demand = scenario.numbers(), curve(scenario.demand)
    positions, weights = quadrature.rule(nodes)
    exact, summed = np.zeros(2), np.zeros(2)
    for span in smooth_spans(scenario, spans_of(policy.schedule, policy.stockout_time)):
        ages = span.start + positions * (span.end - span.start)
        units = (span.end - span.start) * weights
        units = units * demand.rate(numbers, span.price, ages, span.marked_down)
        summed += Moments(units.sum(), units @ ages)
        exact += demand.integrals(numbers, span)
    return _relative(summed, exact)


def _balance_error(scenario: Scenario, policy: Policy, nodes: int) -> float:
    """The stock balance has no closed form, so it is held against itself with more nodes."""
    coarse, fine = (
        policy_of(scenario, policy.schedule, policy.cycle_length, count, **held_by(policy))
        for count in (nodes, 2 * nodes + 8)
    )
    names = "order_quantity", "units_sold", "holding", "waiting"
    return _relative(*(np.array([getattr(p, name) for name in names]) for p in (coarse, fine)))


def _relative(summed: np.ndarray, exact: np.ndarray) -> float:
    return float(np.max(np.abs(summed - exact) / np.maximum(np.abs(exact), 1e-300)))
