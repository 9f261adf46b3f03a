"""From a model that grew from `build_model` to its two problems: with a markdown, and without."""

from dataclasses import replace
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo

from sellby.errors import ScenarioError
from sellby.models import formulation
from sellby.models.blueprint import Decision, maximises_profit
from sellby.solvers.nlp.bridge import Row, Translator
from sellby.solvers.nlp.compiled import Column, CompiledModel
from sellby.solvers.nlp.components import active_constraints, active_objective, as_algebra
from sellby.solvers.nlp.graph import stack


def compile_model(model: Any) -> tuple[CompiledModel, CompiledModel]:
    """The with-discount and the no-discount problem; the same twice if it has no markdown."""
    model, renamed = as_algebra(model)
    built, translate = model.blueprint, Translator(model.blueprint.lengths)
    own = [translate(decision.variable) for decision in built.decisions]
    marks_down = casadi.SX.sym("marks_down")
    for component, with_markdown, without in built.current_meanings():
        meaning = casadi.if_else(marks_down, translate(with_markdown), translate(without))
        translate.assign(component, meaning)

    objective = active_objective(model)
    maximised = translate.objective(objective)
    lattice = model.component("lattice") if built.scenario.has_lattice else None
    rows = [
        row
        for constraint in active_constraints(model)
        if constraint.parent_block() is not lattice
        for row in translate.constraint(
            constraint, renamed.get(id(constraint), _name(model, constraint))
        )
    ]
    figures = {name: translate(figure) for name, figure in built.figures.items()}
    schedule = [translate(part) for p in model.phase.values() for part in (p.start, p.price)]

    is_stepped = lattice is not None and lattice.active and lattice.on_step.active
    decisions = [d if is_stepped else d._replace(step=None) for d in built.decisions]
    for variable in translate.variables[len(own) :]:
        is_machinery = renamed.get(id(variable), "") is None
        decisions.append(Decision(variable, "implied" if is_machinery else "added"))
        own.append(translate(variable))
    columns = []
    for decision, symbol in zip(decisions, own, strict=True):
        name = renamed.get(id(decision.variable)) or decision.variable.name
        scale = None if decision.scale is None else decision.scale.name
        columns.append(Column(name, symbol, decision.kind, scale, _steps(decision, translate)))
        rows += _bounds(model, decision, translate)
    for number, (symbol, row) in enumerate(translate.roundings, 1):
        name = f"{symbol.name()}({number})"
        columns.append(Column(name, symbol, "implied", steps=((row.source, 0, 1),)))
        rows.append(row)

    whole = CompiledModel(
        columns=tuple(columns),
        p=stack(map(translate, translate.parameters)),
        parameters=_parameters(model, translate),
        objective=maximised,
        sense=int(-objective.sense),
        is_profit=maximises_profit(objective, model),
        rows=tuple(rows),
        switches=tuple(translate.switches),
        figures=figures,
        schedule=tuple(schedule),
        constants=tuple(translate.constants),
    )
    marked = whole.given(marks_down, 1)
    if len(model.phase) == 1:
        return marked, marked
    gone = {part.name for part in built.only_with_markdown}
    return marked, replace(
        whole,
        columns=tuple(column for column in columns if column.name not in gone),
        rows=tuple(row for row in rows if not (row.is_constraint and row.source in gone)),
    ).given(marks_down, 0)


def _name(model: Any, constraint: Any) -> str | None:
    """What a constraint is called in results; None for those that only order the cycle."""
    component = constraint.parent_component()
    if component is model.component("added"):
        return constraint.index()[0]
    if component.local_name in formulation.ORDERING:
        return None
    if component is model.component("whole_cases") and model.blueprint.scenario.case_size:
        return "case_size"
    return component.name if component.name in formulation.STRUCTURAL else constraint.name


def _steps(decision: Decision, translate: Translator) -> tuple[tuple[str, Any, Any], ...]:
    """Those that it was declared with, and those of its domain."""
    variable, step = decision.variable, decision.step
    steps = [(step[0], translate(step[1]), translate(step[2]))] if step else []
    first, _, stride = variable.domain.get_interval()
    if stride is None:
        raise ScenarioError(
            f"{variable.name}: its domain is not evenly spaced; choose among those values with "
            "binary variables"
        )
    if stride and not variable.fixed:
        steps.append((variable.name, first or 0, stride))
    return tuple(steps)


def _bounds(model: Any, decision: Decision, translate: Translator) -> list[Row]:
    """Those that the analyst set. The search box takes the place of the ones that were built in."""
    variable = decision.variable
    if variable.fixed and variable.value is None:
        raise ScenarioError(f"{variable.name} is fixed, but has no value")
    sides = [variable.lower, variable.upper]
    for part, *built in model.blueprint.bounds:
        if part is variable:
            pairs = zip(sides, variable.bounds, built, strict=True)
            sides = [None if now == pyo.value(then) else side for side, now, then in pairs]
    ranges = [sides] * any(side is not None for side in sides)
    ranges += [[variable.value] * 2] * variable.fixed
    is_listed = decision.kind != "implied" and (variable.fixed or not variable.is_binary())
    name = variable.name if is_listed else None
    return [translate.row(variable.name, name, low, variable, high) for low, high in ranges]


def _parameters(model: Any, translate: Translator) -> tuple[tuple[str | None, float], ...]:
    names = {id(part): name for name, part in model.blueprint.formula_names.items()}
    for part in translate.parameters:
        if not isinstance(value := part(exception=False), int | float | np.number):
            raise ScenarioError(f"the parameter {part.name} must be a number, not {value!r}")
    return tuple((names.get(id(part)), part.value) for part in translate.parameters)
