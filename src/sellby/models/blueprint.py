"""What a product's block declares to the solvers, and whether the analyst has edited it since."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import SumExpression
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.gdp import Disjunction

from sellby.errors import ScenarioError, SellbyError
from sellby.features import Feature
from sellby.fields.groups import LIMITS
from sellby.models.integrand import Integrand
from sellby.models.quadrature import Mesh
from sellby.models.search_box import SearchBox
from sellby.models.stock import Smooth
from sellby.scenario import Scenario
from sellby.types import Expression, ProductBlock

Kind = Literal["price", "length", "stockout", "age", "marked price", "leftover", "implied", "added"]
"""What a variable is. An `implied` one follows from the others, as the number of cases does."""

_RESTRICTIONS = (pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction)


class Lattice(NamedTuple):
    """The values origin + k·stride for whole k, and the field that asks for them."""

    field: str
    origin: Expression
    stride: Expression


class Decision(NamedTuple):
    """A variable, and what the search needs to know of it. Its bounds are the variable's own.

    scale: the decision whose size it shares, as an age shares the cycle's.
    step: the values that it is restricted to, if any.
    """

    variable: VarData
    kind: Kind
    scale: VarData | None = None
    step: Lattice | None = None


class Meaning(NamedTuple):
    """What a component stands for in the problem with a markdown, and in the one without."""

    component: ComponentData
    with_markdown: Expression
    without_markdown: Expression


class OriginalBounds(NamedTuple):
    variable: VarData
    lower: Expression
    upper: Expression


class Integral(NamedTuple):
    """One of the analyst's integrals. `terms` are its sum, its two limits and then its inputs."""

    component: pyo.Expression
    integrand: Integrand
    terms: list[Expression]


@dataclass(repr=False)
class Blueprint:
    """What a block was built from, and what it is made of.

    fields: the parameter that holds each of the scenario's numbers.
    figures: the expressions that results report.
    flows: the integrals among the figures as they were built, which the audit checks even if the
        figures are later edited.
    formula_names: the `fields` and the analyst's own parameters.
    own_decisions: the variable of each of the scenario's `decisions`.
    stretches: the smooth stretches of the cycle in order, each with the number of its phase.
    only_with_markdown: the variables and constraints that the no-markdown problem leaves out.
    replaceable: the derived figures, whose names the analyst may take. Nothing else uses them.
    lengths: lengths of time that are factors in constraints, and are known not to be negative.
    loaded: for each added variable, the value that its author gave it and the one `solve` left.
    searched: the box of the last solve, which the variables' bounds must contain.
    components: the scalar parameters, variables and expressions, by name, as they were built.
    expressions, constraints, bounds: each of these, with what it held when it was built.
    """

    scenario: Scenario
    mesh: Mesh
    fields: dict[str, ParamData] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    figures: dict[str, ComponentData] = field(default_factory=dict)
    flows: dict[str, Expression] = field(default_factory=dict)
    formula_names: dict[str, ParamData] = field(default_factory=dict)
    own_decisions: dict[str, VarData] = field(default_factory=dict)
    stretches: list[tuple[int, Smooth]] = field(default_factory=list)
    integrals: list[Integral] = field(default_factory=list)
    meanings: list[Meaning] = field(default_factory=list)
    only_with_markdown: list[ComponentData] = field(default_factory=list)
    replaceable: dict[str, pyo.Expression] = field(default_factory=dict)
    lengths: list[Expression] = field(default_factory=list)
    loaded: dict[str, tuple[float, float]] = field(default_factory=dict)
    searched: SearchBox | None = None
    components: dict[str, ComponentData] = field(default_factory=dict)
    expressions: list[tuple[pyo.Expression, Expression]] = field(default_factory=list)
    constraints: list[tuple[ConstraintData, RelationalExpression]] = field(default_factory=list)
    bounds: list[OriginalBounds] = field(default_factory=list)

    @property
    def has_steps(self) -> bool:
        """Whether the block has a `lattice`."""
        return any(decision.step for decision in self.decisions)

    def remember(self, block: ProductBlock) -> None:
        """Record the block as it now stands, so that later edits can be told."""
        own = block.component_map((pyo.Param, pyo.Var, pyo.Expression))
        self.components = {
            name: part
            for name, part in own.items()
            if not part.is_indexed() and name not in self.replaceable
        }
        parts = block.component_data_objects
        self.expressions = [(part, part.arg(0)) for part in parts(pyo.Expression)]
        self.constraints = [(part, part.expr) for part in parts(pyo.Constraint)]
        chosen = (each.variable for each in self.decisions if each.kind not in ("implied", "added"))
        self.bounds = [OriginalBounds(part, part.lower, part.upper) for part in chosen]

    def edited(self) -> list[pyo.Expression]:
        """The named expressions that no longer hold what they were built with."""
        return [part for part, original in self.expressions if part.arg(0) is not original]

    def edited_in_use(self) -> list[pyo.Expression]:
        """The edited expressions on which the model itself depends."""
        replaceable = set(map(id, self.replaceable.values()))
        return [part for part in self.edited() if id(part) not in replaceable]

    def current_meanings(self) -> list[Meaning]:
        """The meanings that still hold. An edited figure means what the analyst has written."""
        edited = set(map(id, self.edited()))
        return [
            meaning
            for meaning in self.meanings
            if id(meaning.component) not in edited or meaning.component is meaning.with_markdown
        ]

    def own_bounds(self, variable: VarData) -> list["Expression | None"]:
        """A variable's lower and upper bound, with None for one that is as it was built."""
        lower, upper = variable.lower, variable.upper
        for original in self.bounds:
            if original.variable is variable:
                if variable.lb == pyo.value(original.lower):
                    lower = None
                if variable.ub == pyo.value(original.upper):
                    upper = None
        return [lower, upper]


