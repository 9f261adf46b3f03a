"""A scenario's own decisions, constraints and objective, and what the names in them stand for."""

from functools import partial
from itertools import chain

import pyomo.environ as pyo
from pyomo.common.enums import ObjectiveSense
from pyomo.core.expr import ProductExpression

from sellby.compatibility import RESERVED
from sellby.elementary import is_numeric
from sellby.errors import ScenarioError
from sellby.models.blueprint import Decision, Lattice
from sellby.models.expressions import (
    Comparison,
    Formula,
    Moment,
    parse_constraint,
    parse_objective,
    resolve,
)
from sellby.models.integrals import add_integral
from sellby.models.limits import BOUNDS
from sellby.result import DERIVED_FIGURES, FIGURES, OTHER_LINES, QUANTITIES
from sellby.scenario import Scenario
from sellby.types import Expression, Fields, ProductBlock


def formulas(scenario: Scenario) -> list[Formula]:
    """The scenario's constraints and its objective, parsed."""
    objective = [parse_objective(scenario.objective)[1]] if scenario.objective else []
    return [*own_constraints(scenario.constraints).values(), *objective]


def own_constraints(texts: tuple[str, ...]) -> dict[str, Formula]:
    """The parsed constraints by name. Unnamed ones are `constraint_1`, `constraint_2` and so on."""
    parsed = {}
    for number, text in enumerate(texts, 1):
        name, formula = parse_constraint(text, f"constraint_{number}")
        if name in parsed or (name in BOUNDS and name in RESERVED):
            raise ScenarioError(f"{formula.label}: the name {name} is taken")
        parsed[name] = formula
    return parsed


def formula_names(block: ProductBlock) -> dict[str, Expression]:
    """The component behind each name. The analyst's own wins over a figure that is not reserved."""
    built = block.blueprint
    figures = {name: block.component(name) for name in (*DERIVED_FIGURES, *QUANTITIES)}
    # A missing line is no plain 0, so that a constraint on it is still a constraint.
    figures |= {line: built.figures.get(line, 0 * block.cycle_length) for line in OTHER_LINES}
    figures["list_price"] = block.price
    reserved = {name: figure for name, figure in figures.items() if name in RESERVED}
    return figures | built.formula_names | built.own_decisions | reserved


def stated_objective(
    block: ProductBlock, text: str, names: Fields | None = None
) -> tuple[ObjectiveSense, Expression]:
    """The sense and the expression of a scenario's `objective`, with these `formula_names`."""
    sense, formula = parse_objective(text)
    goal = formula.value(names or formula_names(block), partial(add_integral, block))
    if not pyo.is_potentially_variable(goal):
        raise ScenarioError(f"{formula.label} depends on no decision")
    return pyo.maximize if sense == "max" else pyo.minimize, goal


def add_own_decisions(block: ProductBlock, scenario: Scenario) -> None:
    """Add `block.decision`, with a variable for each of the scenario's `decisions`."""
    ranges = scenario.decision_ranges
    if not ranges:
        return
    for name in ranges:
        if meaning := resolve(name, [*FIGURES, *Moment._fields]):
            taken = "has a meaning already" if meaning == name else f"means {meaning}"
            raise ScenarioError(f"decisions: in a formula {name} {taken}; use another name")
    block.decision = pyo.Var(
        list(ranges),
        bounds={name: (lower, upper) for name, (lower, upper, _) in ranges.items()},
        initialize={name: allowed.at(0.5) for name, allowed in ranges.items()},
        doc="the analyst's own",
    )
    built = block.blueprint
    built.own_decisions = dict(block.decision.items())
    for name, (lower, _, step) in ranges.items():
        lattice = Lattice(name, lower, step) if step else None
        if step == 1 and lower.is_integer():
            block.decision[name].domain, lattice = pyo.Integers, None
        built.decisions.append(Decision(block.decision[name], "added", step=lattice))


def add_own_constraints(block: ProductBlock, scenario: Scenario) -> None:
    """Add `block.added`, which is indexed by each constraint's name and a running number."""
    if not scenario.constraints:
        return
    values, integrator = formula_names(block), partial(add_integral, block)
    relations: dict[tuple[str, int], Expression] = {}
    for name, formula in own_constraints(scenario.constraints).items():
        alternatives = formula.alternatives(values, integrator)
        for _, left, right in chain(*alternatives):
            if is_numeric(left) and is_numeric(right):
                raise ScenarioError(f"{formula.label} compares two plain numbers")
        if len(alternatives) == 1:
            own = [relation(left, right) for relation, left, right in alternatives[0]]
        else:
            own = _either_or(block, alternatives)
        relations |= {(name, number): relation for number, relation in enumerate(own, 1)}
    block.added = pyo.Constraint(list(relations), rule=relations, doc="the analyst's own")


def _either_or(block: ProductBlock, alternatives: list[list[Comparison]]) -> list[Expression]:
    """Choose one alternative, and multiply each comparison by its binary, which needs no big M."""
    if block.component("alternative") is None:
        block.alternative = pyo.VarList(within=pyo.Binary, initialize=0)
        block.one_alternative = pyo.ConstraintList()
    choices = [block.alternative.add() for _ in alternatives]
    choices[0].value = 1
    block.one_alternative.add(sum(choices) == 1)
    block.blueprint.decisions += [Decision(is_chosen, "implied") for is_chosen in choices]
    return [
        relation(ProductExpression((is_chosen, left - right)), 0)
        for is_chosen, comparisons in zip(choices, alternatives, strict=True)
        for relation, left, right in comparisons
    ]
