"""What an extension does to a model with several products, seen by comparing before and after."""

import io
from contextlib import redirect_stdout
from typing import NamedTuple

import pyomo.environ as pyo

from sellby.features import Feature
from sellby.models.assortment import build_assortment
from sellby.models.blueprint import edits, scenario_of
from sellby.models.build import build_model
from sellby.models.edits import idle_edits
from sellby.models.extension import Extend, apply_extension, call_extension
from sellby.scenario import Scenario
from sellby.solvers.nlp.components import active_objective

CHANGED_NOTHING = (
    "the extension changed nothing in the model of all the products, whose blocks are "
    "model.product[id]"
)


class Effect(NamedTuple):
    """What an extension did. It `only_restricts` if it left profit and every limit in place."""

    only_restricts: bool = True
    warnings: tuple[str, ...] = ()


def run_extension(extend: Extend | None, model: pyo.ConcreteModel) -> Effect:
    """Run an extension on the model of all the products."""
    if extend is None:
        return Effect()
    before = _snapshot(model)
    total_profit = model.profit_rate.arg(0)
    capacities = [(constraint, constraint.expr) for constraint in model.capacity.values()]
    apply_extension(extend, model)
    if _snapshot(model) == before:
        return Effect(warnings=(CHANGED_NOTHING,))

    blocks = list(model.product.values())
    warnings = [warning for block in blocks for warning in idle_edits(block)]
    only_restricts = (
        active_objective(model).expr is model.profit_rate
        and model.profit_rate.arg(0) is total_profit
        and all(constraint.active and constraint.expr is built for constraint, built in capacities)
        and all(
            Feature.CHANGED not in edits(block) and scenario_of(block) == block.blueprint.scenario
            for block in blocks
        )
    )
    return Effect(only_restricts, tuple(dict.fromkeys(warnings)))


def is_for_one_product(extend: Extend) -> bool:
    """Whether an extension is written for one product, judged by a trial on a model with none.

    Such an extension either asks that model for something that only a product has, or leaves
    that model unchanged and does change a product's.
    """
    without_products = build_assortment({}, {}, {})
    try:
        with redirect_stdout(io.StringIO()):
            return not _changes(extend, without_products) and _changes_a_product(extend)
    except AttributeError as error:
        return isinstance(error.obj, pyo.ConcreteModel) and _belongs_to_a_product(error.name)
    except Exception:  # It looked up a product, or it has a fault that the real run will report.
        return False


def _belongs_to_a_product(name: str | None) -> bool:
    if name is None:
        return False
    return name in Scenario.model_fields or hasattr(build_model("example1"), name)


def _changes_a_product(extend: Extend) -> bool:
    try:
        return _changes(extend, build_model("example1"))
    except Exception:  # It needs `model.product`, which the model of one product lacks.
        return False


def _changes(extend: Extend, model: pyo.ConcreteModel) -> bool:
    before = _snapshot(model)
    call_extension(extend, model)
    return _snapshot(model) != before


def _snapshot(model: pyo.ConcreteModel) -> list[object]:
    """The state of a model's components, in a form that can be compared with `==`."""
    kinds = (pyo.Var, pyo.Param, pyo.Expression, pyo.Objective, pyo.Constraint)
    states: list[object] = []
    for part in model.component_data_objects(kinds):
        if isinstance(part, int | float):  # An entry of a parameter that is not mutable.
            states.append(part)
        elif part.ctype is pyo.Var:
            states.append((part.fixed, part.domain.name, part.bounds))
        elif part.ctype is pyo.Param:
            states.append(part(exception=False))
        else:
            states.append((_ByIdentity(part.expr), part.active, getattr(part, "sense", None)))
    active_components = sum(1 for _ in model.component_objects(active=True))
    return [*states, active_components]


class _ByIdentity:
    """Compares by identity, since `==` between Pyomo expressions builds a relation."""

    def __init__(self, expression: object) -> None:
        self.expression = expression

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and self.expression is other.expression
