"""Tell whether a model was translated before, in a twentieth of the time that translating takes."""

from collections.abc import Hashable
from typing import Any

from pyomo.core.expr import UnaryFunctionExpression

from sellby.solvers.nlp.components import active_constraints, active_objective, logic_in


def fingerprint(model: Any) -> Hashable | None:
    """All that the compiler reads, less the values of the scenario's numbers. None if in doubt."""
    if logic_in(model):
        return None
    built, objective, walk = model.blueprint, active_objective(model), _Walk(model)
    try:
        roots: tuple[list[Any], ...] = (
            [walk(decision.variable) for decision in built.decisions],
            [objective.name, int(objective.sense), walk(objective.expr), walk(model.profit_rate)],
            [(row.name, walk(row.expr)) for row in active_constraints(model)],
            [tuple(map(walk, meaning)) for meaning in built.current_meanings()],
            [walk(figure) for figure in built.figures.values()],
            [part.name for part in built.edited()],
            [(walk(phase.start), walk(phase.price)) for phase in model.phase.values()],
        )
    except (RecursionError, AttributeError):
        return None
    return *map(tuple, roots), *walk.nodes


class _Walk:
    """Call it on an expression for its place in `nodes`, where each distinct part stands once."""

    def __init__(self, model: Any) -> None:
        built = model.blueprint
        self.nodes: list[Hashable] = []
        self._places: dict[int, Hashable] = {
            id(part): (name,) for name, part in built.formula_names.items()
        }
        self._decisions = {id(decision.variable) for decision in built.decisions}
        self._own_bounds = built.own_bounds
        self._alive: list[Any] = []  # So that no id is used again.

    def __call__(self, part: Any) -> Hashable:
        if part is None or isinstance(part, int | float):
            return part
        if id(part) not in self._places:
            self.nodes.append(self._described(part))
            self._places[id(part)] = (len(self.nodes),)
            self._alive.append(part)
        return self._places[id(part)]

    def _described(self, part: Any) -> tuple[Any, ...]:
        if part.is_named_expression_type():
            return part.name, self(part.arg(0))
        if part.is_expression_type():
            is_function = isinstance(part, UnaryFunctionExpression)
            detail = part.getname() if is_function else getattr(part, "strict", None)
            return type(part), detail, *map(self, part.args)
        if not part.is_variable_type():
            return part.is_constant(), part(exception=False)
        bounds = map(self, self._own_bounds(part))
        value = part.value if part.fixed or id(part) not in self._decisions else None
        return part.name, part.domain.get_interval(), part.fixed, value, *bounds
