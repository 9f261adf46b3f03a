"""Starts for a model of several products, from what each would do alone."""

from dataclasses import replace

import numpy as np

from sellby.errors import ScenarioError
from sellby.models.mesh import first_mesh
from sellby.scenario import Scenario
from sellby.solvers import clock
from sellby.solvers.case import Case, case_of_scenario
from sellby.solvers.nlp.compiled import CompiledModel, Product
from sellby.solvers.registry import find_solver
from sellby.solvers.search.explore import explore
from sellby.solvers.search.multistart import Point, optima
from sellby.solvers.search.starts import place_policy

RIVALS = 3
"""The local optima of each product that are tried, the best first."""


def starts_from_products(case: Case) -> list[np.ndarray]:
    """Points at which every product has its own best policy, then its second best, and so on."""
    model = case.marked
    own_optima = [_local_optima(scenario) for scenario in case.scenarios]
    starts = []
    for rank in range(min(max(map(len, own_optima), default=0), RIVALS)):
        x = model.initial.copy()
        for product, points in zip(model.products, own_optima, strict=True):
            if points:
                _place(model, product, points[min(rank, len(points) - 1)], x)
        starts.append(x)
    return starts


def _local_optima(scenario: Scenario) -> list[Point]:
    """Those within the search box, best first. A product may have none when it is alone."""
    if clock.is_up():
        return []
    try:
        case = case_of_scenario(scenario, None, first_mesh(scenario))
    except ScenarioError:
        return []
    if case.verdict:
        return []
    found = explore(case, replace(find_solver("ipopt"), lists_rivals=False))
    points = optima(point for tree in found.trees for point in tree.policies)
    return [point for point in points if not any(point.edges)]


def _place(model: CompiledModel, product: Product, point: Point, x: np.ndarray) -> None:
    """Write the point of a product alone into its columns of x."""
    policy = point.policy
    place_policy(product, policy, x)
    prefix = model.prefix_of(product)
    for name, value in policy.variables.items():
        if prefix + name in model.names:
            x[model.names.index(prefix + name)] = value
