"""Whether an extension is written for one product, or for the model of them all."""

import io
from contextlib import redirect_stdout
from typing import Any

import pyomo.environ as pyo

from sellby.models.assortment import build_assortment
from sellby.models.build import build_model
from sellby.models.extension import Extend
from sellby.scenario import Scenario


def is_for_one_product(extend: Extend) -> bool:
    """It is if it asks a model with no products for a part that only a product has.

    It is too if it leaves that model as it is, and changes a product's.
    """
    empty = build_assortment({}, {}, {})
    try:
        with redirect_stdout(io.StringIO()):
            return not _changes(extend, empty) and _changes_a_product(extend)
    except AttributeError as error:
        name = str(error).removesuffix("'").rpartition("'")[2]
        is_field = name in Scenario.model_fields
        return "ConcreteModel" in str(error) and (
            is_field or hasattr(build_model("example1"), name)
        )
    except Exception:  # It looked for a product, or it is broken, as the real run will tell.
        return False


def _changes_a_product(extend: Extend) -> bool:
    try:
        return _changes(extend, build_model("example1"))
    except Exception:  # It wants the products, after all.
        return False


def _changes(extend: Extend, model: Any) -> bool:
    before = contents(model)
    extend(model)
    return contents(model) != before


def contents(model: Any) -> list[Any]:
    """What a model holds, to compare before and after an extension has run."""
    found: list[Any] = []
    for part in model.component_data_objects(
        (pyo.Var, pyo.Param, pyo.Expression, pyo.Objective, pyo.Constraint)
    ):
        if isinstance(part, int | float):  # An entry of a parameter that is not mutable.
            found.append(part)
        elif part.ctype is pyo.Var:
            found.append((part.fixed, part.domain.name, part.bounds))
        elif part.ctype is pyo.Param:
            found.append(part(exception=False))
        else:
            found.append((_Same(part.expr), part.active, getattr(part, "sense", None)))
    return [*found, sum(1 for _ in model.component_objects(active=True))]


class _Same:
    """Compares by identity, since `==` between Pyomo expressions builds a relation."""

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.expression is other.expression
