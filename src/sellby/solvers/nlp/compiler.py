"""From a model that grew from `build_model` to its two problems: with a markdown, and without."""

from dataclasses import replace
from typing import Any

import casadi
import pyomo.environ as pyo

from sellby.errors import ScenarioError
from sellby.models import formulation
from sellby.models.blueprint import Decision
from sellby.solvers.nlp.bridge import Row, Translator, active_constraints, active_objective
from sellby.solvers.nlp.compiled import Column, CompiledModel
from sellby.solvers.nlp.graph import stack


def compile_model(model: Any) -> tuple[CompiledModel, CompiledModel]:
    """The with-discount and the no-discount problem; the same twice if it has no markdown."""
    built = model.blueprint
    translate = Translator()
    translate.symbols(decision.variable for decision in built.decisions)
    symbols = translate.symbols(translate.variables)
    marks_down = casadi.SX.sym("marks_down")
    for component, meaning in built.without_markdown:
        translate.assign(
            component, casadi.if_else(marks_down, translate(component), translate(meaning))
        )

    objective = translate.objective(active_objective(model))
    stepped = model.component("lattice") if built.scenario.has_lattice else None
    constraints = [c for c in active_constraints(model) if c.parent_block() is not stepped]
    rows = [translate.constraint(c, _name(model, c)) for c in constraints]
    figures = {name: translate(figure) for name, figure in built.figures.items()}
    schedule = [translate(part) for p in model.phase.values() for part in (p.start, p.price)]

    added = translate.variables[len(built.decisions) :]
    symbols = casadi.vertsplit(casadi.vertcat(symbols, translate.symbols(added)))
    decisions = [*built.decisions, *(Decision(variable, "added") for variable in added)]
    columns = [_column(d, symbol, translate) for d, symbol in zip(decisions, symbols, strict=True)]
    rows += [row for variable, *_ in decisions for row in _bounds(model, variable, translate)]

    whole = CompiledModel(
        columns=tuple(columns),
        p=stack(map(translate, translate.parameters)),
        parameters=_parameters(model, translate),
        objective=objective,
        rows=tuple(rows),
        figures=figures,
        schedule=tuple(schedule),
    )
    marked = whole.given(marks_down, 1)
    if not built.without_markdown:
        return marked, marked
    gone = {component.name for component, _ in built.without_markdown}
    kept = tuple(column for column in columns if column.name not in gone)
    return marked, replace(whole.given(marks_down, 0), columns=kept)


def _name(model: Any, constraint: Any) -> str | None:
    """What a constraint is called in results; None for those that only order the cycle."""
    component = constraint.parent_component()
    if component is model.component("added"):
        return constraint.index()[0]
    if component.name in formulation.ORDERING:
        return None
    return component.name if component.name in formulation.STRUCTURAL else constraint.name


def _column(decision: Decision, symbol: casadi.SX, translate: Translator) -> Column:
    variable, kind, scale, step = decision
    step = step and (step[0], translate(step[1]), translate(step[2]))
    return Column(variable.name, symbol, kind, None if scale is None else scale.name, step)


def _bounds(model: Any, variable: Any, translate: Translator) -> list[Row]:
    """Those that the analyst set. The search box takes the place of the ones that were built in."""
    sides = [variable.lower, variable.upper]
    for part, *built in model.blueprint.bounds:
        if part is variable:
            pairs = zip(sides, variable.bounds, map(pyo.value, built), strict=True)
            sides = [None if now == then else side for side, now, then in pairs]
    ranges = [sides] * any(side is not None for side in sides)
    ranges += [[variable.value] * 2] * variable.fixed
    return [translate.row(variable, variable.name, low, variable, high) for low, high in ranges]


def _parameters(model: Any, translate: Translator) -> tuple[tuple[str | None, float], ...]:
    names = {id(part): name for name, part in formulation.fields(model).items()}
    try:
        return tuple((names.get(id(part)), pyo.value(part)) for part in translate.parameters)
    except ValueError as error:
        raise ScenarioError(" ".join(str(error).split())) from None