def scenario_of(block: ProductBlock) -> Scenario:
    """The scenario that a block now holds: its parameters may have changed since it was built."""
    if not isinstance(getattr(block, "blueprint", None), Blueprint):
        raise SellbyError(
            'this model was not made by sellby.build_model; SolverFactory("sellby") takes any model'
        )
    if hasattr(block.model(), "component_scaling_factor_map"):
        raise ScenarioError(
            "core.scale_model has changed the units of this model's variables; solve the original, "
            "which sellby scales itself"
        )
    numbers = {name: parameter.value for name, parameter in block.blueprint.fields.items()}
    own = {name: parameter.value for name, parameter in block.parameter.items()}
    scenario = block.blueprint.scenario
    changed = {name: value for name, value in numbers.items() if value != getattr(scenario, name)}
    return scenario.replace(**changed | dict.fromkeys(_lifted_limits(block)), parameters=own)


def _is_in_force(constraint: ConstraintData, original: RelationalExpression) -> bool:
    is_on_a_block = constraint.parent_block() is not None
    return is_on_a_block and constraint.active and constraint.expr is original


def _lifted_limits(block: ProductBlock) -> dict[str, ConstraintData]:
    """The limits whose constraints were deactivated or removed, and that no formula names."""
    built, scenario = block.blueprint, block.blueprint.scenario
    formulas = (
        f"{scenario.demand} {scenario.spoilage_curve} {scenario.constraints} {scenario.objective}"
    )
    lifted = {}
    for constraint, original in built.constraints:
        if _is_in_force(constraint, original):
            continue
        for name in (*LIMITS, "max_age"):
            bound = original.args[-1 if name.startswith("max") else 0]
            if bound is built.fields.get(name) and name not in formulas:
                lifted[name] = constraint
    return lifted


def edits(block: ProductBlock) -> set[Feature]:
    """The feature that the analyst's edits amount to; none if the block is just its scenario."""
    built, lifted = block.blueprint, set(map(id, _lifted_limits(block).values()))
    expected = [pair for pair in built.constraints if id(pair[0]) not in lifted]
    keeps_constraints = all(_is_in_force(*pair) for pair in expected)
    keeps_signs = all(variable.has_lb() and variable.lb >= 0 for variable, _, _ in built.bounds)
    if built.edited_in_use() or not keeps_constraints or not keeps_signs:
        return {Feature.CHANGED}
    active = sum(1 for _ in block.component_data_objects(_RESTRICTIONS, active=True))
    if active == len(expected) and all(map(_is_as_built, built.bounds)):
        return set()
    return {Feature.RESTRICTED}


def _is_as_built(original: OriginalBounds) -> bool:
    variable, bounds = original.variable, (pyo.value(original.lower), pyo.value(original.upper))
    return not variable.fixed and variable.is_continuous() and variable.bounds == bounds


def maximises_profit(objective: pyo.Objective, model: pyo.ConcreteModel) -> bool:
    """Whether the objective maximises `profit_rate`, perhaps with terms added to it."""
    has_profit_rate = hasattr(model, "blueprint") or hasattr(model, "sellby_totals")
    if not has_profit_rate or objective.sense != pyo.maximize:
        return False
    if hasattr(model, "blueprint") and model.blueprint.scenario.objective:
        return objective.expr is model.profit_rate
    terms = [objective.expr]
    while terms:
        term = terms.pop()
        if term is model.profit_rate:
            return True
        if isinstance(term, SumExpression):
            terms += term.args
    return False
