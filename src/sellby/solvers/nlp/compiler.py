"""From a Pyomo model whose products grew from `add_product` to its compiled problems."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from sellby.errors import ScenarioError
from sellby.models import formulation
from sellby.models.blueprint import Block, Decision, maximises_profit
from sellby.solvers.nlp.bridge import Row, Translator
from sellby.solvers.nlp.compiled import Column, CompiledModel
from sellby.solvers.nlp.components import active_constraints, active_objective, as_algebra
from sellby.solvers.nlp.graph import stack


def compile_model(model: Any) -> tuple[CompiledModel, CompiledModel]:
    """The with-discount and the no-discount problem; the same twice if it has no markdown."""
    variant = compile_products(model, [model])
    marked = variant([True])
    return marked, variant([False]) if len(model.phase) > 1 else marked


def compile_products(
    model: Any, blocks: Sequence[Block]
) -> Callable[[Sequence[bool]], CompiledModel]:
    """A function that gives the problem in which each product has its markdowns, or has none."""
    original, (model, renamed) = model, as_algebra(model)
    blocks = [model if block is original else model.find_component(block) for block in blocks]
    translate = Translator(length for block in blocks for length in block.blueprint.lengths)
    declared = [(at, d) for at, block in enumerate(blocks) for d in _decisions(block)]
    symbols = [translate(decision.variable) for _, decision in declared]
    marks_down = casadi.SX.sym("marks_down", len(blocks))
    for at, block in enumerate(blocks):
        for component, *meanings in block.blueprint.current_meanings():
            translate.assign(component, casadi.if_else(marks_down[at], *map(translate, meanings)))

    objective = active_objective(model)
    maximised = translate.objective(objective)
    lattices = {id(block.lattice) for block in blocks if block.blueprint.scenario.has_lattice}
    rows = []
    for constraint in active_constraints(model):
        if id(constraint.parent_block()) not in lattices:
            rows += translate.constraint(constraint, renamed.get(id(constraint), _name(constraint)))
    figures = {
        (at, name): translate(part)
        for at, block in enumerate(blocks)
        for name, part in _figures(block)
    }
    figures |= {(-1, n): translate(part) for n, part in getattr(model, "sellby_totals", {}).items()}

    for variable in translate.variables[len(declared) :]:
        is_machinery = renamed.get(id(variable), "") is None
        declared.append((-1, Decision(variable, "implied" if is_machinery else "added")))
        symbols.append(translate(variable))
    columns = []
    for (owner, decision), symbol in zip(declared, symbols, strict=True):
        variable, kind, scale, _ = decision
        name = renamed.get(id(variable)) or variable.name
        resting, steps = _resting(model, name, variable), _steps(decision, translate)
        scale = None if scale is None else scale.name
        columns.append(Column(name, symbol, kind, owner, scale, steps, resting))
        rows += _bounds(blocks[owner], decision, translate)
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
        constants=tuple(translate.constants),
    )
    optional = [{part.name for part in block.blueprint.only_with_markdown} for block in blocks]

    def variant(marked: Sequence[bool]) -> CompiledModel:
        gone = set().union(
            *(names for names, kept in zip(optional, marked, strict=True) if not kept)
        )
        return replace(
            whole,
            columns=tuple(column for column in columns if column.name not in gone),
            rows=tuple(row for row in rows if not (row.is_constraint and row.source in gone)),
        ).given(marks_down, list(map(float, marked)))

    return variant


def _decisions(block: Block) -> list[Decision]:
    """Without their steps, if the analyst has switched those off."""
    built = block.blueprint
    is_stepped = (
        built.scenario.has_lattice and block.lattice.active and block.lattice.on_step.active
    )
    return [d if is_stepped else d._replace(step=None) for d in built.decisions]


def _figures(block: Block) -> list[tuple[str, Any]]:
    phases = block.phase.items()
    schedule = [
        (f"{name} {k}", p.component(name)) for k, p in phases for name in ("start", "price")
    ]
    return [*block.blueprint.figures.items(), *schedule]


def _resting(model: Any, name: str, variable: Any) -> float:
    """The value that its author gave it. One that an earlier solve left must not steer this one."""
    value = float(variable.value or 0.0)
    loaded = model.blueprint.loaded if hasattr(model, "blueprint") else {}
    given, left = loaded.get(name, (value, value))
    return given if value == left else value


def _name(constraint: Any) -> str | None:
    """What a constraint is called in results; None for those that only order the cycle."""
    component, block = constraint.parent_component(), constraint.parent_block()
    if component.local_name in formulation.ORDERING:
        return None
    if hasattr(block, "blueprint"):
        prefix, scenario = (
            component.name.removesuffix(component.local_name),
            block.blueprint.scenario,
        )
        if component.local_name == "added" and scenario.constraints:
            return prefix + constraint.index()[0]
        if component.local_name == "whole_cases" and scenario.case_size:
            return prefix + "case_size"
    return component.name if component.local_name in formulation.STRUCTURAL else constraint.name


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


def _bounds(block: Block, decision: Decision, translate: Translator) -> list[Row]:
    """Those that the analyst set. The search box takes the place of the ones that were built in."""
    variable = decision.variable
    if variable.fixed and variable.value is None:
        raise ScenarioError(f"{variable.name} is fixed, but has no value")
    sides = block.blueprint.own_bounds(variable)
    ranges = [sides] * any(side is not None for side in sides)
    ranges += [[variable.value] * 2] * variable.fixed
    is_listed = decision.kind != "implied" and (variable.fixed or not variable.is_binary())
    name = variable.name if is_listed else None
    return [translate.row(variable.name, name, low, variable, high) for low, high in ranges]


def _parameters(model: Any, translate: Translator) -> tuple[tuple[str | None, float], ...]:
    known = model.blueprint.formula_names if hasattr(model, "blueprint") else {}
    names = {id(part): name for name, part in known.items()}
    for part in translate.parameters:
        if not isinstance(value := part(exception=False), int | float | np.number):
            raise ScenarioError(f"the parameter {part.name} must be a number, not {value!r}")
    return tuple((names.get(id(part)), part.value) for part in translate.parameters)
