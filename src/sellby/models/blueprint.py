"""What a block declares about itself to the solvers, and what the analyst has done to it since."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from sellby.errors import SellbyError
from sellby.features import CHANGED, RESTRICTED
from sellby.models.quadrature import Mesh
from sellby.scenario import Scenario

Block = Any
"""A ConcreteModel, or one product's block of a larger one."""

Kind = Literal["price", "length", "age", "marked price", "added"]


class Decision(NamedTuple):
    """A variable, and what the search needs to know of it. Its bounds are the variable's own.

    scale: the decision whose size it shares, as an age shares the cycle's.
    step: the field that puts it on steps, their origin, and the distance between them.
    """

    variable: Any
    kind: Kind
    scale: Any = None
    step: tuple[str, Any, Any] | None = None


@dataclass(repr=False)
class Blueprint:
    """What a block was built from and is made of.

    fields: the parameter that holds each of the scenario's numbers.
    figures: the expressions that results report.
    without_markdown: pairs of a component and what it means in a policy that has no markdown.
    expressions, constraints, bounds: each part, with what it held when it was new.
    """

    scenario: Scenario
    mesh: Mesh
    fields: dict[str, Any] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)
    without_markdown: list[tuple[Any, Any]] = field(default_factory=list)
    expressions: list[tuple[Any, Any]] = field(default_factory=list)
    constraints: list[tuple[Any, Any]] = field(default_factory=list)
    bounds: list[tuple[Any, Any, Any]] = field(default_factory=list)

    def remember(self, block: Block) -> None:
        parts = block.component_data_objects
        self.expressions = [(part, part.arg(0)) for part in parts(pyo.Expression)]
        self.constraints = [(part, part.expr) for part in parts(pyo.Constraint)]
        self.bounds = [(part, part.lower, part.upper) for part, *_ in self.decisions]


def scenario_of(block: Block) -> Scenario:
    """The scenario that a block now holds: its parameters may have changed since it was built."""
    if not isinstance(getattr(block, "blueprint", None), Blueprint):
        raise SellbyError("this model was not made by sellby.build_model")
    numbers = {name: parameter.value for name, parameter in block.blueprint.fields.items()}
    own = {name: parameter.value for name, parameter in block.parameter.items()}
    return block.blueprint.scenario.replace(**numbers, parameters=own)


def edits(block: Block) -> set[str]:
    """As features: none for a block that is exactly its scenario, else RESTRICTED or CHANGED."""
    built = block.blueprint
    if not (
        all(part.arg(0) is original for part, original in built.expressions)
        and all(part.active and part.expr is original for part, original in built.constraints)
        and all(part.has_lb() and part.lb >= 0 for part, *_ in built.bounds)
    ):
        return {CHANGED}
    constraints = sum(1 for _ in block.component_data_objects(pyo.Constraint, active=True))
    is_untouched = constraints == len(built.constraints) and all(
        not part.fixed and part.is_continuous() and part.bounds == (pyo.value(lo), pyo.value(hi))
        for part, lo, hi in built.bounds
    )
    return set() if is_untouched else {RESTRICTED}


def maximises_profit(objective: Any, model: Any) -> bool:
    """Whether the objective maximises `profit_rate`, perhaps with terms added to it."""
    terms = [objective.expr]
    while terms and objective.sense == pyo.maximize:
        term = terms.pop()
        if term is model.profit_rate:
            return True
        if isinstance(term, SumExpression):
            terms += term.args
    return False
