"""What the joint solver is given. Products are known by their row in the user's table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sellby.models.extension import Extend
from sellby.scenario import Scenario

FEW = 5
"""Up to this many yes-or-no choices, such as whether to stock a product, are tried both ways."""


@dataclass(frozen=True, kw_only=True)
class JointProblem:
    """A model with several products, as a description from which any subset can be built.

    names: by row, the index of the product's block in the model.
    scenario: gives the scenario in a row.
    usage: what a unit takes up, with a row for each capacity and a column for each product.
    limits: the size of each capacity.
    at_cost_paid: the capacities that count what the orders cost, after quantity discounts.
    extend: the extension for the whole model.
    extend_each: the extension that is run on each product's block, before `extend`.
    features: the features of all the products together.
    has_objective: whether the scenarios state an objective, which is summed over the products.
    """

    names: Sequence[str]
    scenario: Callable[[int], Scenario]
    usage: np.ndarray
    limits: Mapping[str, float]
    at_cost_paid: Sequence[str] = ()
    extend: Extend | None = None
    extend_each: Extend | None = None
    features: frozenset[str]
    has_objective: bool = False

    @property
    def is_tied(self) -> bool:
        """Whether more than linear capacities ties the products.

        If not, the prices of the capacities have settled every discrete choice in the start.
        """
        return bool(self.extend or self.has_objective or self.at_cost_paid)


class Starts(NamedTuple):
    """Where the joint solve starts.

    policies: a row of a result table for each product that could be stocked.
    stocked: the products that are stocked at first.
    unbounded: the products that have no finite optimum alone, and so no policy to start from.
    unprofitable: the products that earn nothing alone, though an extension may make them pay.
    """

    policies: pd.DataFrame
    stocked: pd.Index
    unbounded: pd.Index
    unprofitable: pd.Index
