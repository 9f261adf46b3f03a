"""Tell whether a model was translated before, in a twentieth of the time that translating takes."""

from collections.abc import Hashable

from pyomo.core.expr import UnaryFunctionExpression
from pyomo.core.expr.numvalue import NumericValue

from sellby.solvers.nlp.components import active_constraints, active_objective, logic_in
from sellby.types import ProductBlock


def fingerprint(model: ProductBlock) -> Hashable | None:
    """A key that holds all that the compiler reads, except the values of the scenario's numbers.

    It is None for a model that cannot be described reliably, which must be compiled afresh.
    """
    if logic_in(model):
        return None
    built = model.blueprint
    objective = active_objective(model)
    table = _NodeTable(model)
    key_of = table.key_of
    try:
        roots = (
            tuple(key_of(decision.variable) for decision in built.decisions),
            (objective.name, int(objective.sense), key_of(objective.expr)),
            key_of(model.profit_rate),
            tuple((row.name, key_of(row.expr)) for row in active_constraints(model)),
            tuple(tuple(map(key_of, meaning)) for meaning in built.current_meanings()),
            tuple(key_of(figure) for figure in built.figures.values()),
            tuple(
                (each.integrand.label, *map(str, each.integrand.forms), *map(key_of, each.terms))
                for each in built.integrals
            ),
            tuple(each.integrand.resolved_until for each in built.integrals),
            tuple(expression.name for expression in built.edited()),
            tuple((key_of(phase.start), key_of(phase.price)) for phase in model.phase.values()),
        )
    except (RecursionError, AttributeError):
        return None
    return *roots, *table.nodes


class _NodeTable:
    """A flat description of a model's expressions. `nodes` describes each distinct node once."""

    def __init__(self, model: ProductBlock) -> None:
        built = model.blueprint
        self.nodes: list[Hashable] = []
        # A scenario's number is known by its name, so that its value does not count.
        self._keys: dict[int, Hashable] = {
            id(parameter): (name,) for name, parameter in built.formula_names.items()
        }
        self._decision_ids = {id(each.variable) for each in built.decisions if each.kind != "added"}
        self._own_bounds = built.own_bounds
        self._kept_alive: list[object] = []  # So that Python does not reuse an id in `_keys`.

    def key_of(self, node: NumericValue | float | None) -> Hashable:
        """A plain number itself, or the node's position in the table, which gains it if need be."""
        if node is None or isinstance(node, int | float):
            return node
        if id(node) not in self._keys:
            self.nodes.append(self._description(node))
            self._keys[id(node)] = (len(self.nodes),)
            self._kept_alive.append(node)
        return self._keys[id(node)]

    def _description(self, node: NumericValue) -> tuple[object, ...]:
        if node.is_named_expression_type():
            return node.name, self.key_of(node.arg(0))
        if node.is_expression_type():
            is_function = isinstance(node, UnaryFunctionExpression)
            detail = node.getname() if is_function else getattr(node, "strict", None)
            return type(node), detail, *map(self.key_of, node.args)
        if not node.is_variable_type():
            return node.is_constant(), node(exception=False)
        bounds = map(self.key_of, self._own_bounds(node))
        value_matters = node.fixed or id(node) not in self._decision_ids
        value = node.value if value_matters else None
        return node.name, node.domain.get_interval(), node.fixed, value, *bounds
