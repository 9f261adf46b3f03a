"""A model's objective and constraints, once Pyomo has turned its logic into algebra."""

import logging
from collections.abc import Callable, Iterable
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.logical_constraint import LogicalConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.sos import SOSConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MinExpression
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunct, Disjunction
from pyomo.gdp.disjunct import DisjunctionData
from pyomo.network import Port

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
    ContinuousSet,  # Until it is discretised, its model has a DerivativeVar, which is refused.
    Port,  # Likewise an Arc that has not been expanded.
)
"""The types of component that do not themselves restrict the solution."""

_DISJUNCTIVE = (PiecewiseLinearFunction, pyo.LogicalConstraint, Disjunction)
"""In the order in which to transform them, since the first two become disjunctions."""

_LOGIC = (*_DISJUNCTIVE, pyo.SOSConstraint)
"""The types of component that must become algebraic constraints before they are translated."""

_CONTAINERS = (pyo.Block, Disjunct)


def has_objective(model: BlockData) -> bool:
    return bool(_active(model, pyo.Objective))


def active_objective(model: BlockData) -> ObjectiveData:
    """The model's one active objective."""
    objectives = _active(model, pyo.Objective)
    if len(objectives) != 1:
        names = " and ".join(objective.name for objective in objectives[:3])
        names += " and others" if objectives[3:] else ""
        advice = f": {names}; deactivate all but one" if objectives else ""
        raise ScenarioError(
            f"the model must have one active objective, not {len(objectives)}{advice}"
        )
    return objectives[0]


def active_constraints(model: BlockData) -> list[ConstraintData]:
    """The model's constraints. Any other component that may restrict the solution is refused."""
    for component in model.component_objects(active=True):
        is_known = component.ctype in (*_PASSIVE, pyo.Constraint, pyo.Objective)
        if not is_known and any(getattr(member, "active", True) for member in _members(component)):
            raise UntranslatableError(
                f"{component.name}: cannot translate a {component.ctype.__name__} component"
            )
    return _active(model, pyo.Constraint)


def _members(component: Component) -> Iterable[ComponentData]:
    return component.values() if hasattr(component, "values") else [component]


def _active(model: BlockData, types: type | tuple[type, ...]) -> list[ComponentData]:
    return list(model.component_data_objects(types, active=True))


def logic_in(model: BlockData) -> list[ComponentData]:
    """The active piecewise functions, logical constraints, disjunctions and SOS constraints."""
    return _active(model, _LOGIC)


def name_in(model: BlockData, component: ComponentData) -> str:
    """A component's name, as if the model were not itself a block of a larger one."""
    if model.parent_block() is None:
        return component.name
    return component.name.removeprefix(f"{model.name}.")


class Algebra(NamedTuple):
    """A model whose constraints are all algebraic. The mappings' keys are ids of its components.

    names: the name to report for each component that a transformation made; None for an
        auxiliary variable, which is not reported.
    originals: the variable of the analyst's model that each of this model's stands for.
    """

    model: BlockData
    names: dict[int, str | None]
    originals: dict[int, VarData]

    def is_auxiliary(self, variable: VarData) -> bool:
        """Whether a transformation made the variable, which stands for none of the analyst's."""
        return id(variable) in self.names and self.names[id(variable)] is None


def as_algebra(model: BlockData) -> Algebra:
    """The model or, if it has logic, a copy in which algebraic constraints replace the logic."""
    if not logic_in(model):
        return Algebra(model, {}, {})
    copy = model.clone()
    copied = _variables(copy)
    originals = {id(new): old for new, old in zip(copied, _variables(model), strict=True)}
    names = transform_logic(copy, _LOGIC)
    for variable in copy.component_data_objects(pyo.Var, descend_into=_CONTAINERS):
        if id(variable) not in originals:
            names[id(variable)] = None
    for variable in copied:
        if not variable.is_logical_type():
            continue
        # The binary that was made for a Boolean variable is reported in its place.
        binary = variable.get_associated_binary()
        if binary is not None and id(binary) in names:
            names[id(binary)] = variable.name
            originals[id(binary)] = originals[id(variable)]
    return Algebra(copy, names, originals)


def _variables(model: BlockData) -> list[ComponentData]:
    """Every numeric and Boolean variable, including those inside disjuncts."""
    return list(model.component_data_objects((pyo.Var, pyo.BooleanVar), descend_into=_CONTAINERS))


def transform_logic(
    model: BlockData, kinds: tuple[type, ...] = _DISJUNCTIVE
) -> dict[int, str | None]:
    """Replace components of these types with algebraic constraints, in place.

    Return, by the id of each new constraint, the name of the component that it came from.
    """
    names: dict[int, str | None] = {}
    for kind in kinds:
        for component in _active(model, kind):
            existing = set(map(id, _active(model, (pyo.Constraint, Disjunction))))
            try:
                with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
                    _TRANSFORMS[component.ctype](component, model)
            except Exception as error:
                reason = " ".join(str(error).split())[:300]
                raise ScenarioError(f"{component.name}: {reason}") from None
            source = names.get(id(component), component.name)
            for made in _active(model, (pyo.Constraint, Disjunction)):
                if id(made) not in existing:
                    names[id(made)] = source
    return names


def _transform_piecewise(function: BlockData, model: BlockData) -> None:
    if function.active:  # The first call transforms and deactivates every piecewise function.
        pyo.TransformationFactory("contrib.piecewise.inner_repn_gdp").apply_to(model)


def _transform_logical(constraint: LogicalConstraintData, model: BlockData) -> None:
    transformation = pyo.TransformationFactory("contrib.logical_to_disjunctive")
    transformation.apply_to(model, targets=[constraint])


def _transform_disjunction(disjunction: DisjunctionData, model: BlockData) -> None:
    """Multiply each constraint by its disjunct's binary, which needs no big M."""
    # Pyomo's transformation would let a nested disjunct be chosen without its parent.
    links = _new_constraint_list(model)
    for outer in disjunction.disjuncts:
        for inner in outer.component_data_objects(Disjunct, descend_into=_CONTAINERS):
            parent = inner.parent_block()
            while parent.ctype is not Disjunct:
                parent = parent.parent_block()
            links.add(inner.binary_indicator_var <= parent.binary_indicator_var)
    pyo.TransformationFactory("gdp.binary_multiplication").apply_to(model, targets=[disjunction])


def _transform_sos(sos: SOSConstraintData, model: BlockData) -> None:
    """State that at most `level` members of the ordered set are non-zero, and those adjacent.

    That holds if, for each run of `level` - 1 members, all before it or all after it are 0.
    """
    members = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]
    magnitudes = [v if v.has_lb() and v.lb >= 0 else abs(v) for v in members]
    constraints = _new_constraint_list(model)
    for cut in range(1, len(magnitudes) - sos.level + 1):
        before, after = sum(magnitudes[:cut]), sum(magnitudes[cut + sos.level - 1 :])
        constraints.add(MinExpression((before, after)) <= 0)
    sos.deactivate()


def _new_constraint_list(model: BlockData) -> pyo.ConstraintList:
    constraints = pyo.ConstraintList()
    model.add_component(unique_component_name(model, "_sellby_rows"), constraints)
    return constraints


_TRANSFORMS: dict[type, Callable[[ComponentData, BlockData], None]] = {
    PiecewiseLinearFunction: _transform_piecewise,
    pyo.LogicalConstraint: _transform_logical,
    Disjunction: _transform_disjunction,
    pyo.SOSConstraint: _transform_sos,
}
