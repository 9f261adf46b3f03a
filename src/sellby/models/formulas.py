"""A scenario's own constraints and objective, and what the names in them stand for."""

from sellby.compatibility import RESERVED
from sellby.errors import ScenarioError
from sellby.models.expressions import Formula, parse_constraint, parse_objective
from sellby.models.limits import BOUNDS
from sellby.result import DERIVED_FIGURES, QUANTITIES
from sellby.scenario import Scenario
from sellby.types import Expression, ProductBlock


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
    """The component behind each name. A parameter wins over a figure that is not reserved."""
    figures = {name: block.component(name) for name in (*DERIVED_FIGURES, *QUANTITIES)}
    reserved = {name: figure for name, figure in figures.items() if name in RESERVED}
    return figures | block.blueprint.formula_names | reserved
