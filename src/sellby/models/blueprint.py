"""What a block declares about itself to the solvers, and what the analyst has done to it since."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression
from pyomo.gdp import Disjunction

from sellby.errors import ScenarioError, SellbyError
from sellby.features import CHANGED, RESTRICTED
from sellby.models.quadrature import Mesh
from sellby.models.search_box import SearchBox
from sellby.scenario import LIMITS, Scenario

Block = Any
"""A ConcreteModel, or one product's block of a larger one."""

Kind = Literal["price", "length", "stockout", "age", "marked price", "leftover", "implied", "added"]
"""An `implied` variable follows from the others, as the number of cases does."""

_RESTRICTIONS = (pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction)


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
    flows: some of those as they were built, whatever is later done to them, for the audit.
    formula_names: the `fields` and the analyst's own parameters.
    meanings: a component, and what it means in a policy with a markdown and in one without.
    only_with_markdown: the variables and constraints that a policy without one does not have.
    yielding: the expressions whose names give way to the analyst's own, and that nothing needs.
    lengths: expressions that are never negative, and that rows have as factors.
    loaded: for each added variable, the value that its author gave it and the one `solve` left.
    searched: the box of the last solve, which the variables' bounds must hold.
    components: the single parameters, variables and expressions that its figures are made of.
    expressions, constraints, bounds: each part, with what it held when it was new.
    """

    scenario: Scenario
    mesh: Mesh
    fields: dict[str, Any] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)
    flows: dict[str, Any] = field(default_factory=dict)
    formula_names: dict[str, Any] = field(default_factory=dict)
    meanings: list[tuple[Any, Any, Any]] = field(default_factory=list)
    only_with_markdown: list[Any] = field(default_factory=list)
    yielding: dict[str, Any] = field(default_factory=dict)
    lengths: list[Any] = field(default_factory=list)
    loaded: dict[str, tuple[float, float]] = field(default_factory=dict)
    searched: SearchBox | None = None
    components: dict[str, Any] = field(default_factory=dict)
    expressions: list[tuple[Any, Any]] = field(default_factory=list)
    constraints: list[tuple[Any, Any]] = field(default_factory=list)
    bounds: list[tuple[Any, Any, Any]] = field(default_factory=list)

    def remember(self, block: Block) -> None:
        parts = block.component_data_objects
        own = block.component_map((pyo.Param, pyo.Var, pyo.Expression)).items()
        self.components = {
            name: part for name, part in own if not (part.is_indexed() or name in self.yielding)
        }
        self.expressions = [(part, part.arg(0)) for part in parts(pyo.Expression)]
        self.constraints = [(part, part.expr) for part in parts(pyo.Constraint)]
        chosen = (part for part, kind, *_ in self.decisions if kind != "implied")
        self.bounds = [(part, part.lower, part.upper) for part in chosen]

    def edited(self) -> list[Any]:
        """The named expressions that no longer hold what they were built with."""
        return [part for part, original in self.expressions if part.arg(0) is not original]

    def current_meanings(self) -> list[tuple[Any, Any, Any]]:
        """Less those of a yielding name that the analyst has taken over."""
        changed = set(map(id, self.edited()))
        return [m for m in self.meanings if id(m[0]) not in changed or m[0] is m[1]]

    def own_bounds(self, variable: Any) -> list[Any]:
        """A variable's lower and upper bound, with None for one that is as it was built."""
        sides = [variable.lower, variable.upper]
        for part, *built in self.bounds:
            if part is variable:
                pairs = zip(sides, variable.bounds, built, strict=True)
                sides = [None if now == pyo.value(then) else side for side, now, then in pairs]
        return sides

    def holds(self, constraint: Any, original: Any) -> bool:
        return (
            constraint.parent_block() is not None
            and constraint.active
            and constraint.expr is original
        )


def scenario_of(block: Block) -> Scenario:
    """The scenario that a block now holds: its parameters may have changed since it was built."""
    if not isinstance(getattr(block, "blueprint", None), Blueprint):
        raise SellbyError("this model was not made by sellby.build_model")
    if hasattr(block.model(), "component_scaling_factor_map"):
        raise ScenarioError(
            "core.scale_model has changed the units of this model's variables; solve the original, "
            "which sellby scales itself"
        )
    numbers = {name: parameter.value for name, parameter in block.blueprint.fields.items()}
    own = {name: parameter.value for name, parameter in block.parameter.items()}
    scenario = block.blueprint.scenario
    changed = {name: value for name, value in numbers.items() if value != getattr(scenario, name)}
    return scenario.replace(**changed | dict.fromkeys(_lifted(block)), parameters=own)


def _lifted(block: Block) -> dict[str, Any]:
    """The limits whose constraints were switched off or removed, and whose values nothing uses."""
    built, scenario = block.blueprint, block.blueprint.scenario
    formulas = f"{scenario.demand} {scenario.constraints} {scenario.objective}"
    return {
        name: constraint
        for constraint, original in built.constraints
        if not built.holds(constraint, original)
        for name in (*LIMITS, "max_age")
        if original.args[-1 if name.startswith("max") else 0] is built.fields.get(name)
        and name not in formulas
    }


def edits(block: Block) -> set[str]:
    """As features: none for a block that is exactly its scenario, else RESTRICTED or CHANGED."""
    built, lifted = block.blueprint, set(map(id, _lifted(block).values()))
    expected = [pair for pair in built.constraints if id(pair[0]) not in lifted]
    idle = set(map(id, built.yielding.values()))
    core = (pair for pair in built.expressions if id(pair[0]) not in idle)
    if not (
        all(part.arg(0) is original for part, original in core)
        and all(built.holds(*pair) for pair in expected)
        and all(part.has_lb() and part.lb >= 0 for part, *_ in built.bounds)
    ):
        return {CHANGED}
    active = sum(1 for _ in block.component_data_objects(_RESTRICTIONS, active=True))
    is_untouched = active == len(expected) and all(
        not part.fixed and part.is_continuous() and part.bounds == tuple(map(pyo.value, sides))
        for part, *sides in built.bounds
    )
    return set() if is_untouched else {RESTRICTED}


def maximises_profit(objective: Any, model: Any) -> bool:
    """Whether the objective maximises `profit_rate`, perhaps with terms added to it."""
    terms = [objective.expr]
    if hasattr(model, "blueprint") and model.blueprint.scenario.objective:
        return objective.expr is model.profit_rate and objective.sense == pyo.maximize
    while terms and objective.sense == pyo.maximize:
        term = terms.pop()
        if term is model.profit_rate:
            return True
        if isinstance(term, SumExpression):
            terms += term.args
    return False
