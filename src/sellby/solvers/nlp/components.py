"""A model's objective and constraints, once Pyomo has turned its logic into algebra."""

import logging
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.expr.numeric_expr import MinExpression
from pyomo.gdp import Disjunct, Disjunction

from sellby.errors import ScenarioError, UntranslatableError

_PASSIVE = (
    pyo.Block,
    pyo.Var,
    pyo.BooleanVar,
    pyo.Param,
    pyo.Expression,
    pyo.Set,
    pyo.RangeSet,
    pyo.SetOf,
    pyo.Suffix,
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.Piecewise,
)
_LOGIC = (PiecewiseLinearFunction, pyo.LogicalConstraint, Disjunction, pyo.SOSConstraint)
"""In the order in which to transform them: the first two make disjunctions."""


def active_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = " and ".join(objective.name for objective in objectives)
        advice = f": {names}; deactivate all but one" if objectives else ""
        raise ScenarioError(
            f"the model must have one active objective, not {len(objectives)}{advice}"
        )
    return objectives[0]


def active_constraints(model: Any) -> list[Any]:
    """The model's constraints, once it is clear that nothing else in it restricts the solution."""
    for component in model.component_objects(active=True):
        is_known = component.ctype in (*_PASSIVE, pyo.Constraint, pyo.Objective)
        if not is_known and any(getattr(part, "active", True) for part in _parts(component)):
            raise UntranslatableError(
                f"{component.name}: cannot translate a {component.ctype.__name__} component"
            )
    return _active(model, pyo.Constraint)


def _parts(component: Any) -> Any:
    return component.values() if hasattr(component, "values") else [component]


def logic_in(model: Any) -> list[Any]:
    return _active(model, _LOGIC)


class Algebra(NamedTuple):
    """A model whose constraints are all rows. Its mappings are by the ids of its parts.

    names: what each new part should go by; None for mere machinery.
    originals: the variable of the analyst's model that each of its variables stands for.
    """

    model: Any
    names: dict[int, str | None]
    originals: dict[int, Any]


def as_algebra(model: Any) -> Algebra:
    """The model or, if it has disjunctions, logic or ordered sets, a copy with those as rows."""
    if not logic_in(model):
        return Algebra(model, {}, {})
    copy, inside = model.clone(), {"descend_into": (pyo.Block, Disjunct)}
    kinds = pyo.Var, pyo.BooleanVar
    variables = [list(each.component_data_objects(kinds, **inside)) for each in (copy, model)]
    originals = {id(new): old for new, old in zip(*variables, strict=True)}
    names = transform_logic(copy, _LOGIC)
    for variable in copy.component_data_objects(pyo.Var, **inside):
        if id(variable) not in originals:
            names[id(variable)] = None
    for boolean in (variable for variable in variables[0] if variable.is_logical_type()):
        if (binary := boolean.get_associated_binary()) is not None and id(binary) in names:
            names[id(binary)], originals[id(binary)] = boolean.name, originals[id(boolean)]
    return Algebra(copy, names, originals)


def name_in(model: Any, component: Any) -> str:
    """A component's name, as if the model were not itself a block of a larger one."""
    return component.name.removeprefix(f"{model.name}." if model.parent_block() is not None else "")


def transform_logic(model: Any, kinds: tuple[Any, ...] = _LOGIC[:3]) -> dict[int, str | None]:
    """Turn components of these kinds into rows, and give by id what each new row came from."""
    names: dict[int, str | None] = {}
    for part in (part for kind in kinds for part in _active(model, kind)):
        known = set(map(id, _active(model, (pyo.Constraint, Disjunction))))
        try:
            with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
                _TRANSFORMS[part.ctype](part, model)
        except Exception as error:
            raise ScenarioError(f"{part.name}: {' '.join(str(error).split())[:300]}") from None
        made = _active(model, (pyo.Constraint, Disjunction))
        name = names.get(id(part), part.name)
        names |= {id(new): name for new in made if id(new) not in known}
    return names


def _active(model: Any, kinds: Any) -> list[Any]:
    return list(model.component_data_objects(kinds, active=True))


def _piecewise(function: Any, model: Any) -> None:
    if function.active:  # One call transforms them all.
        pyo.TransformationFactory("contrib.piecewise.inner_repn_gdp").apply_to(model)


def _disjunction(disjunction: Any, model: Any) -> None:
    """Each row is multiplied by its disjunct's binary, which needs no big M."""
    links = _new_rows(model)
    for outer in disjunction.disjuncts:  # The transformation leaves a nested choice free.
        for inner in outer.component_data_objects(Disjunct, descend_into=(pyo.Block, Disjunct)):
            holder = inner.parent_block()
            while holder.ctype is not Disjunct:
                holder = holder.parent_block()
            links.add(inner.binary_indicator_var <= holder.binary_indicator_var)
    pyo.TransformationFactory("gdp.binary_multiplication").apply_to(model, targets=[disjunction])


def _logical(constraint: Any, model: Any) -> None:
    pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(
        model, targets=[constraint]
    )


def _ordered_set(ordered: Any, model: Any) -> None:
    """Wherever the set is cut, all of its members on one side or the other are 0."""
    members = [variable for variable, _ in sorted(ordered.get_items(), key=lambda item: item[1])]
    sizes = [v if v.has_lb() and v.lb >= 0 else abs(v) for v in members]
    rows = _new_rows(model)
    for cut in range(1, len(sizes) - ordered.level + 1):
        rows.add(MinExpression((sum(sizes[:cut]), sum(sizes[cut + ordered.level - 1 :]))) <= 0)
    ordered.deactivate()


def _new_rows(model: Any) -> Any:
    model.add_component(unique_component_name(model, "_sellby_rows"), rows := pyo.ConstraintList())
    return rows


_TRANSFORMS = dict(zip(_LOGIC, (_piecewise, _logical, _disjunction, _ordered_set), strict=True))
